"""One recording's states, measures, difficulty, annotation and markers, over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from affectloop.analysis.study.recorded_sitting import STATES, UNKNOWN, RecordedSitting, StateSpan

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
_INK = "#17202a"


def timeline(sitting: RecordedSitting) -> Figure:
    decisions, markers = sitting.of_kind("decision"), sitting.of_kind("marker", "note")
    count = max(1, len(sitting.readings) + bool(decisions) + bool(sitting.trace))
    figure = Figure((10, 1.3 + 1.35 * count + 0.9 * bool(markers or sitting.phases)), layout="constrained")
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    spans = {name: sitting.spans(name) for name in STATES if name in sitting.readings}
    leading, free = next(iter(spans.values()), []), iter(panels)
    for name in sitting.readings:
        _measures(axes := next(free), sitting, name)
        _shade(axes, spans.get(name, []))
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
        title = "Simulated signals" if sitting.simulated else None
        figure.legend(handles=patches, loc="outside lower center", ncols=6, frameon=False, title=title)
    figure.align_ylabels()
    return figure


def _measures(axes: Axes, sitting: RecordedSitting, name: str) -> None:
    readings = sitting.readings[name]
    title, keys = _LINES.get(name, (name, ()))
    is_fused = name == "stress" and any("from_rmssd" in reading.values for reading in readings)
    title, keys = ("Stress level", ("level",)) if is_fused else (title, keys)
    ends_s = np.array([reading.end_s for reading in readings])
    breaks = 1 + np.flatnonzero(np.diff(ends_s) > 3 * np.median(np.diff(ends_s, prepend=0)))
    for key, style in zip(keys or list(readings[0].values)[:1], ("-", ":"), strict=False):
        values = np.array([v if isinstance(v := r.values.get(key), int | float) else np.nan for r in readings], float)
        axes.plot(
            np.insert(ends_s / 60, breaks, np.nan), np.insert(values, breaks, np.nan), style, c=_INK, lw=1.2, label=key
        )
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
    marks = [(event.time_s, str(event.data["text"])) for event in sitting.of_kind("marker", "note")]
    phases = [(phase.start_s, phase.name) for phase in sitting.phases if phase.name not in ("start", "break")]
    for axes in panels:
        axes.vlines([s / 60 for s, _ in marks + phases], 0, 1, "0.45", lw=0.5, transform=axes.get_xaxis_transform())
    placed: dict[float, str] = {}
    for time_s, text in marks + phases:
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
