"""python -m benchmarks.heart_rate DATA: the heart rate through movement, and how quickly the cues follow a change."""

import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from affectloop import Chunk
from affectloop.pipelines import create
from benchmarks import built_cases
from benchmarks.reference import PULSE_LAG_S, chunks_of, phases_of, recordings


class RateScore(NamedTuple):
    """Shares of all windows, answered or not."""

    windows: int
    right: float  # within 5 bpm
    wrong: float
    within_two_sds: float  # of the answers
    rmssd_wrong: float  # off by over 10 ms and 25 %

    @classmethod
    def of(cls, rows):
        true_bpm, true_ms, bpm, sd_bpm, rmssd_ms = np.array(rows, dtype=float).T
        errors_bpm = np.abs(bpm - true_bpm)
        # Half a beat a minute is allowed for the reference's own edges.
        covered = np.sum(errors_bpm <= 2 * sd_bpm + 0.5) / max(1, np.isfinite(bpm).sum())
        rmssd_wrong = np.abs(rmssd_ms - true_ms) > np.maximum(10, true_ms / 4)
        return cls(len(rows), np.mean(errors_bpm <= 5), np.mean(errors_bpm > 5), covered, rmssd_wrong.mean())


def row_of(beats_s, start_s, end_s, bpm, sd_bpm, rmssd_ms=None):
    intervals_s = np.diff(beats_s[(start_s < beats_s) & (beats_s <= end_s)])
    return 60 / intervals_s.mean(), 1000 * np.sqrt(np.mean(np.diff(intervals_s) ** 2)), bpm, sd_bpm, rmssd_ms


def window_rows(chunks, beats_s):
    """A row for `RateScore` by each window's start and end."""
    rows = {}
    for reading in create("stress").push(chunks):
        ours = (reading.values[key] for key in ("heart_rate_bpm", "heart_rate_sd_bpm", "rmssd_ms"))
        rows[reading.start_s, reading.end_s] = row_of(beats_s, reading.start_s, reading.end_s, *ours)
    return rows


def live_rows(chunks, beats_s):
    """The same for the rate that games hear, every 2 s, against the last 8 s."""
    pipeline, rows, heard = create("stress"), {}, {"bpm": None, "sd_bpm": None}
    for end_s in range(2, int(chunks[0].times_s[-1]), 2):
        pipeline.push([chunk[slice(*chunk.times_s.searchsorted((end_s - 2, end_s)))] for chunk in chunks])
        for event in pipeline.cue_events():
            if event.kind == "heart_rate":
                heard = event.data
        if end_s >= 10:
            rows[end_s - 8, end_s] = row_of(beats_s, end_s - 8, end_s, heard["bpm"], heard["sd_bpm"])
    return rows


def office_scores(data, rows_of=window_rows):
    """By phase, wherever the strap's beats can be compared with the wrist."""
    by_phase = defaultdict(list)
    for recording in recordings(data / "office-tasks"):
        if "ppg" not in recording:
            continue
        doubtful = np.vstack([recording[key].reshape(-1, 2) for key in ("ref_bad_s", "irregular_s")])
        rows = rows_of(chunks_of(recording, "ppg", "acc"), recording["r_peaks_s"] + PULSE_LAG_S)
        for (start_s, end_s), row in rows.items():
            if np.any((doubtful[:, 0] < end_s) & (doubtful[:, 1] > start_s - 1)):
                continue
            for name, (first_s, last_s) in phases_of(recording).items():
                if first_s <= start_s and end_s <= last_s:
                    by_phase[name].append(row)
    return {name: RateScore.of(rows) for name, rows in by_phase.items()}


def running_score(pulses, signals=("ppg", "acc"), rows_of=window_rows):
    """On a simulated run built from each pulse. The seeds are not those that the constants were chosen on."""
    rows = []
    for seed, pulse in enumerate(pulses, 1000):
        case = built_cases.running(pulse, seed)
        rows += rows_of(chunks_of(case, *signals), case["beats_s"]).values()
    return RateScore.of(rows)


def arousal_areas(data):
    """For each `esports-lol` player, the AUC of mean arousal in the 20 s round a kill or death against a quiet 20 s.

    Each match starts afresh. A quiet stretch has none of the player's events within 30 s of its middle.
    """
    areas = []
    for recording in recordings(data / "esports-lol"):
        events_s = recording["event_s"]
        fights_s = events_s[np.isin(recording["event_name"], ("kill", "death"))]
        fights, quiet = [], []
        for start_s, end_s in zip(recording["phase_start_s"], recording["phase_end_s"], strict=True):
            match = [chunk[int(start_s) : int(end_s)] for chunk in chunks_of(recording, "hr", "eda")]
            known = [r for r in create("stress").push(match) if r.values["arousal"] is not None]
            ends_s, arousals = np.array([r.end_s for r in known]), np.array([r.values["arousal"] for r in known])
            quiet_s = [at_s for at_s in np.arange(start_s, end_s, 20) if np.abs(events_s - at_s).min() > 30]
            for middles_s, means in ((fights_s, fights), (quiet_s, quiet)):
                for middle_s in middles_s:
                    near = np.abs(ends_s - middle_s) <= 10
                    if near.sum() >= 4:
                        means.append(arousals[near].mean())
        areas.append(stats.mannwhitneyu(fights, quiet).statistic / len(fights) / len(quiet))
    return areas


def step_delays_s(pulse, step_bpm):
    """Seconds from a sudden rise at 300 s until games hear of it: half of it in the rate, arousal 0.3, and stressed."""
    random = np.random.default_rng(step_bpm)
    intervals_s = np.r_[np.full(350, 60 / 70), np.full(200, 60 / (70 + step_bpm))] + random.normal(0, 0.015, 550)
    wave = built_cases.in_rhythm(pulse, np.r_[0, intervals_s.cumsum()])
    whole = Chunk("ppg", np.arange(len(wave)) / built_cases.RATE_HZ, wave, built_cases.RATE_HZ)
    pipeline, delays_s, facts = create("stress", {"detector": "auto"}), {}, {}
    for second in range(420):
        for reading in pipeline.push([whole[second * built_cases.RATE_HZ : (second + 1) * built_cases.RATE_HZ]]):
            facts = pipeline.facts(reading)
        pipeline.cue_events()
        facts |= pipeline.current_facts()
        for address, least in (("heart/rate", 70 + step_bpm / 2), ("affect/arousal", 0.3), ("stress/stressed", 1)):
            if second >= 300 and facts[address] >= least:
                delays_s.setdefault(address, second + 1 - 300)
    return delays_s


def show(name, score):
    print(
        f"  {name}: {score.windows} windows, {score.right:.1%} right, {score.wrong:.1%} wrong, "
        f"{score.within_two_sds:.0%} of answers within two SDs, {score.rmssd_wrong:.1%} with a wrong RMSSD"
    )


def main(data):
    fingers = built_cases.finger_pulses(data)
    pulses = built_cases.wrist_pulses(data) + fingers
    for title, rows_of in (("The mean of 30 s", window_rows), ("What games hear", live_rows)):
        print(title)
        for name, score in office_scores(data, rows_of).items():
            show(name, score)
        show("simulated running", running_score(pulses, rows_of=rows_of))
        show("simulated running, no accelerometer", running_score(pulses, ("ppg",), rows_of))
    areas = arousal_areas(data)
    print(f"Arousal round a kill or death: mean AUC {np.mean(areas):.3f}, from {min(areas):.2f} to {max(areas):.2f}")
    for step_bpm in (10, 20):
        print(f"Seconds after a step of {step_bpm} bpm:", step_delays_s(fingers[0], step_bpm))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
