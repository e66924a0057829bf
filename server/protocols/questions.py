"""A questionnaire as a protocol shows it, and the labels that its answers make."""

from collections.abc import Mapping
from typing import Any

from affectloop.selfreport.questionnaires import Key
from affectloop.server.protocols.definitions import Wording

_AXES = ("valence", "arousal")


def screen_of(key: Key, wording: Wording) -> dict[str, Any]:
    """What the participant's page needs to draw it. An item that alone makes an axis is drawn with faces."""
    faces: list[str | None] = [None] * key.items
    for axis in _AXES:
        items = key.components.get(axis, [])
        if len(items) == 1 and items[0] > 0:
            faces[items[0] - 1] = axis
    return {**wording.model_dump(), **key.model_dump(include={"lowest", "highest", "continuous"}), "faces": faces}


def ratings_in(key: Key, scores: Mapping[str, float | None]) -> dict[str, dict[str, float]]:
    """The data of each kind of rating event that these scores give. Valence and arousal run from −1 to 1."""
    ratings = {}
    if all(axis in scores for axis in _AXES):
        middle = (key.highest + key.lowest) / 2
        reach = (key.highest - key.lowest) / 2
        ratings["rating"] = {axis: ((scores[axis] or 0) - middle) / reach for axis in _AXES}
    if (boredom := scores.get("boredom")) is not None:
        ratings["rating/boredom"] = {"boredom": boredom}
    return ratings
