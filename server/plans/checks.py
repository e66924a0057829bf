"""Checks all that a plan names, before anyone sits down."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from affectloop import configs
from affectloop.errors import InputError, suggest
from affectloop.game_bridge.rules import RuleTable, load_table
from affectloop.plans.orders import block_size, orders
from affectloop.plans.plan import Plan, StudyCondition
from affectloop.plans.records import Revision
from affectloop.plans.steps import PlanStep, steps_for
from affectloop.server.config import PlayerConfig
from affectloop.server.plans.tasks import TaskLibrary
from affectloop.server.protocols.schedule import Schedule


class CheckedPlan(NamedTuple):
    """A plan that can run. Its `revision` names each yoked condition's source, and holds the rule tables."""

    revision: Revision
    warnings: list[str]
    notes: list[str]
    timed_s: float  # for one participant, without what they read and answer at their own pace


def check_plan(plan: Plan, where: str, folder: Path | None, data_dir: Path) -> CheckedPlan:
    """Raises InputError for what would stop a sitting. `folder` is where the paths of rule tables start."""
    try:
        tables = _tables_of(plan, folder)
        conditions = [_with_partner(condition, plan, tables) for condition in plan.conditions]
        plan = plan.model_copy(update={"conditions": conditions})
        library = TaskLibrary(plan, data_dir)
        for name in (*plan.each_later_day, *_task_names(plan)):
            _check_task(library, plan, name)
        for condition in conditions:
            if condition.ask:
                library.questionnaire(condition.ask).steps()
        timed_s = sum(_duration_s(plan, step, library) for step in steps_for(plan, orders(plan)[0]))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    dumped = {name: table.model_dump(mode="json", exclude_none=True) for name, table in tables.items()}
    return CheckedPlan(Revision(plan=plan, tables=dumped), _warnings(plan, library), _notes(plan, tables), timed_s)


def warnings_for_seat(revision: Revision, seat: PlayerConfig) -> list[str]:
    """Rules that would never adapt, since that seat has no pipeline for the state that they ask about."""
    measured = {plugin.implementation.state_group for plugin in seat.pipelines}
    return [
        f"The rules '{name}' follow {part}, which no pipeline of {seat.name} gives. Add one to the configuration."
        for name, table in revision.tables.items()
        for part in RuleTable.model_validate(table).inputs_beyond(measured)
    ]


def schedule_for(plan: Plan, step: PlanStep, library: TaskLibrary) -> Schedule | None:
    """What the protocol runner does in that step. The other steps are the plan's own."""
    if step.kind == "play":
        assert step.duration_s
        return library.play(step.duration_s)
    if step.kind not in ("task", "protocol"):
        return None
    if step.kind == "task" and step.condition and plan.condition(step.condition).ask == step.name:
        return library.questionnaire(step.name)
    return library.task(step.name)


def _task_names(plan: Plan) -> list[str]:
    names = [*plan.before, *plan.after]
    for condition in plan.conditions:
        names += [*condition.before, *condition.after]
        if condition.protocol:
            names.append(condition.protocol)
    return list(dict.fromkeys(names))


def _check_task(library: TaskLibrary, plan: Plan, name: str) -> None:
    schedule = library.task(name)
    schedule.steps()
    if schedule.protocol.calibrates and any(condition.protocol == name for condition in plan.conditions):
        raise InputError(f"'{name}' is a calibration, so it cannot be a condition's `protocol`. Put it in `before`.")


def _tables_of(plan: Plan, folder: Path | None) -> dict[str, RuleTable]:
    tables: dict[str, RuleTable] = {}

    def table_for(condition: StudyCondition, name: str) -> RuleTable:
        if name not in tables:
            tables[name] = load_table(name, folder)
        table = tables[name]
        if not table.lowest <= condition.start <= table.highest:
            raise InputError(
                f"in '{condition.name}', `start` should be from {table.lowest} to {table.highest}, as its rules are."
            )
        return table

    for condition in plan.conditions:
        if table_for(condition, condition.rules).yoked and table_for(condition, condition.first_gets).yoked:
            others = ", ".join(name for name in configs.shipped("rules") if name != "yoked")
            raise InputError(f"in '{condition.name}', `first_gets` cannot be yoked too. Choose from: {others}.")
    return tables


def _with_partner(condition: StudyCondition, plan: Plan, tables: Mapping[str, RuleTable]) -> StudyCondition:
    """With `yoked_to` filled in, where only one condition can be meant."""
    name = condition.name
    if not (tables[condition.rules].yoked or condition.feedback == "sham"):
        if condition.yoked_to:
            raise InputError(f'\'{name}\' has `yoked_to`, which needs rules = "yoked" or feedback = "sham".')
        return condition
    sources = [own for own in plan.conditions if not (tables[own.rules].yoked or own.feedback == "sham")]
    if not sources:
        raise InputError(f"'{name}' replays a partner, but no condition makes one. Add an adaptive condition.")
    adaptive = [own.name for own in sources if tables[own.rules].adapts]
    if not condition.yoked_to and len(adaptive) != 1:
        choices = ", ".join(own.name for own in sources)
        raise InputError(f"'{name}' needs `yoked_to`, the condition that it replays. Choose from: {choices}.")
    wanted = condition.yoked_to or adaptive[0]
    source = next((own for own in sources if own.name == wanted), None)
    if not source:
        raise InputError(f"'{name}' cannot be yoked to '{wanted}'. {suggest(wanted, [own.name for own in sources])}")
    if condition.play_s and source.play_s and condition.play_s > source.play_s:
        raise InputError(f"'{name}' is longer than '{wanted}', which it replays. Give both the same `play_s`.")
    return condition.model_copy(update={"yoked_to": wanted})


def _duration_s(plan: Plan, step: PlanStep, library: TaskLibrary) -> float:
    if schedule := schedule_for(plan, step, library):
        return schedule.protocol.duration_s
    return step.duration_s or 0.0


def _warnings(plan: Plan, library: TaskLibrary) -> list[str]:
    warnings = []
    size = block_size(plan)
    if plan.participants % size:
        enough = plan.participants + size - plan.participants % size
        warnings.append(
            f"{plan.participants} participants cannot be balanced: this design takes a multiple of {size}, "
            f"such as {enough}."
        )
    if plan.design == "within" and plan.ordering == "listed" and len(plan.conditions) > 1:
        warnings.append("Everyone plays in the same order, so practice and tiredness will look like conditions.")
    asked = [condition.ask for condition in plan.conditions if condition.ask]
    for name in dict.fromkeys([*_task_names(plan), *plan.each_later_day, *asked]):
        if path := library.missing_text(name):
            warnings.append(
                f"The text of '{name}' is not shipped, so its items are shown as numbers. "
                f"Hand out a printed copy, or put the text in {path.absolute()}."
            )
    return warnings


def _notes(plan: Plan, tables: Mapping[str, RuleTable]) -> list[str]:
    notes = []
    for condition in plan.conditions:
        if not condition.yoked_to:
            continue
        lacks = ["no feedback"] if condition.feedback == "sham" else []
        if tables[condition.rules].yoked:
            lacks.insert(0, f"the rules '{condition.first_gets}'")
        notes.append(
            f"'{condition.name}' replays another participant's '{condition.yoked_to}'. "
            f"Until someone has finished that, it has {' and '.join(lacks)}."
        )
    return notes
