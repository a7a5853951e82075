"""A run's key depends on its values alone."""

import pickle

import pytest

from selfcal_benchmarks.results.records import AgentSpec, Run, TaskSpec, key_of


@pytest.mark.parametrize("score", ["regret", "harm"])
def test_a_run_keeps_its_key_on_the_way_to_a_worker(score):
    task = TaskSpec("mine", 1, "mine", "SurfaceCalib-v0", {"distance": 3}, 1000, score)
    run = Run(task=task, agent=AgentSpec("fixed", "fixed", {}, 1), seed=0)
    assert key_of(pickle.loads(pickle.dumps(run))) == key_of(run)
