"""Videos of the built-in game. A note beside each says whose it is, and an event in the recording when it began."""

import contextlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

from affectloop.errors import InputError
from affectloop.messages import Event

if TYPE_CHECKING:
    from affectloop.server.sittings.sitting import Sitting

FOLDER = "videos"
MAX_BYTES = 4 << 30
_MOST_AT_ONCE = 2  # in one sitting: one may still be arriving as the next begins


class Picture:
    """One video as it arrives. It is in `arriving`, by its name, until it or its sitting ends."""

    def __init__(self, sitting: "Sitting", ago_s: float, arriving: dict[str, "Picture"]) -> None:
        seat, participant = sitting.seat, sitting.require_participant()
        if sitting.ended or not (seat.disk and sitting.recording):
            raise InputError("The sitting is over, so its picture is not recorded.")
        # A page that was reloaded never ends its own.
        for abandoned in [own for own in arriving.values() if own.sitting is sitting][: 1 - _MOST_AT_ONCE]:
            abandoned.close()
        self.sitting: Sitting = sitting
        self._arriving = arriving
        self._file = seat.disk.create(seat.server_config.data_dir / FOLDER, "game", ".webm")
        self.name = self._file.path.name
        seat.disk.replace(self._file.path.with_suffix(".json"), note_for(participant, sitting.recording.file.path.name))
        sitting.take(Event("picture", seat.clock.now() - ago_s, {"name": self.name}))
        arriving[self.name] = self
        sitting.on_end.add(self.close)

    def add(self, part: bytes) -> None:
        """An empty part ends it."""
        if not part:
            self.close()
        elif self._file.size + len(part) > MAX_BYTES:
            self.close()
            raise InputError(f"A picture may have {MAX_BYTES >> 30} GB, so the rest is not recorded.")
        elif self.name in self._arriving:
            self._file.append(part)

    def close(self) -> None:
        if self._arriving.pop(self.name, None):
            self._file.finish(keep=True)
            self.sitting.on_end.discard(self.close)


def note_for(participant: str, recording: str) -> bytes:
    """The content of a video's note."""
    return json.dumps({"format_version": 1, "participant": participant, "recording": recording}).encode()


def notes_of(recording: Path, data_dir: Path) -> list[Path]:
    """The notes of a recording's videos. Each video has its note's name, with the suffix .webm."""
    found = []
    for path in sorted((data_dir / FOLDER).glob("*.json")):
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            if json.loads(path.read_bytes())["recording"] == recording.name:
                found.append(path)
    return found
