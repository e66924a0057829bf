"""The table of measures as one call."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from affectloop.analysis.phases import read_study_phases
from affectloop.devices.files import files_in
from affectloop.devices.files.base import Channels
from affectloop.errors import InputError


def measures(
    files: Path | str | Iterable[Path | str],
    *,
    phases: Path | str | None = None,
    baseline: str | None = None,
    rate_hz: float | None = None,
    channels: Channels | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Make a pandas DataFrame with a row for each person and each phase, condition or span between markers.

    `files` may name folders, and the rest are the options of `affectloop measures`. A measure that a span does not
    support is NaN, and the column `reason` says why. Raises InputError if any file cannot be read.

    >>> import numpy as np
    >>> np.savez("strap.npz", ibi=0.8 + 0.04 * np.sin(1.3 * np.arange(150)))
    >>> print(measures("strap.npz")[["phase", "heart_rate_bpm", "rmssd_ms"]].round())
       phase  heart_rate_bpm  rmssd_ms
    0  whole            75.0      34.0
    """
    # Imported here, since `analyze` needs none of them and should start quickly.
    import pandas

    from affectloop.analysis.batch import BatchRunner
    from affectloop.analysis.study.digest import Request
    from affectloop.analysis.study.measure_table import measure_rows
    from affectloop.analysis.study.recorded_sitting import load_sittings
    from affectloop.analysis.study.selection import note_unblinding, with_consent
    from affectloop.analysis.study.span_measures import TITLES

    paths = files_in(map(Path, [files] if isinstance(files, Path | str) else files))
    if not paths:
        raise InputError("No recording is given. Name files, or a folder such as affectloop-data.")
    listed_phases = read_study_phases(Path(phases), paths) if phases else {}
    request = Request(None, {}, rate_hz, channels or {}, needs_readings=False)
    with BatchRunner(jobs, scheduler).working() as runner:
        sittings, problems = load_sittings(runner, paths, request, listed_phases)
    if problems:
        raise InputError("\n".join(problems.values()))
    note_unblinding(sittings)
    frame = pandas.DataFrame(measure_rows(list(with_consent(sittings).values()), baseline))
    return frame.astype({column: float for column in frame if column.removesuffix("_change") in TITLES})
