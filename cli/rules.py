"""The command that checks a rule table, and tries it on a recording."""

from pathlib import Path
from typing import Annotated

import typer

from affectloop.cli.options import Format, Rate


def rules(
    table: Annotated[
        str | None, typer.Argument(metavar="[TABLE]", help="A preset or a file. With none, lists the presets.")
    ] = None,
    recording: Annotated[
        str | None, typer.Option("--on", metavar="FILE", help="Show what it would have decided.")
    ] = None,
    start: Annotated[int | None, typer.Option(min=1, max=10, help="By default, the recorded one.")] = None,
    config: Annotated[str | None, typer.Option(metavar="C", help="Take the pipelines and profile from this.")] = None,
    rate_hz: Rate = None,
    form: Annotated[Format, typer.Option("--format")] = Format.TABLE,
) -> None:
    """Check difficulty rules, or run a recording under them."""
    from affectloop import configs
    from affectloop.game_bridge.rules import load_table

    if table is None:
        for name in configs.shipped("rules"):
            print(f"{name:<14}{load_table(name).description}")
        return
    if recording is None:
        loaded = load_table(table)
        print(f"{table}: {len(loaded.rules)} rules, of which {len(loaded.dead_rules())} can never fire.")
        return

    from affectloop.cli.printing import Printer
    from affectloop.server.config import rules_for, with_rules
    from affectloop.server.live.replay import replay_config, rerun

    printer = Printer(form)
    for decision in rerun(with_rules(replay_config(Path(recording), config, rate_hz), rules_for(table, None), start)):
        record = {"file": recording, "time": round(decision.time_s, 3), **decision.data}
        row = {key: record[key] for key in ("file", "time", "previous", "level", "trigger")}
        situation = {key: decision.data["inputs"].get(key) for key in ("stress", "affect", "boredom", "performance")}
        printer.print_record(record, {**row, **situation, "rule": record["rule"]}, titles=1)
