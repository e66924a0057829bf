"""Options that several commands share."""

import math
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from affectloop.errors import InputError

if TYPE_CHECKING:
    from affectloop.analysis.batch import BatchRunner


class Format(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"


def positive(parameter: typer.CallbackParam, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{parameter.opts[0]} is {value:g}, but should be a number above 0.")
    return value


Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", callback=positive, help="Samples a second, for a file that gives no times."),
]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="S", callback=positive, help="Stop after this many seconds.")
]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated.")
]
ChannelChoices = Annotated[
    list[str] | None,
    typer.Option(
        "--channel",
        metavar="SIGNAL=NAME",
        help="Which channel, by name or number and with any (unit), is a signal or the time. May be repeated.",
    ),
]
Jobs = Annotated[int | None, typer.Option(min=1, max=1024, metavar="N", help="Use this many cores; by default all.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Do not open the console in a browser.")]
Loop = Annotated[bool, typer.Option("--loop", help="Start the file again at its end.")]


@contextmanager
def batch_runner(jobs: int | None, scheduler: str | None) -> Iterator["BatchRunner"]:
    """If a file failed, the command does its work on the rest and then exits 2."""
    from affectloop.analysis.batch import BatchRunner

    with BatchRunner(jobs, scheduler).working() as runner:
        yield runner
    if runner.failures:
        raise typer.Exit(2)


def channels_from(choices: list[str] | None) -> dict[str, list[str]]:
    from affectloop.devices.signals import SIGNALS

    channels: dict[str, list[str]] = {}
    for choice in choices or ():
        signal, _, names = choice.partition("=")
        if signal.lower() not in (*SIGNALS, "time") or not names:
            raise InputError(
                f"--channel {choice}: write it as SIGNAL=NAME, with one of the signals {', '.join(SIGNALS)}, or time."
            )
        channels.setdefault(signal.lower(), []).extend(name.strip() for name in names.split(",") if name.strip())
    return channels


def settings_from(assignments: list[str] | None, option: str = "--set") -> dict[str, Any]:
    settings = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"{option} {assignment}: has no value. Write it as KEY=VALUE.")
        try:
            settings[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key.strip()] = text.strip()
    return settings
