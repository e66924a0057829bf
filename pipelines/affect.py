"""What the pipelines that speak of valence and arousal share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from affectloop.messages import Event, Reading, Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.heart.arousal import ArousalEstimate
from affectloop.pipelines.learned.learner import Learner, LearnerSettingsT, winner

AXES = ("valence", "arousal")
QUADRANTS = ("calm-negative", "calm-positive", "energetic-negative", "energetic-positive")
NEUTRAL_WITHIN = 0.05  # so near 0, a sign is only noise


def quadrant_of(valence: Value, arousal: Value) -> str | None:
    if valence is None or arousal is None or min(abs(float(valence)), abs(float(arousal))) < NEUTRAL_WITHIN:
        return None
    return QUADRANTS[2 * (float(arousal) > 0) + (float(valence) > 0)]


def basis_of(bases: set[Value]) -> str | None:
    return None if not bases else str(bases.pop()) if len(bases) == 1 else "mixed"


class AffectLearner(Learner[LearnerSettingsT]):
    targets: ClassVar[tuple[str, ...]] = ("valence", "arousal", "quadrant", "label")
    state_key = "quadrant"
    state_group = "affect"
    own_measures: ClassVar[tuple[Measure, ...]] = ()
    arousal: ArousalEstimate

    @property
    def measures(self) -> Sequence[Measure]:
        return (
            Measure("valence", "Valence", address="affect/valence", scale=(-1, 1), reference=0),
            Measure("arousal", "Arousal", address="affect/arousal", scale=(-1, 1), reference=0),
            Measure("quadrant", "Affect", address="affect/quadrant", shown_as="state"),
            *self.own_measures,
            Measure("basis", "Basis", address="affect/basis", shown_as="text"),
            *self.label_measures,
        )

    def observe(self, event: Event) -> None:
        super().observe(event)
        if event.kind == "baseline":
            self.arousal.restart(event.time_s)

    def lacks(self, reading: Reading | None) -> str | None:
        if self.model or not reading or not reading.valid:
            return None
        return self.what_a_heuristic_lacks(*(reading.values[axis] is None for axis in AXES))

    def what_a_heuristic_lacks(self, no_valence: bool, no_arousal: bool) -> str | None:
        return None

    def affect(
        self, shares: Mapping[str, Mapping[str, float]], guesses: Mapping[str, float | None]
    ) -> dict[str, Value]:
        """The model's word on each axis that it knows; for the others, the heuristic's guess."""
        taught = set(self.model.card.targets) if self.model else set()
        values: dict[str, Value] = {}
        bases: set[Value] = set()
        for axis, high in zip(AXES, ("positive", "energetic"), strict=True):
            if axis in shares:
                value: float | None = 2 * shares[axis]["high"] - 1
            elif "quadrant" in shares:
                value = 2 * sum(share for name, share in shares["quadrant"].items() if high in name) - 1
            else:
                value = None if taught & {axis, "quadrant"} else guesses.get(axis)
            values[axis] = None if value is None else round(value, 4)
            bases |= set() if value is None else {"model" if taught & {axis, "quadrant"} else "heuristic"}
        values["quadrant"] = winner(shares["quadrant"]) if "quadrant" in shares else quadrant_of(*values.values())
        values |= dict.fromkeys(measure.key for measure in self.own_measures)
        values["basis"] = basis_of(bases)
        return values | ({"label": winner(shares.get("label", {}))} if "label" in taught else {})

    def facts(self, reading: Reading | None) -> dict[str, float | int | str]:
        known = {f"affect/{axis}_valid": int(bool(reading and reading.values[axis] is not None)) for axis in AXES}
        return super().facts(reading) | known | {"affect/valid": max(known.values())}
