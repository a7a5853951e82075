"""The informed reference of `selfcal study limit`."""

import numpy as np
import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.results import shipped
from selfcal_benchmarks.studies.agents import informed_reference
from selfcal_benchmarks.studies.agents.informed_reference import Informed, informed_regret
from selfcal_benchmarks.suites.reader import load_suite

ENV = {"distance": 3, "drift": "walk", "device_seed": None}


def walks():
    return [load_suite(name).only(informed_reference.TASKS) for name in informed_reference.SUITES]


def test_it_beats_the_best_agent():
    ours = run("SurfaceCalib-v0", "model-based", env=ENV, preset="tuned", budget=1e6, seed=1020)
    assert informed_regret(ENV, 1020, 1_000_000) < ours.scores["regret"]


def test_its_errors_are_as_large_as_its_filter_says():
    device, copy = (make_device("SurfaceCalib-v0", ENV) for _ in range(2))
    device.reset(1020), copy.reset(1020)
    agent, actual, believed = Informed(copy, 0, 10**9), [], []
    while device.clock < 1_000_000:
        agent.tell(device.measure(agent.ask(), agent.shots))
        actual.append(device.gate_errors((agent.recommend() - device.setpoint)[None], np.zeros(41)).sum())
        believed.append(agent.expected_excess)
    assert np.mean(actual) == pytest.approx(np.mean(believed), rel=0.15)


def test_the_shipped_reference_is_for_the_suite_as_it_stands():
    wanted = set().union(*(suite.cells() for suite in [*walks(), load_suite("frontier")]))
    assert len(wanted) == 95 and shipped.regrets().keys() == wanted, "renew it; see docs/contributing.md"


def test_the_reference_gives_its_shipped_regret():
    (task,) = load_suite("standard").only("surface d=3 walk").tasks
    spec, seed = task.spec, task.seeds[0]
    regret = informed_regret(spec.args, seed, spec.budget)
    assert regret == pytest.approx(shipped.regrets()[spec.key, seed], rel=0.01)


def test_saved_runs_are_read_back(monkeypatch, tmp_path):
    (task,) = load_suite("quick").only("surface d=3 step").tasks
    monkeypatch.setattr(shipped, "SHIPPED", tmp_path / "runs.json")
    shipped.save_reference(shipped.SHIPPED, [shipped.ReferenceRun(task.spec, 7, 0.25)])
    assert shipped.regrets()[task.spec.key, 7] == 0.25
