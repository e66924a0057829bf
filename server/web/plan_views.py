"""A study as JSON. For a blind operator it holds nothing that tells one condition from another."""

from collections.abc import Mapping
from typing import Any

from affectloop.plans.orders import orders
from affectloop.plans.records import Enrolment
from affectloop.server.plans.desk import StudyDesk
from affectloop.server.plans.run import PlanRun
from affectloop.server.plans.study import Study
from affectloop.server.sittings.seat import Seat

_TELLS_THE_CONDITION = ("no_partner",)


def overview(desk: StudyDesk, seats: Mapping[str, Seat]) -> dict[str, Any]:
    """The grid of participants by conditions, and what goes on at each seat."""
    at_seats = {name: _seat(desk.run_at(seat)) for name, seat in seats.items()}
    study = desk.study
    if not study:
        return {"study": None, "seats": at_seats}
    plan, vacancy = study.plan, desk.vacancy()
    names = [condition.name for condition in plan.conditions]
    planned = orders(plan)
    rows = [_row(desk, study, enrolment) for enrolment in study.enrolments]
    held = {own.place for own in study.enrolments if not own.excluded}
    for place, order in enumerate(planned, 1):
        if place not in held:
            rows.append(
                {"place": place, "participant": None, "status": "free", "cells": _cells(study, order, None, None)}
            )
    warnings = list(study.warnings)
    if vacancy and vacancy.number != vacancy.place and vacancy.place not in study.record.issued:
        usual = plan.name_for(vacancy.place)
        warnings.append(f"The data folder has a {usual} already, so the next person is called {vacancy.participant}.")
    described = {
        "name": study.name,
        "title": plan.title,
        "blind": study.blind,
        "participants": plan.participants,
        "finished": sum(own.finished and not own.excluded for own in study.enrolments),
        "next": vacancy.participant if vacancy else None,
        "columns": [f"Part {at}" for at in range(1, len(planned[0]) + 1)] if study.blind else names,
        "rows": sorted(rows, key=lambda row: int(row["place"])),
        "warnings": warnings,
        "changes": study.changes,
    }
    return {"study": described, "seats": at_seats}


def participants_screen(run: PlanRun | None) -> dict[str, Any]:
    """All that the participant's page learns of the plan."""
    if not run:
        return {"screen": None, "game": None}
    game = {"showing": run.playing, "record": run.plan.record_picture}
    return {
        "screen": run.screen,
        "remaining_s": run.remaining_s,
        "language": run.plan.language,
        "texts": run.texts.model_dump(),
        "game": game if run.plan.game == "built-in" else None,
    }


def _seat(run: PlanRun | None) -> dict[str, Any] | None:
    if not run or run.is_over:
        return None
    step = run.step
    condition = f"part {step.position}" if run.study.blind and step.condition else step.condition
    return {
        "participant": run.enrolment.participant,
        "step": run.enrolment.step + 1,
        "steps": len(run.steps),
        "kind": step.kind,
        "name": step.name,
        "condition": condition,
        "remaining_s": run.remaining_s,
        "problem": run.problem,
        "awaits_calibration": run.awaits_calibration,
        "pages_open": len(run.sitting.protocol.watchers),
    }


def _row(desk: StudyDesk, study: Study, enrolment: Enrolment) -> dict[str, Any]:
    run = desk.run_of(enrolment)
    deviations = [own for own in enrolment.deviations if not (study.blind and own.what in _TELLS_THE_CONDITION)]
    return {
        "place": enrolment.place,
        "participant": enrolment.participant,
        "status": _status(study, enrolment, run),
        "excluded": enrolment.excluded,
        "deviations": [own.text for own in deviations],
        "cells": _cells(study, enrolment.order, enrolment, run),
    }


def _status(study: Study, enrolment: Enrolment, run: PlanRun | None) -> str:
    if enrolment.excluded:
        return "excluded"
    if enrolment.finished:
        return "finished"
    if run:
        return "running"
    return "next day" if study.awaits_next_day(enrolment) else "interrupted"


def _cells(study: Study, order: list[str], enrolment: Enrolment | None, run: PlanRun | None) -> list[Any]:
    cells: list[dict[str, Any] | None] = []
    for name in order if study.blind else [condition.name for condition in study.plan.conditions]:
        if name not in order:
            cells.append(None)
            continue
        record = enrolment.conditions.get(name) if enrolment else None
        if record is None:
            state = "planned"
        elif record.finished:
            state = "finished"
        else:
            state = "running" if run else "begun"
        share = record.valid_windows / record.windows if record and record.windows else None
        cells.append({"position": order.index(name) + 1, "state": state, "valid_share": share})
    return cells
