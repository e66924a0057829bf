"""Commands for what comes after play: scores, reports and exports."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from affectloop.cli.options import Assignments, Format, settings_from
from affectloop.errors import InputError

_log = logging.getLogger(__name__)


def score(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Tables of item responses, or recordings.")],
    questionnaire: Annotated[
        str | None, typer.Option(metavar="NAME", help="What columns such as item_1 answer: a name, or a key's file.")
    ] = None,
    assignments: Assignments = None,
    form: Annotated[Format, typer.Option("--format")] = Format.TABLE,
) -> None:
    """Score questionnaires: GEQ, CIAS, IGDQ, or your own."""
    from affectloop.analysis import answers
    from affectloop.cli.printing import Printer
    from affectloop.questionnaires import NOT_A_DIAGNOSIS
    from affectloop.settings import parse

    cut_offs = parse(answers.CutOffs, settings_from(assignments), "--set")
    if not (
        rows := answers.as_rows((own for path in files for own in answers.read_scores(path, questionnaire)), cut_offs)
    ):
        raise InputError("These files hold no answers. Give a table of items, or recordings with a questionnaire.")
    printer = Printer(form)
    for row in rows:
        printer.print_record(row, row, titles=0)
    if answers.RISK_KEY in rows[0]:
        _log.info(NOT_A_DIAGNOSIS)
