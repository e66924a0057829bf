"""The body's reactions to a file's events, and to moments with no event, measured as they are live."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from affectloop.analysis.beats import heart_signal_of
from affectloop.devices.files import SignalFile
from affectloop.errors import InputError
from affectloop.events import GAME_EVENT, MARKER, onset_of
from affectloop.messages import Chunk, Event, Floats
from affectloop.pipelines import reactions
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.dsp.skin import GRID_HZ, SkinTracker
from affectloop.pipelines.emg.filters import CLEAN, EmgFilter
from affectloop.pipelines.emg.pipeline import is_usable_rate
from affectloop.pipelines.heart.monitors import BeatMonitor, HeartMonitor, ReportedRateMonitor, rates_between_beats
from affectloop.pipelines.heart.sources import PulseSource, beat_sources
from affectloop.pipelines.reactions import COURSE_S, Overlap

SKIN = "skin_us"
HEART = "heart_bpm"
BLOCK_S = 240.0  # an event is compared with the moments of its own block, so that both lie in one part of the play

_MOST_MUSCLES = 8
_ALL_BEATS_AFTER_S = reactions.SHOWN_AFTER_S + 3
_SETTLED_AFTER_S = 20.0  # every signal has then been read, and has passed its filter
_KEPT_BEFORE_S = 15.0


class Labelled(NamedTuple):
    """An event's time and label."""

    time_s: float
    label: str


class CorrectedBeats(NamedTuple):
    """A file's beats after a person has edited them. An interval that does not count is NaN."""

    times_s: Floats
    intervals_s: Floats


class Moment(NamedTuple):
    """What the body did round one time. A measure that is unknown there is left out."""

    sizes: dict[str, float]
    courses: dict[str, Floats]  # at `COURSE_S`, less the level before


@dataclass(kw_only=True)
class EventReaction:
    """One event, and the reaction to it. A `later` one of overlapping events has none."""

    time_s: float
    label: str
    overlap: Overlap
    sizes: dict[str, float] = field(default_factory=dict)
    courses: dict[str, list[float]] = field(default_factory=dict)


@dataclass(kw_only=True)
class FileReactions:
    """The reactions in one file. Times count from its first sample."""

    events: list[EventReaction] = field(default_factory=list)
    # The next three describe the quiet moments, which lie near an event but overlap none.
    quiet_times_s: list[float] = field(default_factory=list)
    quiet_sizes: dict[str, list[float]] = field(default_factory=dict)  # with NaN where one is unknown
    quiet_courses: dict[str, list[float]] = field(default_factory=dict)  # their mean


def labelled_events(events: Iterable[Event], with_markers: bool) -> list[Labelled]:
    """List a game's events in the order of time. In a file from elsewhere, markers stand for them."""
    found = []
    for event in events:
        if GAME_EVENT.matches(event):
            found.append(Labelled(round(onset_of(event), 3), event.data["label"]))
        elif MARKER.matches(event) and with_markers:
            found.append(Labelled(event.time_s, event.data["text"].strip() or "marker"))
    return sorted(found, key=lambda event: event.time_s)


def reactions_in(
    file: SignalFile, events: Sequence[Labelled], duration_s: float, beats: CorrectedBeats | None = None
) -> FileReactions:
    """Measure the reactions to these events, and the quiet moments near them. Any `beats` replace the file's."""
    if not events:
        return FileReactions()
    quiet_s = quiet_times(events, duration_s)
    times_s = sorted({*quiet_s, *(event.time_s for event in events)})
    return arranged(events, quiet_s, dict(zip(times_s, moments_at(file, times_s, beats), strict=True)))


