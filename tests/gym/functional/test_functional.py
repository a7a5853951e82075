"""The JAX envs, against the NumPy envs and real Stim shots."""

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from selfcal_gym import Drift, Hardware, functional
from selfcal_gym.rl import GateView

KEY = jax.random.key(0)
STILL = Hardware.only("floor_spread", "sensitivity_spread", "crosstalk")


def keys(count, seed=1):
    return jax.random.split(jax.random.key(seed), count)


def test_exact_rates_are_the_numpy_envs_and_gradients_their_differences(env_spec):
    env_id, arguments = env_spec
    arguments = {**arguments, "drift": "none"} | ({} if "Rydberg" in env_id else {"hardware": STILL})
    env, params = functional.make(env_id, autoreset=False, action_scale=0.3, **arguments)
    device = gymnasium.make(env_id, **arguments).unwrapped.device
    action, direction = np.random.default_rng(0).uniform(-0.9, 0.9, (2, env.problem.num_controls))

    def outcome(action):
        observation, _, reward, _, info = env.step(KEY, env.reset(KEY, params)[1], action, params)
        return jnp.array([reward, info["true_rate"], info["oracle_rate"]]), observation

    found = jax.jit(jax.jacrev(lambda a: (outcome(a)[0][:2], outcome(a)), has_aux=True))(action)
    gradients, (values, observation) = jax.device_get(found)
    exact = [device.expected_rates(0.3 * (action + step * direction)).mean() for step in (0, 1e-3, -1e-3)]
    assert env.observation_space(params).contains(observation)
    assert values[0] == pytest.approx(-observation[env.problem.detector_group].mean(), rel=1e-5)
    np.testing.assert_allclose(values[1:], [exact[0], device.oracle_rate], rtol=1e-3)
    assert gradients[1] @ direction == pytest.approx((exact[1] - exact[2]) / 2e-3, rel=0.01)
    # The reward's gradient is that of the exact rate, and a little of the noise's.
    assert 1e-4 < np.linalg.norm(gradients.sum(0)) / np.linalg.norm(gradients[1]) < 0.3
    assert not jax.config.jax_enable_x64


