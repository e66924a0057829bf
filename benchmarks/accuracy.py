"""python -m benchmarks.accuracy DATA: the accuracy tables of docs/accuracy.md."""

import sys
from pathlib import Path

from benchmarks.reference import ECG_SETS, against_chest_strap, against_ecg


def row(name, rate_hz, score):
    print(
        f"| {name} | {rate_hz} | {score.windows} | {score.answered:.1%} | {score.mean_error_ms:.1f} ms "
        f"| {score.wrong:.1%} | {score.varied_ratio:.2f} ({score.varied_windows}) |"
    )


if __name__ == "__main__":
    data = Path(sys.argv[1])
    print("| Data | Hz | Windows | Answered | Mean error | Wrong | Ours / true at 30 ms and over (windows) |")
    for name in ECG_SETS:
        for rate_hz in (100, 25):
            row(name, rate_hz, against_ecg(data, name, rate_hz))
    row("welltory", 30, against_chest_strap(data))
