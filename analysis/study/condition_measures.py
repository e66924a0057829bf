"""What is measured of one person in one condition."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from affectloop.analysis.marks import with_ends
from affectloop.analysis.study.comparisons import Interval
from affectloop.analysis.study.recorded_sitting import count_stress_bases
from affectloop.analysis.study.span_measures import TITLES, measure_span
from affectloop.analysis.study.states import BREATHING, STATES, UNKNOWN
from affectloop.analysis.study.stretch import Stretch, total_s
from affectloop.events import DECISION, PACER_FOLLOWING, ROUND, SCORE, EventOf
from affectloop.facts import in_reports
from affectloop.game_bridge.rules import HIGHEST_LEVEL, LOWEST_LEVEL
from affectloop.messages import Reading
from affectloop.payloads import Questionnaire

# The headings under which a report groups the measures.
QUESTIONNAIRES = "Questionnaires"
PHYSIOLOGY = "Physiology"
TIME_IN_STATES = "Time in each state"
GAME = "Difficulty and score"
GROUPS = (QUESTIONNAIRES, PHYSIOLOGY, TIME_IN_STATES, GAME)

_UNLIMITED = (-math.inf, math.inf)
_NOT_NEGATIVE = (0.0, math.inf)
_PERCENT = (0.0, 100.0)
_SHARE = (0.0, 1.0)
_LEVELS = (LOWEST_LEVEL, HIGHEST_LEVEL)

MOVEMENT_KEY = "movement"
# Values of readings that are no facts, with their titles. Each runs from 0 to 1.
_NEVER_SENT = {"probability": "Probability of boredom", MOVEMENT_KEY: "Movement"}
# These come from `measure_span`. Any other value of a pipeline is the mean of its windows.
_OF_WHOLE_PLAY = ("heart_rate_bpm", "rmssd_ms")
_OF_NO_PIPELINE = (
    "sdnn_ms",
    "pnn50_percent",
    "lf_ms2",
    "hf_ms2",
    "skin_conductance_us",
    "skin_responses_a_minute",
    "skin_response_us",
)


class Measure(NamedTuple):
    """The names of one thing that conditions are compared on."""

    group: str
    column: str  # in exports
    title: str  # in reports
    limits: Interval = _UNLIMITED  # of what it can be, as far as they are known


def measure_of_span(column: str) -> Measure:
    """Name one of the columns of `measure_span`, none of which can be negative."""
    return Measure(PHYSIOLOGY, column, TITLES[column], _PERCENT if column.endswith("_percent") else _NOT_NEGATIVE)


_FOLLOWING = Measure(PHYSIOLOGY, "pacer_following", "Following the pacer (0 to 1)", _SHARE)
_MEAN_LEVEL = Measure(GAME, "mean_level", "Mean level", _LEVELS)
_HIGHEST_LEVEL = Measure(GAME, "highest_level", "Highest level", _LEVELS)
_POINTS = Measure(GAME, "points", "Points")
_MISTAKES = Measure(GAME, "mistakes", "Mistakes", _NOT_NEGATIVE)
_OF_GAME = (_MEAN_LEVEL, _HIGHEST_LEVEL, _POINTS, _MISTAKES)


class Answered(NamedTuple):
    """A questionnaire's event, and whether it came before the condition's play."""

    event: EventOf[Questionnaire]
    is_before_play: bool


def questionnaire_measures(answered: Iterable[Answered]) -> dict[Measure, float]:
    """Give each component's score. A questionnaire that was answered more than once gives its mean."""
    scores: dict[Measure, list[float]] = defaultdict(list)
    for event, is_before_play in answered:
        for component, score in event.data["scores"].items():
            if score is not None:
                scores[_score_measure(event.data["name"], component, is_before_play)].append(score)
    return {measure: fmean(values) for measure, values in scores.items()}


def _score_measure(questionnaire: str, component: str, is_before_play: bool) -> Measure:
    column = f"{questionnaire}_{component}".replace("-", "_")
    title = f"{questionnaire}: {component.replace('_', ' ')}"
    if is_before_play:
        return Measure(QUESTIONNAIRES, f"{column}_before", f"{title}, before play")
    return Measure(QUESTIONNAIRES, column, title)


def play_measures(play: Sequence[Stretch]) -> dict[Measure, float]:
    """Measure physiology, states, difficulty and score, over the stretches of play."""
    play_s = total_s(play)
    if not play_s:
        return {}
    return {**_physiology(play), **_time_in_states(play, play_s), **_difficulty(play, play_s), **_score(play)}


