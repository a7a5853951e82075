"""A stream has the logical errors of Stim's long shots, and shows an agent what its env would."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pymatching
import pytest

from selfcal_agents import Fixed
from selfcal_benchmarks import stream
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.streaming import chip, decoder
from selfcal_benchmarks.streaming.bulk import Bulk
from selfcal_benchmarks.streaming.priors import FittedPriors
from selfcal_benchmarks.streaming.qubit import Qubit

SURFACE, TRANSMON = "SurfaceCalib-v0", "TransmonCalib-v0"
STILL = {"drift": "none", "base_error": 0.005}
ROUNDS = 60  # of Stim's shots


def by_stim(env_id, arguments, rounds):
    """Logical errors per round, from shots that are decoded whole."""
    device = make_device(env_id, {**arguments, "rounds": ROUNDS})
    circuit = device.circuit(device.setpoint)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        rounds // ROUNDS, separate_observables=True
    )
    matching = pymatching.Matching(
        circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    )
    return (1 - (1 - 2 * (matching.decode_batch(events) != flips).mean()) ** (1 / ROUNDS)) / 2


def by_stream(env_id, arguments, rounds, **options):
    """Without drift the three qubits are alike."""
    return np.mean(
        list(stream(env_id, "fixed", rounds // 3, env=arguments, **options).logical_errors_per_round.values())
    )


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SURFACE, {**STILL, "distance": 3}),
        (SURFACE, {**STILL, "distance": 5}),
        (TRANSMON, {"drift": "none", "tls": 0, "basis": "x"}),
        pytest.param(TRANSMON, {"drift": "none", "tls": 0, "distance": 5}, marks=pytest.mark.long),
    ],
)
def test_without_drift_it_errs_as_stims_long_shots_do(env_id, arguments):
    """Each side counts over 6,000 errors, so chance gives under 2%."""
    assert by_stream(env_id, arguments, 2_400_000) == pytest.approx(
        by_stim(env_id, arguments, 2_400_000), rel=0.1
    )


@pytest.mark.parametrize(("buffer", "is_right"), [(12, True), (1, False)])
def test_short_windows_and_stretches_change_nothing_unless_the_buffer_is_too_short(
    monkeypatch, buffer, is_right
):
    monkeypatch.setattr(decoder, "COMMIT", 4)
    monkeypatch.setattr(decoder, "BUFFER", buffer)
    monkeypatch.setattr(chip, "_STRETCH", 600)
    monkeypatch.setattr(chip, "_COUNTED", 100)
    arguments = {**STILL, "distance": 5, "base_error": 0.007}
    ratio = by_stream(SURFACE, arguments, 150_000) / by_stim(SURFACE, arguments, 600_000)
    assert (abs(ratio - 1) < 0.15) == is_right


def parts(errors=0.01, priors=None):
    device = make_device(SURFACE, {"endless": True, "pairs": True, "base_error": 0.003})
    bulk = Bulk(device.simulator.model.template)
    chances = np.broadcast_to(errors, (1, len(device.gates.mixing)))
    strengths = bulk.strengths(chances)[0]
    qubit = Qubit(
        bulk, decoder.SlidingDecoder(bulk, bulk.edge_strengths(strengths), priors), np.random.default_rng(0)
    )
    return device, bulk, strengths, qubit, device.simulator.rates(chances)[0]


def test_errors_carry_from_one_stretch_into_the_next():
    _, _, strengths, qubit, rates = parts()
    rounds = np.vstack([qubit.run(strengths, 1) for _ in range(8000)])
    np.testing.assert_allclose(rounds.mean(axis=0), rates[:8], atol=0.018)
    after = [(qubit.run(strengths, 1), qubit.run(0 * strengths, 2))[1] for _ in range(1000)]
    assert np.mean(after, axis=0)[0].mean() > 0.01 and not np.any(after, axis=0)[1].any()


def test_fitted_priors_follow_the_errors():
    errors = np.random.default_rng(0).uniform(0.001, 0.02, (2, 41))
    _, bulk, nominal, qubit, _ = parts()
    priors = FittedPriors(bulk, bulk.edge_strengths(nominal))
    for strengths in bulk.strengths(errors):
        for _ in range(3):
            priors.hear(qubit.run(strengths, 260_000)[:, bulk.checks])
            assert priors.are_due
            fitted = priors.strengths()
        np.testing.assert_allclose(fitted, bulk.edge_strengths(strengths), rtol=0.1, atol=0.001)


def test_the_agent_sees_the_rates_and_pairs_of_its_env_and_its_probes_count():
    told = []

    class Prober(Fixed):
        def __init__(self, problem, seed):
            super().__init__(problem, seed, shots=500)

        def ask(self):
            return np.full((1, self.problem.num_controls), 0.3)

        def tell(self, rates, pairs=None):
            told.append(np.append(rates, pairs))

    env = {**STILL, "pairs": True, "endless": True, "base_error": 0.001}
    busy = stream(SURFACE, Prober, 600_000, env=env).logical_errors_per_round
    device = make_device(SURFACE, env)
    control = np.full(device.problem.num_controls, 0.3)
    wanted = np.append(device.expected_rates(control), device.expected_pair_rates(control))
    np.testing.assert_allclose(np.mean(told, axis=0), wanted, atol=0.007)

    hardware = dict.fromkeys(
        ["floor_spread", "sensitivity_spread", "crosstalk", "defects", "floor_wander", "bursts"], 0
    )
    rested = stream(SURFACE, Prober, 600_000, env={**env, "hardware": {**hardware, "latency": 1500}})
    assert busy["agent"] > 10 * busy["oracle"]
    assert rested.logical_errors_per_round["agent"] == pytest.approx(
        (busy["agent"] + 3 * busy["oracle"]) / 4, rel=0.15
    )


def test_bursts_cause_errors():
    quiet, struck = (
        by_stream(SURFACE, {**STILL, "hardware": {"bursts": rate}}, 900_000) for rate in (0, 2e-3)
    )
    assert struck > 1.5 * quiet


def test_an_agent_keeps_the_qubit_near_the_oracle_and_fitted_priors_help():
    env = {
        "base_error": 0.003,
        "hardware": {"latency": 0, "floor_spread": 1},
        "drift": {"name": "step", "amplitude": 0.2},
    }
    nominal, fitted = (
        stream(SURFACE, "model-based", 3_000_000, env=env, priors=priors).logical_errors_per_round
        for priors in ("nominal", "fitted")
    )
    assert nominal["agent"] - nominal["oracle"] < 0.4 * (nominal["fixed"] - nominal["oracle"])
    assert fitted["oracle"] < nominal["oracle"]


def test_memory_is_flat_in_rounds():
    peaks = []
    for rounds in (1, 300_000, 1_500_000):
        tracemalloc.start()
        stream(SURFACE, "fixed", rounds, env=STILL, priors="fitted", settings={"shots": 5000})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_the_command(selfcal):
    command = "stream", SURFACE, "masked-spsa", "--rounds", "1e5"
    first, second = (json.loads(selfcal(*command, "--json", "--out", "a.png").stdout) for _ in range(2))
    rates = first["logical_errors_per_round"]
    assert rates == second["logical_errors_per_round"] and Path("a.png").stat().st_size > 10_000
    assert all(low < rates[name] < high for name, (low, high) in first["intervals"].items())
    assert sum(first["over_time"]["logical_errors"]["fixed"]) == round(rates["fixed"] * 1e5)
    assert "no calibration" in selfcal(*command).stdout
    assert "cannot be endless" in selfcal("stream", "BBCalib-v0", "fixed", code=2).stderr
    assert "unknown priors" in selfcal(*command, "--priors", "true", code=2).stderr
    assert "from 3 to 15" in selfcal(*command, "--env", "distance=2", code=2).stderr
