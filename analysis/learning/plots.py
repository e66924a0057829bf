"""The pictures of an evaluation."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from affectloop.analysis.learning import covariance_plots
from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.xcsr import CURVE_STEPS
from affectloop.devices.sensors.bsp.layout import Place
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS

_DARK_SHARE = 0.6  # a cell's colour above this needs white text
_MOST_RATES_SHOWN = 20


def figures_of(
    examples: Examples,
    results: Sequence[Mapping[str, Any]],
    layout: Sequence[Place] | None,
    insights: Mapping[str, Any],
    curves: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
) -> dict[str, Figure]:
    """Draw every picture that the results allow, by the name of its file.

    Give a `layout` of the leads only if the features are covariances. It adds torso maps and trajectories.
    """
    figures = {}
    for target, own_results in itertools.groupby(results, lambda result: str(result["target"])):
        figures[f"{target}-confusion"] = _confusion_matrices(list(own_results))
        if curves and target in curves:
            figures[f"{target}-curve"] = _feature_curve(curves[target])
        if "xcsr" in insights[target]:
            figures[f"{target}-xcsr"] = _xcsr_curve_and_rates(insights[target]["xcsr"])
        classes = set(examples.labels[target]) - {""}
        if layout and len(classes) == 2:
            figures[f"{target}-torso"] = covariance_plots.torso_maps(examples, target, layout)
            trajectories = covariance_plots.trajectories(examples, target)
            if trajectories:
                figures[f"{target}-trajectories"] = trajectories
    for name, figure in figures.items():
        notes = []
        if examples.simulated:
            notes.append("Simulated signals.")
        if name.startswith("risk-"):
            notes.append(NOT_A_DIAGNOSIS)
        figure.supxlabel(" ".join(notes), size="small")
    return figures


def _confusion_matrices(results: Sequence[Mapping[str, Any]]) -> Figure:
    side_inches = 3.6 + 0.35 * len(results[0]["classes"])
    figure = Figure((side_inches * len(results) + 0.6, side_inches), layout="constrained")
    panels = figure.subplots(1, len(results), squeeze=False).ravel()
    for axes, result in zip(panels, results, strict=True):
        _draw_confusion(axes, result)
    return figure


def _draw_confusion(axes: Axes, result: Mapping[str, Any]) -> None:
    counts = np.array(result["confusion"])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        colour = "w" if shares[row, column] > _DARK_SHARE else "k"
        axes.text(column, row, str(count), ha="center", va="center", color=colour)
    names = result["classes"]
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", parse_math=False)
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set(xlabel="Predicted", ylabel="True")
    scores = f"balanced accuracy {result['balanced_accuracy']:.2f}, chance {result['balanced_accuracy_chance']:.2f}"
    axes.set_title(f"{result['target']}, {result['protocol']}\n{scores}", size="medium")


def _feature_curve(points: Sequence[Mapping[str, Any]]) -> Figure:
    counts = [point["features"] for point in points]
    accuracies = [point["balanced_accuracy"] for point in points]
    lows, highs = np.array([point["balanced_accuracy_interval"] for point in points]).T
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(counts, lows, highs, alpha=0.2, label="95 % interval")
    axes.plot(counts, accuracies, "o-")
    axes.axhline(points[0]["balanced_accuracy_chance"], c="0.4", ls="--", lw=1, label="chance")
    axes.set(xlabel="Features or components kept", ylabel="Balanced accuracy, held out", ylim=(0, 1.02))
    axes.locator_params(axis="x", integer=True)
    axes.set_title(points[0]["target"], size="medium")
    axes.legend(loc="lower right", frameon=False)
    return figure


def _xcsr_curve_and_rates(learned: Mapping[str, Any]) -> Figure:
    """Draw the learning curve, and the selection rates as in figure 2 of the iPRV paper."""
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    steps = CURVE_STEPS + np.arange(len(learned["curve"]))
    left.plot(steps, learned["curve"], lw=1)
    left.set(xlabel="Step", ylabel=f"Right, of the last {CURVE_STEPS} exploits", ylim=(0, 1.02))
    left.set_title(f"Mean of {learned['runs']} runs, on the rows that it learns from", size="medium")

    rates = learned["selection_rates"]
    names = sorted(rates, key=rates.get)[-_MOST_RATES_SHOWN:]
    bars = right.barh(range(len(names)), [rates[name] for name in names])
    right.bar_label(bars, fmt="%.2f", padding=2)
    right.set_yticks(range(len(names)), names, parse_math=False)
    right.set(xlabel="Share of the rules that constrain the feature", xlim=(0, 1.1))
    right.set_title(f"Selection rates in {len(learned['rules'])} rules", size="medium")
    return figure
