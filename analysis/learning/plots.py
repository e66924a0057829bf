"""The pictures of an evaluation: confusion matrices and, for covariances, torso maps and trajectories."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from affectloop.analysis.learning import transformers
from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.recipe import LSTM_HISTORY
from affectloop.analysis.learning.xcsr import CURVE_STEPS
from affectloop.devices.sensors.bsp.layout import Place, places_of
from affectloop.messages import Floats
from affectloop.pipelines.learned import covariances
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS

_ALIKE_WITHIN, _UNLIKE_BETWEEN = 0.9, 0.8  # the paper's limits on the correlations


def figures_of(
    examples: Examples,
    results: Sequence[Mapping[str, Any]],
    layout: Sequence[Place] | None,
    insights: Mapping[str, Any],
    curves: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
) -> dict[str, Figure]:
    """With a layout, the features are covariances."""
    figures = {}
    for target, own in itertools.groupby(results, lambda result: str(result["target"])):
        figures[f"{target}-confusion"] = confusion(list(own))
        if curves and target in curves:
            figures[f"{target}-curve"] = feature_curve(curves[target])
        if "xcsr" in insights[target]:
            figures[f"{target}-xcsr"] = xcsr_curve_and_rates(insights[target]["xcsr"])
        if layout and len(set(examples.labels[target]) - {""}) == 2:
            figures[f"{target}-torso"] = torso_maps(examples, target, layout)
            if figure := trajectories(examples, target):
                figures[f"{target}-trajectories"] = figure
    for name, figure in figures.items():
        notes = [*["Simulated signals."] * examples.simulated, *[NOT_A_DIAGNOSIS] * name.startswith("risk-")]
        figure.supxlabel(" ".join(notes), size="small")
    return figures


def confusion(results: Sequence[Mapping[str, Any]]) -> Figure:
    side = 3.6 + 0.35 * len(results[0]["classes"])
    figure = Figure((side * len(results) + 0.6, side), layout="constrained")
    for axes, result in zip(figure.subplots(1, len(results), squeeze=False)[0], results, strict=True):
        counts, names = np.array(result["confusion"]), result["classes"]
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), count in np.ndenumerate(counts):
            axes.text(
                column, row, str(count), ha="center", va="center", color="w" if shares[row, column] > 0.6 else "k"
            )
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", parse_math=False)
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set(xlabel="Predicted", ylabel="True")
        scores = f"balanced accuracy {result['balanced_accuracy']:.2f}, chance {result['balanced_accuracy_chance']:.2f}"
        axes.set_title(f"{result['target']}, {result['protocol']}\n{scores}", size="medium")
    return figure


def feature_curve(points: Sequence[Mapping[str, Any]]) -> Figure:
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    counts = [point["features"] for point in points]
    lows, highs = zip(*(point["balanced_accuracy_interval"] for point in points), strict=True)
    axes.fill_between(counts, lows, highs, alpha=0.2, label="95 % interval")
    axes.plot(counts, [point["balanced_accuracy"] for point in points], "o-")
    axes.axhline(points[0]["balanced_accuracy_chance"], c="0.4", ls="--", lw=1, label="chance")
    axes.set(xlabel="Features or components kept", ylabel="Balanced accuracy, held out", ylim=(0, 1.02))
    axes.set_title(points[0]["target"], size="medium")
    axes.legend(loc="lower right", frameon=False)
    return figure


def xcsr_curve_and_rates(learned: Mapping[str, Any]) -> Figure:
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(CURVE_STEPS + np.arange(len(learned["curve"])), learned["curve"], lw=1)
    left.set(xlabel="Step", ylabel=f"Right, of the last {CURVE_STEPS} exploits", ylim=(0, 1.02))
    left.set_title(f"Mean of {learned['runs']} runs, on the rows that it learns from", size="medium")
    names, rates = zip(*sorted(learned["selection_rates"].items(), key=lambda pair: pair[1])[-20:], strict=True)
    right.bar_label(right.barh(range(len(names)), rates), fmt="%.2f", padding=2)
    right.set_yticks(range(len(names)), names, parse_math=False)
    right.set(xlabel="Share of the rules that constrain the feature", xlim=(0, 1.1))
    right.set_title(f"Selection rates in {len(learned['rules'])} rules", size="medium")
    return figure


def lead_sums(examples: Examples, target: str) -> dict[str, Floats]:
    """For each class, the row sums of its mean covariance."""
    labels = examples.labels[target]
    means = {
        str(name): transformers.Fill().learn(examples.features[labels == name], labels)["usual"]
        for name in np.unique(labels)
        if name
    }
    return {name: covariances.as_matrices(mean).sum(axis=1) for name, mean in means.items()}


def torso_maps(examples: Examples, target: str, layout: Sequence[Place]) -> Figure:
    (first, high), (second, low) = lead_sums(examples, target).items()
    diagonal = covariances.columns(len(high)).diagonal()
    places = places_of([examples.feature_names[at].partition("×")[0] for at in diagonal], layout)
    chosen = np.isin(diagonal, _top_columns(examples, target))
    figure, shared = Figure((8, 10), layout="constrained"), np.abs([high, low]).max()
    maps = {first: (high, shared), second: (low, shared), f"{first} − {second}": (high - low, np.abs(high - low).max())}
    for axes, (title, (values, reach)) in zip(figure.subplots(3), maps.items(), strict=True):
        _draw_leads(axes, places, values, reach, chosen)
        axes.set_title(f"{target}: {title}", parse_math=False)
    figure.suptitle("Each lead's summed covariance. A ring marks the leads that mRMR chose.", size="medium")
    return figure


def trajectories(examples: Examples, target: str) -> Figure | None:
    """Four pairs of leads whose mean course over ten beats is most alike within a class and unlike between the two."""
    rows, columns = examples.rows_for(target, LSTM_HISTORY), _top_columns(examples, target)
    if len(names := np.unique(examples.labels[target][rows])) < 2 or len(columns) < 4:
        return None
    chosen = transformers.Fill().fit_transform(examples.features[:, columns])
    ends = [rows[examples.labels[target][rows] == name] for name in names]
    courses = np.array([[chosen[own - lag].mean(axis=0) for lag in range(LSTM_HISTORY)[::-1]] for own in ends])
    best, within, between = telling_pairs(courses)
    figure = Figure((9, 4), layout="constrained")
    for axes, name, course in zip(figure.subplots(1, 2, sharey=True), names, courses[:, :, best], strict=True):
        scaled = (course - course.min(axis=0)) / np.maximum(np.ptp(course, axis=0), 1e-300)
        for line, at, marker in zip(scaled.T, columns[best], "os^D", strict=True):
            axes.plot(
                range(1, LSTM_HISTORY + 1), line, marker=marker, label=examples.feature_names[at].replace("$", r"\$")
            )
        axes.set_xlabel("Beat")
        axes.set_title(f"{target}: {name}", parse_math=False)
    figure.axes[0].set_ylabel("Mean covariance, scaled to 0–1")  # noqa: RUF001
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", title="Leads")
    verdict = "meets" if within.min() > _ALIKE_WITHIN and between < _UNLIKE_BETWEEN else "misses"
    correlations = f"Γ ≥ {within[0]:.2f}, Λ ≥ {within[1]:.2f}, Ω ≤ {between:.2f}"
    figure.suptitle(
        f"{correlations}: {verdict} the paper's limits. Chosen after the fact, so not a test.", size="medium"
    )
    return figure


def telling_pairs(courses: Floats) -> tuple[list[int], Floats, float]:
    """From classes × beats × pairs: four pairs, their least correlation in each class, and their greatest between."""
    centred = courses - courses.mean(axis=1, keepdims=True)
    units = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    within, between = units.swapaxes(1, 2) @ units, (units[0] * units[1]).sum(axis=0)
    margins = np.minimum(within.min(axis=0) - _ALIKE_WITHIN, _UNLIKE_BETWEEN - np.maximum.outer(between, between))
    groups = [[first] for first in range(len(between))]
    for group in groups:
        while len(group) < 4:
            group.append(
                int(np.where(np.isin(range(len(between)), group), -np.inf, margins[group].min(axis=0)).argmax())
            )
    best = max(groups, key=lambda group: margins[np.ix_(group, group)].min())
    return best, within[:, best][:, :, best].min(axis=(1, 2)), float(between[best].max())


def _top_columns(examples: Examples, target: str) -> Any:
    both = np.column_stack([own for name, own in examples.labels.items() if name in ("valence", "arousal", target)])
    return transformers.TopLeads().learn(transformers.Repair().fit_transform(examples.features), both)["columns"]


def _draw_leads(axes: Axes, places: Sequence[Place], values: Floats, reach: float, ringed: Any) -> None:
    names, columns, rows = zip(*places, strict=True)
    size = min(620.0, 90_000 / (np.ptp(columns) + 1) ** 2, 21_000 / (np.ptp(rows) + 1) ** 2)
    edges: Any = {"edgecolors": np.where(ringed, "k", "0.75").tolist(), "linewidths": np.where(ringed, 2, 0.5)}
    dots = axes.scatter(columns, rows, size, values, cmap="RdBu_r", vmin=-reach, vmax=reach, **edges)
    for name, column, row, value in zip(names, columns, rows, values, strict=True):
        ink = "w" if abs(value) > 0.6 * reach else "k"
        axes.text(
            column, row, name[:4], ha="center", va="center", size=min(7, size**0.5 / 3), color=ink, parse_math=False
        )
    axes.set(xlim=(min(columns) - 0.6, max(columns) + 0.6), ylim=(max(rows) + 0.6, min(rows) - 0.6))
    axes.set_axis_off()
    axes.figure.colorbar(dots, label="mV²")
