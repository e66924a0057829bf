"""The `affectloop` command."""

import io
import logging
import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from affectloop.cli import doctor, facts, files, learn, live, measures, plan, review, rules, study
from affectloop.cli.examples import epilog_for, introduction, replications
from affectloop.cli.terminal import harmless
from affectloop.configs.groups import REPLICATIONS_HEADING
from affectloop.errors import InputError

_BAD_INPUT_STATUS = 2
# Under the headings, and in the order, in which `--help` lists them.
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Commands for a sensor": (live.run, live.demo, doctor.doctor, live.simulate),
    "Commands for a game": (rules.rules, facts.facts, live.replay),
    "Commands for the Stroop task and studies": (files.calibrate, plan.plan, study.forget),
    "Commands for the results": (
        study.report,
        study.export,
        measures.measures,
        files.analyze,
        measures.beats,
        review.review,
        study.score,
        study.import_pagan,
    ),
    "Commands for models of your own": (learn.train, learn.evaluate),
}


def _name_of(command: Callable[..., None]) -> str:
    return command.__name__.replace("_", "-")


class _CommandsUnderHeadings(TyperGroup):
    """Lists the commands by what they are for. Typer's plain help has only one list."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for heading, commands in _COMMANDS.items():
            names = [_name_of(command) for command in commands]
            with formatter.section(heading):
                formatter.write_dl([(name, self.commands[name].get_short_help_str(limit=120)) for name in names])
        with formatter.section(REPLICATIONS_HEADING):
            formatter.write_dl(replications())


app = typer.Typer(
    cls=_CommandsUnderHeadings,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in chain.from_iterable(_COMMANDS.values()):
    app.command(_name_of(command), epilog=epilog_for(_name_of(command)))(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"affectloop {version('affectloop')}")
        raise typer.Exit


@app.callback(help=introduction(), epilog="`affectloop COMMAND --help` explains a command, with examples.")
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Take the options that come before a command."""


class _StandardError(logging.Handler):
    """Prints each message on standard error, with "Warning:" or "Error:" before it if it is one."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno > logging.INFO else ""
        # The stream is looked up each time, because the status line replaces it while it shows.
        print(prefix + harmless(self.format(record)), file=sys.stderr, flush=True)


def main() -> None:
    """Run the command that the process was started with. Bad input gives one message, and the exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows would pipe in a code page that lacks most letters
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    logging.getLogger().addHandler(_StandardError())
    logging.getLogger("affectloop").setLevel(logging.INFO)
    try:
        app(prog_name="affectloop")
    except InputError as error:
        logging.getLogger(__name__).error("%s", error)
        sys.exit(_BAD_INPUT_STATUS)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())  # so that Python's last flush does not fail as well
