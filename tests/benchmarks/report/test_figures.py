"""The figures that a user puts in a paper."""

import numpy as np
import pytest

from selfcal_benchmarks import rank
from selfcal_benchmarks.report.charts import figures
from selfcal_benchmarks.report.charts.kinds import Dot, DotChart, Panel
from selfcal_benchmarks.report.charts.plots import learning_curves


def names_in(figure):
    return {line.get_label() for axes in figure.axes for line in axes.lines}


def test_learning_curves_take_a_leaderboard_a_folder_or_a_pack(selfcal, tmp_path):
    table = rank("quick", {"mine": "fixed"}, tasks="d=3 step", out=tmp_path / "runs", workers=1)
    selfcal("pack", "runs", "--out", "mine.jsonl.gz")
    for source in (table, tmp_path / "runs", "mine.jsonl.gz"):
        assert names_in(learning_curves(source, ["mine", "spsa"])) == {"mine†", "spsa"}


def test_learning_curves_draw_every_agent_or_name_the_one_that_they_lack():
    assert len(names_in(learning_curves("quick", tasks="d=3 step"))) == 13
    with pytest.raises(ValueError, match="'ppo'"):
        learning_curves("quick", ["spsa", "ppo"])


def test_every_estimate_is_a_dot_and_its_interval_is_whole():
    dots = [Dot(0.2, (np.nan, np.nan), (0.1, 0.3)), Dot(1.5, (np.nan, np.nan), (0.8, 3.5))]
    panel = Panel("", dots, {"doing nothing": 1.0})
    axes = figures.draw(DotChart("", "", ["a", "b"], "regret", [panel])).axes[0]
    (points,) = (line for line in axes.lines if line.get_marker() == "o")
    assert points.get_xdata().tolist() == [0.2, 1.5]
    bars = [bar[:, 0].tolist() for lines in axes.collections for bar in lines.get_segments() if len(bar)]
    assert bars == [[0.1, 0.3], [0.8, 3.5]] and axes.get_xlim()[1] > 3.5
