"""What a report says of one recording."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from affectloop.analysis.study.breathing_section import add_breath_training
from affectloop.analysis.study.page import Page, clock
from affectloop.analysis.study.phase_section import add_own_measures
from affectloop.analysis.study.reaction_section import add_game_values
from affectloop.analysis.study.recorded_sitting import RecordedSitting, count_stress_bases
from affectloop.analysis.study.states import seconds_in_each
from affectloop.analysis.study.steering import forced_spans
from affectloop.analysis.study.timeline import timeline
from affectloop.analysis.wording import listed
from affectloop.events import MARKER, MODEL, NOTE, QUESTIONNAIRE, RULES
from affectloop.messages import Reading, to_json
from affectloop.pipelines import Profile
from affectloop.pipelines.stress.responses import responses_of

_Rows = Iterator[dict[str, object]]

_LOSSES = {
    "lost_samples": "Lost samples",
    "clipped_samples": "Clipped samples",
    "malformed_packets": "Malformed packets",
    "duplicate_packets": "Duplicate packets",
}


def add_recording(page: Page, sitting: RecordedSitting, level: int) -> None:
    """Add a recording's timeline, data quality, calibration and settings, under headings of that level."""
    prefix = Path(sitting.name).stem
    _add_introduction(page, sitting)
    add_own_measures(page, sitting, prefix)

    page.heading("Timeline", level)
    page.figure("Timeline", timeline(sitting), prefix)
    add_game_values(page, sitting, prefix)
    page.table("Time in each state", list(_state_rows(sitting)), prefix)
    page.table("Markers and notes", list(_marker_rows(sitting)), prefix)
    page.table("Questionnaires", list(_score_rows(sitting)), prefix)

    add_breath_training(page, sitting, level, prefix)

    page.heading("Data quality and losses", level)
    page.table("Signals", list(_signal_rows(sitting)), prefix)
    page.table("Losses since the server started", list(_loss_rows(sitting)), prefix)
    page.table("Windows", list(_window_rows(sitting)), prefix)

    page.heading("Calibration", level)
    _add_calibration(page, sitting, prefix)

    page.heading("Settings and versions", level)
    parts = [{"Part": name, "Value": text} for name, text in _described_parts(sitting).items() if text]
    page.table("Settings", parts, prefix)
    page.table("Changes of the settings", list(_change_rows(sitting)), prefix)


def valid_percent(readings: Sequence[Reading]) -> float:
    """Give the percentage of the windows that are valid. There must be at least one window."""
    valid = [reading for reading in readings if reading.valid]
    return 100 * len(valid) / len(readings)


def _add_introduction(page: Page, sitting: RecordedSitting) -> None:
    about = f"{sitting.name}: participant {sitting.person}, {clock(sitting.duration_s)} min"
    if sitting.header:
        to_the_minute = sitting.header["datetime"][: len("2026-01-31T14:05")]
        about += f", begun {to_the_minute.replace('T', ' at ')}"
    page.text(f"{about}.")
    for warning in sitting.warnings:
        page.warning(warning)
    if sitting.afresh and sitting.setup:
        page.warning(f"`{sitting.afresh}` was run afresh, so its states may not be those that the game was told.")
    spells = forced_spans(sitting.events, sitting.duration_s)
    if spells:
        times = listed(f"from {clock(spell.start_s)} to {clock(spell.end_s)}" for spell in spells)
        page.warning(
            f"The state was forced {times} min. The game and the difficulty followed that. "
            "The states and measures here are the measured ones."
        )


def _state_rows(sitting: RecordedSitting) -> _Rows:
    for pipeline in sitting.state_pipelines:
        for state, seconds in seconds_in_each(sitting.spans(pipeline)).items():
            percent = 100 * seconds / sitting.duration_s
            yield {"Pipeline": pipeline, "State": state, "Time (min)": clock(seconds), "Share (%)": percent}


def _marker_rows(sitting: RecordedSitting) -> _Rows:
    for event in sitting.of_kind(MARKER, NOTE):
        yield {"At (min)": clock(event.time_s), "Kind": event.kind, "Text": event.data["text"]}


def _score_rows(sitting: RecordedSitting) -> _Rows:
    for event in sitting.of_kind(QUESTIONNAIRE):
        name = event.data["name"]
        for component, score in event.data["scores"].items():
            yield {"At (min)": clock(event.time_s), "Questionnaire": name, "Component": component, "Score": score}


