"""The tables of a planned study, which the CSV export, the BIDS export and the report share."""

from typing import Any

from affectloop.analysis.study.condition_measures import stress_bases, valid_share
from affectloop.analysis.study.planned import ConditionRun, RecordedStudy, StudyParticipant
from affectloop.analysis.study.stretch import total_s

Row = dict[str, Any]

_COLUMNS_OF_BIDS = ("participant_id", "simulated")  # which its table of participants adds


def condition_rows(study: RecordedStudy) -> list[Row]:
    """Make a row for each participant and condition that was begun, with a column for each of the study's measures."""
    measures = study.measures
    rows = []
    for person in study.people:
        for run in person.runs:
            row = _about_run(study, person, run)
            for measure in measures:
                value = run.measures.get(measure)
                row.setdefault(measure.column, None if value is None else round(value, 6))
            rows.append(row)
    return rows


def _about_run(study: RecordedStudy, person: StudyParticipant, run: ConditionRun) -> Row:
    share = valid_share(run.play)
    bases = sorted(stress_bases(run.play))
    return {
        "participant": person.name,
        "study": study.name,
        "condition": run.name,
        "position": run.position,
        "day": run.day,
        "rules": run.setup["rules"],
        "feedback": run.setup["feedback"],
        "partner": study.partner_of(run),
        "complete": run.complete,
        "excluded": person.excluded,
        "deviations": " ".join(run.deviations) if run.deviations else None,
        "plan_revision": person.enrolment["revision"],
        "simulated": person.simulated,
        "play_s": round(total_s(run.play), 3),
        "valid_percent": None if share is None else round(100 * share, 2),
        "stress_basis": ", ".join(bases) if bases else None,
    }


def participant_rows(study: RecordedStudy) -> list[Row]:
    """Make a row for each participant, with their answers about themselves and to the plan's own questionnaires."""
    rows = []
    for person in study.people:
        row = {
            "participant": person.name,
            "study": study.name,
            "place": person.enrolment["place"],
            "order": ", ".join(person.enrolment["order"]),
            "complete": person.complete,
            "excluded": person.excluded,
        }
        for measure, score in person.measures.items():
            row[measure.column] = round(score, 6)
        for name, answer in person.demographics.items():
            is_taken = name in row or name in _COLUMNS_OF_BIDS
            column = f"answer_{name}" if is_taken else name
            row[column] = answer
        rows.append(row)
    return rows


def deviation_rows(study: RecordedStudy) -> list[Row]:
    """Make a row for each thing that did not go as planned."""
    rows = []
    for person in study.people:
        for deviation in person.deviations:
            details = {"condition": deviation["condition"], "what": deviation["what"], "text": deviation["text"]}
            rows.append({"participant": person.name, "study": study.name, **details})
    return rows
