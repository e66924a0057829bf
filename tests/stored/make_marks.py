"""python -m tests.stored.make_marks NAME: the empty files whose names say something, to be laid over `study-3`.

They say that a failed write left a gap in the first recording, and that a command has shown the conditions.
"""

import sys
from pathlib import Path

from affectloop.fileio.storage import incomplete_mark
from affectloop.plans.records import shown_mark

if __name__ == "__main__":
    stored = Path(__file__).parent
    target = stored / sys.argv[1]
    recording = min((stored / "study-3" / "recordings").iterdir())
    for mark in (incomplete_mark(target / "recordings" / recording.name, "middle"), shown_mark(target, "trial")):
        mark.parent.mkdir(parents=True)
        mark.touch()
