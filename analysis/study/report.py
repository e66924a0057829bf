"""Puts a report together."""

import json
import platform
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from affectloop.analysis.learning.scores import doubt_of
from affectloop.analysis.study.condition_section import add_conditions
from affectloop.analysis.study.iprv_section import add_iprv
from affectloop.analysis.study.page import Page, clock
from affectloop.analysis.study.people import People
from affectloop.analysis.study.planned import RecordedStudy, studies_in
from affectloop.analysis.study.recorded_sitting import UNKNOWN, RecordedSitting, by_person, seconds_in_each
from affectloop.analysis.study.recording_section import add_recording
from affectloop.analysis.study.stress_section import add_stress
from affectloop.analysis.study.study_section import add_study
from affectloop.errors import InputError
from affectloop.fileio.storage import safe_name
from affectloop.messages import to_json

_MOST_FEATURES = _MOST_RULES = 15
_MOST_UNFOLDED = 3


def report(
    sittings: Sequence[RecordedSitting],
    unreadable: Mapping[Path, str],
    people: People,
    evaluations: Sequence[Path],
    with_files: bool,
) -> Page:
    names, is_single = list(by_person(sittings)), len(sittings) == 1 and not unreadable
    title = f"Recording of {names[0]}" if is_single else f"Study of {len(names)} participant{'s' * (len(names) != 1)}"
    studies = studies_in(sittings)
    if len(studies) == 1 and not is_single:
        title = studies[0].plan.title
    page = Page(title if sittings else "Evaluation", names, with_files)
    if simulated := sum(sitting.simulated for sitting in sittings):
        which = "This recording is" if is_single else f"{simulated} of these recordings are"
        page.warning(f"{which} simulated, and no evidence about real people.")
    if is_single:
        add_recording(page, sittings[0], 2)
    elif sittings:
        _cohort(page, sittings, studies, unreadable, people)
    for folder in evaluations:
        add_evaluation(page, folder)
    if not is_single and sittings:
        page.heading("Each recording")
        for sitting in sittings:
            with page.folded(f"{sitting.person}: {sitting.name}", is_open=len(sittings) <= _MOST_UNFOLDED):
                add_recording(page, sitting, 3)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("affectloop", "numpy", "scipy", "numba", "matplotlib"))
    page.text(f"Made on {datetime.now():%Y-%m-%d} with {libraries} and Python {platform.python_version()}.")
    return page


def _cohort(
    page: Page,
    sittings: Sequence[RecordedSitting],
    studies: Sequence[RecordedStudy],
    unreadable: Mapping[Path, str],
    people: People,
) -> None:
    if studies:
        page.text("Only a column called Holm p is corrected for the number of tests.")
    else:
        page.text("No p-value on this page is corrected for the number of tests.")
    page.table("Excluded: could not be read", [{"File": path.name, "Why": why} for path, why in unreadable.items()])
    with page.folded(
        f"{len(sittings)} recordings, {clock(sum(sitting.duration_s for sitting in sittings))} min in all"
    ):
        page.table("Recordings", [_overview(sitting) for sitting in sittings])
    for study in studies:
        if len(studies) > 1:
            page.heading(f"{study.plan.title} ({study.name})", 1)
        add_study(page, study, people)
    sittings = [sitting for sitting in sittings if not sitting.excluded]
    # A planned study that collected no annotations did not set out to test them.
    if any("stress" in sitting.readings and (sitting.trace or not sitting.enrolled) for sitting in sittings):
        add_stress(page, sittings)
    add_conditions(page, sittings, people)
    if any("iprv" in sitting.readings for sitting in sittings):
        add_iprv(page, sittings, people)


def _overview(sitting: RecordedSitting) -> dict[str, object]:
    row: dict[str, object] = {
        "Participant": sitting.person,
        "File": sitting.name,
        "Length (min)": clock(sitting.duration_s),
    }
    row |= {
        f"Valid, {name} (%)": round(100 * sum(r.valid for r in own) / len(own))
        for name, own in sitting.readings.items()
    }
    if "stress" in sitting.readings:
        seconds = seconds_in_each(sitting.spans("stress"))
        row |= {f"{state.capitalize()} (min)": clock(seconds.get(state, 0)) for state in ("calm", "stressed", UNKNOWN)}
    return row


def add_evaluation(page: Page, folder: Path) -> None:
    try:
        found = json.loads((folder / "evaluation.json").read_bytes())
        page.heading(f"Classifier: {found['pipeline']}, {found['recipe']['classifier']}")
        _evaluation(page, found, folder)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder}: holds no whole evaluation. Make one with `affectloop evaluate --plots`.") from None


def _evaluation(page: Page, found: Mapping[str, Any], folder: Path) -> None:
    notes = ["Some of these signals are simulated, and no evidence about real people."] * found["simulated"]
    for note in dict.fromkeys([*notes, *(result["note"] for result in found["results"] if "note" in result)]):
        page.warning(note)
    page.table("Scores", list(map(_scores, found["results"])), found["pipeline"])
    for result in found["results"]:
        if result["protocol"] != "paper" and (doubt := doubt_of(result)):
            page.warning(f"{result['target'].capitalize()}. {doubt}")
    if any(result["protocol"] == "paper" for result in found["results"]):
        page.text("The paper's split lets what is scored inform the training. Quote the held-out figure.")
    for name in found["figures"]:
        page.picture(name, (folder / f"{safe_name(name)}.png").read_bytes(), "png")
    for target, insight in found["insights"].items():
        with page.folded(f"What tells the classes of {target} apart, on all the data"):
            tests = [
                {"Feature": own["feature"], "F": own["f"], "p": own["p"], "η²": own["eta_squared"]}
                | ({"Selected": own["feature"] in insight["selected"]} if insight["selected"] else {})
                for own in insight["anova"][:_MOST_FEATURES]
            ]
            page.table("The strongest features, by ANOVA", tests, target)
            page.table(
                "The most numerous rules",
                [{"Rule": rule} for rule in insight.get("xcsr", {}).get("rules", [])[:_MOST_RULES]],
                target,
            )
    page.text(f"Settings: {to_json(found['settings'])}. Recipe: {to_json(found['recipe'])}.")


def _scores(result: Mapping[str, Any]) -> dict[str, object]:
    low, high = result["balanced_accuracy_interval"]
    return {
        "Target": result["target"],
        "Split": result["split"],
        "Rows": result["rows"],
        "Balanced accuracy (95 %)": f"{result['balanced_accuracy']:.2f} ({low:.2f} to {high:.2f})",
        "Chance": result["balanced_accuracy_chance"],
        "p": result.get("p_value"),
        "Accuracy": result["accuracy"],
        "F1": result["f1"],
    }
