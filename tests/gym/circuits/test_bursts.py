import gymnasium
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from selfcal_gym import Hardware
from selfcal_gym.circuits.faults.bursts import Bursts


def device_of(bursts, env_id="SurfaceCalib-v0", **arguments):
    env = gymnasium.make(env_id, hardware=Hardware(bursts=bursts), drift="none", **arguments)
    env.reset(seed=0)
    return env.unwrapped.device


def window_means(device, shots, windows):
    return device.measure(np.zeros((windows, device.problem.num_controls)), shots).mean(axis=1)


@given(
    st.sampled_from([2e-5, 1e-2]),
    st.integers(0, 10**10),
    st.lists(st.integers(1, 1000) | st.integers(1, 10**10), min_size=2, max_size=5),
)
def test_bursts_do_not_depend_on_the_windows(rate, start, spans):
    bursts, starts = Bursts(rate, 0), (start + np.cumsum([0, *spans[:-1]])).tolist()
    parts = [bursts.surge(*window) * window[1] for window in reversed(list(zip(starts, spans, strict=True)))]
    assert sum(parts) == pytest.approx(Bursts(rate, 0).surge(start, sum(spans)) * sum(spans), abs=1e-6)


@pytest.mark.parametrize("shots", [50, 500, 10**5, 10**8])
def test_surges_have_the_moments_of_campbells_theorem(shots):
    bursts, windows = Bursts(2e-5, 1), 100_000 if shots < 1000 else 1000
    surges = [bursts.surge(index * max(shots, 5000), shots) for index in range(windows)]
    width = shots / 250
    assert np.mean(surges) == pytest.approx(2e-5 * 250, rel=0.1)
    assert np.var(surges) == pytest.approx(2e-5 * 250 * (width - 1 + np.exp(-width)) / width**2, rel=0.15)


@pytest.mark.parametrize("sampler", ["moments", "stim"])
def test_a_burst_doubles_measured_rates_and_decays(sampler):
    arguments = {"base_error": 0.012, "rounds": 5}
    finder = device_of(2e-5, sampler="moments", **arguments)
    peak = int(window_means(finder, 50, 4000).argmax())
    device, seen = device_of(2e-5, sampler=sampler, **arguments), []
    for _ in range(40):
        device.clock = finder.clock - 50 * (4000 - peak + 5)
        windows = device.windows(np.zeros((25, 205)), 50)
        seen.append(windows.rates.mean(axis=1) / device.oracle_rate - 1)
    rise = np.mean(seen, axis=0)
    assert 0.75 < rise.max() < 1.05 and abs(rise[:2].mean()) < 0.05
    assert 50 * rise.sum() == pytest.approx(250, rel=0.1)
    np.testing.assert_allclose(windows.true_rates, device_of(0, **arguments).oracle_rate)
    np.testing.assert_allclose(50 * windows.rates, np.rint(50 * windows.rates))


@pytest.mark.parametrize("sampler", ["moments", "stim"])
def test_a_long_window_holds_many_bursts_and_no_rate_passes_a_half(sampler):
    device = device_of(2e-3, sampler=sampler)
    assert window_means(device, 10**6, 1)[0] / device.oracle_rate == pytest.approx(1.5, rel=0.03)
    with pytest.warns(UserWarning, match="starts saturated"):
        device = device_of(1e-2, sampler=sampler, base_error=0.1)
    np.testing.assert_allclose(device.measure(np.zeros(205), 20_000), 0.5, atol=0.02)


def test_window_variance_matches_the_public_record(shared):
    folder = shared / "hardware"
    events = stim.read_shot_data_file(path=str(folder / "detection_events.b8"), format="b8", num_detectors=40)
    shots = events.mean(axis=1)
    recorded = shots.reshape(100, 500).mean(axis=1).var(ddof=1) / (shots.var() / 500)
    rough, plain = (
        window_means(device_of(bursts, "StimCalib-v0", circuit=folder / "circuit_noisy.stim"), 500, 20_000)
        for bursts in (2e-5, 0)
    )
    # The record has one burst, so it is compared with the stretches of its length that have one.
    high = (rough > plain.mean() + 5 * plain.std()).reshape(-1, 100)
    single = (high & ~np.roll(high, 1, axis=1)).sum(axis=1) == 1
    ratios = rough.reshape(-1, 100).var(axis=1, ddof=1)[single] / plain.var()
    assert recorded == pytest.approx(4.1, abs=0.15)
    assert np.quantile(ratios, 0.05) < recorded < np.quantile(ratios, 0.95)
