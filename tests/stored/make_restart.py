"""python -m tests.stored.make_restart NAME: the files under seats/ and choices/ as this version writes them.

A simulated person is calibrated, chooses a model, and is in the second trial of a protocol when the server is killed.
Run it once for each new version of either format, and never change a folder that was released.
"""

import asyncio
import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.server.people import STRESS, crashing, lab, save_model, start

ROUNDS = {
    "title": "Rounds",
    "phases": [
        {
            "kind": "trials",
            "count": 3,
            "steps": [
                {"name": "play", "kind": "play", "duration_s": 10},
                {"name": "ask", "kind": "questionnaire", "questionnaire": "boredom"},
            ],
        }
    ],
}


async def sit(folder):
    _, settings = save_model(folder / "data", "hers.npz", "adalind")
    async with crashing(lab(folder, "adalind", seated="Adalind", pipelines={**STRESS, "emg": settings})) as seat:
        await seat.sitting.models.use("emg", "hers.npz")
        start(seat)
        await seat.clock.advance(53)
        await seat.sitting.profiles.accept_soon("rmssd")
        start(seat, ROUNDS)
        await seat.clock.advance(11)
        seat.sitting.protocol.rate(seat.sitting.protocol.screen["id"], [1, 4, 1])
        await seat.clock.advance(5)


def main(name):
    target = Path(__file__).parent / name
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(sit(Path(folder)))
        for kind in ("seats", "choices", "profiles"):
            shutil.copytree(Path(folder, "data", kind), target / kind)
    # The model's path is absolute, and would name the computer that made it.
    (path,) = (target / "seats").iterdir()
    saved = json.loads(path.read_bytes())
    saved["models"]["emg"] = "data/models/hers.npz"
    path.write_text(json.dumps(saved), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
