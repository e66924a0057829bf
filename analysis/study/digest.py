"""Reads one file once, for all that a report or an export says of it. Times count from its first sample."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from affectloop.analysis.beat_edits import edits_for
from affectloop.analysis.marks import with_ends
from affectloop.analysis.reactions import CorrectedBeats, FileReactions, labelled_events, reactions_in
from affectloop.analysis.readings import analyze, pipeline_for, profile_in
from affectloop.analysis.study.course import Course, course_of
from affectloop.devices.files import SignalFile, open_file, xdf
from affectloop.devices.files.base import Channels, Phase
from affectloop.errors import InputError
from affectloop.events import CALIBRATION_PHASE, PROFILE, PROTOCOL_PHASE, STATUS
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines import Profile
from affectloop.pipelines.dsp.resample import GAP_PERIODS
from affectloop.pipelines.heart.sources import HEART_SIGNALS
from affectloop.pipelines.stress import calibration
from affectloop.pipelines.stress.description import OVERRULED
from affectloop.pipelines.stress.phase_log import ENDINGS

_ENOUGH_SAMPLES_HZ = 8  # for the mean of a second of skin conductance

_log = logging.getLogger(__name__)


class Request(NamedTuple):
    """How the files of a report or an export are to be read."""

    pipeline: str | None  # to run afresh. By default a recording keeps its own readings, and other files get `stress`.
    settings: Mapping[str, Any]
    rate_hz: float | None
    channels: Channels
    needs_readings: bool = True  # if false, other files get no readings by default
    tries_readings: bool = False  # whether they then get those of a report all the same, if their signals allow


# A plug-in's reading may hold any values, so they are not validated on the way back from a worker.
_Reading = Annotated[Reading, PlainValidator(Reading.from_json), PlainSerializer(lambda reading: reading.as_json())]


@dataclass(eq=False, kw_only=True)
class Digest:
    """All that is kept of one file."""

    name: str
    person: str
    duration_s: float
    setup: dict[str, Any] = field(default_factory=dict)  # empty unless affectloop recorded it
    header: dict[str, Any] = field(default_factory=dict)  # of an XDF file
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each pipeline
    signals: list[dict[str, Any]] = field(default_factory=list)  # each one's rate and losses
    status: dict[str, Any] = field(default_factory=dict)  # the server's last count of its losses
    events: list[Event] = field(default_factory=list)
    phases: list[Phase] = field(default_factory=list)
    has_listed_phases: bool = False  # whether the user's table took the place of its own
    course: Course = field(default_factory=Course)
    profile: Profile | None = None
    readings: dict[str, list[_Reading]] = field(default_factory=dict)  # of each pipeline
    skin_points: list[list[float]] = field(default_factory=list)  # the middle of each second, and its mean in µS
    reactions: FileReactions = field(default_factory=FileReactions)
    afresh: str | None = None  # the pipeline that was run again for this analysis
    unused_note: str = ""  # names what else the file holds


def digest_of(path: Path, request: Request, listed: Sequence[Phase] = ()) -> Digest:
    """Read a file. The phases are those that are `listed`, or else the file's own."""
    file = open_file(path, request.rate_hz, request.channels)
    content = _Content(file)
    if not (content.tallies or file.setup):
        remedy = file.remedy(HEART_SIGNALS)
        raise InputError(f"{path}: holds no signal that affectloop knows. It has {file.contents}. {remedy}")
    origin_s = file.origin_s
    end_s = content.end_s(origin_s)
    digest = Digest(
        name=path.name,
        person=file.person or path.stem,
        duration_s=round(end_s - origin_s, 3),
        setup=dict(file.setup),
        header=dict(file.header) if isinstance(file, xdf.XdfFile) else {},
        settings=dict(file.setup.get("pipelines", {})),
        signals=[tally.summary() for tally in content.tallies.values()],
        phases=list(listed or file.phases) or _recorded_phases(content.events, origin_s, end_s),
        has_listed_phases=bool(listed),
        course=course_of(file, edits_for(path)),
        skin_points=content.skin.points(origin_s),
        unused_note=file.note_on_the_rest(content.tallies),
    )
    for event in content.events:
        if STATUS.matches(event):
            digest.status = dict(event.data)
        elif PROFILE.matches(event):
            digest.profile = profile_in(event, file)
            if event.data.get("overrule") and "stress" in digest.settings:
                digest.settings["stress"] = digest.settings["stress"] | OVERRULED
        else:
            digest.events.append(replace(event, time_s=round(event.time_s - origin_s, 3)))
    digest.reactions = _reactions_of(digest, file)
    for reading in content.readings:
        shifted = replace(reading, start_s=reading.start_s - origin_s, end_s=reading.end_s - origin_s)
        digest.readings.setdefault(reading.pipeline, []).append(shifted)
    lacks_readings = request.needs_readings and not file.setup
    if request.pipeline or request.settings or lacks_readings:
        _run_afresh(digest, file, request)
    elif request.tries_readings and not file.setup:
        try:
            _run_afresh(digest, file, request._replace(needs_readings=True))
        except InputError as error:
            _log.warning("No readings: %s", error)
    return digest


