"""What is measured of the body over a whole span, which may be made of several stretches."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from affectloop.analysis.beats import STEP_S
from affectloop.analysis.study.course import Course, Track
from affectloop.analysis.study.stretch import Stretch, total_s
from affectloop.messages import Floats
from affectloop.pipelines.dsp.spectrum import band_powers
from affectloop.pipelines.heart import reported, variability

# Each measure's column, and its title in reports.
TITLES = {
    "heart_rate_bpm": "Heart rate (bpm)",
    "rmssd_ms": "RMSSD (ms)",
    "sdnn_ms": "SDNN (ms)",
    "pnn50_percent": "pNN50 (%)",
    "sd1_ms": "SD1 (ms)",
    "sd2_ms": "SD2 (ms)",
    "lf_ms2": "LF power (ms²)",
    "hf_ms2": "HF power (ms²)",
    "breaths_a_minute": "Breaths a minute",
    "skin_conductance_us": "Skin conductance (µS)",
    "skin_responses": "Skin responses",
    "skin_responses_a_minute": "Skin responses a minute",
    "skin_response_us": "Size of skin responses (µS)",
    "movement": "Movement (0 to 1)",
    "rejected_percent": "Beats rejected (%)",
    "covered_percent": "Time in accepted intervals (%)",
}
_IN_TIME = {
    "rmssd_ms": (variability.rmssd_s, 1000),
    "sdnn_ms": (variability.sdnn_s, 1000),
    "pnn50_percent": (variability.pnn50, 100),
    "sd1_ms": (variability.sd1_s, 1000),
    "sd2_ms": (variability.sd2_s, 1000),
}
_OF_SKIN = ("skin_conductance_us", "skin_responses", "skin_responses_a_minute", "skin_response_us")
_OF_BEATS = (*_IN_TIME, "lf_ms2", "hf_ms2", "rejected_percent", "covered_percent")

# The shortest spans. Those for the bands are the Task Force's.
LEAST_S = 10.0
_LEAST_VARIABILITY_S = 30.0
_LEAST_BAND_S = {"lf": 120.0, "hf": 60.0}
_NEARLY = 0.9  # of such a length is enough, since a phase that is timed by hand often falls a little short
_LEAST_SHARE = 0.5  # of a span, in which a measure must be known
_WHOLE_SHARE = 0.75  # beats that cover this much give the rate more exactly than the windows do
_SEGMENT_S = 120.0  # of Welch's method
_LEAST_SEGMENT_SHARE = 0.75
_GRID_HZ = 4.0
_NO_SIGNAL = "The file has no signal for it."
_SENSOR_FAULTS = (reported.STUCK, reported.DOUBLED, reported.MADE_UP)


class Measured(NamedTuple):
    """The measures of one span, by their columns."""

    values: dict[str, float | None]
    reasons: dict[str, str]  # why a value is None
    edits: int  # that a person made in it


class _Unknown(NamedTuple):
    """Stands in the place of a value."""

    reason: str


_Found = dict[str, float | _Unknown]


def measure_span(stretches: Sequence[Stretch]) -> Measured:
    """Measure those stretches as one span, less what a person excluded. No difference of intervals joins two."""
    parts = [part for stretch in stretches for part in _included_parts(stretch)]
    if lack := _too_short(parts, LEAST_S):
        found: _Found = dict.fromkeys(TITLES, lack)
    else:
        found = _heart(parts) | _skin(parts)
        found["breaths_a_minute"] = _mean_of_steps(parts, attrgetter("breaths_a_minute"), "The breath")
        found["movement"] = _mean_of_steps(parts, attrgetter("movement"), "Movement")
    rejected = _values_in(stretches, attrgetter("rejected"))
    if len(rejected):
        found["rejected_percent"] = 100 * float(rejected.mean())
    in_order = [(column, found[column]) for column in TITLES]
    return Measured(
        values={column: None if isinstance(value, _Unknown) else value for column, value in in_order},
        reasons={column: value.reason for column, value in in_order if isinstance(value, _Unknown)},
        edits=sum(stretch.sitting.course.edits.count_between(stretch.start_s, stretch.end_s) for stretch in stretches),
    )


def _included_parts(stretch: Stretch) -> Iterator[Stretch]:
    start_s = stretch.start_s
    for from_s, to_s in stretch.sitting.course.edits.excluded:
        if stretch.overlap_s(from_s, to_s):
            if from_s > start_s:
                yield Stretch(stretch.sitting, start_s, from_s)
            start_s = to_s
    if start_s < stretch.end_s:
        yield Stretch(stretch.sitting, start_s, stretch.end_s)


def _too_short(parts: Sequence[Stretch], least_s: float) -> _Unknown | None:
    if total_s(parts) >= _NEARLY * least_s:
        return None
    return _Unknown(f"There are {total_s(parts):.0f} s to measure, and it takes {least_s:.0f} s.")


def _too_broken(what: str, share: float) -> _Unknown:
    return _Unknown(f"{what} is known for {math.floor(100 * share)} % of the span, and it takes half.")


def _values_in(parts: Sequence[Stretch], track_of: Callable[[Course], Track]) -> Floats:
    values = [np.empty(0)]
    for sitting, start_s, end_s in parts:
        track = track_of(sitting.course)
        values.append(track.values[track.rows(start_s, end_s)])
    return np.concatenate(values)


def _mean_of_steps(parts: Sequence[Stretch], track_of: Callable[[Course], Track], what: str) -> float | _Unknown:
    if not any(len(track_of(part.sitting.course).values) for part in parts):
        return _Unknown(_NO_SIGNAL)
    values = _values_in(parts, track_of)
    known = values[np.isfinite(values)]
    share = len(known) / max(1, len(values), math.floor(total_s(parts) / STEP_S))
    return float(known.mean()) if share >= _LEAST_SHARE else _too_broken(what, share)


def _heart(parts: Sequence[Stretch]) -> _Found:
    course = parts[0].sitting.course
    if course.heart_failure or not course.heart_signal:
        lack = _Unknown(course.heart_failure or _NO_SIGNAL)
        return dict.fromkeys(("heart_rate_bpm", *_OF_BEATS), lack)
    found: _Found = {"heart_rate_bpm": _mean_of_steps(parts, attrgetter("heart_rates_bpm"), "The heart rate")}
    if course.heart_signal == "hr":
        return found | dict.fromkeys(_OF_BEATS, _Unknown("The sensor reports only a heart rate, and no beats."))

    intervals_s = np.concatenate([_intervals_in(part).values for part in parts])
    timed_share = float(np.nansum(intervals_s)) / total_s(parts)
    found["covered_percent"] = 100 * timed_share
    if timed_share >= _WHOLE_SHARE or (timed_share >= _LEAST_SHARE and isinstance(found["heart_rate_bpm"], _Unknown)):
        found["heart_rate_bpm"] = 60 / float(np.nanmean(intervals_s))
    paired_share = intervals_s[1:][np.isfinite(np.diff(intervals_s))].sum() / total_s(parts)
    lack_of_beats = _too_short(parts, _LEAST_VARIABILITY_S)
    if not lack_of_beats and paired_share < _LEAST_SHARE:
        lack_of_beats = _sensor_fault(parts) or _too_broken("The rhythm", paired_share)
    for column, (formula, factor) in _IN_TIME.items():
        found[column] = lack_of_beats or factor * formula(intervals_s)
    for band, least_s in _LEAST_BAND_S.items():
        found[f"{band}_ms2"] = _too_short(parts, least_s) or lack_of_beats or _band_power_ms2(parts, band)
    found["rejected_percent"] = _Unknown("No beat was found.")
    return found


def _intervals_in(part: Stretch) -> Track:
    """The beats of a stretch. The first one's interval began before it, and so does not count."""
    track = part.sitting.course.intervals_s
    rows = track.rows(part.start_s, part.end_s)
    intervals_s = track.values[rows].copy()
    intervals_s[:1] = np.nan
    return Track(track.times_s[rows], intervals_s)


