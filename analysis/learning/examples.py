"""Features and their labels, made by the very pipeline objects that run live."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop import plugins
from affectloop.analysis.learning.labels import WHOLE_S, Span, spans_of_ratings, trials_of
from affectloop.analysis.readings import pipeline_for, run_file
from affectloop.devices.files import SignalFile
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
    span: Span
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
    files: Iterable[SignalFile],
    settings: Mapping[str, Any],
    listed: Mapping[Path, Sequence[Span]] | None = None,
    middle: float | None = None,
) -> Examples:
    """From the spans that are `listed` for each file or, with no list, from the ratings that it holds."""
    kind, rows, reasons = learner_called(name), list[_Row](), Counter[str]()
    first: tuple[Path, Learner[Any]] | None = None
    trials, simulated = 0, False
    for file in files:
        spans = listed[file.path] if listed is not None else _rated_spans(file, middle)
        if not (spans := [span for span in spans if span.labels.keys() & set(kind.targets)]):
            _log.warning("%s: has no label for %s, and is left out.", file.path, " or ".join(kind.targets))
            continue
        pipeline = pipeline_for(file, name, {**(first[1].fixed_settings if first else {}), **settings}, None, False)
        assert isinstance(pipeline, Learner)
        origin_s = 0.0 if listed is None else _origin_s(file, pipeline)
        person = file.person or file.path.stem
        whole = _whole(file, pipeline, origin_s) if any(span[:2] == WHOLE_S for span in spans) else []
        spans = sorted(
            (
                Span(*times_s, s.labels, s.person or person)
                for s in spans
                for times_s in (whole if s[:2] == WHOLE_S else [(s.start_s + origin_s, s.end_s + origin_s)])
            ),
            key=lambda s: s[:2],
        )
        rows += _rows_of(file, pipeline, spans, trials, reasons)
        trials, simulated = trials + len(spans), simulated or bool(file.setup.get("simulated"))
        first = first if first and first[1].input else (file.path, pipeline)
        if first[1].input and pipeline.input and not kind.matches(pipeline.input, first[1].input):
            raise InputError(f"{file.path}: has {pipeline.input}, but {first[0]} has {first[1].input}. Leave one out.")
        if rows and len(rows) * len(rows[0].features) > MOST_VALUES:
            raise InputError(f"Over the limit of {MOST_VALUES:,} feature values. Use fewer files, or a longer hop_s.")
    commonest = f" Most often: {reasons.most_common(1)[0][0]}" if reasons else ""
    if not first:
        raise InputError("No file has labels. Record ratings with a protocol or a game, or give a table with --labels.")
    if not rows:
        raise InputError(f"No labelled span gave a valid window.{commonest}")
    if (used := len({row.trial for row in rows})) < trials:
        _log.warning("%d of %d labelled spans gave no valid window.%s", trials - used, trials, commonest)
    present = [target for target in kind.targets if any(target in row.span.labels for row in rows)]
    return Examples(
        kind,
        first[1].fixed_settings,
        first[1].input,
        first[1].feature_names,
        np.array([row.features for row in rows]),
        {target: np.array([row.span.labels.get(target, "") for row in rows]) for target in present},
        np.array([row.span.person.casefold() for row in rows]),
        np.array([row.trial for row in rows]),
        np.array([row.run for row in rows]),
        simulated,
    )


def _rated_spans(file: SignalFile, middle: float | None) -> list[Span]:
    try:
        return spans_of_ratings(file.events(), middle)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None


def _whole(file: SignalFile, pipeline: Learner[Any], origin_s: float) -> list[tuple[float, float]]:
    chunks = (item for batch in file.batches(pipeline.inputs) for item in batch if isinstance(item, Chunk))
    ends_s = (float(chunk.times_s[-1]) + (chunk.rate_hz and 1 / chunk.rate_hz) for chunk in chunks)
    return trials_of(file.events()) or [(origin_s, max(ends_s, default=origin_s))]


def _origin_s(file: SignalFile, pipeline: Learner[Any]) -> float:
    """The time from which `analyze` counts."""
    batches = file.batches((*pipeline.inputs, *pipeline.optional_inputs))
    return (
        next((float(item.times_s[0]) for b in batches for item in b if isinstance(item, Chunk)), 0.0)
        if file.setup
        else 0.0
    )


def _rows_of(
    file: SignalFile, pipeline: Learner[Any], spans: Sequence[Span], first_trial: int, reasons: Counter[str]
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
        _Row(span, trial, min(found[window][1], place), found[window][0])
        for trial, (span, own) in enumerate(zip(spans, wanted, strict=True), first_trial)
        for place, window in enumerate(window for window in own if window in found)
    ]
