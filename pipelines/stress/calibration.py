"""The paper's personal threshold, and our check that calm and stress separated."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import TypeAlias

from affectloop.messages import Reading
from affectloop.pipelines.profile import Baseline, Cue, Detector, Profile, StressProfile
from affectloop.pipelines.stress.cues import learn_cues, strength
from affectloop.pipelines.stress.model import score_against_rest
from affectloop.pipelines.windowed import WindowSettings

Phases: TypeAlias = Mapping[str, tuple[float, float]]

# How many of its last windows stand for each phase.
LAST_WINDOWS = {"rest": 30, "congruent": 11, "mixed": 11, "incongruent": 11, "stroop": 11}
LEAST_VALID_WINDOWS, LEAST_VALID_SHARE = 3, 0.5
LEAST_MARGIN = 0.1  # rest above the threshold, as a share of the threshold
_LEAST_FUSED_SEPARATION, _CLEARLY_BETTER = 0.85, 0.05
_ROUNDING_S = 1e-3


def stress_phases(phases: Phases) -> tuple[str, ...]:
    """The phases whose baselines make the threshold."""
    return ("stroop",) if "stroop" in phases else ("mixed", "incongruent")


def missing_phases(phases: Phases) -> list[str]:
    return [name for name in ("rest", *stress_phases(phases)) if name not in phases]


def windows_of(name: str, readings: Sequence[Reading], phases: Phases) -> list[Reading]:
    """The last windows that lie wholly inside a phase."""
    start_s, end_s = phases[name]
    inside = [r for r in readings if r.start_s >= start_s - _ROUNDING_S and r.end_s <= end_s + _ROUNDING_S]
    return inside[-LAST_WINDOWS[name] :]


def calibrate(
    readings: Sequence[Reading], phases: Phases, settings: WindowSettings, participant: str, source: str
) -> Profile:
    """A profile from `stress` readings. No phase may be missing."""
    windows = {name: windows_of(name, readings, phases) for name in LAST_WINDOWS if name in phases}
    baselines = {name: _baseline(own) for name, own in windows.items()}
    stressed_ms = [baselines[name].rmssd_ms for name in stress_phases(phases)]
    known_ms = [value for value in stressed_ms if value]
    threshold_ms = round(fmean(known_ms), 2) if len(known_ms) == len(stressed_ms) else None

    problems = [problem for name, own in windows.items() if (problem := _too_few(name, own, baselines[name], settings))]
    rest_ms = baselines["rest"].rmssd_ms
    if threshold_ms and rest_ms and rest_ms < threshold_ms * (1 + LEAST_MARGIN):
        problems.append(
            f"Calm and stress did not separate: RMSSD at rest ({rest_ms:.1f} ms) is not {LEAST_MARGIN:.0%} above "
            f"the threshold ({threshold_ms:.1f} ms). Let the participant settle for longer, and calibrate again."
        )
    rest, stroop = windows["rest"], [window for name in stress_phases(phases) for window in windows[name]]
    cues = learn_cues(rest, stroop)
    return Profile(
        participant=participant,
        source=source,
        valid=not problems,
        reason=" ".join(problems) or None,
        stress=StressProfile(
            threshold_ms=threshold_ms,
            window_s=settings.window_s,
            hop_s=settings.hop_s,
            baselines=baselines,
            cues=cues,
            separation=_separation(rest, stroop, cues),
        ),
    )


def recommended_detector(profile: Profile) -> Detector | None:
    """The detector that told this participant's rest from their Stroop, or None if neither did."""
    rmssd, index = (profile.stress.separation.get(name, 0.5) for name in ("rmssd", "fused"))
    # The index was fitted to these very windows, so it has to be clearly ahead.
    if index >= _LEAST_FUSED_SEPARATION and (not profile.valid or index >= rmssd + _CLEARLY_BETTER):
        return "fused"
    return "rmssd" if profile.valid else None


def _separation(rest: Sequence[Reading], stroop: Sequence[Reading], cues: Mapping[str, Cue]) -> dict[Detector, float]:
    def chance(score: Callable[[Reading], float | None]) -> float:
        """An unknown window counts as a coin's toss."""
        pairs = itertools.product(map(score, rest), map(score, stroop))
        wins = [0.5 if low is None or high is None or low == high else high > low for low, high in pairs]
        return round(fmean(wins or [0.5]), 3)

    return {
        "rmssd": chance(lambda window: strength("rmssd", window.values)),
        "fused": chance(lambda window: score_against_rest(cues, window.values)),
    }


def _baseline(windows: Sequence[Reading]) -> Baseline:
    values_ms = [float(value) for window in windows if (value := window.values["rmssd_ms"])]
    mean_ms = round(fmean(values_ms), 2) if values_ms else None
    return Baseline(windows=len(windows), valid_windows=len(values_ms), rmssd_ms=mean_ms)


def _too_few(name: str, windows: Sequence[Reading], baseline: Baseline, settings: WindowSettings) -> str | None:
    if len(windows) < LEAST_VALID_WINDOWS:
        needed_s = settings.window_s + LEAST_VALID_WINDOWS * settings.hop_s
        return (
            f"The phase '{name}' holds {len(windows)} whole windows and needs {LEAST_VALID_WINDOWS}. "
            f"Make it at least {needed_s:g} s long, and check that the signal covers it."
        )
    if baseline.valid_windows < max(LEAST_VALID_WINDOWS, LEAST_VALID_SHARE * len(windows)):
        said = (window.values.get("rmssd_reason", window.reason) for window in windows)
        reasons = [str(reason) for reason in said if reason]
        commonest = max(reasons, key=reasons.count, default="")
        return f"Only {baseline.valid_windows} of {len(windows)} windows in '{name}' were valid. {commonest}".strip()
    return None