def quiet_times(events: Sequence[Labelled], duration_s: float) -> list[float]:
    """List the moments that overlap neither an event nor each other, in the blocks that have an event."""
    events_s = [event.time_s for event in events]
    blocks = {time_s // BLOCK_S for time_s in events_s}
    times_s = np.arange(reactions.OVERLAP_S, duration_s, reactions.OVERLAP_S).tolist()
    near_s = [time_s for time_s in times_s if time_s // BLOCK_S in blocks]
    return [time_s for time_s in near_s if reactions.overlap_at(time_s, events_s) == "none"]


def arranged(events: Sequence[Labelled], quiet_s: Sequence[float], moments: Mapping[float, Moment]) -> FileReactions:
    """Put a file's reactions together from the moments at the times of its events, and at its quiet times."""
    found = FileReactions(quiet_times_s=list(quiet_s))
    events_s = [event.time_s for event in events]
    for position, (time_s, label) in enumerate(events):
        own = EventReaction(time_s=time_s, label=label, overlap=reactions.overlap_at(time_s, events_s, position))
        if own.overlap != "later":
            own.sizes = moments[time_s].sizes
            own.courses = {name: course.tolist() for name, course in moments[time_s].courses.items()}
        found.events.append(own)
    quiet = [moments[time_s] for time_s in quiet_s]
    for name in {name for moment in quiet for name in moment.sizes}:
        found.quiet_sizes[name] = [moment.sizes.get(name, math.nan) for moment in quiet]
        courses = [moment.courses[name] for moment in quiet if name in moment.courses]
        found.quiet_courses[name] = mean_course(courses).tolist()
    return found


def mean_course(courses: Sequence[Floats] | Sequence[list[float]]) -> Floats:
    """Average courses, each where it is known."""
    table = np.array(courses, float).reshape(-1, len(COURSE_S))
    counts = np.isfinite(table).sum(axis=0)
    return np.asarray(np.nansum(table, axis=0) / np.where(counts, counts, np.nan))


def moments_at(file: SignalFile, times_s: Sequence[float], beats: CorrectedBeats | None = None) -> Iterator[Moment]:
    """Measure the body round each of these rising times, which count from the file's first sample."""
    if beats:
        body = _Body(None, beats._replace(times_s=beats.times_s + file.origin_s))
    else:
        body = _Body(_usable_heart_signal(file), None)
    waiting_s = deque(file.origin_s + time_s for time_s in times_s)
    inputs = [signal for signal in body.inputs if signal in file.signals]
    for batch in file.batches(inputs) if inputs else ():
        for item in batch:
            if isinstance(item, Chunk):
                body.push(item)
        while waiting_s and waiting_s[0] + _SETTLED_AFTER_S <= body.reached_s:
            yield body.moment_at(waiting_s.popleft())
        if not waiting_s:
            return
        body.forget(min(waiting_s[0], body.reached_s) - _KEPT_BEFORE_S)
    for time_s in waiting_s:
        yield body.moment_at(time_s)


def _usable_heart_signal(file: SignalFile) -> str | None:
    try:
        return heart_signal_of(file)
    except InputError:  # the other signals still show the reactions
        return None


class _Body:
    """The recent past of the skin, the heart and the face."""

    def __init__(self, heart_signal: str | None, beats: CorrectedBeats | None) -> None:
        self.reached_s = -math.inf
        self.inputs = ["eda", "emg"]
        self._heart_signal = heart_signal
        self._beats = beats
        self._source = beat_sources().get(heart_signal or "")
        self._heart: HeartMonitor = BeatMonitor(self._source) if self._source else ReportedRateMonitor()
        self._skin = SkinTracker()
        self._muscles: _MuscleLevels | None = None
        if heart_signal:
            self.inputs.append(heart_signal)
        if isinstance(self._source, PulseSource):
            self.inputs.append("acc")

    def push(self, chunk: Chunk) -> None:
        """Take more samples of one of its `inputs`."""
        self.reached_s = max(self.reached_s, chunk.times_s.item(-1))
        if chunk.signal == "eda":
            self._skin.push(chunk)
        elif chunk.signal == "emg" and is_usable_rate(chunk.rate_hz):
            self._muscles = self._muscles or _MuscleLevels(chunk)
            self._muscles.push(chunk)
        elif chunk.signal == "acc" and isinstance(self._source, PulseSource):
            self._source.feed_acceleration(chunk)
        elif chunk.signal == self._heart_signal:
            try:
                self._heart.feed(chunk)
            except InputError:  # it is too slow to show beats, so the heart's reactions are unknown
                self._heart_signal = None

    def forget(self, before_s: float) -> None:
        """Drop what is older."""
        self._heart.forget(before_s)
        self._skin.conductance_us.drop_before(before_s)
        if self._muscles:
            self._muscles.levels_db.drop_before(before_s)

    def moment_at(self, time_s: float) -> Moment:
        """Measure the reaction to an event at that time."""
        skin_us = reactions.skin_course(self._skin, time_s)
        heart_bpm = reactions.heart_course(self._heart, time_s)
        if self._beats:
            heart_bpm = rates_between_beats(self._beats.times_s, self._beats.intervals_s, time_s + COURSE_S)
        sizes = {SKIN: reactions.skin_rise_us(skin_us), HEART: reactions.heart_change_bpm(heart_bpm)}
        # The heart's size is the one that a game hears. Only its course goes on with the beats that came later.
        later_bpm = reactions.heart_course(self._heart, time_s, _ALL_BEATS_AFTER_S)
        courses = {SKIN: skin_us, HEART: np.where(np.isnan(heart_bpm), later_bpm, heart_bpm)}
        for name, course_db in self._muscles.courses_round(time_s) if self._muscles else ():
            sizes[name] = reactions.muscle_change_db(course_db)
            courses[name] = course_db
        known = [name for name in sizes if math.isfinite(sizes[name])]
        return Moment(
            {name: round(sizes[name], 4) for name in known},
            {name: (courses[name] - reactions.level_before(courses[name])).round(4) for name in known},
        )


class _MuscleLevels:
    """The power of each EMG channel in dB, in steps of the grid, after the `emg` pipeline's own filters."""

    def __init__(self, first: Chunk) -> None:
        count = first.samples.shape[1]
        labels = first.channels if len(set(first.channels)) == count else [str(at + 1) for at in range(count)]
        self._names = [f"emg_{label.removeprefix('emg_')}_db" for label in labels][:_MOST_MUSCLES]
        self._filter = EmgFilter(first.rate_hz, count, mains_hz=None)
        self._steps = np.empty(0)  # of the samples in a step that is not complete yet
        self._squares = np.empty((0, count))
        self.levels_db = SampleBuffer(np.dtype((np.float64, (count,))))

    def push(self, chunk: Chunk) -> None:
        """Take more samples."""
        steps = np.concatenate([self._steps, np.floor(chunk.times_s * GRID_HZ)])
        squares = np.concatenate([self._squares, self._filter.push(chunk)[:, CLEAN] ** 2])
        starts = np.flatnonzero(np.diff(steps, prepend=-np.inf))
        powers = np.add.reduceat(squares, starts)[:-1] / np.diff(starts)[:, np.newaxis]
        levels_db = 10 * np.log10(np.where(powers > 0, powers, np.nan))
        self.levels_db.extend((steps[starts[:-1]] + 0.5) / GRID_HZ, levels_db)
        self._steps = steps[starts[-1] :]
        self._squares = squares[starts[-1] :]

    def courses_round(self, time_s: float) -> Iterator[tuple[str, Floats]]:
        """Yield each channel's name and its course."""
        times_s, levels_db = self.levels_db.between(time_s - _KEPT_BEFORE_S, time_s + _SETTLED_AFTER_S)
        for channel, name in enumerate(self._names):
            yield name, reactions.course_of(times_s, levels_db[:, channel], time_s)
