import gymnasium
import numpy as np
from scipy.linalg import block_diag

from selfcal_gym.envs.landscape import survey


def test_surface_spectrum_is_that_of_the_sensitivities():
    device = gymnasium.make("SurfaceCalib-v0", distance=3).unwrapped.device
    found = survey(device, rays=2)
    # d(mean rate) / d(gate error), by hand from the formula for exact rates.
    slopes = (1 - 2 * device.expected_rates(device.setpoint)) / 2 @ device.problem.incidence / 48
    expected = np.sort((2 * slopes[:, None] * np.linalg.eigvalsh(device.gate_errors.omega.T)).ravel())
    np.testing.assert_allclose(found.eigenvalues, expected, rtol=3e-3, atol=1e-9)
    assert found.is_minimum and device.clock == 0
    assert found.flat_directions.shape == ((expected < 1e-12).sum(), 205)
    np.testing.assert_allclose(
        device.mean_rates(found.flat_directions.toarray()), device.oracle_rate, rtol=1e-4
    )


def test_rydberg_rate_is_convex_only_near_the_setpoint():
    found = survey(gymnasium.make("Rydberg412-v0").unwrapped.device, rays=4, reach=2)
    assert found.is_minimum
    assert 0.1 < found.convex_radii.min() <= found.convex_radii.max() < 2
    assert len(found.plot().axes) == 2


def test_the_survey_sees_crosstalk_and_the_present_floors():
    device = gymnasium.make("SurfaceCalib-v0", hardware={"crosstalk": 0.2}).unwrapped.device
    device.reset(0)
    device.idle(5_000_000)
    found = survey(device, rays=1)
    slopes = (1 - 2 * device.expected_rates(device.setpoint)) / 2 @ device.problem.incidence / 48
    felt, coupling = block_diag(*(2 * slopes * device.gate_errors.omega).T), device.coupling.toarray()
    expected = np.linalg.eigvalsh(coupling.T @ felt @ coupling)
    np.testing.assert_allclose(found.eigenvalues, expected, rtol=1e-2, atol=1e-6 * expected.max())
    flat = found.flat_directions.toarray()
    assert found.is_minimum and len(flat) >= (expected < 1e-12).sum() > 20
    np.testing.assert_allclose(device.mean_rates(flat), device.oracle_rate, rtol=1e-4)
