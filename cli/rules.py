"""The command that checks rule tables, and tries them on a recording."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from affectloop.cli.options import Assignments, Format, OutputFormat, ProfileFile, Rate, settings_from
from affectloop.configs import groups
from affectloop.errors import InputError

if TYPE_CHECKING:
    from affectloop.analysis.rule_comparison import LevelCourse
    from affectloop.cli.printing import Printer
    from affectloop.events import EventOf
    from affectloop.payloads import Decision
    from affectloop.server.config import Config

_MOST_TABLES = 12
_SCORE_DETAILS = ("points", "mistakes", "held_by")  # inputs of a decision that get no column
_SETTINGS_OF_A_PROFILE = ("threshold_ms", "detector")

_log = logging.getLogger(__name__)


def rules(
    table: Annotated[
        list[str] | None,
        typer.Argument(metavar="TABLE", help="Rule tables, by name or file. With none, lists the built-in ones."),
    ] = None,
    recording: Annotated[
        str | None,
        typer.Option("--on", metavar="FILE", help="Show what the rules would have decided on this recording."),
    ] = None,
    start: Annotated[
        int | None, typer.Option(min=1, max=10, help="The level to start at. By default, the recorded one.")
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(metavar="CONFIG", help="Take the pipelines and the profile from this configuration or preset."),
    ] = None,
    profile: ProfileFile = None,
    assignments: Assignments = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Draw the tables' levels in one plot.")] = None,
    rate_hz: Rate = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Check difficulty rules, run a recording under them, or compare several."""
    if recording is None and (profile or assignments or plot):
        raise InputError("--profile, --set and --plot need a recording. Name one with --on.")
    if not table:
        _list_shipped_tables()
        return
    if recording is None:
        _check_tables(table)
        return
    if len(table) > _MOST_TABLES:
        raise InputError(f"At most {_MOST_TABLES} tables can be compared at once. Name fewer.")

    from affectloop.analysis.rule_comparison import LevelCourse, check_plot_path, save_plot
    from affectloop.cli.printing import Printer
    from affectloop.server.config import rules_for, with_rules
    from affectloop.server.live.replay import replay_config, rerun

    loaded_tables = [rules_for(name, None) for name in table]
    if plot:
        check_plot_path(plot)
    recorded_setup = replay_config(Path(recording), config, rate_hz)
    setup = _with_changes(recorded_setup, profile, settings_from(assignments))
    printer = Printer(form)
    courses = []
    for name, loaded in zip(table, loaded_tables, strict=True):
        result = rerun(with_rules(setup, loaded, start))
        if result.warning:
            _log.warning("%s: %s", name, result.warning)
        times_s = [decision.time_s for decision in result.decisions]
        levels = [decision.data["level"] for decision in result.decisions]
        course = LevelCourse(name, times_s, levels, result.duration_s)
        courses.append(course)
        if len(table) == 1:
            _print_decisions(printer, recording, result.decisions)
        else:
            _print_summary(printer, recording, course)
    if plot:
        save_plot(courses, Path(recording).name, plot)
        _log.info("Saved the plot as %s.", plot)


def _list_shipped_tables() -> None:
    from affectloop import configs
    from affectloop.game_bridge.rules import load_table

    descriptions = {name: load_table(name).description for name in configs.shipped("rules")}
    print(groups.listing("rules", descriptions))


def _check_tables(names: list[str]) -> None:
    from affectloop.game_bridge.rules import load_table

    for name in names:
        loaded = load_table(name)
        print(f"{name}: {len(loaded.rules)} rules, of which {len(loaded.dead_rules())} can never fire.")


def _with_changes(config: "Config", profile_path: Path | None, changes: dict[str, Any]) -> "Config":
    """Apply `--profile` and `--set`. A key is `pipeline.setting`, or just a setting of the first pipeline."""
    from affectloop import plugins
    from affectloop.pipelines import Profile

    [player] = config.players
    settings_of = {plugin.name: plugin.settings.model_dump(exclude_unset=True) for plugin in player.pipelines}
    if profile_path:
        player = replace(player, profile=Profile.load(profile_path))
        stress_settings = settings_of.setdefault("stress", {})
        for setting in _SETTINGS_OF_A_PROFILE:
            stress_settings.pop(setting, None)  # it would override the profile
    for key, value in changes.items():
        pipeline, _, setting = key.rpartition(".")
        if not pipeline:
            pipeline = next(iter(settings_of), "stress")
        settings_of.setdefault(pipeline, {})[setting] = value
    # What the user chose must not give way to a calibration in the recording.
    if profile_path or any(key.removeprefix("stress.") in _SETTINGS_OF_A_PROFILE for key in changes):
        player = replace(player, keeps_profile=True)
    pipelines = tuple(plugins.prepare("pipeline", name, settings) for name, settings in settings_of.items())
    player = replace(player, pipelines=pipelines)
    return replace(config, players=(player,))


def _print_decisions(printer: "Printer", recording: str, decisions: list["EventOf[Decision]"]) -> None:
    from affectloop.analysis.table_cells import all_keys
    from affectloop.game_bridge.conditions import ALWAYS_RECORDED

    inputs = all_keys(decision.data["inputs"] for decision in decisions)
    input_columns = [*ALWAYS_RECORDED, *(key for key in inputs if key not in _SCORE_DETAILS)]
    for decision in decisions:
        record = {"file": recording, "time": round(decision.time_s, 3), **decision.data}
        row = {key: record[key] for key in ("file", "time", "previous", "level", "trigger")}
        for key in input_columns:
            row[key] = decision.data["inputs"].get(key)
        row["rule"] = record["rule"]
        printer.print_record(record, row, title_cells=1)


def _print_summary(printer: "Printer", recording: str, course: "LevelCourse") -> None:
    record: dict[str, Any] = {"file": recording, "changes_a_minute": round(course.changes_a_minute, 2)}
    for level, seconds in course.seconds_at_level.items():
        record[f"level_{level}_s"] = round(seconds)
    record["table"] = course.table
    printer.print_record(record, record, title_cells=1)
