"""A file through a pipeline."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from affectloop.analysis.file_summary import FileSummary
from affectloop.devices.files import SignalFile, open_file
from affectloop.devices.files.base import Channels
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines import Pipeline, Profile, create
from affectloop.settings import parse


def analyze(
    path: Path | str | SignalFile,
    pipeline: str = "stress",
    *,
    settings: Mapping[str, Any] | None = None,
    profile: Profile | None = None,
    rate_hz: float | None = None,
    channels: Channels | None = None,
) -> Iterator[Reading]:
    """A reading for every window, timed in seconds from the file's first sample.

    A recording of ours brings its own settings and profile; those given here go before them.
    """
    file = path if isinstance(path, SignalFile) else open_file(path, rate_hz, channels)
    yield from summed_up_readings(file, pipeline, settings or {}, profile, None)


def summed_up_readings(
    file: SignalFile, pipeline: str, settings: Mapping[str, Any], profile: Profile | None, summary: FileSummary | None
) -> Iterator[Reading]:
    """The readings of `analyze`, while `summary` counts what was read."""
    stage = pipeline_for(file, pipeline, settings, profile)
    for item in run_file(file, stage, follow_profile=profile is None, overrule=not settings, summary=summary):
        if isinstance(item, Reading):
            if summary and item.valid:
                summary.lacking = stage.lacks(item)
            yield replace(item, start_s=item.start_s - stage.origin_s, end_s=item.end_s - stage.origin_s)


def read(path: Path | str, *, rate_hz: float | None = None, channels: Channels | None = None) -> dict[str, Chunk]:
    """Each whole signal by its name, in memory, timed from the file's first sample."""
    file = open_file(path, rate_hz, channels)
    return {chunk.signal: chunk.shifted(-file.origin_s) for chunk in file.read()}


def table(readings: Iterable[Reading]) -> Any:
    """A pandas DataFrame with a row for each reading and a column for each value."""
    import pandas

    names = ["pipeline", "start_s", "end_s", "valid", "quality", "reason"]
    rows = [{name: getattr(reading, name) for name in names} | dict(reading.values) for reading in readings]
    return pandas.DataFrame(rows, columns=None if rows else names)


def readings_as_json(
    path: Path,
    pipeline: str,
    settings: Mapping[str, Any],
    profile: Profile | None,
    rate_hz: float | None,
    channels: Channels,
) -> dict[str, Any]:
    """One file's job in a batch."""
    file = open_file(path, rate_hz, channels)
    summary = FileSummary(file)
    readings = [reading.as_json() for reading in summed_up_readings(file, pipeline, settings, profile, summary)]
    return {"readings": readings, "summary": summary.text(str(path))}


def pipeline_for(
    file: SignalFile, name: str, settings: Mapping[str, Any], profile: Profile | None, recorded_model: bool = True
) -> Pipeline[Any]:
    recorded = {} if "model" in settings else file.recorded_settings(name)  # a model brings its own
    if profile:
        recorded.pop("threshold_ms", None)  # it would override the profile that was asked for
    if not recorded_model:
        recorded.pop("model", None)
    pipeline = create(name, recorded | dict(settings), profile)
    file.require(pipeline.inputs, name)
    if not file.setup:  # in a recording of ours the first to arrive is used, as it was live
        pipeline.inputs = (file.best_of(pipeline.inputs),)
    return pipeline


def run_file(
    file: SignalFile,
    pipeline: Pipeline[Any],
    follow_profile: bool = False,
    overrule: bool = False,
    summary: FileSummary | None = None,
) -> Iterator[Reading | Event]:
    """The readings, and the file's own events, on the file's clock."""
    for batch in file.batches((*pipeline.inputs, *pipeline.optional_inputs)):
        chunks = [item for item in batch if isinstance(item, Chunk)]
        if summary:
            summary.add(chunks)
        try:
            yield from pipeline.push(chunks)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None
        for event in (item for item in batch if isinstance(item, Event)):
            if event.kind == "profile" and follow_profile:
                recorded = event.data.get("profile")
                profile = parse(Profile, recorded, f"{file.path}, its profile") if recorded else None
                pipeline.adopt(profile, overrule and bool(event.data.get("overrule")))
            if event.kind != "model" or (follow_profile and overrule):
                pipeline.observe(event)
            yield event
