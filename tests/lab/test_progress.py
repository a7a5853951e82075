"""A lab can tell whether the loop works: its gain, its cost, the time, and any stall."""

import numpy as np
import pytest

from selfcal_agents import Fixed, ModelBased
from selfcal_benchmarks.studies.lab.repetition_chip import RepetitionChip
from selfcal_benchmarks.studies.lab.steering import steer
from selfcal_gym.lab import Calibrator, Control

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")


@pytest.mark.long
def test_the_gain_and_the_cost_are_those_of_the_chip():
    misses = []
    for seed in range(8):
        chip = RepetitionChip(3, 1, seed)
        loop = Calibrator(chip.circuit, chip.controls, ModelBased, seed)
        first = chip.run(loop.best(), 400_000).mean()
        probed = at_best = 0

        def run(values, shots, chip=chip, loop=loop):
            nonlocal probed, at_best
            at_best += chip.run(loop.best(), shots).sum()
            probed += (events := chip.run(values, shots)).sum()
            return events

        history = steer(loop, run, 450_000).history
        gain = 1 - chip.run(loop.best(), 400_000).mean() / first
        low, high = history.gain_intervals[-1]
        misses.append((history.gains[-1] - gain) / (high - low) * 2 * 1.96)
        assert gain > 0.25 and high - low < 0.1
        assert history.probe_costs[-1] == pytest.approx(probed / at_best - 1, abs=0.025)
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 2  # in standard errors


def test_the_time_of_day_is_kept_and_plotted_with_the_held_controls(tmp_path):
    chip = RepetitionChip(3, 1, 0)
    name = r"_$\phase$"
    loop = Calibrator(chip.circuit, [*chip.controls, Control(name, [(2,)], 0, -1, 1)], ModelBased, 0)
    assert loop.history.plot().axes[0].get_title() == "No update yet"
    before = np.datetime64("now")
    steer(loop, chip.run, 250_000).save(tmp_path / "loop")
    history = Calibrator.load(tmp_path / "loop").history
    assert before <= history.times[0] <= history.times[-1] <= np.datetime64("now") + np.timedelta64(1, "s")
    np.testing.assert_array_equal(history.gain_intervals, loop.history.gain_intervals)
    figure = history.plot(tmp_path / "loop.png")
    assert f"Held, {name}: no detector sees it" in figure.get_supxlabel()
    assert (tmp_path / "loop.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("agent", "broken", "cause"),
    [
        (Fixed, lambda chip, values, shots: chip.run(values, shots), "no probe has differed"),
        (
            ModelBased,
            lambda chip, values, shots: chip.run(dict.fromkeys(values, 0.25), shots),
            "every control",
        ),
        (ModelBased, lambda chip, values, shots: np.zeros((0, 12)), "no shots"),
    ],
    ids=["idle agent", "values are not set", "no shots"],
)
def test_a_stalled_loop_says_so_once(agent, broken, cause):
    chip = RepetitionChip(3, 1, 0)
    loop = Calibrator(chip.circuit, chip.controls, agent, 0)
    steer(loop, lambda *job: broken(chip, *job), 500_000, jobs=2000)
    assert cause in loop.history.stalled
    assert sum("stalled" in text for _, text in loop.history.warnings) == 1
    if agent is ModelBased:
        assert steer(loop, chip.run, 900_000).history.stalled is None
