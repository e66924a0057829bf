"""What a rule may ask about: named states, numbers, and how long they have held. Text is parsed, never evaluated."""

import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, get_args

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from affectloop.settings import Number, Settings
from affectloop.state import Facts

Stress = Literal["calm", "stressed", "unknown"]
Affect = Literal["calm-positive", "calm-negative", "energetic-positive", "energetic-negative", "unknown"]
Boredom = Literal["engaged", "bored", "unknown"]
Performance = Literal["perfect", "imperfect", "negative", "unknown"]
Situation: TypeAlias = Mapping[str, str | float]

UNKNOWN = "unknown"
STATES: dict[str, tuple[str, ...]] = {
    "stress": get_args(Stress),
    "affect": get_args(Affect),
    "boredom": get_args(Boredom),
    "performance": get_args(Performance),
}


class Quantity(NamedTuple):
    """A number that rules can compare."""

    address: str
    known_by: str  # the fact that is 0 while it is unknown
    lowest: float
    highest: float


NUMBERS = {
    "valence": Quantity("affect/valence", "affect/valence_valid", -1, 1),
    "arousal": Quantity("affect/arousal", "affect/arousal_valid", -1, 1),
    "stress_level": Quantity("stress/level", "stress/valid", 0, 1),
    "heart_rate_bpm": Quantity("heart/rate", "heart/rate", 0, 300),
    "rmssd_ms": Quantity("stress/rmssd", "stress/rmssd", 0, 1000),
}
# The address that a pipeline must give, for a part of a condition ever to be known.
ADDRESSES = {
    "stress": "stress/stressed",
    "affect": "affect/quadrant",
    "boredom": "boredom/bored",
    **{name: quantity.address for name, quantity in NUMBERS.items()},
}
# As in a quadrant, a sign this near 0 is only noise.
_WORDS = {
    "valence": {"positive": ">= 0.05", "negative": "<= -0.05"},
    "arousal": {"energetic": ">= 0.05", "calm": "<= -0.05"},
}
_SIGNS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_COMPARISON = re.compile(r"(<=|>=|<|>) ?([-+]?(?:\d+\.?\d*|\.\d+))")
_CLAUSE = re.compile(r"([a-z_]+) ?(==|=|(?=[<>])) ?(.+)")
_MOST_CHARACTERS = 400

_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list | None) else [value])
_Tests = Annotated[list[str] | None, _ONE_OR_MORE]


class Condition(Settings):
    """Each part that is given must hold. A list means any of its values."""

    stress: Annotated[list[Stress] | None, _ONE_OR_MORE] = None
    affect: Annotated[list[Affect] | None, _ONE_OR_MORE] = None
    boredom: Annotated[list[Boredom] | None, _ONE_OR_MORE] = None
    performance: Annotated[list[Performance] | None, _ONE_OR_MORE] = None
    valence: _Tests = None
    arousal: _Tests = None
    stress_level: _Tests = None
    heart_rate_bpm: _Tests = None
    rmssd_ms: _Tests = None
    for_s: Number | None = Field(default=None, gt=0)  # all parts but `performance` have held this long, without a break

    @model_validator(mode="before")
    @classmethod
    def _from_a_sentence(cls, given: Any) -> Any:
        return _parts_in(given) if isinstance(given, str) else given

    @field_validator(*NUMBERS, mode="before")
    @classmethod
    def _are_comparisons(cls, given: Any, info: ValidationInfo) -> Any:
        tests = given if isinstance(given, list) else [given]
        for test in tests:
            if test not in (None, UNKNOWN):
                _comparisons(str(info.field_name), str(test))
        return given

    @property
    def parts(self) -> dict[str, list[str]]:
        """Those that are given, each with the values or comparisons that it accepts."""
        return {name: wanted for name, wanted in self if wanted is not None and name != "for_s"}

    def holds(self, situation: Situation, but_for: str | None = None) -> bool:
        """Whether it holds at this moment, however long it has. The part `but_for` is left out."""
        parts = [(name, wanted) for name, wanted in self.parts.items() if name != but_for]
        return all(_accepts(name, wanted, situation.get(name, UNKNOWN)) for name, wanted in parts)

    def limits(self, name: str) -> set[float]:
        """The values with which it compares that number."""
        tests = [test for test in self.parts.get(name, []) if test != UNKNOWN]
        return {limit for test in tests for _, limit in _comparisons(name, test)}


def situation(facts: Facts, score: tuple[int, int] | None) -> dict[str, str | float]:
    """The named states that the facts and the score amount to."""
    states: dict[str, str | float] = dict.fromkeys(STATES, UNKNOWN)
    if facts["stress/valid"]:
        states["stress"] = "stressed" if facts["stress/stressed"] else "calm"
    if facts["affect/valid"]:
        states["affect"] = str(facts["affect/quadrant"])
    if facts["boredom/valid"]:
        states["boredom"] = "bored" if facts["boredom/bored"] else "engaged"
    if score and score[0] < 0:
        states["performance"] = "negative"
    elif score:
        states["performance"] = "imperfect" if score[1] else "perfect"
    return states


def number_in(facts: Facts, name: str) -> float | None:
    """One of NUMBERS, or None while it is unknown."""
    quantity = NUMBERS[name]
    return float(facts[quantity.address]) if facts[quantity.known_by] else None


def _accepts(name: str, wanted: list[str], value: str | float) -> bool:
    if isinstance(value, str):
        return value in wanted
    tests = [_comparisons(name, test) for test in wanted if test != UNKNOWN]
    return any(all(_SIGNS[sign](value, limit) for sign, limit in test) for test in tests)


@lru_cache(maxsize=4096)
def _comparisons(name: str, test: str) -> tuple[tuple[str, float], ...]:
    words, quantity = _WORDS.get(name, {}), NUMBERS[name]
    comparisons = []
    for piece in _pieces(test):
        match = _COMPARISON.fullmatch(words.get(piece, piece))
        if not match:
            others = ", ".join(f'"{word}"' for word in (*words, UNKNOWN))
            raise ValueError(f'should be a comparison in quotes, such as "> 0.4" or "> 0.1 and < 0.4", or {others}')
        limit = float(match[2])
        if not quantity.lowest <= limit <= quantity.highest:
            raise ValueError(f"compares with {limit:g}, but {name} runs from {quantity.lowest} to {quantity.highest}")
        comparisons.append((match[1], limit))
    return tuple(comparisons)


def _parts_in(sentence: str) -> dict[str, str]:
    """Reads `arousal > 0.4 and stress = calm`."""
    parts: dict[str, str] = {}
    for clause in _pieces(sentence):
        match = _CLAUSE.fullmatch(clause)
        if not match:
            raise ValueError('should be a table, or clauses joined by "and", as in "arousal > 0.4 and stress = calm"')
        name, test = match[1], match[3].strip("'\"")
        parts[name] = f"{parts[name]} and {test}" if name in parts else test
    return parts


def _pieces(text: str) -> list[str]:
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"is longer than {_MOST_CHARACTERS} characters")
    plain = text.lower().replace("−", "-").replace("≥", ">=").replace("≤", "<=")
    return " ".join(plain.split()).split(" and ")
