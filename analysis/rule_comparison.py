"""Several rule tables on one recording: how long each stayed at each level, and how often it changed."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from affectloop.analysis.figures import rendered
from affectloop.errors import InputError
from affectloop.fileio.storage import refuse_existing, write_new
from affectloop.game_bridge.rules import HIGHEST_LEVEL, LOWEST_LEVEL

LEVELS = range(LOWEST_LEVEL, HIGHEST_LEVEL + 1)
_FORMS = ("png", "svg", "pdf")


class LevelCourse(NamedTuple):
    """The levels that one table chose."""

    table: str
    decisions: Sequence[tuple[float, int]]  # the time and the level, from time 0 on
    duration_s: float

    @property
    def seconds_at_level(self) -> dict[int, float]:
        seconds = dict.fromkeys(LEVELS, 0.0)
        for (time_s, level), (next_s, _) in itertools.pairwise([*self.decisions, (self.duration_s, 0)]):
            seconds[level] += next_s - time_s
        return seconds

    @property
    def changes_a_minute(self) -> float:
        changes = [1 for (_, level), (_, after) in itertools.pairwise(self.decisions) if after != level]
        return 60 * len(changes) / self.duration_s if self.duration_s else 0.0


def check_plot_path(path: Path) -> None:
    """Raises InputError unless a plot can be saved there."""
    if path.suffix.lower().removeprefix(".") not in _FORMS:
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf. Choose another.")
    refuse_existing(path)


def save_plot(courses: Sequence[LevelCourse], title: str, path: Path) -> None:
    """One row for each table: its level over time and, beside that, its share of the time at each level."""
    figure = Figure(figsize=(10, 0.9 + 1.6 * len(courses)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(len(courses), 2, sharex="col", sharey=True, squeeze=False, width_ratios=(4, 1))
    for number, (course, (over_time, shares)) in enumerate(zip(courses, rows, strict=True)):
        colour = f"C{number % 10}"
        times_s, levels = zip(*course.decisions, (course.duration_s, course.decisions[-1][1]), strict=True)
        over_time.step([time_s / 60 for time_s in times_s], levels, where="post", color=colour, linewidth=2)
        heading = f"{course.table}: {course.changes_a_minute:.1f} changes a minute"
        over_time.set_title(heading, loc="left", fontsize=10, parse_math=False)
        over_time.set(ylabel="Level", ylim=(0.4, 10.6), yticks=(1, 5, 10))
        over_time.margins(x=0)
        percents = [100 * own_s / max(course.duration_s, 1e-9) for own_s in course.seconds_at_level.values()]
        shares.barh(LEVELS, percents, color=colour)
        for axes in (over_time, shares):
            axes.spines[["top", "right"]].set_visible(False)
    rows[-1][0].set_xlabel("Minutes")
    rows[-1][1].set_xlabel("Time at each level (%)")
    write_new(path, rendered(figure, path.suffix.lower().removeprefix(".")))
