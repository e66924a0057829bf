"""Features and their labels, made by the very pipeline objects that run live."""

import contextlib
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop import plugins
from affectloop.analysis.batch import BatchRunner, Result
from affectloop.analysis.learning.labels import WHOLE_S, LabelledSpan, spans_called, spans_of_ratings, trials_of
from affectloop.analysis.readings import pipeline_for, run_file
from affectloop.devices.files import SignalFile, open_file
from affectloop.devices.files.base import Channels
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats, Reading
from affectloop.pipelines import WindowedPipeline
from affectloop.pipelines.learned.learner import Learner
from affectloop.pipelines.learned.model import Input
from affectloop.pipelines.learned.steps import Indices

MOST_VALUES = 250_000_000

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Examples:
    """One row a window or beat, in order of time within each trial."""

    pipeline: type[Learner[Any]]
    settings: Mapping[str, Any]
    input: Input | None
    feature_names: Sequence[str]
    features: Floats
    labels: Mapping[str, NDArray[np.str_]]  # empty text where a row has none
    person: NDArray[np.str_]
    trial: Indices
    run: Indices  # how many rows of its trial came unbroken before it
    simulated: bool = False

    def rows_for(self, target: str, history: int = 1) -> Indices:
        return np.flatnonzero((self.labels[target] != "") & (self.run >= history - 1))


class _Row(NamedTuple):
    trial: int
    run: int
    features: Floats


def learner_called(name: str) -> type[Learner[Any]]:
    found: type[Any] = plugins.prepare("pipeline", name, {}).implementation
    if not issubclass(found, Learner):
        others = [key for key, entry in plugins.installed("pipeline").items() if issubclass(entry.load(), Learner)]
        raise InputError(f"The pipeline '{name}' takes no model. Choose from: {', '.join(sorted(others))}.")
    return found


def gather(
    name: str,
    paths: Sequence[Path],
    settings: Mapping[str, Any],
    listed: Mapping[Path, Sequence[LabelledSpan]] | None = None,
    middle: float | None = None,
    *,
    rate_hz: float | None = None,
    channels: Channels | None = None,
    runner: BatchRunner | None = None,
    only: str | None = None,
) -> Examples:
    """From the spans that are `listed` for each file or, with no list, from the ratings that it holds.

    With `only`, just from those within the clip, phase or condition of that name.
    """
    if not runner:
        with BatchRunner(jobs=1).working() as own:
            return gather(
                name, paths, settings, listed, middle, rate_hz=rate_hz, channels=channels, runner=own, only=only
            )
    kind, parts, values = learner_called(name), dict[Path, Result](), 0
    settings = _shared_settings(name, paths, settings)
    calls = {
        path: (name, settings, listed[path] if listed else None, middle, rate_hz, channels, only) for path in paths
    }
    for path, part, _, _ in runner.each(_examples_in, calls):
        if part and part["spans"]:
            parts[path], values = part, values + part["features"].size
        if values > MOST_VALUES:
            raise InputError(f"Over the limit of {MOST_VALUES:,} feature values. Use fewer files, or a longer hop_s.")
    if not parts and only:
        raise InputError(f"No file has labels within a clip, phase or condition called '{only}'. Check --only.")
    if not parts:
        raise InputError("No file has labels. Record ratings with a protocol or a game, or give a table with --labels.")
    inputs = {path: Input(**part["input"]) for path, part in parts.items() if part["input"]}
    first = next(iter(inputs or parts))
    for path in (path for path, found in inputs.items() if not kind.matches(found, inputs[first])):
        raise InputError(f"{path}: has {inputs[path]}, but {first} has {inputs[first]}. Leave one out.")
    reasons = sum((Counter(part["reasons"]) for part in parts.values()), Counter[str]())
    commonest = f" Most often: {reasons.most_common(1)[0][0]}" if reasons else ""
    spans = [LabelledSpan(*span) for part in parts.values() for span in part["spans"]]
    before = np.cumsum([0, *(len(part["spans"]) for part in parts.values())])
    if not len(
        trial := np.concatenate([part["trial"] + count for part, count in zip(parts.values(), before, strict=False)])
    ):
        raise InputError(f"No labelled span gave a valid window.{commonest}")
    if (used := len(set(trial))) < len(spans):
        _log.warning("%d of %d labelled spans gave no valid window.%s", len(spans) - used, len(spans), commonest)
    labels = {target: np.array([span.labels.get(target, "") for span in spans])[trial] for target in kind.targets}
    return Examples(
        kind,
        parts[first]["settings"],
        inputs.get(first),
        parts[first]["names"],
        np.concatenate([part["features"] for part in parts.values() if len(part["features"])]),
        {target: own for target, own in labels.items() if (own != "").any()},
        np.array([span.person.casefold() for span in spans])[trial],
        trial,
        np.concatenate([part["run"] for part in parts.values()]),
        any(part["simulated"] for part in parts.values()),
    )