def possible_columns(pipelines: Iterable[str], components: Mapping[str, Iterable[str]]) -> set[str]:
    """Name what a study could measure with those pipelines, and with those components of each questionnaire."""
    columns = {*_OF_NO_PIPELINE, *(measure.column for measure in (_FOLLOWING, *_OF_GAME))}
    for pipeline in pipelines:
        columns.update(f"{pipeline}_{key}" for key in [*in_reports(), *_NEVER_SENT])
    for pipeline, kind in STATES.items():
        columns.update(_state_measure(pipeline, state).column for state in (*kind.names, UNKNOWN, BREATHING))
    for questionnaire, names in components.items():
        for name in names:
            columns.update(_score_measure(questionnaire, name, is_before).column for is_before in (False, True))
    return columns


def valid_share(play: Sequence[Stretch]) -> float | None:
    """Give the share of the windows in play that are valid, or None if there is no window.

    The breath's windows count only alone, since they are many, and a good signal need not show the breath.
    """
    readings = _readings_in(play)
    readings = [reading for reading in readings if reading.pipeline != "breath"] or readings
    if not readings:
        return None
    valid = [reading for reading in readings if reading.valid]
    return len(valid) / len(readings)


def stress_bases(play: Sequence[Stretch]) -> Counter[str]:
    """Count what the stress states in play rested on, such as a calibration's `rmssd` or the uncalibrated `auto`."""
    return count_stress_bases(_readings_in(play))


def _readings_in(play: Sequence[Stretch]) -> list[Reading]:
    readings: list[Reading] = []
    for stretch in play:
        readings.extend(stretch.readings())
    return readings


def _physiology(play: Sequence[Stretch]) -> dict[Measure, float]:
    titles = {key: fact.label for key, fact in in_reports().items()} | _NEVER_SENT
    limits = {key: fact.limits or _UNLIMITED for key, fact in in_reports().items()} | dict.fromkeys(_NEVER_SENT, _SHARE)
    whole = measure_span(play).values
    values: dict[Measure, list[float]] = defaultdict(list)
    for stretch in play:
        has_several_pipelines = len(stretch.sitting.readings) > 1
        for reading in stretch.readings():
            for key, plain_title in titles.items():
                value = whole[key] if key in _OF_WHOLE_PLAY and key in reading.values else reading.values.get(key)
                if isinstance(value, int | float):
                    title = f"{plain_title}, {reading.pipeline}" if has_several_pipelines else plain_title
                    values[Measure(PHYSIOLOGY, f"{reading.pipeline}_{key}", title, limits[key])].append(value)
        values[_FOLLOWING].extend(event.data["score"] for event in stretch.events(PACER_FOLLOWING))
    measures = {measure: fmean(known) for measure, known in values.items() if known}
    for column in _OF_NO_PIPELINE:
        value = whole[column]
        if value is not None:
            measures[measure_of_span(column)] = value
    return measures


def _time_in_states(play: Sequence[Stretch], play_s: float) -> dict[Measure, float]:
    percents: dict[Measure, float] = defaultdict(float)
    for stretch in play:
        for pipeline in stretch.sitting.state_pipelines:
            for state, seconds in _seconds_in_states(stretch, pipeline).items():
                percents[_state_measure(pipeline, state)] += 100 * seconds / play_s
    return percents


def _state_measure(pipeline: str, state: str) -> Measure:
    column = f"{pipeline}_{state}_percent".replace("-", "_")
    return Measure(TIME_IN_STATES, column, f"{pipeline}: {state} (%)", _PERCENT)


def _seconds_in_states(stretch: Stretch, pipeline: str) -> dict[str, float]:
    """A state that never came about has 0 s, which is a finding and not a missing value."""
    seconds = dict.fromkeys((*STATES[pipeline].names, UNKNOWN, BREATHING), 0.0)
    for span in stretch.sitting.spans(pipeline):
        state = span.state if span.state in seconds else UNKNOWN
        seconds[state] += stretch.overlap_s(span.start_s, span.end_s)
    return seconds


def _difficulty(play: Sequence[Stretch], play_s: float) -> dict[Measure, float]:
    levels = []
    level_seconds = 0.0
    for stretch in play:
        for decision, end_s in with_ends(stretch.sitting.of_kind(DECISION), stretch.end_s):
            held_s = stretch.overlap_s(decision.time_s, end_s)
            if held_s:
                levels.append(decision.data["level"])
                level_seconds += decision.data["level"] * held_s
    if not levels:
        return {}
    return {_MEAN_LEVEL: level_seconds / play_s, _HIGHEST_LEVEL: max(levels)}


def _score(play: Sequence[Stretch]) -> dict[Measure, float]:
    if not any(stretch.sitting.of_kind(SCORE, ROUND) for stretch in play):
        return {}  # this game tells no score
    events = []
    for stretch in play:
        events.extend(stretch.events(SCORE, ROUND))
    return {
        _POINTS: sum(event.data["points"] for event in events),
        _MISTAKES: sum(event.data["mistakes"] for event in events),
    }
