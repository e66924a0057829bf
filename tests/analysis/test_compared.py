"""The figure that compares conditions or phases."""

import numpy as np
import pytest

from affectloop.analysis.study.compared import Compared, panels_figure
from affectloop.analysis.study.comparisons import mean_interval
from affectloop.analysis.study.condition_measures import QUESTIONNAIRES, Measure, measure_of_span

VALUES = np.array([5.0, 10.0, 95.0])
LOW, HIGH = mean_interval(VALUES)


@pytest.mark.parametrize(
    ("measure", "drawn"),
    [
        (measure_of_span("rmssd_ms"), (0, HIGH)),
        (measure_of_span("pnn50_percent"), (0, 100)),
        (Measure(QUESTIONNAIRES, "own_score", "A score"), (LOW, HIGH)),
    ],
)
def test_the_interval_of_a_mean_ends_where_the_measure_does(measure, drawn):
    assert LOW < 0 < 100 < HIGH
    figure = panels_figure(Compared(["rest"], True, {measure: VALUES[:, np.newaxis]}), [measure])
    *_people, interval, _mean = figure.axes[0].lines
    assert tuple(interval.get_ydata()) == pytest.approx(drawn)