def _reactions_of(digest: Digest, file: SignalFile) -> FileReactions:
    events = labelled_events(digest.events, with_markers=not file.setup)
    intervals = digest.course.intervals_s
    beats = CorrectedBeats(intervals.times_s, intervals.values) if digest.course.edits.edits else None
    return reactions_in(file, events, digest.duration_s, beats)


def _run_afresh(digest: Digest, file: SignalFile, request: Request) -> None:
    """Run a pipeline, and put its readings into the digest in place of any recorded ones.

    A file from elsewhere is calibrated first, if it has the phases for that.
    """
    name = request.pipeline or "stress"
    asked = dict(request.settings)
    if name == "stress" and request.needs_readings and not file.setup:
        asked.setdefault("after_calibration", "fused")  # as the presets do
    settings = pipeline_for(file, name, asked, None).settings
    readings = list(analyze(file, name, settings=asked))

    spans_s = {phase.name: (phase.start_s, phase.end_s) for phase in digest.phases}
    rest_name = "rest" if "rest" in spans_s else "baseline"
    if rest_name in spans_s:
        spans_s["rest"] = spans_s[rest_name]
    if name == "stress" and not file.setup and not calibration.missing_phases(spans_s):
        digest.profile = calibration.calibrate(readings, spans_s, settings, digest.person, file.path.name)
        readings = list(analyze(file, name, settings=asked, profile=digest.profile))
        calibrating = (rest_name, *calibration.LAST_WINDOWS)
        digest.phases = [phase._replace(calibrates=phase.name in calibrating) for phase in digest.phases]

    digest.readings.pop(name, None)
    if readings:
        digest.readings[name] = readings
    digest.settings[name] = settings.model_dump(mode="json")
    digest.afresh = name


def _recorded_phases(events: Iterable[Event], origin_s: float, end_s: float) -> list[Phase]:
    marks = [event for event in events if CALIBRATION_PHASE.matches(event) or PROTOCOL_PHASE.matches(event)]
    phases = []
    for mark, until_s in with_ends(marks, end_s):
        if mark.data["name"] in ENDINGS or until_s <= mark.time_s:
            continue
        calibrates = CALIBRATION_PHASE.matches(mark)
        clip = mark.data.get("clip")
        phases.append(Phase(mark.data["name"], mark.time_s - origin_s, until_s - origin_s, calibrates, clip))
    return phases


