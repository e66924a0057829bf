"""Runs a file through a pipeline."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from affectloop.analysis.file_summary import FileSummary
from affectloop.devices.files import SignalFile, open_file
from affectloop.devices.files.base import Channels
from affectloop.errors import InputError
from affectloop.events import MODEL, PROFILE, EventOf
from affectloop.messages import Chunk, Event, Reading
from affectloop.payloads import ProfileChange
from affectloop.pipelines import Pipeline, Profile, create
from affectloop.settings import parse

_READING_COLUMNS = ["pipeline", "start_s", "end_s", "valid", "quality", "reason"]

_log = logging.getLogger(__name__)


def analyze(
    path: Path | str | SignalFile,
    pipeline: str = "stress",
    *,
    settings: Mapping[str, Any] | None = None,
    profile: Profile | None = None,
    rate_hz: float | None = None,
    channels: Channels | None = None,
) -> Iterator[Reading]:
    """Run a pipeline over a file, and yield a reading for every window, timed in seconds from the first sample.

    A recording made by affectloop brings its own settings and profile. Those that are given here override them.
    `rate_hz` is for a file that gives no times, and `channels` says which of its channels holds which signal.

    >>> import numpy as np
    >>> np.savez("pulse.npz", ppg=np.sin(2 * np.pi * 1.2 * np.arange(4200) / 100), ppg_rate=100)
    >>> for reading in analyze("pulse.npz", settings={"window_s": 20, "hop_s": 20}):
    ...     print(reading.start_s, reading.end_s, round(reading.values["heart_rate_bpm"]))
    0.0 20.0 72
    20.0 40.0 72
    """
    file = path if isinstance(path, SignalFile) else open_file(path, rate_hz, channels)
    yield from summed_up_readings(file, pipeline, settings or {}, profile, None)


def summed_up_readings(
    file: SignalFile, name: str, settings: Mapping[str, Any], profile: Profile | None, summary: FileSummary | None
) -> Iterator[Reading]:
    """Yield the readings of `analyze` for the pipeline called `name`, while `summary` counts what was read."""
    pipeline = pipeline_for(file, name, settings, profile)
    follow_profile = profile is None
    follow_operator = follow_profile and not settings
    for item in run_file(file, pipeline, follow_profile, follow_operator, summary):
        if not isinstance(item, Reading):
            continue
        if summary and item.valid:
            summary.lacking = pipeline.lacks(item)
        start_s = item.start_s - pipeline.origin_s
        end_s = item.end_s - pipeline.origin_s
        yield Reading(item.pipeline, start_s, end_s, item.valid, item.quality, item.reason, item.values)


def read(path: Path | str, *, rate_hz: float | None = None, channels: Channels | None = None) -> dict[str, Chunk]:
    """Read a whole file into memory, as one chunk for each signal's name, timed from the file's first sample.

    A warning names whatever is left out. `channels` brings in any channel, under a signal's name or one of your own.

    >>> import numpy as np
    >>> np.savetxt("skin.csv", [2.1, 2.2, 2.4], header="eda", comments="")
    >>> skin = read("skin.csv", rate_hz=4)["eda"]
    >>> print(skin.times_s, skin.samples[:, 0])
    [0.   0.25 0.5 ] [2.1 2.2 2.4]
    """
    file = open_file(path, rate_hz, channels)
    chunks = {chunk.signal: chunk.shifted(-file.origin_s) for chunk in file.read()}
    if sentences := file.left_out(chunks):
        remedy = 'To read a channel, give it a name of your own, as in channels={"temperature": ["NAME"]}.'
        _log.warning("%s: %s %s", path, " ".join(sentences), remedy)
    return chunks


def table(readings: Iterable[Reading]) -> Any:
    """Make a pandas DataFrame with a row for each reading and a column for each value.

    >>> table([Reading("stress", 0.0, 30.0, True, 1.0, None, {"rmssd_ms": 42.0})])
      pipeline  start_s  end_s  valid  quality reason  rmssd_ms
    0   stress      0.0   30.0   True      1.0   None      42.0
    """
    import pandas

    rows = []
    for reading in readings:
        row = {name: getattr(reading, name) for name in _READING_COLUMNS}
        row.update(reading.values)
        rows.append(row)
    if not rows:
        return pandas.DataFrame([], columns=_READING_COLUMNS)
    return pandas.DataFrame(rows)


def readings_as_json(
    path: Path,
    pipeline: str,
    settings: Mapping[str, Any],
    profile: Profile | None,
    rate_hz: float | None,
    channels: Channels,
) -> dict[str, Any]:
    """Analyze one file of a batch, and give its `readings` and `summary` in a form that a worker can send back."""
    file = open_file(path, rate_hz, channels)
    summary = FileSummary(file)
    readings = [reading.as_json() for reading in summed_up_readings(file, pipeline, settings, profile, summary)]
    return {"readings": readings, "summary": summary.text(str(path))}


def pipeline_for(
    file: SignalFile, name: str, settings: Mapping[str, Any], profile: Profile | None, recorded_model: bool = True
) -> Pipeline[Any]:
    """Make the pipeline called `name` for a file, with `settings` laid over those that the file was recorded with.

    With `recorded_model` false, a model that was in use during the recording is left out.
    """
    recorded = {} if "model" in settings else file.recorded_settings(name)  # a model brings its own settings
    if profile:
        recorded.pop("threshold_ms", None)  # it would override the profile that was asked for
    if not recorded_model:
        recorded.pop("model", None)
    pipeline = create(name, recorded | dict(settings), profile)
    file.require(pipeline.inputs, name)
    if not file.setup:  # in a recording of ours the first signal to arrive is used, as it was live
        pipeline.inputs = (file.best_of(pipeline.inputs),)
    return pipeline


def run_file(
    file: SignalFile,
    pipeline: Pipeline[Any],
    follow_profile: bool = False,
    follow_operator: bool = False,
    summary: FileSummary | None = None,
) -> Iterator[Reading | Event]:
    """Feed a file to a pipeline, and yield the readings and the file's own events, on the file's clock.

    With `follow_profile`, the pipeline takes on each profile that was recorded. With `follow_operator` as well, it also
    takes on the models that the operator chose, and lets a profile overrule its settings where that happened live.
    """
    for batch in file.batches((*pipeline.inputs, *pipeline.optional_inputs)):
        chunks = [item for item in batch if isinstance(item, Chunk)]
        events = [item for item in batch if isinstance(item, Event)]
        if summary:
            summary.add(chunks)
        try:
            yield from pipeline.push(chunks)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        for event in events:
            if PROFILE.matches(event) and follow_profile:
                overrule = follow_operator and bool(event.data.get("overrule"))
                pipeline.adopt(profile_in(event, file), overrule)
            if not MODEL.matches(event) or follow_operator:
                pipeline.observe(event)
            yield event


def profile_in(event: EventOf[ProfileChange], file: SignalFile) -> Profile | None:
    """Give the profile that a recording switched to, if any."""
    recorded = event.data["profile"]
    if not recorded:
        return None
    return parse(Profile, recorded, f"{file.path}, its profile")
