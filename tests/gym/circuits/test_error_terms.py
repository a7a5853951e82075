"""A new kind of hardware is a circuit and a map from offsets to error terms. All else is shared."""

import gymnasium
import jax
import numpy as np
import pytest
from scipy import sparse

import selfcal_gym
from selfcal_gym import functional
from selfcal_gym.circuits.codes.template import Line, Template, pauli, readout, slot
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.circuits.samplers.simulator import CircuitSimulator

ID = "MixedTerms-v0"
GATE_OF = np.array([0, 0, 1, 1, 2, 2, 3, 3])  # each term's


def template():
    """The checks ZZ and XX of a Bell pair: one through an ancilla, and one measured directly."""
    one_round = [
        *(pauli(0, "X0"), pauli(1, "Y0 Z1"), Line("CX", targets="0 2 1 2")),
        *(slot(2, [1, 2]), pauli(3, "X1 X2"), slot(4, [0]), pauli(5, "Z1")),
        *(readout(6, "MR", 2), readout(7, "MPP", "X0*X1")),
    ]
    detectors = [Line("DETECTOR", targets=f"rec[-{back}] rec[-{back + 2}]") for back in (1, 2)]
    start = [Line("R", targets="0 1 2"), Line("MPP", targets="Z0*Z1 X0*X1")]
    return Template([*start, Line("REPEAT", targets="4 {"), *one_round, *detectors, Line("}")])


class Angles:
    """Each of a gate's two controls is an angle, which flips its own term with chance sin^2."""

    links = sparse.csr_array((np.ones(8), (np.arange(8), GATE_OF)))

    def draw(self, normal):
        return 0.4 + 0.05 * normal((2, 4))

    def scaled(self, omega, gates, controls):
        return omega * controls * gates**0.5

    def excess(self, omega, x):
        xp = omega.__array_namespace__()
        chances = xp.stack([xp.sin(omega[p] * x[p]) ** 2 for p in range(2)], axis=1)
        return chances.reshape(8, -1)


def make_device(drift, sampler="auto", hardware=None, fold=False):
    simulator = CircuitSimulator(RateModel(template()), sampler)
    return CircuitDevice(simulator, np.linspace(0.002, 0.009, 8), 2, 1, 0, drift, hardware, fold, Angles())


@pytest.fixture(autouse=True)
def registered():
    selfcal_gym.register(ID, make_device)
    yield
    del gymnasium.registry[ID]


def test_each_kind_mixes_at_its_own_chance():
    assert template().mixing.tolist() == [2, 2, 16 / 15, 2, 4 / 3, 2, 2, 2]
    with pytest.raises(ValueError, match="one kind"):
        Template([pauli(0, "X0"), slot(0, [0])])


@pytest.mark.parametrize("hardware", [None, "superconducting"])
def test_exact_rates_are_those_of_stims_error_model(rates_of, hardware):
    device = make_device("step", hardware=hardware)
    device.reset(0)
    for control in np.random.default_rng(0).uniform(-1, 1, (10, 8)):
        rates = device.expected_rates(control)
        np.testing.assert_allclose(rates, rates_of(device.circuit(control)), rtol=1e-9)
        assert rates.min() > device.expected_rates(device.setpoint).min()


@pytest.mark.parametrize("fold", [False, True])
@pytest.mark.parametrize("sampler", ["moments", "stim"])
def test_samplers_have_the_means_and_variances_of_real_shots(sampler, fold):
    device, control, shots = make_device("none", sampler, fold=fold), np.full(8, 0.3), 1000
    device.reset(0)
    rates = device.measure(np.tile(control, (4000, 1)), shots)
    events = device.circuit(control).compile_detector_sampler(seed=0).sample(400_000)
    ours, theirs = (device.problem.fold(1.0 * each) for each in (rates, events))
    np.testing.assert_allclose(ours.mean(0), theirs.mean(0), rtol=0.02)
    np.testing.assert_allclose(shots * ours.var(0), theirs.var(0), rtol=0.1)
    assert shots * rates.mean(1).var() == pytest.approx(events.mean(1).var(), rel=0.1)


def test_the_jax_env_has_the_same_rates(rates_of):
    env, params = functional.make(ID, drift="none")
    control, device = np.linspace(-0.6, 0.6, 8), make_device("none")
    exact = env.expected_rates(env.reset(jax.random.key(0), params)[1], control)
    np.testing.assert_allclose(exact, device.problem.fold(rates_of(device.circuit(control))), rtol=1e-3)
    rough, params = functional.make(ID, hardware="superconducting")
    observation, state = rough.reset(jax.random.key(0), params)
    np.testing.assert_allclose(observation, rough.expected_rates(state, state.control), atol=0.04)


def test_it_keeps_the_promises_of_a_device():
    selfcal_gym.check_device(make_device)