def _signal_rows(sitting: RecordedSitting) -> _Rows:
    for signal in sitting.signals:
        yield {
            "Signal": signal["signal"],
            "Channels": signal["channels"],
            "Measured rate (Hz)": f"{signal['rate_hz']:.2f}",
            "Samples": signal["samples"],
            "Gaps": signal["gaps"],
            "Missing (%)": round(100 * signal["missing_share"], 2),
        }


def _loss_rows(sitting: RecordedSitting) -> _Rows:
    names = sitting.setup.get("devices", ())
    statuses = sitting.status.get("devices", ())
    for name, status in zip(names, statuses, strict=False):
        counts = {title: status.get(key) for key, title in _LOSSES.items()}
        yield {"Device": name, **counts}


def _window_rows(sitting: RecordedSitting) -> _Rows:
    skipped = sitting.status.get("skipped_windows", {})
    for pipeline, readings in sitting.readings.items():
        yield {
            "Pipeline": pipeline,
            "Windows": len(readings),
            "Valid (%)": valid_percent(readings),
            "Skipped": skipped.get(pipeline, 0),
            "Commonest problem": _commonest_problem(readings),
        }


def _commonest_problem(readings: Sequence[Reading]) -> str | None:
    reasons = Counter(reading.reason for reading in readings if reading.reason)
    if not reasons:
        return None
    [(reason, count)] = reasons.most_common(1)
    return f"{reason} ({count})"


def _add_calibration(page: Page, sitting: RecordedSitting, prefix: str) -> None:
    bases = count_stress_bases(sitting.readings.get("stress", ()))
    if bases:
        counts = ", ".join(f"{basis} ({count} windows)" for basis, count in bases.most_common())
        page.text(f"Stress states rest on: {counts}.")
    if "auto" in bases:
        page.warning("States on the basis auto are uncalibrated: they compare the player with their own last minutes.")
    if not sitting.profile:
        page.text("No profile was in use.")
        return
    stress = sitting.profile.stress
    page.text(_verdict(sitting.profile, sitting.stress_detector or stress.detector))
    page.text(" ".join(response.text for response in responses_of(sitting.profile)))
    rows = []
    for phase, baseline in stress.baselines.items():
        windows = f"{baseline.valid_windows} of {baseline.windows}"
        rows.append({"Phase": phase, "RMSSD (ms)": baseline.rmssd_ms, "Valid windows": windows})
    page.table("Baselines", rows, prefix)


def _verdict(profile: Profile, detector: str) -> str:
    problem = profile.problem_for(detector)
    if not problem:
        outcome = "passed its check"
    elif profile.accepted:
        outcome = "failed its check, but was accepted"
    else:
        outcome = "failed its check"
    source = profile.source or "another source"
    sentences = [f"The calibration from {source} {outcome}.", f"The detector was {detector}."]
    threshold_ms = profile.stress.threshold_ms
    if detector == "rmssd":
        sentences.append(f"The threshold is {threshold_ms:.1f} ms." if threshold_ms else "There is no threshold.")
    if problem:
        sentences.append(problem)
    return " ".join(sentences)


def _described_parts(sitting: RecordedSitting) -> dict[str, str]:
    """Say in a line how each part was set up. The text is empty for a part that the recording lacks."""
    parts = {}
    if sitting.header:
        header = sitting.header
        parts["recorded by"] = f"affectloop {header['software_version']}, format {header['format_version']}"
    parts["devices"] = ", ".join(sitting.setup.get("devices", ()))
    for pipeline, settings in sitting.settings.items():
        parts[pipeline] = _assignments(settings)
    if sitting.setup and not sitting.enrolment:
        difficulty = sitting.setup["difficulty"]
        parts["difficulty"] = _assignments({**difficulty["table"], "start": difficulty["start"]})
    videos = [f"{own.video or 'A video'}, which starts at {own.offset_s:.2f} s" for own in sitting.annotations]
    parts["annotation"] = "; ".join(videos)
    if sitting.enrolment:
        parts["study"] = f"{sitting.enrolment['study']}, in the order {', '.join(sitting.enrolment['order'])}"
    return parts


def _change_rows(sitting: RecordedSitting) -> _Rows:
    for event in sitting.events:
        if RULES.matches(event):
            value = f"{event.data['name']}: {_assignments(event.data['table'])}"
            yield {"From (min)": clock(event.time_s), "Part": "difficulty", "Value": value}
        elif MODEL.matches(event):
            value = f"model = {to_json(event.data['path'])}"
            yield {"From (min)": clock(event.time_s), "Part": event.data["pipeline"], "Value": value}


def _assignments(settings: Mapping[str, Any]) -> str:
    given = {key: value for key, value in settings.items() if value not in (None, [], "")}
    return ", ".join(f"{key} = {to_json(value)}" for key, value in given.items())
