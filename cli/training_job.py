"""What `train` and `evaluate` share: reading the examples, and scoring with a progress bar and a report."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from affectloop import pipelines
from affectloop.analysis.batch import BatchRunner
from affectloop.analysis.learning import training
from affectloop.analysis.learning.examples import Examples, gather, learner_called
from affectloop.analysis.learning.label_table import read_labels
from affectloop.analysis.learning.scores import doubt_of
from affectloop.cli.options import Format
from affectloop.cli.printing import Printer, compile_notice, progress_bar
from affectloop.devices import extras
from affectloop.devices.files import files_in
from affectloop.devices.files.base import Channels
from affectloop.errors import InputError

_log = logging.getLogger(__name__)


class TrainingJob:
    def __init__(
        self, pipeline: str, settings: Mapping[str, Any], changes: Mapping[str, Any], form: Format, runner: BatchRunner
    ) -> None:
        """Refuses what is wrong before any file is read."""
        self.recipe = training.recipe_for(learner_called(pipeline), changes)
        if self.recipe.classifier == "lstm":
            extras.require("lstm")
        with compile_notice():
            pipelines.create(pipeline, settings)
        self._pipeline, self._settings, self._form, self._printer = pipeline, settings, form, Printer(form)
        self._runner, self._share_done = runner, 0.0

    def read(
        self,
        files: Sequence[Path],
        labels: Path | None,
        middle: float | None,
        rate_hz: float | None,
        channels: Channels,
        only: str | None = None,
    ) -> Examples:
        files = files_in(files)  # each once: the same file twice would be scored on itself
        listed = read_labels(labels, files, middle) if labels else None
        if not (paths := list(listed or files)):
            raise InputError("No file is given. Name recordings, or a table that names them with --labels.")
        with progress_bar("Reading", lambda: self._runner.share_done):
            examples = gather(
                self._pipeline,
                paths,
                self._settings,
                listed,
                middle,
                rate_hz=rate_hz,
                channels=channels,
                runner=self._runner,
                only=only,
            )
        if examples.simulated:
            _log.warning("Some of these signals are simulated, so the scores say nothing of real people.")
        return examples

    def targets(self, examples: Examples, wanted: Sequence[str]) -> list[str]:
        return training.usable_targets(examples, self.recipe, list(dict.fromkeys(wanted)))

    def score(self, examples: Examples, target: str, paper: bool, folds: int | None) -> dict[str, Any]:
        self._note_progress(0.0)
        with progress_bar(f"Scoring {target}", lambda: self._share_done):
            result = training.evaluate(
                examples, self.recipe, target, paper=paper, folds=folds, on_progress=self._note_progress
            )
        if self._form is Format.TABLE:
            print(*_lines(result), "", sep="\n", flush=True)
        else:
            self._printer.print_record(result, _flat(result), titles=0)
        return result

    def curve(self, examples: Examples, target: str, folds: int | None) -> list[dict[str, Any]]:
        """Work out and print the score for each number of features."""
        points = training.feature_curve(examples, self.recipe, target, folds)
        for point in points:
            self._printer.print_record(point, _flat(point), titles=1)
        return points

    def _note_progress(self, share: float) -> None:
        self._share_done = share


def _flat(result: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in result.items():
        if key.endswith("_interval"):
            row |= dict(zip((key.replace("interval", end) for end in ("low", "high")), value, strict=True))
        elif not isinstance(value, list | dict):
            row[key] = value
    return row


def _lines(result: Mapping[str, Any]) -> list[str]:
    is_paper = result["protocol"] == "paper"
    lines = [f"{result['target']}, {'by the paper: ' * is_paper}{result['split']} ({result['rows']} rows scored)"]
    for key in ("balanced_accuracy", "accuracy"):
        low, high = result[f"{key}_interval"]
        figures = f"{result[key]:.3f}   95 % interval {low:.3f} to {high:.3f}   chance {result[f'{key}_chance']:.3f}"
        lines.append(f"  {key.replace('_', ' '):<19}{figures}")
    lines += [f"  {key.replace('f1', 'F1'):<19}{result[key]:.3f}" for key in ("f1", "precision", "sensitivity")]
    if result["p_value"] is not None:
        lines.append(f"  {'p':<19}{result['p_value']:.3f}   {result['permutation']}")
    names = result["classes"]
    width = max(17, *map(len, names))
    for title, cells in [("true \\ predicted", names), *zip(names, result["confusion"], strict=True)]:
        lines.append(
            f"  {title:<{width}}" + "".join(f"{c:>{max(7, len(n) + 2)}}" for c, n in zip(cells, names, strict=True))
        )
    lines += [f"  {result['note']}"] if "note" in result else []
    if is_paper:
        return [*lines, "  This split lets what is scored inform the training. Quote the figure above it."]
    return [*lines, f"  {doubt}"] if (doubt := doubt_of(result)) else lines
