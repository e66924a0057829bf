"""The heart, the state and the breath of people in a VR horror game: python -m benchmarks.vr_horror DATA

`vr-horror-2` has a pulse but no ECG, so this counts the answers and cannot say whether a rate or an RMSSD is right.
`benchmarks.breathing`, `benchmarks.breath_training` and `benchmarks.calibration_path` score the same recordings.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop import Reading
from affectloop.pipelines import create
from benchmarks.answered import share_known, share_stressed
from benchmarks.reference import chunks_of, load, named_spans, paths_in
from benchmarks.terminal import parser_with_data, percent, print_table

_SLOW_A_MINUTE = 7
# A row of the table for each visit and phase. The last game has one for each of the study's two groups.
_SCENES = {
    ("visit1", "baseline"): "1: Rest",
    ("visit1", "horror"): "1: Horror",
    ("visit1", "slow_breathing1"): "1: Paced breathing",
    ("visit1", "slow_breathing2"): "1: Paced breathing",
    ("visit2", "slow_breathing1"): "2: Paced breathing",
    ("visit2", "slow_breathing2"): "2: Paced breathing",
    ("visit2", "boat_unpaced"): "2: The same scene, unpaced",
    ("visit2", "horror_biofeedback"): "2: Horror, {group}",
}
_HEADER = (
    "Visit and scene",
    "People",
    "Heart rate given",
    "Median",
    "RMSSD given",
    "Median",
    "State given",
    "Stressed, of the states",
    f"Under {_SLOW_A_MINUTE} breaths a minute",
    "Stressed, if those counted as calm",
)


class Window(NamedTuple):
    """What `stress` made of one window, and whether `breath` found slow breathing at its end."""

    person: str
    reading: Reading
    breathes_slowly: bool


def windows_by_scene(folder: Path) -> dict[str, list[Window]]:
    """The windows that lie wholly inside each scene. A visit's scenes are played end to end, with no calibration."""
    by_scene = defaultdict(list)
    for path in paths_in(folder):
        recording = load(path)
        person, visit = path.stem.split("_")
        pulse = chunks_of(recording, "ppg")
        readings = create("stress", {"detector": "auto"}).push(pulse)
        breaths = create("breath", {"hop_s": 5}).push(pulse)
        rates_by_end = {round(breath.end_s): breath.values["breaths_a_minute"] for breath in breaths}
        for name, span in named_spans(recording):
            scene = _SCENES[visit, name].format(group=recording["group"])
            for reading in readings:
                if span.holds(reading.start_s, reading.end_s):
                    breaths_a_minute = rates_by_end.get(round(reading.end_s)) or np.inf
                    by_scene[scene].append(Window(person, reading, breaths_a_minute < _SLOW_A_MINUTE))
    return by_scene


def _median(readings: Iterable[Reading], key: str) -> float:
    return np.nanmedian(np.array([reading.values[key] for reading in readings], dtype=float))


def _row(scene: str, windows: Sequence[Window]) -> list[object]:
    readings = [window.reading for window in windows]
    with_state = [window for window in windows if window.reading.values["stressed"] is not None]
    still_stressed = [window.reading.values["stressed"] and not window.breathes_slowly for window in with_state]
    return [
        scene,
        len({window.person for window in windows}),
        percent(share_known(readings, "heart_rate_bpm"), 0),
        f"{_median(readings, 'heart_rate_bpm'):.0f} bpm",
        percent(share_known(readings, "rmssd_ms"), 0),
        f"{_median(readings, 'rmssd_ms'):.0f} ms",
        percent(share_known(readings, "stressed"), 0),
        percent(share_stressed(readings), 0),
        percent(np.mean([window.breathes_slowly for window in windows]), 0),
        percent(np.mean(still_stressed), 0),
    ]


def main(data: Path) -> None:
    by_scene = windows_by_scene(data / "vr-horror-2")
    print_table("In a headset", _HEADER, (_row(scene, by_scene[scene]) for scene in sorted(by_scene)))


if __name__ == "__main__":
    main(parser_with_data(__doc__).parse_args().data)
