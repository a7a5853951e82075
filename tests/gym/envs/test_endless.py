"""An endless qubit has the rates of a long circuit's middle rounds, and all that works on its env works."""

import gymnasium
import jax
import numpy as np
import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.scoring.logical import logical_rates
from selfcal_gym import functional
from selfcal_gym.rl import PerGate

BOTH = pytest.mark.parametrize("env_id", ["SurfaceCalib-v0", "TransmonCalib-v0"])


def device_of(env_id, **arguments):
    device = registry.make_device(env_id, {"hardware": "superconducting", **arguments})
    device.reset(1)
    return device


@BOTH
@pytest.mark.parametrize(("distance", "basis", "rounds"), [(3, "z", 6), (4, "x", 1), (5, "x", 3)])
def test_its_rates_are_those_of_the_middle_of_a_long_circuit(env_id, distance, basis, rounds, rates_of):
    endless = device_of(env_id, distance=distance, basis=basis, rounds=rounds, endless=True)
    control = np.random.default_rng(0).uniform(-0.2, 0.2, endless.problem.num_controls)
    long = device_of(env_id, distance=distance, basis=basis, rounds=16).circuit(control)
    times = np.array([place[2] for place in long.get_detector_coordinates().values()])
    middle = rates_of(long)[(times >= 6) & (times < 6 + rounds)]
    assert len(middle) == (distance**2 - 1) * rounds
    np.testing.assert_allclose(endless.expected_rates(control), middle, rtol=1e-5)  # Stim prints six digits
    assert endless.problem.detector_group.max() < distance**2 - 1


@BOTH
@pytest.mark.parametrize("sampler", ["moments", "stim"])
def test_its_pairs_are_those_of_stims_long_shots(env_id, sampler):
    endless = device_of(env_id, endless=True, pairs=True, hardware=None, sampler=sampler)
    control = np.zeros(endless.problem.num_controls)
    events = (
        device_of(env_id, rounds=20, hardware=None)
        .circuit(control)
        .compile_detector_sampler(seed=0)
        .sample(50_000)
    )
    wanted = endless.problem.pair_rates(events[:, 44:92])
    np.testing.assert_allclose(endless.expected_pair_rates(control), wanted, atol=0.006)
    endless.clock = 0
    np.testing.assert_allclose(endless.measure(control, 1000, pairs=True)[48:], wanted, atol=0.045)


@pytest.mark.parametrize("name", sorted(filter(registry.is_shipped, registry.entry_points())))
def test_every_agent_runs(name):
    env = {"endless": True, "pairs": True, "fold": True, "hardware": {"latency": 1000}}
    assert np.isfinite(run("TransmonCalib-v0", name, env=env, budget=30_000).scores["regret"])


@BOTH
def test_it_is_calibrated_viewed_drawn_and_compiled(env_id):
    result = run(env_id, "model-based", env={"endless": True}, budget=400_000)
    assert result.scores["gap_closed"] > 0.7
    with pytest.raises(ValueError, match="selfcal stream"):
        logical_rates(result, 100)

    env = gymnasium.make(env_id, endless=True, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().ndim == 3
    gates = PerGate(gymnasium.make_vec(env_id, 2, endless=True))
    gates.reset(seed=0)
    assert np.isfinite(gates.step(gates.action_space.sample())[1]).all()

    arguments = {"endless": True, "drift": "none", **({"tls": 0} if "Transmon" in env_id else {})}
    compiled, params = functional.make(env_id, **arguments)
    observation = jax.jit(compiled.reset)(jax.random.key(0), params)[0]
    oracle = gymnasium.make(env_id, **arguments).reset(seed=0)[1]["oracle_rate"]
    assert float(observation.mean()) == pytest.approx(oracle, rel=0.15)


@pytest.mark.parametrize("env_id", ["BBCalib-v0", "StimCalib-v0", "Rydberg412-v0", "StressCalib-v0"])
def test_another_env_refuses_it(env_id):
    with pytest.raises(TypeError, match="Only SurfaceCalib-v0 and TransmonCalib-v0 can be endless"):
        gymnasium.make(env_id, endless=True)
