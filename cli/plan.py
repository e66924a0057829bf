"""The command that checks a study plan."""

import contextlib
import logging
import re
from pathlib import Path
from typing import Annotated

import typer

from affectloop.cli.options import Format, OutputFormat
from affectloop.configs import groups
from affectloop.errors import InputError, suggest

_log = logging.getLogger(__name__)


def plan(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A plan's file or name. With none, lists the built-in plans.")
    ] = None,
    data_dir: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where your own protocols, clips and questionnaires are.")
    ] = Path("affectloop-data"),
    form: OutputFormat = Format.TABLE,
) -> None:
    """Check a study plan, and print each participant's order."""
    from affectloop import configs
    from affectloop.cli.printing import Printer
    from affectloop.plans.orders import orders
    from affectloop.plans.plan import load_plan
    from affectloop.server.plans.checks import check_plan
    from affectloop.server.plans.plan_files import source_of

    if file is None:
        titles = {name: load_plan(name)[0].title for name in configs.shipped("plans")}
        print(groups.listing("plans", titles))
        return
    loaded, path = load_plan(source_of(file, data_dir))
    checked = check_plan(loaded, str(path), path.parent, data_dir)
    printer = Printer(form)
    for number, order in enumerate(orders(loaded), 1):
        record = {"participant": loaded.name_for(number), "order": order}
        row = {**record, "order": ", ".join(order)}
        printer.print_record(record, row)
    if form is Format.TABLE:
        minutes = round(checked.timed_s / 60)
        print(f"\n{loaded.title}: {minutes} min for each participant, and the time to read and answer.")
        for note in checked.notes:
            print(note)
    for warning in checked.warnings:
        _log.warning("%s", warning)
    if loaded.primary_outcome:
        _check_outcome(loaded.primary_outcome, loaded.design, data_dir)


def _check_outcome(column: str, design: str, data_dir: Path) -> None:
    """Warn of a misspelt outcome now, since the report can do so only once there is data."""
    from affectloop import plugins
    from affectloop.analysis.study.condition_measures import possible_columns
    from affectloop.selfreport.questionnaires import load_key
    from affectloop.server.plans.tasks import questionnaires_in

    components = {}
    for name, path in questionnaires_in(data_dir).items():
        with contextlib.suppress(InputError):  # a broken key that the plan uses was refused already
            components[name] = load_key(str(path)).components
    known = possible_columns(plugins.installed("pipeline"), components)
    # Between people, the plan's own questionnaires are compared too.
    plain = re.sub(r"_(at_start|at_end|on_day_\d+)$", "", column) if design == "between" else column
    if plain not in known:
        _log.warning("The primary outcome '%s' is not a known measure. %s", column, suggest(column, known))
