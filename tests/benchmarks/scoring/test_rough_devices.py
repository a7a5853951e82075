import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.studies.devices.hardware import burst_variance
from selfcal_benchmarks.suites.reader import load_suite


class Creeping:
    """Three probes around a control that grows with each update."""

    shots = 7000

    def __init__(self, problem, seed):
        self.control = np.zeros(problem.num_controls)

    def ask(self):
        return self.control + np.array([[0.05], [0], [-0.1]])

    def tell(self, rates):
        self.control = self.control + 0.0005

    def recommend(self):
        return self.control


@pytest.mark.parametrize(
    ("drift", "latency", "tolerance"),
    [
        ("none", 20_000, 1e-9),
        ("step", 20_000, 1e-9),
        ({"name": "jumps", "times": [5e4, 3e6]}, 0, 1e-9),
        # Under a drift that never rests, fixed and deployed rates are integrals over samples.
        ("pink", 20_000, 3e-3),
        ({"name": "sinusoid", "period": 15_000}, 20_000, 1e-2),
    ],
)
def test_scores_equal_a_plain_calculation(drift, latency, tolerance):
    env = {"drift": drift, "hardware": {"latency": latency, "defects": 0.2}}
    result = run("SurfaceCalib-v0", Creeping, env=env, budget=200 * (latency + 21_000), seed=3)
    device = make_device("SurfaceCalib-v0", env)
    device.reset(3)
    agent, sums = Creeping(device.problem, 0), np.zeros(4)
    for _ in range(200):
        for control, shots in [(agent.control, latency), *((probe, 7000) for probe in agent.ask())]:
            device.clock += shots // 2
            controls = [device.setpoint, 0 * control, control, agent.control]
            sums += shots * device.expected_rates(controls).mean(axis=1)
            device.clock += shots // 2
        agent.tell(None)
    oracle, fixed, applied, deployed = sums
    assert result.harm == pytest.approx(applied / fixed, rel=tolerance)
    for key, total in (("regret", applied), ("deployed_regret", deployed)):
        if drift == "none":
            assert result.scores[key] is None
        else:
            assert result.scores[key] == pytest.approx((total - oracle) / (fixed - oracle), rel=tolerance)
    assert result.scores["final_rate"] == pytest.approx(device.expected_rates(agent.control).mean(), rel=1e-9)
    assert result.scores["oracle_rate"] == result.curve["oracle_rate"][-1]
    for clock, *rates in zip(*map(result.curve.get, ("shots", "oracle_rate", "fixed_rate")), strict=True):
        device.clock = clock
        assert rates == pytest.approx(device.expected_rates([device.setpoint, np.zeros(205)]).mean(axis=1))


@given(st.integers(1, 300_000), st.integers(5000, 10**6), st.sampled_from(["step", "sinusoid", "pink"]))
def test_doing_nothing_scores_one_and_spends_the_budget(budget, shots, drift):
    env = {"drift": drift, "hardware": "superconducting"}
    result = run("SurfaceCalib-v0", "fixed", env=env, settings={"shots": shots}, budget=budget)
    assert result.scores["shots"] == budget and result.harm == pytest.approx(1, rel=1e-12)
    assert result.scores["regret"] == pytest.approx(1, rel=1e-9) or (drift == "pink" and budget < 100)


def test_an_ideal_device_keeps_the_scores_of_version_0_1():
    settings = {"env": {"drift": "sinusoid"}, "budget": 400_300, "seed": 1}
    result = run("SurfaceCalib-v0", Creeping, **settings)
    assert [result.scores["regret"], result.scores["deployed_regret"]] == pytest.approx(
        [1.0951207732403676, 0.9976091282068116], rel=1e-12
    )
    assert list(result.curve) == ["shots", "rate", "fixed_rate"] and "harm" not in result.scores


def test_harm_is_none_where_no_detector_fires():
    assert run("SurfaceCalib-v0", "fixed", env={"drift": "none", "base_error": 0}, budget=100).harm is None


def test_the_suite_scores_harm_where_there_is_nothing_to_follow():
    tasks = [task.spec for task in load_suite("hardware").tasks]
    harmless = [task.args["drift"] for task in tasks if task.score == "harm"]
    assert (len(tasks), len(harmless), harmless.count("none")) == (20, 4, 2)


def test_the_study_finds_the_variance_that_bursts_add():
    one, none, _ = burst_variance(600).rows
    assert one[4] < one[2] < one[5] and none[4] < none[2] < none[5]
