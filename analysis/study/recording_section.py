"""What a report says of one recording."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from affectloop.analysis.study.page import Page, clock
from affectloop.analysis.study.recorded_sitting import STATES, RecordedSitting, seconds_in_each
from affectloop.analysis.study.timeline import timeline
from affectloop.messages import to_json

_LOSSES = ("lost_samples", "clipped_samples", "malformed_packets", "duplicate_packets")


def add_recording(page: Page, sitting: RecordedSitting, level: int) -> None:
    found, of = sitting.found, Path(sitting.name).stem
    began = f", begun {found['header']['datetime'][:16].replace('T', ' at ')}" if found["header"] else ""
    page.text(f"{sitting.name}: participant {sitting.person}, {clock(sitting.duration_s)} min{began}.")
    for warning in sitting.warnings:
        page.warning(warning)
    if found["afresh"] and found["setup"]:
        page.warning(f"`{found['afresh']}` was run afresh, so its states may not be those that the game was told.")

    if forced := [event for event in sitting.events if event.kind.startswith("force/")]:
        page.warning(
            f"The state was forced between {clock(forced[0].time_s)} and {clock(forced[-1].time_s)} min. The game and "
            "the difficulty followed that. The states and measures here are the measured ones."
        )

    page.heading("Timeline", level)
    page.figure("Timeline", timeline(sitting), of)
    times = [
        {
            "Pipeline": name,
            "State": state,
            "Time (min)": clock(seconds),
            "Share (%)": 100 * seconds / sitting.duration_s,
        }
        for name in STATES
        if name in sitting.readings
        for state, seconds in seconds_in_each(sitting.spans(name)).items()
    ]
    page.table("Time in each state", times, of)
    marks = sitting.of_kind("marker", "note")
    page.table(
        "Markers and notes", [{"At (min)": clock(e.time_s), "Kind": e.kind, "Text": e.data["text"]} for e in marks], of
    )
    scores = [
        {"At (min)": clock(event.time_s), "Questionnaire": event.data["name"], "Component": name, "Score": score}
        for event in sitting.of_kind("questionnaire")
        for name, score in event.data["scores"].items()
    ]
    page.table("Questionnaires", scores, of)

    page.heading("Data quality and losses", level)
    _quality(page, sitting, of)
    page.heading("Calibration", level)
    _calibration(page, sitting, of)
    page.heading("Settings and versions", level)
    setup, header = found["setup"], found["header"]
    made_by = {
        "recorded by": header and f"affectloop {header['software_version']}, format {header['format_version']}",
        "devices": ", ".join(setup.get("devices", ())),
        **{name: _listed(settings) for name, settings in found["settings"].items()},
        "difficulty": _listed(setup["difficulty"]["table"] | {"start": setup["difficulty"]["start"]})
        if setup and not sitting.enrolled
        else None,
        "annotation": "; ".join(
            f"{own.video or 'A video'}, which starts at {own.offset_s:.2f} s" for own in sitting.annotations
        ),
        "study": sitting.enrolled
        and f"{sitting.enrolled['study']}, in the order {', '.join(sitting.enrolled['order'])}",
    }
    page.table("Settings", [{"Part": name, "Value": value} for name, value in made_by.items() if value], of)


def _quality(page: Page, sitting: RecordedSitting, of: str) -> None:
    status = sitting.found["status"]
    signals = [
        {
            "Signal": own["signal"],
            "Channels": own["channels"],
            "Measured rate (Hz)": f"{own['rate_hz']:.2f}",
            "Samples": own["samples"],
            "Gaps": own["gaps"],
            "Missing (%)": round(100 * own["missing_share"], 2),
        }
        for own in sitting.found["signals"]
    ]
    page.table("Signals", signals, of)
    devices = zip(sitting.found["setup"].get("devices", ()), status.get("devices", ()), strict=False)
    losses = [
        {"Device": name, **{key.replace("_", " ").capitalize(): own.get(key) for key in _LOSSES}}
        for name, own in devices
    ]
    page.table("Losses since the server started", losses, of)
    windows = [
        {
            "Pipeline": name,
            "Windows": len(readings),
            "Valid (%)": 100 * sum(reading.valid for reading in readings) / len(readings),
            "Skipped": status.get("skipped_windows", {}).get(name, 0),
            "Commonest problem": next((f"{text} ({count})" for text, count in reasons.most_common(1)), None),
        }
        for name, readings in sitting.readings.items()
        for reasons in [Counter(reading.reason for reading in readings if reading.reason)]
    ]
    page.table("Windows", windows, of)


def _calibration(page: Page, sitting: RecordedSitting, of: str) -> None:
    if bases := Counter(r.values["basis"] for r in sitting.readings.get("stress", ()) if r.values.get("basis")):
        page.text(f"Stress states rest on: {', '.join(f'{name} ({n} windows)' for name, n in bases.most_common())}.")
    if "auto" in bases:
        page.warning("States on the basis auto are uncalibrated: they compare the player with their own last minutes.")
    if not (profile := sitting.profile):
        page.text("No profile was in use.")
        return
    stress = profile.stress
    threshold = f"The threshold is {stress.threshold_ms:.1f} ms." if stress.threshold_ms else "There is no threshold."
    verdict = "passed its check." if profile.valid else f"failed its check{', but was accepted' * profile.accepted}."
    page.text(f"The calibration from {profile.source or 'another source'} {verdict} {threshold} {profile.reason or ''}")
    if (sitting.found["settings"].get("stress", {}).get("detector") or stress.detector) == "fused":
        chance = f" It ranked a Stroop window over a rest window {stress.separation.get('fused', 0.5):.0%} of the time."
        page.text(f"That check is of RMSSD alone. The fused detector was in use.{chance}")
    baselines = [
        {"Phase": name, "RMSSD (ms)": own.rmssd_ms, "Valid windows": f"{own.valid_windows} of {own.windows}"}
        for name, own in stress.baselines.items()
    ]
    page.table("Baselines", baselines, of)


def _listed(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {to_json(value)}" for key, value in settings.items() if value not in (None, [], ""))
