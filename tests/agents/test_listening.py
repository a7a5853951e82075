import numpy as np
import pytest

from selfcal_agents.listening import Listener
from selfcal_benchmarks import run


@pytest.mark.parametrize(("events", "windows"), [(600, 1), (10, 69), (4, 6250)])
def test_a_quiet_device_is_heard_for_longer(events, windows):
    listener = Listener()
    for _ in range(windows):
        assert not listener.ready
        listener.hear(np.array([events / 1024]), 1024)
    assert listener.ready


@pytest.mark.parametrize("agent", ["model-based", "learned"])
def test_the_first_probes_do_not_swamp_a_device_with_no_floor(agent):
    env = {"drift": {"name": "step", "amplitude": 0.03}}
    assert run("Rydberg412-v0", agent, env=env, preset="tuned", budget=500_000, seed=4000).harm < 1.02


def test_a_fast_drift_that_looks_like_a_step_does_little_harm():
    env = {"drift": {"name": "sinusoid", "amplitude": 0.13, "period": 15_000}}
    assert run("Rydberg412-v0", "model-based", env=env, preset="tuned", seed=4001).harm < 1.05
