"""The command that checks rule tables, and tries them on a recording."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from affectloop.cli.options import Assignments, Format, Rate, settings_from
from affectloop.errors import InputError

if TYPE_CHECKING:
    from affectloop.analysis.rule_comparison import LevelCourse
    from affectloop.cli.printing import Printer
    from affectloop.messages import Event
    from affectloop.server.config import Config

_MOST_TABLES = 12
_SCORE_DETAILS = ("points", "mistakes", "held_by")

_log = logging.getLogger(__name__)


def rules(
    table: Annotated[
        list[str] | None, typer.Argument(metavar="TABLE", help="Presets or files. With none, lists the presets.")
    ] = None,
    recording: Annotated[
        str | None, typer.Option("--on", metavar="FILE", help="Show what they would have decided.")
    ] = None,
    start: Annotated[int | None, typer.Option(min=1, max=10, help="By default, the recorded one.")] = None,
    config: Annotated[str | None, typer.Option(metavar="C", help="Take the pipelines and profile from this.")] = None,
    profile: Annotated[Path | None, typer.Option(metavar="P", help="A profile from `calibrate`.")] = None,
    assignments: Assignments = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Draw the tables' levels in one plot.")] = None,
    rate_hz: Rate = None,
    form: Annotated[Format, typer.Option("--format")] = Format.TABLE,
) -> None:
    """Check difficulty rules, run a recording under them, or compare several."""
    from affectloop import configs
    from affectloop.game_bridge.rules import load_table

    names = table or []
    if recording is None and (profile or assignments or plot):
        raise InputError("--profile, --set and --plot need a recording. Name one with --on.")
    if not names:
        for name in configs.shipped("rules"):
            print(f"{name:<16}{load_table(name).description}")
        return
    if recording is None:
        for name in names:
            loaded = load_table(name)
            print(f"{name}: {len(loaded.rules)} rules, of which {len(loaded.dead_rules())} can never fire.")
        return
    if len(names) > _MOST_TABLES:
        raise InputError(f"At most {_MOST_TABLES} tables can be compared at once. Name fewer.")

    from affectloop.analysis.rule_comparison import LevelCourse, check_plot_path, save_plot
    from affectloop.cli.printing import Printer
    from affectloop.server.config import rules_for, with_rules
    from affectloop.server.live.replay import replay_config, rerun

    tables = [(name, rules_for(name, None)) for name in names]
    if plot:
        check_plot_path(plot)
    setup = _changed(replay_config(Path(recording), config, rate_hz), profile, settings_from(assignments))
    printer, courses = Printer(form), []
    for name, own in tables:
        result = rerun(with_rules(setup, own, start))
        if result.warning:
            _log.warning("%s: %s", name, result.warning)
        levels = [(decision.time_s, decision.data["level"]) for decision in result.decisions]
        courses.append(LevelCourse(name, levels, result.duration_s))
        if len(tables) == 1:
            _print_decisions(printer, recording, result.decisions)
        else:
            _print_summary(printer, recording, courses[-1])
    if plot:
        save_plot(courses, Path(recording).name, plot)
        _log.info("Saved the plot as %s.", plot)


def _changed(config: "Config", profile_path: Path | None, settings: dict[str, Any]) -> "Config":
    """With that profile and those settings. A key is `pipeline.setting`, or a setting of the first pipeline."""
    from affectloop import plugins
    from affectloop.pipelines import Profile

    (player,) = config.players
    pipelines = {plugin.name: plugin.settings.model_dump(exclude_unset=True) for plugin in player.pipelines}
    if profile_path:
        player = replace(player, profile=Profile.load(profile_path))
        for overruled in ("threshold_ms", "detector"):
            pipelines.setdefault("stress", {}).pop(overruled, None)
    for key, value in settings.items():
        name, _, setting = key.rpartition(".")
        pipelines.setdefault(name or next(iter(pipelines), "stress"), {})[setting] = value
    if profile_path or settings.keys() & {"threshold_ms", "detector", "stress.threshold_ms", "stress.detector"}:
        player = replace(player, keeps_profile=True)
    prepared = tuple(plugins.prepare("pipeline", name, own) for name, own in pipelines.items())
    return replace(config, players=(replace(player, pipelines=prepared),))


def _print_decisions(printer: "Printer", recording: str, decisions: list["Event"]) -> None:
    from affectloop.game_bridge.conditions import STATES

    asked = [key for decision in decisions for key in decision.data["inputs"] if key not in _SCORE_DETAILS]
    columns = dict.fromkeys([*STATES, *asked])
    for decision in decisions:
        record = {"file": recording, "time": round(decision.time_s, 3), **decision.data}
        row = {key: record[key] for key in ("file", "time", "previous", "level", "trigger")}
        situation = {key: decision.data["inputs"].get(key) for key in columns}
        printer.print_record(record, {**row, **situation, "rule": record["rule"]}, titles=1)


def _print_summary(printer: "Printer", recording: str, course: "LevelCourse") -> None:
    seconds = {f"level_{level}_s": round(own_s) for level, own_s in course.seconds_at_level.items()}
    record = {
        "file": recording,
        "changes_a_minute": round(course.changes_a_minute, 2),
        **seconds,
        "table": course.table,
    }
    printer.print_record(record, record, titles=1)
