"""Discards a closed recording, or files it under another participant, together with what was made from it."""

import contextlib
import json
import os
import re
from collections.abc import Callable, Iterator
from html import escape
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from xml.etree import ElementTree

from affectloop.devices.files import xdf
from affectloop.devices.files import xdf_codec as codec
from affectloop.errors import InputError
from affectloop.fileio.storage import dated_paths, free_path, replace_file, unwritable, write_new
from affectloop.messages import to_json
from affectloop.pipelines.learned.model import read_card
from affectloop.pipelines.profile import Profile
from affectloop.selfreport.annotations import Annotation
from affectloop.server.storage import pictures

ItemT = TypeVar("ItemT")

_DATE = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")


def discard(path: Path, data_dir: Path) -> None:
    """Remove a recording for good, and the profiles, annotations, replays and reports that were made from it."""
    made = [*_profiles_from(path, data_dir), *_annotations_of(path, data_dir), *_copies_of(path, data_dir)]
    notes = pictures.notes_of(path, data_dir)
    _remove([*made, *(note.with_suffix(".webm") for note in notes), *notes, path])


def reassign(path: Path, participant: str | None, data_dir: Path) -> Path:
    """File a recording under another name or, with none, in `unnamed/`. Returns its new path.

    Profiles and annotations that were made from it go along. Replays and reports of it are removed, since they can be
    made again. The old file goes only once the new one is whole.
    """
    setup = xdf.XdfFile(path).setup
    folder = data_dir / ("recordings" if participant else "unnamed")
    label = f"{setup.get('player', 'p1')}_{participant or 'unnamed'}"
    began = _DATE.match(path.name)
    target = next(own for own in dated_paths(folder, label, ".xdf", began and began[0]) if not own.exists())
    draft = target.with_name(f".{target.name}.tmp")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("rb") as source, draft.open("wb") as copy:
            copy.writelines(_rewritten(source, path.name, participant or "", target.name))
            copy.flush()
            os.fsync(copy.fileno())
        draft.rename(target)
    except OSError as error:
        raise unwritable(target, error) from None
    finally:
        draft.unlink(missing_ok=True)
    profiles, annotations = _profiles_from(path, data_dir), _annotations_of(path, data_dir)
    for profile in profiles.values():
        moved = profile.model_copy(update={"participant": participant or "", "source": target.name})
        moved.save(free_path(data_dir / "profiles", participant or "unnamed", ".json"))
    for annotation in annotations.values():
        kept = annotation.model_copy(update={"participant": participant or "", "recording": target.name})
        write_new(free_path(data_dir / "annotations", participant or "unnamed", ".json"), kept.model_dump_json())
    for note in pictures.notes_of(path, data_dir):
        replace_file(note, pictures.note_for(participant or "", target.name))
    _remove([*profiles, *annotations, *_copies_of(path, data_dir), path])
    return target


def _rewritten(source: BinaryIO, old_name: str, participant: str, new_name: str) -> Iterator[bytes]:
    """The recording's bytes, with nothing left of the person whose name it bore."""
    yield codec.MAGIC
    events_stream = None
    for tag, stream, content in codec.read_chunks(source):
        if tag == 0:  # damage, which no reader could use
            continue
        if tag == codec.FILE_HEADER:
            content = _renamed_header(content, participant)
        elif tag == codec.STREAM_HEADER and f"<name>{xdf.EVENTS}</name>".encode() in content:
            events_stream = stream
        elif tag == codec.SAMPLES and stream == events_stream:
            try:
                events = [(time_s, json.loads(text)) for time_s, text in codec.decode_texts(content)]
            except ValueError:
                continue
            for _, event in events:
                _rename_event(event, old_name, participant, new_name)
            content = codec.encode_texts([(time_s, to_json(event)) for time_s, event in events])
        yield codec.encode_chunk(tag, content, None if tag in (codec.FILE_HEADER, codec.BOUNDARY) else stream)


def _renamed_header(content: bytes, participant: str) -> bytes:
    info = ElementTree.fromstring(content)
    for element in info.iterfind("affectloop/setup"):
        setup = json.loads(element.text or "")
        setup["participant"] = participant
        for settings in setup.get("pipelines", {}).values():
            if settings.get("model") and not _is_shared_model(settings["model"]):
                settings["model"] = None
        element.text = to_json(setup)
    return b'<?xml version="1.0"?>' + bytes(ElementTree.tostring(info))


def _rename_event(event: dict[str, Any], old_name: str, participant: str, new_name: str) -> None:
    if event["kind"] == "profile" and event["profile"]:
        if event["profile"]["source"] == old_name:
            event["profile"] |= {"participant": participant, "source": new_name}
        elif event["profile"]["participant"].casefold() != participant.casefold():
            event |= {"profile": None, "overrule": False}
    elif event["kind"] == "model" and event["path"] and not _is_shared_model(event["path"]):
        event["path"] = None


def _is_shared_model(path: str) -> bool:
    try:
        return len(read_card(Path(path)).people) > 1
    except InputError:
        return False


def _profiles_from(recording: Path, data_dir: Path) -> dict[Path, Profile]:
    profiles = _readable(data_dir / "profiles", "*.json", Profile.load)
    return {path: profile for path, profile in profiles.items() if profile.source == recording.name}


def _annotations_of(recording: Path, data_dir: Path) -> dict[Path, Annotation]:
    annotations = _readable(data_dir / "annotations", "*.json", Annotation.load)
    return {path: annotation for path, annotation in annotations.items() if annotation.recording == recording.name}


def _copies_of(recording: Path, data_dir: Path) -> list[Path]:
    """Its replays, and the reports that include it."""
    name = recording.name
    replays = _readable(data_dir / "replays", "*.xdf", lambda path: xdf.XdfFile(path).setup.get("replay_of") == name)
    reports = _readable(data_dir / "reports", "*.html", lambda path: escape(name).encode() in path.read_bytes())
    return [path for path, is_copy in (replays | reports).items() if is_copy]


def _readable(folder: Path, pattern: str, read: Callable[[Path], ItemT]) -> dict[Path, ItemT]:
    found = {}
    for path in sorted(folder.glob(pattern)):
        with contextlib.suppress(InputError, OSError):
            found[path] = read(path)
    return found


def _remove(paths: list[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be removed ({error.strerror}). Close the programs that hold it, and discard it."
            ) from None
