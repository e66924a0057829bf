"""Breath training on the real pulses of `vr-horror-2`: python -m benchmarks.breath_training DATA

Its trained players followed a pacer at 4 a minute, whose own timing was not recorded.
"""

import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.facts import Facts
from affectloop.pacing import Pace, Pacing
from affectloop.pipelines import create
from affectloop.pipelines.resonance import RateTried, judge, try_rate
from affectloop.server.breathing.following import Following
from benchmarks.reference import load, named_spans, paths_in, whole_chunk
from benchmarks.terminal import parser_with_data, percent, print_table

_KINDS = {"slow_breathing1": "Paced", "slow_breathing2": "Paced", "boat_unpaced": "Unpaced", "baseline": "At rest"}
_PACE = Pace(breaths_a_minute=4, in_share=0.5)
_TIMINGS_TRIED = 6
_TRY_S = 120
_RATES_OF_THE_PROTOCOL = (7, 6.5, 6, 5.5, 5, 4.5)
# The limits of the rules `slow-breathing`, and that of being in step.
_SLOW_A_MINUTE = 8.5
_COHERENT = 0.5
_IN_STEP = 0.5


class Heard(NamedTuple):
    """What the pipeline `breath` made of one phase."""

    facts: dict[float, Facts]  # by their time, twice a second
    beats_s: np.ndarray


def heard_in(pulse: np.ndarray, rate_hz: float) -> Heard:
    """Feed a pulse to the pipeline a second at a time."""
    pipeline = create("breath", {"hop_s": 0.5})
    chunk = whole_chunk("ppg", pulse, rate_hz)
    facts = {}
    beats_s = []
    for first in range(0, len(chunk), round(rate_hz)):
        for reading in pipeline.push([chunk[first : first + round(rate_hz)]]):
            facts[reading.end_s] = pipeline.facts(reading)
        beats_s += [beat.time_s if beat.data["verdict"] == "accepted" else math.nan for beat in pipeline.events()]
    return Heard(facts, np.array(beats_s))


def is_rewarded(facts: Facts) -> bool:
    """Whether the rules would make the game easier."""
    is_slow = facts["breath/valid"] and facts["breath/rate"] <= _SLOW_A_MINUTE
    return bool(is_slow and facts["heart/coherence"] >= _COHERENT)


def following_scores(heard: Heard) -> np.ndarray:
    """The scores against the timing of the pacer that fits best, with NaN for unknown. The first 30 s are left out."""
    tried = []
    for began_s in np.linspace(0, _PACE.period_s, _TIMINGS_TRIED, endpoint=False):
        following = Following()
        scores = []
        for time_s, facts in heard.facts.items():
            following.note(time_s, Pacing(_PACE, began_s), facts)
            scores.append(following.score)
        tried.append(np.array(scores[60:], float))
    return max(tried, key=np.nansum)


def main(data: Path) -> None:
    rewarded, scores, tries = defaultdict(list), defaultdict(list), defaultdict(list)
    paced_in_visit: dict[Path, list[RateTried]] = defaultdict(list)
    for path in paths_in(data / "vr-horror-2"):
        recording = load(path)
        rate_hz = float(recording["ppg_rate"])
        for name, (start_s, end_s) in named_spans(recording):
            if name not in _KINDS:
                continue
            kind = _KINDS[name]
            heard = heard_in(recording["ppg"][round(start_s * rate_hz) : round(end_s * rate_hz)], rate_hz)
            rewarded[kind] += map(is_rewarded, heard.facts.values())
            scores[kind].extend(following_scores(heard))
            for first_s in range(0, round(end_s - start_s) - _TRY_S + 1, _TRY_S):
                tried = try_rate(name, _PACE.breaths_a_minute, (first_s, first_s + _TRY_S), heard.beats_s)
                tries[kind].append(tried.problem is None)
                if kind == "Paced":
                    paced_in_visit[path].append(tried)

    rows = []
    for kind in dict.fromkeys(_KINDS.values()):
        known = np.array(scores[kind])
        shares = [np.mean(rewarded[kind]), np.mean(known >= _IN_STEP), np.mean(known < _IN_STEP)]
        rows.append([kind, *(percent(share, 0) for share in shares), f"{sum(tries[kind])} of {len(tries[kind])}"])
    print_table("Share of the time", ("Breathing", "Rewarded", "In step", "Out of step", "Swing measured"), rows)

    # All of a visit's tries were at one rate, so any rate that stands out of them is a false claim.
    curves = [curve for curve in paced_in_visit.values() if sum(tried.problem is None for tried in curve) >= 4]
    claims = 0
    for curve in curves:
        pairs = zip(curve, _RATES_OF_THE_PROTOCOL, strict=False)
        verdict = judge([tried.model_copy(update={"breaths_a_minute": rate}) for tried, rate in pairs])
        claims += verdict.breaths_a_minute is not None
    print(f"\nA rate stood out of a flat curve in {claims} of {len(curves)} visits.")


if __name__ == "__main__":
    main(parser_with_data(__doc__).parse_args().data)