def real_moments(device, control, shots):
    """The variance of one real shot's folded rates, and of their mean over detectors."""
    problem, exact = device.problem, device.expected_rates(control)
    sampler = device.circuit(control).compile_detector_sampler(seed=0)
    sums = np.column_stack([problem.fold(np.eye(len(exact))), np.full(len(exact), 1 / len(exact))]).astype(
        "f"
    )
    chunks = (sampler.sample(20_000).astype("f") @ sums - exact @ sums for _ in range(shots // 20_000))
    return np.mean([(chunk**2).mean(0) for chunk in chunks], axis=0)


@pytest.mark.parametrize(
    ("env_id", "arguments", "size", "shots"),
    [
        ("SurfaceCalib-v0", {"distance": 3}, 0.0, 2_000_000),
        pytest.param("BBCalib-v0", {"rounds": 3}, 0.4, 100_000, marks=pytest.mark.long),
    ],
)
def test_folded_noise_is_that_of_real_shots_in_jax_and_numpy(env_id, arguments, size, shots):
    env, params = functional.make(env_id, drift="none", action_scale=1, autoreset=False, **arguments)
    device = gymnasium.make(env_id, drift="none", fold=True, **arguments).unwrapped.device
    problem, state = env.problem, env.reset(KEY, params)[1]
    control = np.random.default_rng(0).uniform(-size, size, problem.num_controls)
    batch = jax.jit(jax.vmap(lambda key: env.step(key, state, control, params)[0]))
    traced = np.concatenate([batch(keys(2500, seed)) for seed in range(12)], dtype=float)
    errors = np.tile(device.gate_errors(control[None], device.gate_errors.still_floors), (30_000, 1))
    plain = problem.fold(device.simulator.sample(errors, 2000, [np.random.default_rng(0)])[0])
    real = real_moments(device, control, shots)
    for rates in (traced, plain):
        np.testing.assert_allclose(rates.mean(0), problem.fold(device.expected_rates(control)), rtol=0.01)
        rates = np.column_stack([rates, rates[:, problem.detector_group].mean(1)])
        np.testing.assert_allclose(2000 * rates.var(0), real, rtol=0.05)


def test_episodes_end_and_restart_under_vmap_and_scan_with_a_new_device():
    arguments = {"distance": 2, "drift": "step+walk", "hardware": "superconducting", "params_per_gate": 2}
    env, params = functional.make("SurfaceCalib-v0", device_seed=None, max_episode_steps=3, **arguments)
    first, state = jax.vmap(env.reset, (0, None))(keys(2), params)
    traces = []

    def step(state, key):
        traces.append(key)
        actions = jnp.ones(state.control.shape)
        observation, state, _, done, info = jax.vmap(env.step, (0, 0, 0, None))(key, state, actions, params)
        return state, (observation, done, info, state.control[:, 0], state.chip.omega[:, 0, 0, 0])

    state = state._replace(time=jnp.array([0, 1]))
    observations, done, info, controls, omegas = jax.device_get(
        jax.lax.scan(step, state, keys(10).reshape(5, 2))[1]
    )
    assert done.T.tolist() == [[0, 0, 1, 0, 0], [0, 1, 0, 0, 1]] and len(traces) == 1
    assert (info["truncated"] == done).all() and first.shape == observations[0].shape
    assert ((info["final_observation"] != observations).any(axis=2) == done).all()
    assert ((np.diff(omegas, axis=0) != 0) == done[1:]).all()
    np.testing.assert_allclose(controls[:, 0], [0.05, 0.1, 0, 0.05, 0.1], atol=1e-7)
    assert (info["true_rate"] > info["oracle_rate"]).all()


def test_step_compiles_once_and_the_clock_stays_exact():
    drift = {"name": "jumps", "times": [3 * 2**31 + 1]}
    env, params = functional.make("SurfaceCalib-v0", distance=2, shots=2**31 - 1, drift=drift, truth=False)
    state, before = env.reset(KEY, params)[1], type(env).step._cache_size()
    moved = []
    for key in keys(4):
        _, state, _, _, info = env.step(key, state, env.action_space(params).sample(key), params)
        moved.append(bool(env.setpoint(state).any()))
    assert type(env).step._cache_size() == before + 1 and set(info) == {"truncated", "final_observation"}
    assert moved == [False, False, True, True] and env.clock(state) == 5 * (2**31 - 1)


def test_drawn_devices_and_moving_floors_have_the_numpy_envs_statistics():
    arguments = {"distance": 3, "hardware": "superconducting", "device_seed": None, "drift": "step"}
    env, params = functional.make("SurfaceCalib-v0", **arguments)
    device = gymnasium.make("SurfaceCalib-v0", **arguments).unwrapped.device

    def rates(key):
        state = env.reset(key, params)[1]
        return [
            env.expected_rates(state, control, params).mean()
            for control in (state.control, env.setpoint(state))
        ]

    def plain(seed):
        device.reset(seed)
        return device.problem.fold(device.expected_rates([0 * device.setpoint, device.setpoint])).mean(1)

    ours, theirs = (
        np.array(jax.jit(jax.vmap(rates))(keys(500))).T,
        np.array([plain(seed) for seed in range(500)]),
    )
    np.testing.assert_allclose(ours.mean(0), theirs.mean(0), rtol=0.04)
    np.testing.assert_allclose(ours.std(0), theirs.std(0), rtol=0.2)


def test_the_pure_gate_view_agrees_with_per_gate():
    class Signs:
        def integers(self, *_, **__):
            return (np.asarray(state.view.signs) + 1) / 2

    env, params = functional.make("SurfaceCalib-v0", max_episode_steps=12)
    gates, view = functional.PerGate(env, radius=0.08), GateView(env.problem, radius=0.08)
    state, group = gates.reset(KEY, params)[1], env.problem.detector_group
    for key in keys(5):
        actions, device = np.asarray(jax.random.normal(key, (41, 6))), state.device
        observations, state, rewards, done, _ = gates.step(key, state, actions, params)
        rates = []
        for own, probe in zip(jax.random.split(key, 4)[1:3], view.probes(actions, Signs()), strict=True):
            observation, device, _ = jax.jit(env.apply)(own, device, probe[0], params)
            rates.append(np.asarray(observation)[None, group])
        np.testing.assert_allclose(rewards, view.update(*rates, np.array([2000])), atol=2e-3)
        np.testing.assert_allclose(observations, view.observations(), atol=2e-3)
        assert not done
    _, state, _, done, _ = gates.step(KEY, state, actions, params)
    assert done and not state.view.control.any()


class Own(Drift):
    def draw(self, num_controls, rng):
        return lambda clock: np.zeros(num_controls)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"drift": Own() + "step"}, "Own is Python code"),
        ({"sampler": "stim"}, "real Stim shots"),
        ({"shots": 50}, r"pass shots=\d+ or more"),
        ({"render_mode": "human"}, "cannot render"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_the_reason(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        functional.make("SurfaceCalib-v0", **arguments)


def test_the_numpy_rydberg_env_keeps_its_precision_after_the_jax_one(python):
    script = """
        import gymnasium, jax, selfcal_gym
        from selfcal_gym.rydberg import propagator, twirled
        device = gymnasium.make("Rydberg412-v0").unwrapped.device
        pulse, errors = device.pulse, 0.1 * device.setpoint.reshape(8, 4)
        def rates(errors):
            entries = propagator.gate_entries(pulse.phases.copy(), pulse.duration, pulse.theta, errors)
            return twirled.pattern_probabilities(entries, 50) @ twirled.SIGNS.copy()
        traced = jax.make_jaxpr(rates)(errors)
        print(abs(device.expected_rates(2 * device.setpoint) - rates(errors)).max() < 1e-12)
    """
    assert python(script).strip() == "True"