def _shared_settings(name: str, paths: Sequence[Path], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Recordings may differ in their settings. Those that shape the features are the first one's, for all."""
    recorded: Mapping[str, Any] = {}
    for path in paths:
        with contextlib.suppress(InputError):
            if recorded := open_file(path).setup.get("pipelines", {}).get(name, {}):
                break
    return {key: value for key, value in recorded.items() if key not in learner_called(name).free_settings} | dict(
        settings
    )


def _examples_in(
    path: Path,
    name: str,
    settings: Mapping[str, Any],
    listed: Sequence[LabelledSpan] | None,
    middle: float | None,
    rate_hz: float | None,
    channels: Channels | None,
    only: str | None,
) -> Result:
    file, targets = open_file(path, rate_hz, channels), learner_called(name).targets
    spans = _rated_spans(file, middle) if listed is None else listed
    if not (spans := [span for span in spans if span.labels.keys() & set(targets)]):
        _log.warning("%s: has no label for %s, and is left out.", path, " or ".join(targets))
        return {"spans": []}
    pipeline = pipeline_for(file, name, settings, None, False)
    assert isinstance(pipeline, Learner)
    origin_s = 0.0 if listed is None else file.origin_s
    phases = [p._replace(start_s=p.start_s + file.origin_s, end_s=p.end_s + file.origin_s) for p in file.phases if only]
    within = spans_called(only, file.events() if file.setup else (), phases) if only else []
    whole = []
    if any(span[:2] == WHOLE_S for span in spans):
        whole = within if only and not file.setup else _whole(file, pipeline, origin_s)
    spans = [
        LabelledSpan(*times_s, s.labels, s.person or file.person or path.stem)
        for s in spans
        for times_s in (whole if s[:2] == WHOLE_S else [(s.start_s + origin_s, s.end_s + origin_s)])
    ]
    if only:
        spans = [s for s in spans if any(start_s <= (s.start_s + s.end_s) / 2 < end_s for start_s, end_s in within)]
        if not spans:
            _log.warning("%s: has no label within '%s', and is left out.", path, only)
            return {"spans": []}
    spans.sort(key=lambda span: span[:2])
    rows = _rows_of(file, pipeline, spans, reasons := Counter[str]())
    return {
        "spans": spans,
        "reasons": dict(reasons),
        "settings": pipeline.fixed_settings,
        "input": pipeline.input and pipeline.input.model_dump(mode="json"),
        "names": list(pipeline.feature_names),
        "simulated": bool(file.setup.get("simulated")),
        "features": np.array([row.features for row in rows]),
        "trial": np.array([row.trial for row in rows], np.intp),
        "run": np.array([row.run for row in rows], np.intp),
    }


def _rated_spans(file: SignalFile, middle: float | None) -> list[LabelledSpan]:
    try:
        return spans_of_ratings(file.events() if file.setup else (), middle)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None


def _whole(file: SignalFile, pipeline: Learner[Any], origin_s: float) -> list[tuple[float, float]]:
    chunks = (item for batch in file.batches(pipeline.inputs) for item in batch if isinstance(item, Chunk))
    ends_s = (float(chunk.times_s[-1]) + (chunk.rate_hz and 1 / chunk.rate_hz) for chunk in chunks)
    return trials_of(file.events() if file.setup else ()) or [(origin_s, max(ends_s, default=origin_s))]


def _rows_of(
    file: SignalFile, pipeline: Learner[Any], spans: Sequence[LabelledSpan], reasons: Counter[str]
) -> list[_Row]:
    found: dict[tuple[float, float], tuple[Floats, int]] = {}
    pipeline.on_features = lambda start_s, end_s, features, run: found.update({(start_s, end_s): (features, run)})
    wanted: list[list[tuple[float, float]]] = []
    if isinstance(pipeline, WindowedPipeline):
        pipeline.sliding, wanted = False, [pipeline.windows_in(span.start_s, span.end_s) for span in spans]
        for window in sorted({window for windows in wanted for window in windows}):
            pipeline.request(*window)
        too_short = (
            f"A span is shorter than the window. Try --set window_s={min(s.end_s - s.start_s for s in spans):.3g}."
        )
        reasons.update([too_short] * wanted.count([]))
    read_until_s = -np.inf
    for item in run_file(file, pipeline):
        if isinstance(item, Reading):
            read_until_s = item.end_s
            reasons.update([item.reason] if item.reason else [])
    late = [span for at, span in enumerate(spans) if span.start_s >= read_until_s and (not wanted or wanted[at])]
    reasons.update(
        [f"A span lies after the end of {file.path}. Give times in seconds from its first sample."] * len(late)
    )
    if not wanted:
        windows = np.array(list(found)).reshape(-1, 2)
        bounds = ((windows[:, 0].searchsorted(s.start_s), windows[:, 1].searchsorted(s.end_s, "right")) for s in spans)
        wanted = [[(start_s, end_s) for start_s, end_s in windows[first:end].tolist()] for first, end in bounds]
    return [
        _Row(trial, min(found[window][1], place), found[window][0])
        for trial, own in enumerate(wanted)
        for place, window in enumerate(window for window in own if window in found)
    ]
