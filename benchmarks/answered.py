"""How often `stress` answers, with no person or window left out: python -m benchmarks.answered DATA

This needs no reference, so it takes in the people whom the other benchmarks cannot score. It also shows what the state
is in the phases that `benchmarks.state_model` does not score.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from affectloop import Reading
from affectloop.pipelines import create
from affectloop.pipelines.heart import reported
from benchmarks.reference import chunks_of, named_spans, recordings
from benchmarks.terminal import parser_with_data, percent, print_table

DATA_SETS = ("office-tasks", "e4-induced-stress", "physiokit")
STRAP_SETS = ("office-tasks", "gudb-beats")
_BEATS_A_STRETCH = 40
HEADER = ("Data", "Phase", "People", "Windows", "Heart rate", "RMSSD", "State", "Stressed, of the states")


def share_known(readings: list[Reading], key: str) -> float:
    """The share of the readings that give that value."""
    known = [reading for reading in readings if reading.values[key] is not None]
    return len(known) / len(readings)


def share_stressed(readings: list[Reading]) -> float:
    """The share of the known states that are stressed."""
    states = [reading.values["stressed"] for reading in readings if reading.values["stressed"] is not None]
    return states.count(1) / len(states)


def readings_by_phase(folder: Path) -> dict[str, list[list[Reading]]]:
    """For each phase, each person's readings whose window lies wholly inside it."""
    by_phase = defaultdict(list)
    for recording in recordings(folder):
        if "ppg" not in recording:
            continue
        signals = ["ppg", "acc"]
        if folder.name != "physiokit":  # its skin conductance is in a converter's counts, not in µS
            signals.append("eda")
        readings = create("stress", {"detector": "auto"}).push(chunks_of(recording, *signals))
        for name, phase in named_spans(recording):
            inside = [reading for reading in readings if phase.holds(reading.start_s, reading.end_s)]
            if inside:
                by_phase[name].append(inside)
    return by_phase


def rows(data: Path) -> Iterator[list[object]]:
    """A line of the table for each phase of each data set."""
    for data_set in DATA_SETS:
        for name, people in readings_by_phase(data / data_set).items():
            readings = []
            for own in people:
                readings += own
            shares = [share_known(readings, key) for key in ("heart_rate_bpm", "rmssd_ms", "stressed")]
            shares.append(share_stressed(readings))
            yield [data_set, name, len(people), len(readings), *(percent(share, 0) for share in shares)]


def doubts_of_real_intervals(data: Path) -> list[bool]:
    """For each stretch of a chest strap's real beats, whether the check for made-up intervals withholds its RMSSD."""
    doubts = []
    for data_set in STRAP_SETS:
        for recording in recordings(data / data_set):
            beats_s = recording["r_peaks_s"].astype(float)
            for first in range(0, len(beats_s) - _BEATS_A_STRETCH, _BEATS_A_STRETCH):
                stretch_s = beats_s[first : first + _BEATS_A_STRETCH]
                doubts.append(reported.why_no_variability(stretch_s[1:], np.diff(stretch_s)) is not None)
    return doubts


if __name__ == "__main__":
    options = parser_with_data(__doc__).parse_args()
    print_table("The share of windows with each answer", HEADER, rows(options.data))
    doubts = doubts_of_real_intervals(options.data)
    print(f"\nReal intervals are taken for made-up ones in {sum(doubts)} of {len(doubts)} stretches.")
