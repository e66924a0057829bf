"""One recording's phases, states, measures, difficulty, annotation and markers, over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from affectloop.analysis.study.recorded_sitting import STATES, UNKNOWN, ConditionSpan, RecordedSitting, StateSpan
from affectloop.devices.files.base import Phase
from affectloop.messages import Floats, Reading

_COLOURS = {
    "calm": "#bfe0f5",
    "stressed": "#f7bfa0",
    "breathing": "#c5e8bb",
    "calibrating": "#dcdcdc",
    "engaged": "#bfe0f5",
    "bored": "#f7bfa0",
    "calm-positive": "#bfe0f5",
    "calm-negative": "#d7c8ee",
    "energetic-positive": "#f5e49c",
    "energetic-negative": "#f7bfa0",
}
_AFFECT = ("Valence, arousal", ("valence", "arousal"))
_LINES = {
    "stress": ("RMSSD (ms)", ("rmssd_ms",)),
    "boredom": ("Probability of\nboredom", ("probability",)),
    "iprv": ("Share of power", ("nlf", "nhf")),
    "emg": _AFFECT,
    "bsp": _AFFECT,
}
_MOST_TEXTS, _LONGEST_TEXT = 25, 22
_LETTERS_ACROSS = 135
_RATE_KEYS = ("heart_rate_bpm", "pulse_rate_bpm")
_INK = "#17202a"


def timeline(sitting: RecordedSitting) -> Figure:
    """One panel for each thing that the recording has, on one axis of time."""
    decisions = sitting.of_kind("decision")
    trends = _trends(sitting)
    heights = [1.35] * (len(sitting.readings) + len(trends) + bool(decisions) + bool(sitting.trace))
    if sitting.phases or sitting.conditions:
        heights.insert(0, 0.8 if sitting.conditions else 0.4)
    heights = heights or [1.35]
    figure = Figure((10, 1.3 + sum(heights) + (0.9 if _texts_above(sitting) else 0)), layout="constrained")
    panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    spans = {name: sitting.spans(name) for name in STATES if name in sitting.readings}
    leading, free = next(iter(spans.values()), []), iter(panels)
    if sitting.phases or sitting.conditions:
        _phases(next(free), sitting)
    for name in sitting.readings:
        _measures(axes := next(free), sitting, name)
        _shade(axes, spans.get(name, []))
    for title, (times_s, values) in trends.items():
        _plot_with_gaps(axes := next(free), times_s, values)
        axes.set_ylabel(title)
        _shade(axes, leading)
    if decisions:
        levels = [(event.time_s / 60, event.data["level"]) for event in decisions]
        (axes := next(free)).step(
            *zip(*levels, (sitting.duration_s / 60, levels[-1][1]), strict=True), where="post", c=_INK
        )
        axes.set(ylabel="Difficulty", ylim=(0.5, 10.5), yticks=[1, 5, 10])
        _shade(axes, leading)
    if sitting.trace:
        (axes := next(free)).plot(sitting.trace[0] / 60, sitting.trace[1], c=_INK)
        axes.set_ylabel("Perceived stress")
        _shade(axes, leading)
    _label(panels, sitting)
    panels[-1].set(xlabel="Minutes from the first sample", xlim=(0, max(sitting.duration_s, 1) / 60))
    shown = dict.fromkeys(span.state for own in spans.values() for span in own)
    if patches := [Patch(fc=_COLOURS.get(state, "w"), ec="0.6", label=state) for state in shown]:
        remark = "Simulated signals" if sitting.simulated else None
        figure.legend(handles=patches, loc="outside lower center", ncols=6, frameon=False, title=remark)
    figure.align_ylabels()
    return figure


def _trends(sitting: RecordedSitting) -> dict[str, tuple[Floats, Floats]]:
    """Heart rate and skin conductance, where the recording has them."""
    rates = [_series(readings, key) for key in _RATE_KEYS for readings in sitting.readings.values()]
    trends = {"Heart rate\n(bpm)": rates, "Skin conductance\n(µS)": [sitting.skin_conductance]}
    known = {title: [own for own in choices if np.isfinite(own[1]).any()] for title, choices in trends.items()}
    return {title: choices[0] for title, choices in known.items() if choices}


def _series(readings: Sequence[Reading], key: str) -> tuple[Floats, Floats]:
    values = [reading.values.get(key) for reading in readings]
    numbers = [value if isinstance(value, int | float) else np.nan for value in values]
    return np.array([reading.end_s for reading in readings]), np.array(numbers, float)


def _plot_with_gaps(axes: Axes, times_s: Floats, values: Floats, style: str = "-", label: str = "") -> None:
    breaks = 1 + np.flatnonzero(np.diff(times_s) > 3 * np.median(np.diff(times_s, prepend=0)))
    minutes = np.insert(times_s / 60, breaks, np.nan)
    axes.plot(minutes, np.insert(values, breaks, np.nan), style, c=_INK, lw=1.2, label=label)


def _phases(axes: Axes, sitting: RecordedSitting) -> None:
    """A bar for each phase and each condition, with its name if that fits."""
    phases = [phase for phase in sitting.phases if phase.name not in ("start", "break")]
    rows = {"Phase": [(own.name, own.start_s, own.end_s) for own in phases]}
    if sitting.conditions:
        rows["Condition"] = [(own.name, own.start_s, own.end_s) for own in sitting.conditions]
    for row, bars in enumerate(rows.values()):
        extents = [(start_s / 60, (end_s - start_s) / 60) for _, start_s, end_s in bars]
        axes.broken_barh(extents, (row - 0.42, 0.84), fc="#dfe5ea", ec="#7b8794", lw=0.6)
        for name, start_s, end_s in bars:
            if _fits(name, end_s - start_s, sitting):
                axes.text((start_s + end_s) / 120, row, name, ha="center", va="center", size=8, parse_math=False)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(-0.5, len(rows) - 0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _fits(name: str, duration_s: float, sitting: RecordedSitting) -> bool:
    return len(name) <= _LETTERS_ACROSS * duration_s / max(sitting.duration_s, 1)


def _texts_above(sitting: RecordedSitting) -> list[tuple[float, str]]:
    """The markers, and the names that do not fit into their bars."""
    texts = [(event.time_s, str(event.data["text"])) for event in sitting.of_kind("marker", "note")]
    spans: list[ConditionSpan | Phase] = [*sitting.conditions, *sitting.phases]
    for span in spans:
        if span.name not in ("start", "break") and not _fits(span.name, span.end_s - span.start_s, sitting):
            texts.append((span.start_s, span.name))
    return texts


def _measures(axes: Axes, sitting: RecordedSitting, name: str) -> None:
    readings = sitting.readings[name]
    title, keys = _LINES.get(name, (name, ()))
    is_fused = name == "stress" and any(
        "from_rmssd" in reading.values or reading.values.get("basis") in ("auto", "fused") for reading in readings
    )
    title, keys = ("Stress level", ("level",)) if is_fused else (title, keys)
    for key, style in zip(keys or list(readings[0].values)[:1], ("-", ":"), strict=False):
        _plot_with_gaps(axes, *_series(readings, key), style, key)
    if name == "stress":
        profile, given_ms = sitting.profile, sitting.found["settings"].get(name, {}).get("threshold_ms")
        if line := 0.5 if is_fused else given_ms or (profile and profile.stress.threshold_ms):
            axes.axhline(line, c="#b4400e", ls="--", lw=1, label="threshold")
    if len(axes.lines) > 1:
        axes.legend(handles=axes.lines[name == "stress" :], loc="upper right", fontsize="small", ncols=2)
    axes.set_ylabel(title, parse_math=False)


def _shade(axes: Axes, spans: Sequence[StateSpan]) -> None:
    for state in sorted({span.state for span in spans} - {UNKNOWN}):
        bars = [(span.start_s / 60, (span.end_s - span.start_s) / 60) for span in spans if span.state == state]
        axes.broken_barh(bars, (0, 1), fc=_COLOURS.get(state, "0.9"), transform=axes.get_xaxis_transform(), zorder=0)


def _label(panels: Sequence[Axes], sitting: RecordedSitting) -> None:
    """Each marker gets a line. Texts that would overlap are left to the table under the figure."""
    times_s = [event.time_s for event in sitting.of_kind("marker", "note")]
    times_s += [phase.start_s for phase in sitting.phases if phase.name not in ("start", "break")]
    for axes in panels[1:] if sitting.phases or sitting.conditions else panels:
        axes.vlines([s / 60 for s in times_s], 0, 1, "0.45", lw=0.5, transform=axes.get_xaxis_transform())
    placed: dict[float, str] = {}
    for time_s, text in _texts_above(sitting):
        if 0 <= time_s <= sitting.duration_s and all(
            abs(time_s - s) > sitting.duration_s / 2 / _MOST_TEXTS for s in placed
        ):
            words = "".join(letter if letter.isprintable() else " " for letter in text)
            placed[time_s] = words if len(words) <= _LONGEST_TEXT else f"{words[: _LONGEST_TEXT - 1]}…"
    if placed:
        top = panels[0].secondary_xaxis("top")
        top.set_xticks(
            [s / 60 for s in placed], list(placed.values()), rotation=45, ha="left", size="small", parse_math=False
        )
