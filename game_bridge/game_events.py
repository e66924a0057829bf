"""What a game may say, by OSC or from a browser, and how that becomes an event."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias, get_type_hints

from affectloop.errors import InputError
from affectloop.events import CALIBRATION_PHASE, FORCE_SCENARIO, GAME_EVENT, GAME_VALUE, KINDS, PACER_START, Kind
from affectloop.facts import FORCEABLE, FactDescription
from affectloop.game_bridge.forcing import SCENARIOS
from affectloop.messages import Event
from affectloop.pacing import PaceChoice
from affectloop.payloads import MOST_SECONDS_AGO
from affectloop.settings import parse

MAX_TEXT_CHARACTERS = 2000
MAX_LABEL_CHARACTERS = 64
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
_NUMBER_LIMIT = 2**31  # what OSC's 32-bit integers can hold
_MOST_QUOTED_CHARACTERS = 40

# Turns one argument into its value in the event, or raises ValueError.
_Reader: TypeAlias = Callable[[object], Any]


def _number(value: object) -> float:
    if isinstance(value, int | float) and abs(value) < _NUMBER_LIMIT:  # a NaN fails this too
        return float(value)
    raise ValueError("not a number")


def _whole(value: object) -> int:
    return round(_number(value))  # some engines can only send floats


def _flag(value: object) -> bool:
    return _number(value) != 0


def _decimal(value: object) -> float:
    return round(_number(value), 6)  # further digits are the noise of a 32-bit float


def _text(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError("not text")
    return str(value)[:MAX_TEXT_CHARACTERS]


def _label(value: object) -> str:
    label = _text(value).strip()
    if not 1 <= len(label) <= MAX_LABEL_CHARACTERS:
        raise ValueError(f"a label or a name needs 1 to {MAX_LABEL_CHARACTERS} characters")
    return label


def _seconds_ago(value: object) -> float:
    seconds = _decimal(value)
    if not 0 <= seconds <= MOST_SECONDS_AGO:
        raise ValueError(f"an event can be 0 to {MOST_SECONDS_AGO:g} seconds ago, and not {seconds:g}")
    return seconds


def _one_of(names: Collection[str], what: str) -> _Reader:
    def read(value: object) -> str:
        name = _text(value).strip().lower()
        if name not in names:
            raise ValueError(f"{name[:_MOST_QUOTED_CHARACTERS]!r} is not a {what}; choose from {', '.join(names)}")
        return name

    return read


def _forced_value(fact: FactDescription, argument: object) -> Any:
    """A number that is out of range counts as the nearest one in range."""
    if isinstance(fact.neutral, str):
        return _one_of(fact.states, "state")(argument)
    if len(fact.states) == 2:
        return _flag(argument)
    lowest, highest = fact.span
    return min(highest, max(lowest, _decimal(argument)))


_READER_OF_TYPE: dict[type, _Reader] = {int: _whole, float: _decimal, bool: _flag, str: _text}
# The arguments that must be more than of the right type, by their kind and key.
_STRICTER_READERS: dict[tuple[str, str], _Reader] = {
    (CALIBRATION_PHASE, "name"): _one_of(CALIBRATION_PHASES, "phase"),
    (FORCE_SCENARIO, "name"): _one_of(SCENARIOS, "scenario"),
    (GAME_EVENT, "label"): _label,
    (GAME_EVENT, "seconds_ago"): _seconds_ago,
    (GAME_VALUE, "name"): _label,
}


def _readers_of(kind: Kind[Any], keys: Sequence[str]) -> dict[str, _Reader]:
    types = get_type_hints(kind.payload)
    return {key: _STRICTER_READERS.get((kind, key), _READER_OF_TYPE[types[key]]) for key in keys}


# For each kind of message, its arguments in order: the name of each in the event, and how it is read.
_ARGUMENTS = {
    name: _readers_of(kind, kind.policy.from_game) for name, kind in KINDS.items() if kind.policy.from_game is not None
}


def game_event(kind: str, arguments: Sequence[object], time_s: float) -> Event:
    """Turn a game's message into an event. Raises ValueError for an unknown kind or wrong arguments.

    The last arguments may be left off, if their keys are `NotRequired` in the kind's data.
    """
    group, _, name = kind.partition("/")
    if group == "force" and name in FORCEABLE and len(arguments) == 1:
        return Event(kind, time_s, {"value": _forced_value(FORCEABLE[name], arguments[0])})
    readers = _ARGUMENTS.get(kind)
    if readers is None or not _fewest_arguments(kind) <= len(arguments) <= len(readers):
        noun = "argument" if len(arguments) == 1 else "arguments"
        raise ValueError(f"no game message {kind[:80]!r} with {len(arguments)} {noun}")
    data = {}
    for (name, read), argument in zip(readers.items(), arguments, strict=False):
        data[name] = read(argument)
    if kind == PACER_START:
        _check_pace(data)
    return Event(kind, time_s, data)


def _fewest_arguments(kind: str) -> int:
    return len(_ARGUMENTS[kind].keys() & KINDS[kind].payload.__required_keys__)


def _check_pace(data: dict[str, Any]) -> None:
    try:
        parse(PaceChoice, data, PACER_START)
    except InputError as error:
        raise ValueError(str(error).removesuffix(".")) from None
