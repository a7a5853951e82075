import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import expm

from selfcal_gym import rydberg
from selfcal_gym.rydberg.pulse import make_pulse

PULSE = make_pulse(None)


def gate(errors):
    return rydberg.gate_unitaries(PULSE.phases, PULSE.duration, PULSE.theta, errors)


@given(
    arrays(float, 100, elements=st.floats(-7, 7)),
    st.floats(0.1, 20),
    arrays(float, 4, elements=st.floats(-2, 2)),
)
def test_gates_are_unitary(phases, duration, errors):
    unitary = rydberg.gate_unitaries(phases, duration, 1.0, errors)
    np.testing.assert_allclose(unitary @ unitary.conj().T, np.eye(9), atol=1e-12)


def test_blocks_agree_with_the_full_hamiltonian():
    errors = np.array([0.07, -0.2, 0.1, 0.3])
    s = (np.arange(100) + 0.5) / 100
    blockade, one, expected = np.diag([1] * 8 + [0]), np.eye(3), np.eye(9)
    for phase in PULSE.phases + errors[1] * np.sin(2 * np.pi * s) + errors[2] * np.sin(4 * np.pi * s):
        drive = (1 + errors[0]) / 2 * np.exp(1j * phase) * np.outer(one[1], one[2])
        drive = drive + drive.conj().T
        hamiltonian = blockade @ (np.kron(drive, one) + np.kron(one, drive)) @ blockade
        expected = expm(-1j * hamiltonian * PULSE.duration / 100) @ expected
    rz, z = np.diag([1, np.exp(-1j * PULSE.theta), 1]), np.diag([1, -1, 1])
    expected = expm(-0.5j * errors[3] * np.kron(z, z)) @ np.kron(rz, rz) @ expected
    np.testing.assert_allclose(gate(errors), expected, atol=1e-12)


def test_propagator_is_jitted_batched_and_differentiated():
    def leakage(errors):
        return abs(gate(errors)[2, 1]) ** 2

    errors = np.random.default_rng(0).normal(0, 0.1, (3, 4))
    with jax.enable_x64(True):
        gradients = np.array(jax.jit(jax.vmap(jax.grad(leakage)))(jnp.array(errors)))
    differences = [[(leakage(row + h) - leakage(row - h)) / 2e-6 for h in 1e-6 * np.eye(4)] for row in errors]
    np.testing.assert_allclose(gradients, differences, atol=1e-8)


def test_shipped_pulse_is_the_time_optimal_cz():
    qubits = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    np.testing.assert_allclose(gate(np.zeros(4))[qubits], np.diag([1, 1, 1, -1]), atol=1e-3)
    assert rydberg.fidelity(PULSE) > 0.9999
    assert (PULSE.duration, abs(PULSE.theta)) == (7.612, pytest.approx(2.17, abs=0.015))


@pytest.mark.long
def test_the_command_makes_the_shipped_pulse_again(selfcal):
    selfcal("pulse", "--out", "pulse.json")
    again = make_pulse("pulse.json")
    assert rydberg.fidelity(again) > 0.9999
    np.testing.assert_allclose(
        again.phases - again.phases.mean(), PULSE.phases - PULSE.phases.mean(), atol=0.02
    )
