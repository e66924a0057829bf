"""Labelled spans of time, and those that a recording's ratings make."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

from affectloop.devices.files.base import Phase
from affectloop.errors import InputError
from affectloop.messages import Event
from affectloop.pipelines.affect import AXES, QUADRANTS

RATED_S = 45.0  # what a rating speaks of, if no trial was marked
_RATED_WITHIN_S = 600.0
WHOLE_S = (0.0, math.inf)  # a file's marked trials or, with none, all of it
_RATING_MIDDLES = {"valence": 0.0, "arousal": 0.0, "boredom": 3.0}


class LabelledSpan(NamedTuple):
    start_s: float
    end_s: float
    labels: Mapping[str, str]  # a class for each target that it has one for
    person: str = ""


def spans_of_ratings(events: Iterable[Event], middle: float | None = None) -> list[LabelledSpan]:
    """A rating speaks of the trial that ended before it or, with none, of the 45 s before it."""
    spans: dict[tuple[float, float], dict[str, str]] = {}
    trial: tuple[float, float] | None = None
    rated_s = -math.inf
    for event in events:
        if event.kind == "trial" and event.data["active"]:
            trial = (event.time_s, math.inf)
        elif event.kind == "trial" and trial and trial[1] == math.inf:
            trial = (trial[0], event.time_s)
        elif event.kind in ("rating", "rating/boredom"):
            is_over = trial and event.time_s - _RATED_WITHIN_S < trial[1] < math.inf
            if trial and is_over and not spans.get(trial, {}).keys() & event.data.keys():
                span = trial
            else:
                span = (max(event.time_s - RATED_S, rated_s, trial[0] if trial else -math.inf), event.time_s)
            if middle is None and any(abs(event.data.get(axis, 0)) > 1 for axis in AXES):
                raise InputError("its ratings lie outside −1 to 1. Give their scale's middle, as in --middle 5.")
            rated = {
                key: side_of(event.data[key], usual if middle is None else middle)
                for key, usual in _RATING_MIDDLES.items()
                if key in event.data
            }
            spans.setdefault(span, {}).update(rated)
            rated_s = event.time_s
    return [LabelledSpan(*span, completed(labels)) for span, labels in spans.items()]


def trials_of(events: Iterable[Event], kind: str = "trial") -> list[tuple[float, float]]:
    """The spans that were both begun and ended."""
    marks = [event for event in events if event.kind == kind]
    return [(a.time_s, b.time_s) for a, b in itertools.pairwise(marks) if a.data["active"] and not b.data["active"]]


def spans_called(name: str, events: Sequence[Event], phases: Iterable[Phase]) -> list[tuple[float, float]]:
    """When the clip, phase or condition of that name was running. A clip may be named without its suffix."""
    wanted = name.casefold()
    spans = [(phase.start_s, phase.end_s) for phase in phases if phase.name.casefold() == wanted]
    for kind in ("protocol/phase", "study/condition"):
        marks = [event for event in events if event.kind == kind]
        for mark, end_s in zip(marks, [*(later.time_s for later in marks[1:]), math.inf], strict=False):
            clip = mark.data.get("clip", "")
            if wanted in (str(own).casefold() for own in (mark.data["name"], clip, PurePath(clip).stem)):
                spans.append((mark.time_s, end_s))
    return spans


def side_of(value: float, middle: float) -> str:
    return "high" if value > middle else "low" if value < middle else ""


def completed(labels: Mapping[str, str]) -> dict[str, str]:
    """A quadrant implies both axes, and the other way round."""
    known = {target: name for target, name in labels.items() if name}
    if "quadrant" in known:
        place = QUADRANTS.index(known["quadrant"])
        known = {"valence": ("low", "high")[place % 2], "arousal": ("low", "high")[place // 2]} | known
    elif all(axis in known for axis in AXES):
        known["quadrant"] = QUADRANTS[2 * (known["arousal"] == "high") + (known["valence"] == "high")]
    return known
