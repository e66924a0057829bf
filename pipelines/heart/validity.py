"""Whether a window's beats support a heart rate and an RMSSD, and what to do if not."""

from typing import NamedTuple

from affectloop.pipelines.dsp.beats import Rhythm

NO_SIGNAL = "The pulse signal is flat or missing. Check that the sensor is on and touches the skin."
MOVING = "Too much movement. Keep the hand still."
NO_PULSE = "No clear pulse. Put the sensor on a warm fingertip, snug but not tight."
GAPS = "Too many samples were lost. Move the sensor closer to the Wi-Fi router."
IRREGULAR = "Too many beats came out of rhythm to measure their variability. Check the fit and keep the hand still."
NOISY = "The pulse is too noisy to time its beats. Warm the hand, keep it still and check the fit."

# Shares of the window that trusted intervals must cover.
_LEAST_FOR_RATE, _FULL_FOR_RATE = 0.25, 0.6
_LEAST_FOR_RMSSD = 1 / 3
_LEAST_PAIRED_S = 5.0
_STALE_AFTER_S = 10.0
# Noise in the pulse's own band can pass the shape check, but its spacing and height both wander.
_MOST_UNEVEN = 0.32
# Noise adds to RMSSD in quadrature, so a heart that varies more can bear more of it.
_MOST_DOUBT_S, _MOST_DOUBT_SHARE = 0.014, 0.3


class BeatSupport(NamedTuple):
    rate_quality: float  # of heart rate and pulse amplitude; 0 if they are not supported
    quality: float
    reason: str | None  # None if RMSSD is supported too


def support(rhythm: Rhythm, beats: int, start_s: float, end_s: float) -> BeatSupport:
    span_s = end_s - start_s
    fresh = end_s - rhythm.last_trusted_s <= _STALE_AFTER_S
    even = rhythm.rmssd_s / rhythm.mean_interval_s + rhythm.height_change <= _MOST_UNEVEN
    if not (fresh and even and rhythm.timed_s >= _LEAST_FOR_RATE * span_s):
        return BeatSupport(0.0, 0.0, _why_so_few(rhythm, beats))
    doubt = rhythm.doubt_s / max(_MOST_DOUBT_S, _MOST_DOUBT_SHARE * rhythm.rmssd_s)
    # One interval is always lost at each end of the window.
    coverage = min(1.0, rhythm.paired_s / max(rhythm.paired_s, span_s - 2 * rhythm.mean_interval_s))
    quality = round(coverage / (1 + doubt**2), 3)
    rate_quality = min(1.0, rhythm.timed_s / (_FULL_FOR_RATE * span_s))
    if rhythm.paired_s < max(_LEAST_FOR_RMSSD * span_s, _LEAST_PAIRED_S):
        return BeatSupport(rate_quality, quality, _why_so_few(rhythm, beats))
    return BeatSupport(rate_quality, quality, NOISY if doubt > 1 else None)


def _why_so_few(rhythm: Rhythm, beats: int) -> str:
    misshapen = beats - rhythm.accepted - rhythm.moved - rhythm.off_rhythm
    # Weighted by how many intervals each costs; a gap swallows a beat besides.
    causes = {NO_PULSE: misshapen, MOVING: 2 * rhythm.moved, GAPS: 3 * rhythm.gaps, IRREGULAR: rhythm.off_rhythm}
    return max(causes, key=causes.__getitem__)
