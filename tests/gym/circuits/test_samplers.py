"""Shot noise, against Stim's own detector sampler."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.studies.devices.sampler import agreement
from selfcal_gym import Hardware


def device_of(env_id="SurfaceCalib-v0", **arguments):
    device = make_device(env_id, arguments)
    device.reset(0)
    return device


@pytest.mark.parametrize("drift", ["none", "step"])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("SurfaceCalib-v0", {"distance": 3}),
        pytest.param("BBCalib-v0", {"code": 72, "rounds": 3}, marks=pytest.mark.long),
    ],
)
def test_moments_match_real_shots(env_id, arguments, drift):
    device = device_of(env_id, **arguments, drift=drift, sampler="moments")
    # These sizes measure each variance to about 1%.
    errors = agreement(
        device, np.zeros(device.problem.num_controls), 2000, windows=40_000, stim_shots=300_000
    )
    assert abs(errors.mean) < 0.01
    assert abs(errors.mean_variance) < 0.05
    assert abs(errors.masked_variance) < 0.05


def test_noise_is_correlated_between_detectors():
    device = device_of(drift="none")
    rates = device.measure(np.zeros((4000, 205)), 2000)
    independent = rates.var(axis=0).sum() / 48**2
    assert rates.mean(axis=1).var() / independent == pytest.approx(2.2, rel=0.1)


@pytest.mark.parametrize("shots", [1001, 20_000, 100_003])
def test_stim_sampler_agrees_with_exact_rates(shots):
    device = device_of(sampler="stim")
    exact = device.expected_rates(np.zeros(205))
    z = (device.measure(np.zeros((10, 205)), shots) - exact) / np.sqrt(exact * (1 - exact) / shots)
    assert np.abs(z).max() < 4.5
    assert z.std() == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("ignore:the device starts saturated")
@given(st.sampled_from(["auto", "moments", "stim"]), st.integers(1, 3000), st.floats(0.001, 20))
def test_rates_are_whole_counts(sampler, shots, sensitivity):
    counts = shots * device_of(sampler=sampler, sensitivity=sensitivity).measure(np.zeros(205), shots)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert 0 <= counts.min() <= counts.max() <= shots


@pytest.mark.parametrize(("shots", "chosen"), [(20, "stim"), (2000, "moments")])
def test_auto_takes_real_shots_when_events_are_few(shots, chosen):
    auto, other = (device_of(sampler=name).measure(np.zeros(205), shots) for name in ("auto", chosen))
    np.testing.assert_array_equal(auto, other)


def test_stim_samplers_memory_is_flat_in_shots():
    device = device_of(sampler="stim")
    tracemalloc.start()
    device.measure(np.zeros(205), 2_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000 * 48 / 8 / 10


def test_an_agent_learns_alike_on_both_samplers():
    def curves(sampler):
        settings = {"shots": 2000, "radius": 0.15, "learning_rate": 0.02, "decay": None}
        results = [
            run(
                "SurfaceCalib-v0",
                "masked-spsa",
                env={"sampler": sampler},
                settings=settings,
                budget=3e5,
                seed=seed,
            )
            for seed in range(8)
        ]
        return np.array([result.curve["rate"] for result in results])

    fast, real = curves("moments"), curves("stim")
    assert real[:, -1].mean() < 0.4 * real[:, 0].mean()
    assert (np.abs(fast.mean(0) - real.mean(0)) <= real.std(0, ddof=1)).all()


@pytest.mark.parametrize("rounds", [1, 2, 3, 9, 20])
def test_detectors_covary_as_their_exact_pairs_say_in_every_round(rounds):
    arguments = {"distance": 3, "rounds": rounds, "hardware": Hardware(sensitivity_spread=1)}
    device, paired = device_of(**arguments, sampler="moments"), device_of(**arguments, pairs=True)
    problem, control = paired.problem, np.zeros(205)
    first, second = problem.pairs.T
    exact = device.expected_rates(control)
    strengths = problem.pair_strengths(exact, paired.expected_pair_rates(control))[problem.pair_group]
    weights = (1 - 2 * exact) / np.sqrt(4 * exact * (1 - exact))
    expected = weights[first] * weights[second] * np.expm1(4 * strengths)
    found = np.corrcoef(device.measure(np.zeros((10_000, 205)), 10_000).T)[first, second]
    assert expected.max() > 0.15  # well over the tolerance
    np.testing.assert_allclose(found, expected, atol=0.06)