def _sensor_fault(parts: Sequence[Stretch]) -> _Unknown | None:
    """What is wrong with the intervals that a sensor reported, if that is the commonest trouble."""
    problems: Counter[str] = Counter()
    for sitting, start_s, end_s in parts:
        rows = sitting.course.heart_rates_bpm.rows(start_s, end_s)
        problems.update(problem for problem in sitting.course.heart_problems[rows] if problem)
    commonest = max(problems, key=problems.__getitem__, default="")
    return _Unknown(commonest) if commonest in _SENSOR_FAULTS else None


def _band_power_ms2(parts: Sequence[Stretch], band: str) -> float | _Unknown:
    """Welch's method: the mean power of segments that overlap by at least half, less those with many gaps."""
    least_s = _LEAST_BAND_S[band]
    powers_s2 = []
    is_used = []  # for each point of each part
    for part in parts:
        series_s = _even_series_s(part)
        used = np.zeros(len(series_s), bool)
        is_used.append(used)
        if _too_short([part], least_s):
            continue
        length = min(len(series_s), round(_SEGMENT_S * _GRID_HZ))
        spare = len(series_s) - length
        for first in np.linspace(0, spare, math.ceil(2 * spare / length) + 1).astype(int):
            segment_s = series_s[first : first + length]
            if np.isfinite(segment_s).mean() >= _LEAST_SEGMENT_SHARE:
                powers_s2.append(band_powers(segment_s, _GRID_HZ)[band])
                used[first : first + length] = True
    if np.concatenate(is_used).mean() < _LEAST_SHARE:
        return _Unknown("Under half of the span lies in stretches that are long and clean enough for a spectrum.")
    return 1e6 * float(np.mean(powers_s2))


def _even_series_s(part: Stretch) -> Floats:
    """The intervals on an even grid, by a cubic spline, with NaN wherever it does not join two trusted ones."""
    grid_s = np.arange(part.start_s, part.end_s, 1 / _GRID_HZ)
    beats = _intervals_in(part)
    is_trusted = np.isfinite(beats.values)
    if is_trusted.sum() < 2:
        return np.full(len(grid_s), np.nan)
    spline = CubicSpline(beats.times_s[is_trusted], beats.values[is_trusted])
    line_s = np.interp(grid_s, beats.times_s, beats.values, left=np.nan, right=np.nan)
    return np.where(np.isfinite(line_s), spline(grid_s), np.nan)


def _skin(parts: Sequence[Stretch]) -> _Found:
    if not any(part.sitting.skin_points for part in parts):
        return dict.fromkeys(_OF_SKIN, _Unknown(_NO_SIGNAL))
    worn_us = []  # a value a second
    for sitting, start_s, end_s in parts:
        times_s, levels_us = sitting.skin_conductance
        worn_us += levels_us[(times_s >= start_s) & (times_s < end_s) & np.isfinite(levels_us)].tolist()
    if len(worn_us) < _LEAST_SHARE * total_s(parts):
        return dict.fromkeys(_OF_SKIN, _too_broken("Skin conductance", len(worn_us) / total_s(parts)))
    rises_us = _values_in(parts, attrgetter("skin_rises_us"))
    return {
        "skin_conductance_us": float(np.mean(worn_us)),
        "skin_responses": len(rises_us),
        "skin_responses_a_minute": 60 * len(rises_us) / len(worn_us),
        "skin_response_us": float(rises_us.mean()) if len(rises_us) else _Unknown("The skin did not respond."),
    }
