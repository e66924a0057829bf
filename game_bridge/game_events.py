"""What a game may say, whichever way it says it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from affectloop.game_bridge.forcing import RANGES, SCENARIOS
from affectloop.messages import Event

MAX_TEXT_CHARACTERS = 2000
CALIBRATION_PHASES = (
    "start",
    "rest",
    "practice",
    "congruent",
    "mixed",
    "incongruent",
    "stroop",
    "break",
    "end",
    "abort",
)


def _number(value: object) -> float:
    if not isinstance(value, int | float) or not abs(value) < 2**31 or math.isnan(value):
        raise ValueError("not a number")
    return float(value)


def _whole(value: object) -> int:
    return round(_number(value))  # some engines can only send floats


def _flag(value: object) -> bool:
    return _number(value) != 0


def _rating(value: object) -> float:
    return round(_number(value), 6)  # float32 noise


def _text(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("not text")
    return str(value)[:MAX_TEXT_CHARACTERS]


def _phase(value: object) -> str:
    if (name := _text(value).strip().lower()) not in CALIBRATION_PHASES:
        raise ValueError(f"{name[:40]!r} is not a phase; choose from {', '.join(CALIBRATION_PHASES)}")
    return name


def _scenario(value: object) -> str:
    if (name := _text(value).strip().lower()) not in SCENARIOS:
        raise ValueError(f"{name[:40]!r} is not a scenario; choose from {', '.join(SCENARIOS)}")
    return name


def _clamped(lowest: float, highest: float) -> Callable[[object], float]:
    return lambda value: min(highest, max(lowest, _rating(value)))


_ARGUMENTS: dict[str, dict[str, Callable[[object], Any]]] = {
    "round": {"points": _whole, "mistakes": _whole},
    "score": {"points": _whole, "mistakes": _whole},
    "marker": {"text": _text},
    "breathing": {"active": _flag},
    "trial": {"active": _flag},
    "rating": {"valence": _rating, "arousal": _rating},
    "rating/boredom": {"boredom": _rating},
    "baseline": {},
    "restart": {},
    "calibration/phase": {"name": _phase},
    "calibration/trial": {"congruent": _flag, "correct": _flag, "reaction_ms": _rating},
    "calibration/accept": {},
    **{f"force/{part}": {"value": _clamped(*limits)} for part, limits in RANGES.items()},
    "force/bored": {"value": _flag},
    "force/dropout": {"active": _flag},
    "force/scenario": {"name": _scenario},
    "force/clear": {},
}


def game_event(kind: str, arguments: Sequence[object], time_s: float) -> Event:
    """Raises ValueError for an unknown kind or wrong arguments."""
    if kind not in _ARGUMENTS or len(arguments) != len(_ARGUMENTS[kind]):
        raise ValueError(f"no game message '{kind}' with {len(arguments)} arguments")
    readers = _ARGUMENTS[kind].items()
    return Event(kind, time_s, {name: read(value) for (name, read), value in zip(readers, arguments, strict=True)})
