"""Fills an export's folder, which gets its name only once it is whole."""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from affectloop.analysis.batch import BatchRunner
from affectloop.analysis.study import bids, tidy
from affectloop.analysis.study.digest import Request
from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.fileio.storage import safe_name, unwritable


def export(
    runner: BatchRunner,
    sittings: Mapping[Path, RecordedSitting],
    request: Request,
    out: Path,
    as_bids: bool,
    signals: bool,
) -> None:
    draft = out.absolute().with_name(f"{out.absolute().name}.unfinished-{'bids' if as_bids else 'csv'}")
    try:
        draft.mkdir(parents=True, exist_ok=True)
        # What an earlier attempt finished counts only as long as the folder that it wrote to is still there.
        if not (mark := draft / ".attempt").exists():
            mark.write_text(uuid.uuid4().hex)
        stems = bids.stems_for(list(sittings.values())) if as_bids else _signal_stems(list(sittings.values()))
        calls = {
            path: (request, draft / stems[own], mark.read_text())
            for path, own in sittings.items()
            if signals or as_bids
        }
        for path, result, _, _ in runner.each(bids.write_physio if as_bids else tidy.write_signals, calls):
            if as_bids and result:
                bids.write_events(draft / stems[sittings[path]], sittings[path], result["intervals"])
        if as_bids:
            bids.write_description(draft, out.absolute().name, stems)
        else:
            tidy.write_tables(draft, list(sittings.values()))
        mark.unlink()
        if out.exists():
            out.rmdir()
        draft.rename(out)
    except OSError as error:
        raise unwritable(out, error) from None


def _signal_stems(sittings: Sequence[RecordedSitting]) -> dict[RecordedSitting, Path]:
    names = [safe_name(Path(sitting.name).stem, 100) for sitting in sittings]
    folded = [name.casefold() for name in names]
    return {
        sitting: Path("signals", name if folded.count(name.casefold()) == 1 else f"{name}_{number}")
        for number, (sitting, name) in enumerate(zip(sittings, names, strict=True), 1)
    }
