import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.report.charts import paper
from selfcal_gym.rydberg import DenseRoute

ERRORS = arrays(float, (8, 4), elements=st.floats(-0.5, 0.5))


def device_of(**arguments):
    """Its controls are the errors in physical units."""
    return make_device("Rydberg412-v0", {"drift": "none", "control_scale": 1, **arguments})


@pytest.mark.parametrize("rounds", [0, 50])
def test_reference_values(shared, rounds):
    reference = json.loads((shared / "reference" / "rydberg412.json").read_text())
    device = device_of(pulse=reference, settle_rounds=rounds)
    assert len(reference["cases"]) == 3
    for case in reference["cases"]:
        rates = device.expected_rates(np.ravel(case["errors"]))
        np.testing.assert_allclose(rates, case[f"rates_after_{rounds}_rounds"], rtol=0, atol=1e-8)


@pytest.mark.parametrize(("size", "rounds"), [(0.03, 0), (0.3, 5)])
def test_fast_and_dense_routes_agree(size, rounds):
    errors = np.random.default_rng(rounds).uniform(-size, size, (8, 4))
    fast = device_of(settle_rounds=rounds).expected_rates(errors.ravel())
    np.testing.assert_allclose(fast, DenseRoute(errors).rates(rounds), rtol=0, atol=1e-9)


def test_sampled_twirls_approach_the_exact_one_and_coherences_matter_little():
    errors = np.random.default_rng(0).uniform(-0.035, 0.035, (8, 4))
    exact = DenseRoute(errors, coherences=True).rates(0)
    sampled = DenseRoute(errors, twirl="sampled", coherences=True, instances=40, seed=0).rates(0)
    np.testing.assert_allclose(sampled, exact, rtol=0.15)
    dropped = device_of(settle_rounds=0).expected_rates(errors.ravel())
    assert 0 < abs(dropped.mean() / exact.mean() - 1) < 0.02


@settings(max_examples=8)
@given(ERRORS, st.sampled_from(["exact", "sampled", "none"]), st.booleans())
def test_a_dense_round_keeps_the_trace_and_positivity(errors, twirl, coherences):
    vector = np.random.default_rng(0).normal(size=81)
    state = np.outer(vector, vector) / (vector @ vector)
    branches = DenseRoute(errors, twirl=twirl, coherences=coherences, seed=0).branches(state)
    assert np.einsum("bii", branches).sum() == pytest.approx(1, abs=1e-10)
    assert np.linalg.eigvalsh(branches).min() > -1e-10


@given(ERRORS)
def test_a_constant_schedule_gives_the_settled_rates(errors):
    device = device_of()
    rates, leaked = device.trajectory(np.tile(errors.ravel(), (52, 1)))
    np.testing.assert_allclose(rates[-1], device.expected_rates(errors.ravel()), atol=1e-10)
    assert 0 <= leaked.min() <= leaked.max() < 1


def test_leaked_population_agrees_with_the_dense_route():
    schedule = np.random.default_rng(0).uniform(-0.2, 0.2, (3, 32))
    state = np.zeros((81, 81))
    state[np.ix_([0, 40], [0, 40])] = 0.5
    share = (np.array(list(np.ndindex(3, 3, 3, 3))) == 2).mean(axis=1)
    for errors, leaked in zip(schedule, device_of().trajectory(schedule).leaked, strict=True):
        state = DenseRoute(errors.reshape(8, 4)).branches(state).sum(axis=0)
        assert leaked == pytest.approx(share @ state.diagonal().real, abs=1e-10)


def test_abac_forgets_its_history():
    rates, _ = paper.abac()
    a, b, again, c = paper.plateaus(rates)
    assert abs(a - again) < 0.02 * min(abs(a - b), abs(a - c))
    unsettled = np.abs(rates[450:650] / again - 1) > 1e-3
    assert 10 < unsettled.sum() < 100


def test_shot_noise_is_multinomial_and_correlated():
    device, control = device_of(), np.full(32, 0.03)
    exact, rates = device.expected_rates(control), device.measure(np.tile(control, (4000, 1)), 100)
    np.testing.assert_allclose(rates.mean(axis=0), exact, rtol=0.03)
    np.testing.assert_allclose(rates.var(axis=0), exact * (1 - exact) / 100, rtol=0.1)
    assert np.corrcoef(rates.T)[0, 1] > 0.08


def test_compiles_once_and_leaves_the_float_setting_alone(python):
    script = """
        import gymnasium, jax, numpy as np
        compiled = []
        jax.monitoring.register_event_duration_secs_listener(
            lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
        )
        env = gymnasium.make("selfcal_gym:Rydberg412-v0")
        env.reset(seed=0)
        for _ in range(5):
            env.step(env.action_space.sample())
        print(len(compiled))
        for rows in range(1, 40):
            env.unwrapped.device.measure(np.zeros((rows, 32)), 10 + rows)
        print(len(compiled), jax.numpy.ones(1).dtype)
    """
    assert python(script).split() == ["1", "3", "float32"]


def test_after_a_fork_the_env_works_and_an_optax_agent_names_the_remedy(python):
    script = """
        import os, jax
        jax.numpy.ones(3).sum()
        if os.fork() == 0:
            import gymnasium, selfcal_agents
            env = gymnasium.make("Rydberg412-v0")
            print(env.reset(seed=0)[1]["true_rate"] > 0.01, flush=True)
            try:
                selfcal_agents.SPSA(env.unwrapped.problem, 0)
            except RuntimeError as error:
                print(error, flush=True)
            os._exit(0)
        os.wait()
    """
    works, message = python(script).splitlines()
    assert works == "True" and "spawn" in message
