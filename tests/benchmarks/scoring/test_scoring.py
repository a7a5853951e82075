import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.scoring.logical import logical_rates


class Scripted:
    """Probes at 0.1 and -0.2, and recommends a control that grows with each update."""

    def __init__(self, problem, seed, shots=1000):
        self.ones, self.shots, self.updates = np.ones(problem.num_controls), shots, 0

    def ask(self):
        return np.outer([0.1, -0.2], self.ones)

    def tell(self, rates):
        self.updates += 1

    def recommend(self):
        return 0.001 * self.updates * self.ones


@pytest.mark.parametrize(
    "drift", ["step", {"name": "sinusoid", "period": 1e5}, {"name": "jumps", "times": [5e4]}]
)
def test_scores_equal_a_plain_calculation(drift):
    scores = run("SurfaceCalib-v0", Scripted, env={"drift": drift}, budget=1_400_000, seed=3).scores
    device = make_device("SurfaceCalib-v0", {"drift": drift})
    device.reset(3)
    oracle, ones, excess = device.expected_rates(device.setpoint).mean(), np.ones(205), []
    for window in range(1400):
        device.idle(500)
        controls = np.outer([0, [0.1, -0.2][window % 2], 0.001 * (window // 2)], ones)
        excess.append(device.expected_rates(controls).mean(axis=1) - oracle)
        device.idle(500)
    fixed, applied, deployed = np.sum(excess, axis=0)
    fixed_rate, final_rate = device.expected_rates(np.outer([0, 0.7], ones)).mean(axis=1)
    expected = {"regret": applied / fixed, "deployed_regret": deployed / fixed, "oracle_rate": oracle}
    expected |= {"fixed_rate": fixed_rate, "final_rate": final_rate, "shots": 1_400_000}
    expected["gap_closed"] = 1 - (final_rate - oracle) / (fixed_rate - oracle)
    for key, value in expected.items():
        # Under a drift that never rests, the two regrets are integrals over samples.
        sampled = "sinusoid" in str(drift) and "regret" in key
        assert scores[key] == pytest.approx(value, rel=3e-3 if sampled else 1e-9)


@pytest.mark.parametrize(
    "drift",
    [
        {"name": "sinusoid", "period": 12_000},
        {"name": "common", "time": 2e4, "grid": 1e3},
        {"name": "walk", "time": 5e3, "grid": 1e3},
    ],
)
def test_a_drift_that_turns_between_samples_is_scored_in_full(drift):
    class NearlyFixed(Scripted):
        def ask(self):
            return self.recommend()[None]

        def recommend(self):
            return 1e-9 * self.ones

    result = run("SurfaceCalib-v0", NearlyFixed, env={"drift": drift}, budget=1_400_000, seed=3)
    assert [result.harm, result.scores["regret"]] == pytest.approx([1, 1], abs=1e-4)


def test_shots_to_target_is_the_first_clock_that_closes_it():
    device = make_device("SurfaceCalib-v0", {})
    device.reset(0)

    class Approaching(Scripted):
        def recommend(self):
            return device.setpoint * (1 - 0.7**self.updates)

    scores = run("SurfaceCalib-v0", Approaching, budget=12_000).scores
    # The excess is nearly quadratic, so it falls to 0.49 of itself in each update of 2000 shots.
    assert [scores[f"shots_to_{target}"] for target in (90, 97, 99)] == [8000, 12_000, None]


def test_doing_nothing_scores_one_and_no_drift_scores_null():
    env, settings = {"drift": "walk+linear"}, {"shots": 600}
    scores = run("SurfaceCalib-v0", "fixed", env=env, settings=settings, budget=1_234_567).scores
    assert [scores[key] for key in ("regret", "deployed_regret", "gap_closed")] == pytest.approx([1, 1, 0])
    scores = run("SurfaceCalib-v0", Scripted, env={"drift": "none"}, budget=10_000).scores
    assert {scores[key] for key in ("regret", "deployed_regret", "gap_closed", "shots_to_90")} == {None}


@given(st.integers(1, 30_000), st.integers(600, 10**6))
def test_the_budget_is_spent_exactly(budget, shots):
    result = run("SurfaceCalib-v0", Scripted, settings={"shots": shots}, budget=budget)
    assert result.scores["shots"] == result.device.clock == result.curve["shots"][-1] == budget


def test_memory_is_flat_in_the_budget():
    def peak(budget):
        tracemalloc.start()
        run("SurfaceCalib-v0", Scripted, env={"drift": "walk"}, budget=budget)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1e6) * 1.1 > peak(5e6)


@pytest.mark.parametrize(
    ("env_id", "env", "decoder", "shots"),
    [
        ("SurfaceCalib-v0", {"distance": 3}, "matching", 20_000),
        ("BBCalib-v0", {"code": (3, 3, (1, 0, 1), (1, 0, 1)), "rounds": 2}, "bposd", 2500),
    ],
)
def test_a_lower_detector_rate_lowers_the_logical_rate(env_id, env, decoder, shots):
    rates = logical_rates(run(env_id, "model-based", env=env, budget=300_000), shots, decoder)
    assert all(rate.low <= rate.rate <= rate.high for rate in rates.values())
    assert rates["calibrated"].high < rates["fixed"].low
    left = (rates["calibrated"].rate - rates["oracle"].rate) / (rates["fixed"].rate - rates["oracle"].rate)
    # So small a BB code ends a tenth of the way from the oracle, which this many shots resolve.
    assert left < 0.2 if decoder == "bposd" else rates["calibrated"].low < rates["oracle"].high


@pytest.mark.parametrize("basis", ["z", "x"])
def test_bposd_on_one_sector_agrees_with_matching(basis):
    result = run("SurfaceCalib-v0", "fixed", env={"basis": basis}, budget=1000)
    matching, bposd = (logical_rates(result, 5000, decoder)["fixed"] for decoder in ("matching", "bposd"))
    assert matching.low < bposd.high and bposd.low < matching.high
