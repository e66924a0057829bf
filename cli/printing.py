"""What commands print while they work."""

import csv
import json
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from affectloop.cli.options import Format
from affectloop.messages import Reading
from affectloop.text import as_cell

_COLUMN_WIDTH = 9
_SLOW_START_S = 3.0


@contextmanager
def compile_notice() -> Iterator[None]:
    """Explains the wait if making the pipelines takes long."""
    message = "Compiling the signal processing. Only the first start does this."
    notice = threading.Timer(_SLOW_START_S, logging.getLogger(__name__).info, [message])
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


class ReadingPrinter:
    def __init__(self, form: Format) -> None:
        self._form = form
        self._csv = csv.writer(sys.stdout, lineterminator="\n")
        self._heading: object = None

    def print(self, file: str, reading: Reading, origin_s: float = 0.0) -> None:
        record = {"file": file, **reading.as_json(origin_s)}
        if self._form is Format.JSONL:
            print(json.dumps(record, allow_nan=False))
            return
        values, reason = record.pop("values"), record.pop("reason")
        row = {**record, **values, "reason": reason}
        if self._form is Format.CSV:
            self._print_csv(row)
        else:
            self._print_table(row)

    def _print_csv(self, row: dict[str, Any]) -> None:
        if self._heading is None:
            self._heading = list(row)
            self._csv.writerow(row)
        self._csv.writerow(as_cell(value) for value in row.values())

    def _print_table(self, row: dict[str, Any]) -> None:
        heading, reason = f"{row.pop('file')} ({row.pop('pipeline')})", row.pop("reason")
        widths = [max(len(name), _COLUMN_WIDTH) for name in row]
        if heading != self._heading:
            print(f"\n{heading}" if self._heading else heading)
            print(*(name.rjust(width) for name, width in zip(row, widths, strict=True)), " reason")
            self._heading = heading
        cells = (_shown(value).rjust(width) for value, width in zip(row.values(), widths, strict=True))
        print(f"{' '.join(cells)}  {reason or ''}".rstrip())


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2f}"
    return "-" if value is None else str(value)
