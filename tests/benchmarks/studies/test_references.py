"""The informed reference of the suite `frontier`, and the figures that rest on it."""

import numpy as np
import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.report.ranking import Results
from selfcal_benchmarks.results import shipped
from selfcal_benchmarks.results.records import TaskSpec
from selfcal_benchmarks.studies.agents import frontier
from selfcal_benchmarks.studies.references.frontier import Reference
from selfcal_benchmarks.studies.references.scoring import reference_regret
from selfcal_gym.agent import tell


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [("TransmonCalib-v0", {"drift": "none", "pairs": True}), ("SurfaceCalib-v0", {"drift": "common"})],
)
def test_it_has_under_half_the_regret_of_following_the_gradient(env_id, arguments):
    task = TaskSpec("", 1, "", env_id, {**arguments, "fold": True}, 400_000)
    rule = run(env_id, "gate-rule", env=task.args, preset="tuned", budget=task.budget, seed=1000)
    assert 0 < reference_regret(Reference, task, 1000, shots=2000) < rule.scores["regret"] / 2


def test_its_errors_after_a_jump_are_as_large_as_its_filter_says():
    arguments = {"drift": {"name": "jumps", "amplitude": 0.125, "times": [0]}, "pairs": True, "fold": True}
    device, copy = (make_device("SurfaceCalib-v0", arguments) for _ in range(2))
    device.reset(1000), copy.reset(1000)
    reference = Reference(copy, 0, shots=2000, opposites=8)
    for _ in range(10):
        tell(reference, device.measure(reference.ask(), reference.shots, True), device.problem)
    believed = np.mean((reference.ask() - reference.recommend()) ** 2)  # its probes are drawn from its doubt
    actual = np.mean((reference.recommend() - device.setpoint) ** 2)
    assert actual == pytest.approx(believed, rel=0.4) and actual < np.mean(device.setpoint**2) / 2


def test_the_docs_give_the_room_that_the_shipped_results_leave(root):
    rows = [line for line in frontier.room(shipped.regrets()).markdown().splitlines() if "0." in line]
    page = (root / "docs/benchmark/open-problems.md").read_text()
    assert len(rows) == 5 and all(row in page for row in rows)


def test_gate_rnn_has_at_most_three_quarters_of_the_regret_of_each_gradient_baseline():
    regrets = {}
    for record in shipped.records_of("frontier"):
        regrets.setdefault((record.task.name, record.agent.name), []).append(record.outcome.scores["regret"])
    for task in ("defects d=3", "defects d=5"):
        best = min(np.mean(regrets[task, agent]) for agent in ("gate-rule", "masked-spsa"))
        assert np.mean(regrets[task, "gate-rnn"]) <= 0.75 * best


def test_the_report_has_one_row_for_each_agent_whatever_its_presets():
    results = Results(shipped.records_of("frontier"))
    assert len(results.agents) == 17 and all(len(results.of(agent)) == 75 for agent in results.agents)