class _Content:
    """A file's events and readings, and what was counted of its signals, on the file's clock."""

    def __init__(self, file: SignalFile) -> None:
        self.tallies: dict[str, _Tally] = {}
        self.events: list[Event] = []
        self.readings: list[Reading] = []
        self.skin = _SecondMeans()
        for item in _items_of(file):
            if isinstance(item, Chunk):
                self._add_chunk(item)
            elif isinstance(item, Event):
                self.events.append(item)
            else:
                self.readings.append(item)

    def _add_chunk(self, chunk: Chunk) -> None:
        if chunk.signal not in self.tallies:
            self.tallies[chunk.signal] = _Tally(chunk)
        self.tallies[chunk.signal].add(chunk)
        if chunk.signal == "eda":
            self.skin.add(chunk)

    def end_s(self, origin_s: float) -> float:
        """Give the time of the last sample or event. The server's reports of its own status do not count."""
        last_samples_s = [tally.last_s for tally in self.tallies.values()]
        events_s = [event.time_s for event in self.events if not STATUS.matches(event)]
        return max([origin_s, *last_samples_s, *events_s])


def _items_of(file: SignalFile) -> Iterable[Chunk | Event | Reading]:
    if isinstance(file, xdf.XdfFile):
        return file.items((*file.signals, xdf.READINGS, xdf.EVENTS, xdf.DECISIONS, xdf.STATUS))
    return itertools.chain.from_iterable(file.batches())


class _SecondMeans:
    """A slow signal's first channel, as one mean a second."""

    def __init__(self) -> None:
        self._values_by_second: dict[int, list[float]] = {}

    def add(self, chunk: Chunk) -> None:
        """Take the next samples. Of a fast signal, only enough for a mean are kept."""
        stride = max(1, int(chunk.rate_hz // _ENOUGH_SAMPLES_HZ))
        times_s = chunk.times_s[::stride].tolist()
        values = chunk.samples[::stride, 0].tolist()
        for time_s, value in zip(times_s, values, strict=True):
            if math.isfinite(value):
                self._values_by_second.setdefault(math.floor(time_s), []).append(value)

    def points(self, origin_s: float) -> list[list[float]]:
        """List the middle of each second, counted from `origin_s`, with its mean."""
        points = []
        for second, values in self._values_by_second.items():
            middle_s = round(second + 0.5 - origin_s, 3)
            points.append([middle_s, sum(values) / len(values)])
        return points


class _Tally:
    """One signal's rate and losses."""

    def __init__(self, first: Chunk) -> None:
        self._signal = first.signal
        self._channels = first.samples.shape[1]
        self._first_s = float(first.times_s[0])
        self.last_s = self._first_s
        self._samples = 0
        self._blank_samples = 0
        self._gaps = 0
        self._gaps_s = 0.0

    def add(self, chunk: Chunk) -> None:
        """Count the next samples, and the gaps before and among them."""
        steps_s = np.diff(chunk.times_s, prepend=self.last_s)
        gaps_s = steps_s[steps_s * chunk.rate_hz > GAP_PERIODS]
        is_blank = np.isnan(chunk.samples).all(axis=1)
        self._gaps += len(gaps_s)
        self._gaps_s += float(gaps_s.sum())
        self._samples += len(chunk)
        self._blank_samples += int(np.count_nonzero(is_blank))
        self.last_s = float(chunk.times_s[-1])

    def summary(self) -> dict[str, Any]:
        """Give the rate as measured outside the gaps, and the share of the samples that are lost or blank."""
        unbroken_s = self.last_s - self._first_s - self._gaps_s
        unbroken_steps = self._samples - 1 - self._gaps
        rate_hz = unbroken_steps / unbroken_s if unbroken_s > 1e-9 else 0.0
        lost = max(0.0, self._gaps_s * rate_hz - self._gaps)
        return {
            "signal": self._signal,
            "channels": self._channels,
            "rate_hz": round(rate_hz, 4),
            "samples": self._samples,
            "gaps": self._gaps,
            "missing_share": (lost + self._blank_samples) / (lost + self._samples),
        }
