"""The tables of a planned study, which the CSV export, the BIDS export and the report share."""

from typing import Any

from affectloop.analysis.study.condition_measures import stress_bases, valid_share
from affectloop.analysis.study.planned import RecordedStudy

Row = dict[str, Any]


def condition_rows(study: RecordedStudy) -> list[Row]:
    """One for each participant and condition that was begun."""
    rows, measures = [], study.measures
    for person in study.people:
        for run in person.runs:
            share = valid_share(run.play)
            row = {
                "participant": person.name,
                "study": study.name,
                "condition": run.name,
                "position": run.position,
                "day": run.day,
                "rules": run.begun["rules"],
                "feedback": run.begun["feedback"],
                "partner": study.partner_of(run),
                "complete": run.complete,
                "excluded": person.excluded,
                "deviations": " ".join(run.deviations) or None,
                "plan_revision": person.enrolled["revision"],
                "simulated": any(sitting.simulated for sitting in person.sittings),
                "play_s": round(sum(own.end_s - own.start_s for own in run.play), 3),
                "valid_percent": None if share is None else round(100 * share, 2),
                "stress_basis": ", ".join(stress_bases(run.play)) or None,
            }
            for measure in measures:
                value = run.measures.get(measure)
                row.setdefault(measure.column, None if value is None else round(value, 6))
            rows.append(row)
    return rows


def participant_rows(study: RecordedStudy) -> list[Row]:
    """One for each participant, with their answers about themselves."""
    rows = []
    for person in study.people:
        row = {
            "participant": person.name,
            "study": study.name,
            "place": person.enrolled["place"],
            "order": ", ".join(person.enrolled["order"]),
            "complete": person.complete,
            "excluded": person.excluded,
        }
        for name, answer in person.demographics.items():
            is_taken = name in (*row, "participant_id", "simulated")
            row[f"answer_{name}" if is_taken else name] = answer
        rows.append(row)
    return rows


def deviation_rows(study: RecordedStudy) -> list[Row]:
    """One for each thing that did not go as planned."""
    return [
        {"participant": person.name, "study": study.name, **{key: own[key] for key in ("condition", "what", "text")}}
        for person in study.people
        for own in person.deviations
    ]
