"""What commands print while they work."""

import csv
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from affectloop.cli.options import Format
from affectloop.fileio.text import as_cell
from affectloop.messages import Reading, to_json

_COLUMN_WIDTH = 9


@contextmanager
def compile_notice() -> Iterator[None]:
    """Explains the wait, once, if making the pipelines has to compile them."""
    from affectloop.pipelines.dsp.compiling import on_each_compilation

    @cache
    def explain() -> None:
        logging.getLogger(__name__).info("Compiling the signal processing. Only the first start does this.")

    with on_each_compilation(explain):
        yield


@contextmanager
def progress_bar(title: str, share_done: Callable[[], float]) -> Iterator[None]:
    """On a terminal only. Results that go to the same terminal scroll above it."""
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def draw() -> Table:
        row = Table.grid(padding=1)
        row.add_row(Text(title), ProgressBar(1.0, share_done(), width=30), f"{share_done():.0%}")
        return row

    console = Console(stderr=True, soft_wrap=True)
    live = Live(get_renderable=draw, console=console, transient=True, redirect_stdout=sys.stdout.isatty())
    with live if console.is_terminal else nullcontext():
        yield


class Printer:
    def __init__(self, form: Format) -> None:
        self._form = form
        self._heading: object = None

    def print(self, file: str, reading: Reading, origin_s: float = 0.0) -> None:
        record = {"file": file, **reading.as_json(origin_s)}
        row = {key: value for key, value in record.items() if key not in ("values", "reason")}
        self.print_record(record, {**row, **reading.values, "reason": reading.reason}, titles=2)

    def print_record(self, record: dict[str, Any], row: dict[str, Any], titles: int) -> None:
        """`row` is the record made flat. In a table its first values are the title, and its last is free text."""
        if self._form is Format.JSONL:
            print(to_json(record))
        elif self._form is Format.CSV:
            self._print_csv(row)
        else:
            self._print_table(row, titles)

    def _print_csv(self, row: dict[str, Any]) -> None:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        if self._heading != list(row):
            self._heading = list(row)
            writer.writerow(row)
        writer.writerow(as_cell(value) for value in row.values())

    def _print_table(self, row: dict[str, Any], titles: int) -> None:
        *cells, (last_name, last) = row.items()
        heading, cells = ", ".join(str(value) for _, value in cells[:titles]), cells[titles:]
        if (heading, list(row)) != self._heading:
            if heading or self._heading:
                print(f"\n{heading}" if self._heading else heading)
            print(*(name.rjust(_COLUMN_WIDTH) for name, _ in cells), f" {last_name}")
            self._heading = (heading, list(row))
        shown = (_shown(value).rjust(max(len(name), _COLUMN_WIDTH)) for name, value in cells)
        print(f"{' '.join(shown)}  {'' if last is None else last}".rstrip())


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2f}"
    return "-" if value is None else str(value)
