"""A participant's own trace of their stress over a screen recording, and its file."""

import json
import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import AwareDatetime, Field

from affectloop.errors import InputError
from affectloop.fileio.storage import free_path, write_new
from affectloop.fileio.text import read_text
from affectloop.settings import Settings, parse

MOST_SECONDS = 8 * 3600
_ROUNDING_S = 1.0  # a trace runs on to the next whole second

_log = logging.getLogger(__name__)


class Annotation(Settings):
    format: Literal["affectloop-annotation"] = "affectloop-annotation"
    format_version: Literal[1] = 1
    created: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    recording: str  # its file's name
    participant: str
    video: str = Field("", max_length=300)
    offset_s: float = Field(gt=-86_400, lt=86_400)  # from the recording's first sample to the video's start
    values: list[float] = Field(min_length=2, max_length=MOST_SECONDS + 1)  # at each second of the video, from 0

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            data = json.loads(read_text(path))
        except (ValueError, RecursionError):
            raise InputError(f"{path}: not an annotation, or a damaged one. Restore it, or trace it again.") from None
        return parse(cls, data, f"{path} is damaged, or a newer affectloop wrote it")

    @property
    def end_s(self) -> float:
        return self.offset_s + len(self.values) - 1

    def replaces(self, older: "Annotation") -> bool:
        shared_s = min(self.end_s, older.end_s) - max(self.offset_s, older.offset_s)
        return self.video == older.video or shared_s > _ROUNDING_S

    def save_for(self, recording: Path) -> Path:
        write_new(path := free_path(folder_for(recording), self.participant, ".json"), self.model_dump_json() + "\n")
        return path


def folder_for(recording: Path) -> Path:
    """In the data folder or, for a file from elsewhere, beside it."""
    folder = recording.absolute().parent
    return (folder.parent if folder.name in ("recordings", "replays") else folder) / "annotations"


def newest_in(folder: Path) -> dict[str, Annotation]:
    """By the name of their recording. A damaged one is reported and passed over."""
    return {own.recording: own for own in _oldest_first(folder)}


def current_in(folder: Path) -> dict[str, list[Annotation]]:
    """Each recording's annotations, in order of time. A newer one replaces any of the same video or the same time."""
    current: dict[str, list[Annotation]] = {}
    for new in _oldest_first(folder):
        kept = [old for old in current.get(new.recording, ()) if not new.replaces(old)]
        current[new.recording] = sorted([*kept, new], key=lambda own: own.offset_s)
    return current


def _oldest_first(folder: Path) -> list[Annotation]:
    found = []
    for path in sorted(folder.glob("*.json")):
        try:
            found.append(Annotation.load(path))
        except InputError as error:
            _log.warning("%s", error)
    return sorted(found, key=lambda own: own.created)
