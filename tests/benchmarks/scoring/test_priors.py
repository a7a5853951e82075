"""The fit of gate errors to measured rates."""

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.scoring.priors import circuit_with, fit_gate_errors, fit_to_shots, nominal_errors


@pytest.fixture(scope="module")
def surface():
    return registry.make_device("SurfaceCalib-v0", {"distance": 3}).simulator


def model_of(*errors):
    """One gate for each detector."""
    text = "".join(f"DEPOLARIZE1({p}) {q}\nM {q}\nDETECTOR rec[-1]\n" for q, p in enumerate(errors))
    return registry.make_device("StimCalib-v0", {"circuit": stim.Circuit(text)}).simulator.model


@pytest.mark.parametrize("factor", [0.5, 1, 8])
def test_a_common_factor_is_found(surface, factor):
    rates = surface.rates(np.full((1, 41), factor * 1e-3))[0]
    np.testing.assert_allclose(fit_gate_errors(surface.model, rates, 10**6, 1e-3), factor * 1e-3, rtol=0.01)


@pytest.mark.parametrize("nominal", [0.02, 0])
def test_gates_that_can_be_told_apart_are_found(nominal):
    truth = np.array([0.01, 0.03, 0.002, 0.06])
    fitted = fit_gate_errors(model_of(*[nominal] * 4), 2 / 3 * truth, 10**8)
    np.testing.assert_allclose(fitted, truth, rtol=0.01)


def test_a_bad_gate_stands_out_in_stims_shots(surface):
    errors = np.full(41, 1e-3)
    errors[20] = 0.03
    rates = surface.model.template.fill(errors).compile_detector_sampler(seed=0).sample(100_000).mean(0)
    fitted = fit_gate_errors(surface.model, rates, 100_000, 1e-3)
    assert fitted.argmax() == 20
    np.testing.assert_allclose(surface.rates(fitted[None])[0], surface.rates(errors[None])[0], rtol=0.1)


def test_few_shots_move_the_gates_less_than_many():
    model, rates = model_of(0.03, 0.03, 0.03), [0.02, 0.02, 0.06]
    few, many = (fit_gate_errors(model, rates, shots)[2] for shots in (50, 10**6))
    assert nominal_errors(model)[2] < few < 0.05 < 0.085 < many


@settings(max_examples=6)
@given(st.lists(st.floats(0, 1), min_size=48, max_size=48), st.integers(1, 10**12))
def test_any_rates_give_errors_that_stim_takes(surface, rates, shots):
    fitted = fit_gate_errors(surface.model, rates, shots, 1e-3)
    assert (fitted >= 0).all() and (fitted * surface.model.template.mixing < 1).all()


def test_a_circuit_takes_errors_above_and_below_its_own():
    errors = np.array([0.03, 0.3, 0.15, 0.06])
    circuit = circuit_with(model_of(0.15, 0.15, 0.15, 0), errors)
    rates = circuit.compile_detector_sampler(seed=0).sample(400_000).mean(axis=0)
    np.testing.assert_allclose(rates, 2 / 3 * errors, atol=0.002)


def test_what_no_gate_explains_is_not_forced_on_the_gates(surface):
    """Readout of the data is ten times worse than the model says."""
    rates = surface.rates(np.full((1, 41), 1e-3))[0]
    rates[-4:] += 0.03
    factors = fit_gate_errors(surface.model, rates, 10**6, 1e-3) / 1e-3
    assert 0.5 < factors.min() < factors.max() < 2


@pytest.mark.parametrize("seed", range(5))
def test_pairs_find_rough_gates_far_better_than_rates(surface, seed):
    errors = 3e-3 * np.random.default_rng(seed).lognormal(0, 0.5, 41)
    events = surface.model.template.fill(errors).compile_detector_sampler(seed=seed).sample(100_000)
    fits = (
        fit_gate_errors(surface.model, events.mean(0), len(events), 3e-3),
        fit_to_shots(surface.model, np.array_split(events, 3), 3e-3),
    )
    by_rates, by_pairs = (np.std(fitted - errors) for fitted in fits)
    assert by_pairs < 0.7 * by_rates < 0.7 * np.std(errors)
