"""The commands that give numbers for a paper: `measures` and `beats`."""

import logging
import math
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from affectloop.cli.options import (
    ChannelChoices,
    Format,
    Jobs,
    OutputFormat,
    Rate,
    Scheduler,
    batch_runner,
    channels_from,
)
from affectloop.cli.study import PhaseTable, Recordings, StudyName, load
from affectloop.errors import InputError

# A terminal has no room for every column.
_TABLE_COLUMNS = (
    "duration_s",
    "heart_rate_bpm",
    "rmssd_ms",
    "sdnn_ms",
    "pnn50_percent",
    "lf_ms2",
    "hf_ms2",
    "skin_conductance_us",
    "rejected_percent",
)

_log = logging.getLogger(__name__)


class BeatFormat(StrEnum):
    """How `beats` prints them."""

    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"
    KUBIOS = "kubios"


def measures(
    files: Recordings = None,
    phases: PhaseTable = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The span that changes are taken from. By default, baseline or rest."),
    ] = None,
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    form: OutputFormat = Format.TABLE,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    study: StudyName = None,
) -> None:
    """Measure heart, breath, skin and movement over each phase, condition or span between markers."""
    from affectloop.analysis.study.digest import Request
    from affectloop.analysis.study.measure_table import measure_rows
    from affectloop.cli.printing import Printer

    request = Request(None, {}, rate_hz, channels_from(choices), needs_readings=False)
    printer = Printer(form)
    with batch_runner(jobs, scheduler) as runner:
        sittings, _ = load(runner, files or [], request, phases, study)
        rows = measure_rows(list(sittings.values()), baseline)
        if form is not Format.TABLE:
            for row in rows:
                printer.print_record(row, row)
            return
        for row in rows:
            cells = {column: row[column] for column in ("file", *_TABLE_COLUMNS, "phase")}
            printer.print_record(row, cells, title_cells=1)
        _log.info("For every measure, its change from the baseline and why any is missing, add --format csv.")


def beats(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or another file of signals.")],
    rate_hz: Rate = None,
    choices: ChannelChoices = None,
    form: Annotated[
        BeatFormat,
        typer.Option("--format", help="How they are printed. kubios is one accepted interval a line, in ms."),
    ] = BeatFormat.TABLE,
) -> None:
    """List each beat with its time, its interval, and why it was rejected."""
    from affectloop.analysis.beat_edits import edits_for
    from affectloop.analysis.beats import beats_of
    from affectloop.cli.printing import Printer, compile_notice, progress_bar
    from affectloop.devices.files import open_file
    from affectloop.pipelines.heart.beat_list import edited

    opened = open_file(file, rate_hz, channels_from(choices))
    edits = edits_for(file)
    with compile_notice(), progress_bar(file.name, lambda: opened.share_read):
        found = edited(beats_of(opened), edits)
    if not len(found.times_s):
        raise InputError(f"{file}: no beat was found in its {found.signal}. Choose another signal with --channel.")
    if form is BeatFormat.KUBIOS:
        for interval_s in found.trusted_s.tolist():
            if not math.isnan(interval_s):
                print(f"{1000 * interval_s:.2f}")
    else:
        printer = Printer(Format(form))
        for time_s, interval_s, reason in zip(
            found.times_s.tolist(), found.intervals_s.tolist(), found.reasons, strict=True
        ):
            interval_ms = None if math.isnan(interval_s) else round(1000 * interval_s, 2)
            row = {
                "time_s": round(time_s, 5),
                "interval_ms": interval_ms,
                "accepted": not reason,
                "reason": reason or None,
            }
            printer.print_record(row, row)
    counts = ", ".join(f"{count} {reason or 'accepted'}" for reason, count in Counter(found.reasons).most_common())
    if note := opened.note_on_the_rest([found.signal]):
        _log.info("%s", note)
    _log.info("%s: %d beats in %s (%s). Edits: %d.", file, len(found.times_s), found.signal, counts, len(edits.edits))
