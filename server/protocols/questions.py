"""A questionnaire as a protocol finds and shows it, and the labels that its answers make."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from affectloop import configs, payloads
from affectloop.errors import InputError, suggest
from affectloop.events import BOREDOM_RATING, RATING, EmitEvent
from affectloop.selfreport.questionnaires import Key, load_key
from affectloop.server.protocols.definitions import Language, Wording
from affectloop.settings import parse, read_toml

_AXES = ("valence", "arousal")


class Form(NamedTuple):
    """A questionnaire that is ready to be asked: how it is scored, and its words in one language."""

    key: Key
    wording: Wording


def wording_path(name: str, language_code: str, data_dir: Path) -> Path:
    """Give the place in the data folder for a questionnaire's words in that language."""
    return data_dir / "questionnaires" / f"{name}.{language_code}.toml"


def load_form(name: str, language_code: str, language: Language, data_dir: Path) -> Form:
    """Find a questionnaire's key and words. The lab's own files go before the shipped ones.

    Raises InputError if either is missing, or if they do not fit each other.
    """
    key = _load_key(name, data_dir)
    path = wording_path(name, language_code, data_dir)
    if path.is_file():
        wording = parse(Wording, read_toml(path), str(path))
    elif name in language.questionnaires:
        wording = language.questionnaires[name]
    else:
        raise InputError(f"{key.title} needs its items' text in {path.absolute()}. See docs/protocols.md.")

    points = key.highest - key.lowest + 1
    items_fit = len(wording.items) == key.items
    ends_fit = len(wording.ends) in (0, 1, key.items)
    anchors_fit = len(wording.anchors) in (0, points)
    if not (items_fit and ends_fit and anchors_fit):
        raise InputError(
            f"{path}: should have {key.items} items and, if any, {points} anchors and 1 or {key.items} ends."
        )
    return Form(key, wording)


def _load_key(name: str, data_dir: Path) -> Key:
    own_key = data_dir / "questionnaires" / f"{name}.toml"
    if own_key.is_file():
        return load_key(str(own_key))
    shipped = configs.shipped("questionnaires")
    if name not in shipped:
        raise InputError(f"There is no questionnaire '{name}'. {suggest(name, shipped)}")
    return load_key(name)


def screen_of(form: Form) -> dict[str, Any]:
    """Give what the participant's page needs to draw it. An item that alone makes an axis is drawn with faces."""
    key = form.key
    faces: list[str | None] = [None] * key.items
    for axis in _AXES:
        numbers = key.components.get(axis, [])  # from 1
        if len(numbers) == 1 and numbers[0] not in key.reversed:
            faces[numbers[0] - 1] = axis
    scale = key.model_dump(include={"lowest", "highest", "continuous"})
    return {**form.wording.model_dump(), **scale, "faces": faces}


def emit_ratings(key: Key, scores: Mapping[str, float | None], emit: EmitEvent) -> None:
    """Emit each kind of rating that these scores make. Valence and arousal run from −1 to 1."""
    if all(axis in scores for axis in _AXES):
        valence, arousal = (_centred(scores[axis] or 0, key) for axis in _AXES)
        emit(RATING, payloads.Rating(valence=valence, arousal=arousal))
    boredom = scores.get("boredom")
    if boredom is not None:
        emit(BOREDOM_RATING, payloads.BoredomRating(boredom=boredom))


def _centred(score: float, key: Key) -> float:
    middle = (key.highest + key.lowest) / 2
    half_range = (key.highest - key.lowest) / 2
    return (score - middle) / half_range
