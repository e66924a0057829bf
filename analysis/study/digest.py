"""Reads one file once, for all that a report or an export says of it. Times count from its first sample."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from affectloop.analysis.readings import analyze, pipeline_for
from affectloop.devices.files import SignalFile, open_file, xdf
from affectloop.devices.files.base import Channels, Phase
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines.dsp.resample import GAP_PERIODS
from affectloop.pipelines.stress import calibration
from affectloop.pipelines.stress.phase_log import ENDINGS

_ENOUGH_SAMPLES_HZ = 8


class Request(NamedTuple):
    pipeline: str | None  # run afresh; by default a recording's own readings, or else `stress`
    settings: Mapping[str, Any]
    rate_hz: float | None
    channels: Channels
    needs_readings: bool = True


def digest(path: Path, request: Request, listed: Sequence[Phase] = ()) -> dict[str, Any]:
    file = open_file(path, request.rate_hz, request.channels)
    tallies, events, readings = dict[str, _Tally](), list[Event](), list[Reading]()
    skin = _SecondMeans()
    streams = (*file.signals, xdf.READINGS, xdf.EVENTS, xdf.DECISIONS, xdf.STATUS)
    for item in file.items(streams) if isinstance(file, xdf.XdfFile) else itertools.chain.from_iterable(file.batches()):
        if isinstance(item, Chunk):
            tallies.setdefault(item.signal, _Tally(item)).add(item)
            if item.signal == "eda":
                skin.add(item)
        elif isinstance(item, Event):
            events.append(item)
        else:
            readings.append(item)
    if not (tallies or file.setup):
        raise InputError(f"{path}: holds no signal that affectloop knows. Name one, as in --channel ppg=NAME.")
    origin_s = file.origin_s
    end_s = max([origin_s, *(t.last_s for t in tallies.values()), *(e.time_s for e in events if e.kind != "status")])
    phases = list(listed or file.phases) or _recorded_phases(events, origin_s, end_s)
    profiles = [event.data["profile"] for event in events if event.kind == "profile"]
    found = {
        "name": path.name,
        "person": file.person or path.stem,
        "setup": dict(file.setup),
        "header": file.header if isinstance(file, xdf.XdfFile) else {},
        "duration_s": round(end_s - origin_s, 3),
        "signals": [tally.summary() for tally in tallies.values()],
        "status": next((dict(event.data) for event in reversed(events) if event.kind == "status"), {}),
        "events": [
            [e.kind, round(e.time_s - origin_s, 3), dict(e.data)] for e in events if e.kind not in ("status", "profile")
        ],
        "phases": [list(phase) for phase in phases],
        "profile": profiles[-1] if profiles else None,
        "settings": dict(file.setup.get("pipelines", {})),
        "readings": [reading.as_json(origin_s) for reading in readings],
        "skin": skin.points(origin_s),
        "afresh": None,
    }
    if request.pipeline or request.settings or (request.needs_readings and not file.setup):
        found |= _afresh(file, request, phases, found)
    return found


def _afresh(file: SignalFile, request: Request, phases: Sequence[Phase], found: Mapping[str, Any]) -> dict[str, Any]:
    name, profile = request.pipeline or "stress", None
    made, readings = (
        pipeline_for(file, name, request.settings, None),
        list(analyze(file, name, settings=request.settings)),
    )
    spans_s = {phase.name: (phase.start_s, phase.end_s) for phase in phases}
    rest = "rest" if "rest" in spans_s else "baseline"
    spans_s |= {"rest": spans_s[rest]} if rest in spans_s else {}
    if name == "stress" and not (file.setup or calibration.missing_phases(spans_s)):
        profile = calibration.calibrate(readings, spans_s, made.settings, found["person"], file.path.name)
        readings = list(analyze(file, name, settings=request.settings, profile=profile))
        phases = [p._replace(calibrates=p.name in (rest, *calibration.LAST_WINDOWS)) for p in phases]
    return {
        "afresh": name,
        "phases": [list(phase) for phase in phases],
        "profile": profile.model_dump(mode="json") if profile else found["profile"],
        "settings": {**found["settings"], name: made.settings.model_dump(mode="json")},
        "readings": [*(own for own in found["readings"] if own["pipeline"] != name), *(r.as_json() for r in readings)],
    }


def _recorded_phases(events: Iterable[Event], origin_s: float, end_s: float) -> list[Phase]:
    marks = [event for event in events if event.kind in ("calibration/phase", "protocol/phase")]
    return [
        Phase(
            mark.data["name"],
            mark.time_s - origin_s,
            until_s - origin_s,
            mark.kind == "calibration/phase",
            mark.data.get("clip"),
        )
        for mark, until_s in zip(marks, [*(mark.time_s for mark in marks[1:]), end_s], strict=False)
        if mark.data["name"] not in ENDINGS and until_s > mark.time_s
    ]


class _SecondMeans:
    """A slow signal's first channel, as one mean a second."""

    def __init__(self) -> None:
        self._samples: dict[int, list[float]] = {}

    def add(self, chunk: Chunk) -> None:
        every = max(1, int(chunk.rate_hz // _ENOUGH_SAMPLES_HZ))
        for time_s, value in zip(chunk.times_s[::every].tolist(), chunk.samples[::every, 0].tolist(), strict=True):
            if math.isfinite(value):
                self._samples.setdefault(math.floor(time_s), []).append(value)

    def points(self, origin_s: float) -> list[list[float]]:
        return [[round(second + 0.5 - origin_s, 3), sum(own) / len(own)] for second, own in self._samples.items()]


class _Tally:
    """One signal's rate and losses."""

    def __init__(self, first: Chunk) -> None:
        self._first, self.last_s = first[:1], math.nan
        self._samples = self._blank = self._gaps = 0
        self._gaps_s = 0.0

    def add(self, chunk: Chunk) -> None:
        steps_s = np.diff(chunk.times_s, prepend=self.last_s)
        gaps_s = steps_s[steps_s * chunk.rate_hz > GAP_PERIODS]
        self._gaps, self._gaps_s = self._gaps + len(gaps_s), self._gaps_s + float(gaps_s.sum())
        self._samples += len(chunk)
        self._blank += int(np.isnan(chunk.samples).all(axis=1).sum())
        self.last_s = float(chunk.times_s[-1])

    def summary(self) -> dict[str, Any]:
        first, span_s = self._first, self.last_s - float(self._first.times_s[0])
        rate_hz = (self._samples - 1 - self._gaps) / (span_s - self._gaps_s) if span_s > self._gaps_s + 1e-9 else 0.0
        lost = max(0.0, self._gaps_s * rate_hz - self._gaps)
        return {
            "signal": first.signal,
            "channels": first.samples.shape[1],
            "rate_hz": round(rate_hz, 4),
            "samples": self._samples,
            "gaps": self._gaps,
            "missing_share": (lost + self._blank) / (lost + self._samples),
        }
