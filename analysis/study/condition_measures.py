"""What is measured of one person in one condition."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from affectloop.analysis.study.recorded_sitting import STATES, UNKNOWN, RecordedSitting
from affectloop.messages import Event, Reading
from affectloop.pipelines.affect import QUADRANTS

QUESTIONNAIRES, PHYSIOLOGY, TIME_IN_STATES, GAME = GROUPS = (
    "Questionnaires",
    "Physiology",
    "Time in each state",
    "Difficulty and score",
)
_READING_VALUES = {
    "heart_rate_bpm": "Heart rate (bpm)",
    "rmssd_ms": "RMSSD (ms)",
    "level": "Stress level",
    "valence": "Valence",
    "arousal": "Arousal",
    "probability": "Probability of boredom",
    "pulse_rate_bpm": "Pulse rate (bpm)",
    "lf_hf": "LF/HF",
    "nlf": "LF share",
    "nhf": "HF share",
    "resp_hz": "Breathing (Hz)",
}


class Measure(NamedTuple):
    group: str
    column: str  # in exports
    title: str


class Stretch(NamedTuple):
    """A part of one recording."""

    sitting: RecordedSitting
    start_s: float
    end_s: float

    def events(self, *kinds: str) -> list[Event]:
        return [event for event in self.sitting.of_kind(*kinds) if self.start_s <= event.time_s <= self.end_s]

    def overlap_s(self, start_s: float, end_s: float) -> float:
        return max(0.0, min(end_s, self.end_s) - max(start_s, self.start_s))


def questionnaire_measures(answered: Sequence[tuple[Event, bool]]) -> dict[Measure, float]:
    """Each event comes with whether it was before play. A questionnaire that was answered again gives its mean."""
    scores: dict[Measure, list[float]] = defaultdict(list)
    for event, is_before in answered:
        name = event.data["name"]
        for component, score in event.data["scores"].items():
            column, title = f"{name}_{component}".replace("-", "_"), f"{name}: {component.replace('_', ' ')}"
            if is_before:
                column, title = f"{column}_before", f"{title}, before play"
            if score is not None:
                scores[Measure(QUESTIONNAIRES, column, title)].append(score)
    return {measure: fmean(own) for measure, own in scores.items()}


def play_measures(play: Sequence[Stretch]) -> dict[Measure, float]:
    """Physiology, states, difficulty and score, over the stretches of play."""
    play_s = sum(own.end_s - own.start_s for own in play)
    if not play_s:
        return {}
    return {**_physiology(play), **_time_in_states(play, play_s), **_difficulty(play, play_s), **_score(play)}


def valid_share(play: Sequence[Stretch]) -> float | None:
    """Of the windows that count towards the physiology."""
    flags = [reading.valid for own in play for reading in _readings_in(own)]
    return fmean(flags) if flags else None


def stress_bases(play: Sequence[Stretch]) -> list[str]:
    """What the stress states rested on, such as a calibration's `rmssd` or the uncalibrated `auto`."""
    readings = [reading for own in play for reading in _readings_in(own) if reading.pipeline == "stress"]
    return sorted({str(reading.values["basis"]) for reading in readings if reading.values.get("basis")})


def _readings_in(stretch: Stretch) -> Iterator[Reading]:
    """A window counts where its middle lies."""
    for readings in stretch.sitting.readings.values():
        yield from (own for own in readings if stretch.start_s <= (own.start_s + own.end_s) / 2 < stretch.end_s)


def _physiology(play: Sequence[Stretch]) -> dict[Measure, float]:
    values: dict[Measure, list[float]] = defaultdict(list)
    for stretch in play:
        has_several = len(stretch.sitting.readings) > 1
        for reading in _readings_in(stretch):
            for key, title in _READING_VALUES.items():
                if isinstance(value := reading.values.get(key), int | float):
                    shown = f"{title}, {reading.pipeline}" if has_several else title
                    values[Measure(PHYSIOLOGY, f"{reading.pipeline}_{key}", shown)].append(value)
        times_s, levels_us = stretch.sitting.skin_conductance
        inside = levels_us[(times_s >= stretch.start_s) & (times_s < stretch.end_s) & np.isfinite(levels_us)]
        values[Measure(PHYSIOLOGY, "skin_conductance_us", "Skin conductance (µS)")] += inside.tolist()
    return {measure: fmean(own) for measure, own in values.items() if own}


def _time_in_states(play: Sequence[Stretch], play_s: float) -> dict[Measure, float]:
    """A state that never came about has 0 %, which is a finding and no missing value."""
    percents: dict[Measure, float] = defaultdict(float)
    for stretch in play:
        for pipeline in (name for name in STATES if name in stretch.sitting.readings):
            seconds = dict.fromkeys((*(STATES[pipeline][1] or QUADRANTS), UNKNOWN, "breathing"), 0.0)
            for state, start_s, end_s in stretch.sitting.spans(pipeline):
                seconds[state if state in seconds else UNKNOWN] += stretch.overlap_s(start_s, end_s)
            for state, own_s in seconds.items():
                column = f"{pipeline}_{state}_percent".replace("-", "_")
                percents[Measure(TIME_IN_STATES, column, f"{pipeline}: {state} (%)")] += 100 * own_s / play_s
    return percents


def _difficulty(play: Sequence[Stretch], play_s: float) -> dict[Measure, float]:
    held: list[tuple[int, float]] = []
    for stretch in play:
        decisions = stretch.sitting.of_kind("decision")
        ends_s = [*(later.time_s for later in decisions[1:]), stretch.end_s]
        for decision, end_s in zip(decisions, ends_s, strict=False):
            if duration_s := stretch.overlap_s(decision.time_s, end_s):
                held.append((decision.data["level"], duration_s))
    if not held:
        return {}
    return {
        Measure(GAME, "mean_level", "Mean level"): sum(level * duration_s for level, duration_s in held) / play_s,
        Measure(GAME, "highest_level", "Highest level"): max(level for level, _ in held),
    }


def _score(play: Sequence[Stretch]) -> dict[Measure, float]:
    if not any(stretch.sitting.of_kind("score", "round") for stretch in play):
        return {}  # this game tells no score
    events = [event for stretch in play for event in stretch.events("score", "round")]
    return {
        Measure(GAME, key, key.capitalize()): sum(event.data[key] for event in events) for key in ("points", "mistakes")
    }
