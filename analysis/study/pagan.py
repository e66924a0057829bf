"""PAGAN's log of a RankTrace or GTrace annotation."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.errors import InputError, suggest
from affectloop.fileio.tables import MAYBE_THOUSANDS, MOST_ROWS, Table
from affectloop.selfreport.annotations import MOST_SECONDS

_NEEDED = ("participant", "videotime", "value")


class Trace(NamedTuple):
    video: str
    values: list[float]  # at each second


def read_pagan(path: Path, participant: str, video: str | None = None) -> Trace:
    """One participant's trace of one video. Of several attempts, the newest."""
    expected = "PAGAN's columns, among them Participant, VideoTime and Value"
    # PAGAN does not quote, so a comma in the video's title makes more cells of the first column.
    table = Table(path, lambda columns: set(_NEEDED) <= {c.name for c in columns}, expected, or_text=True, spills=True)
    names = [column.name for column in table.columns]
    traces: dict[str, dict[str, dict[str, dict[float, float]]]] = {}
    began: dict[tuple[str, str, str], tuple[float, int]] = {}
    for line, cells in table.rows(most=MOST_ROWS):
        row = {name: cell.strip() for name, cell in zip(names, cells, strict=False)}
        time_s, value = table.number(row["videotime"], line) / 1000, table.number(row["value"], line)
        if "." in row["videotime"] and MAYBE_THOUSANDS.fullmatch(row["videotime"]):
            raise table.error(
                line, f"the VideoTime {row['videotime']} could be in seconds or milliseconds. Write whole milliseconds."
            )
        if not (0 <= time_s <= MOST_SECONDS and math.isfinite(value)):
            raise table.error(line, "needs a Value, and a VideoTime in milliseconds of up to 8 hours. Correct it.")
        attempts = traces.setdefault(row["participant"].casefold(), {}).setdefault(row.get("originalname", ""), {})
        attempt = row.get("sessionid", "")
        attempts.setdefault(attempt, {})[time_s] = value
        # Merged logs are in any order. With no Timestamp, or equal ones, the attempt that is listed last counts.
        stamp = table.seconds(row.get("timestamp", ""), line, 1.0)
        began.setdefault(
            (row["participant"].casefold(), row.get("originalname", ""), attempt),
            (stamp if math.isfinite(stamp) else 0.0, line),
        )
    if not traces:
        raise InputError(f"{path}: has a header but no rows. Download the log again once someone has annotated.")
    if not (videos := traces.get(participant.casefold())):
        raise InputError(
            f"{path}: has no participant '{participant}'; say which with --participant. {suggest(participant, traces)}"
        )
    if (video := video or (next(iter(videos)) if len(videos) == 1 else None)) not in videos:
        raise InputError(f"{path}: say which video with --video. {suggest(video or '', videos)}")
    newest = max(videos[str(video)], key=lambda attempt: began[participant.casefold(), str(video), attempt])
    times_s, values = np.array(sorted(videos[str(video)][newest].items())).T
    # A row is written only when the value changes, and a trace starts at 0.
    held = np.append(0.0, values)[times_s.searchsorted(np.arange(max(1, math.ceil(times_s[-1])) + 1), "right")]
    return Trace(str(video)[:300], held.tolist())
