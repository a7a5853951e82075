"""The whole loop on real shots: what it gains, and what it costs when there is nothing to gain."""

import functools

import numpy as np
import pytest

from selfcal_agents import Learned, MaskedSPSA, ModelBased
from selfcal_gym.lab import Calibrator, SimulatedInstrument

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")
LONG = pytest.mark.long


@LONG
@pytest.mark.parametrize(("agent", "least"), [(ModelBased, 0.85), (Learned, 0.7), (MaskedSPSA, 0.85)])
def test_it_closes_the_gap_with_dropped_shots_and_a_broken_readout(make_chip, agent, least):
    closed = []
    for chip in map(make_chip, (10, 11, 12)):  # Stim's shots differ between CPUs
        loop = chip.loop(agent)
        chip.drive(loop, 1_500_000, chip.dropped)
        chip.drive(loop, 1_500_000, lambda events, chip=chip: chip.dropped(chip.coin_flips(events)))
        closed.append(chip.gap_closed(loop.best()))
    assert np.median(closed) > least


@LONG
@pytest.mark.parametrize("agent", [ModelBased, Learned, MaskedSPSA])
def test_without_drift_its_probes_and_moves_add_under_two_percent(make_chip, agent):
    chip = make_chip(11, drift=0, step=None)
    assert chip.drive(chip.loop(agent), 3_000_000) < 1.02 * chip.rate(chip.first)


def test_a_class_runs_with_its_own_lab_preset_under_the_users_settings(make_chip):
    built = []

    class Mine(MaskedSPSA):
        presets = {"lab": {"radius": 0.3, "shots": 700}}  # noqa: RUF012

        def __init__(self, problem, seed, **settings):
            built.append(settings)
            super().__init__(problem, seed, **settings)

    for agent in (Mine, functools.partial(Mine, shots=900), type("Heir", (Mine,), {})):
        make_chip(0).loop(agent)
    assert built == [{"radius": 0.3, "shots": 700}, {"radius": 0.3, "shots": 900}, {}]


@pytest.mark.parametrize("ranges", [(1, 10), (30, 1000)])
def test_scales_follow_the_response_and_not_the_range(make_chip, ranges):
    chip = make_chip(12, step=None, ranges=ranges)
    scales = np.array(list(chip.surveyed(ModelBased).scales.values()))
    ratios = scales / (chip.useful * (0.01 / 0.015) ** 0.5)  # at which each adds an error of 0.01
    assert 0.8 < np.median(ratios) < 1.25 and np.mean((ratios > 0.5) & (ratios < 2)) > 0.95


def test_the_first_probes_are_small(make_chip):
    chip = make_chip(12, step=None)
    loop = chip.loop(ModelBased)
    chip.drive(loop, 1)
    spans = np.array([control.high - control.low for control in chip.controls])
    widest = max(np.abs((list(probe.values.values()) - chip.first) / spans).max() for probe in loop.ask())
    assert 0 < widest < 0.005


def test_the_simulated_instrument_gives_the_rates_of_its_env():
    instrument = SimulatedInstrument(seed=0)
    instrument.set({"q10.drive.amplitude": 7.5})
    control = np.equal(instrument.device.problem.control_names, "q10.drive.amplitude") * 0.5
    exact = instrument.device.expected_rates(control)
    assert (
        instrument.true_rate() == pytest.approx(exact.mean())
        and instrument.units["q10.drive.amplitude"] == "%"
    )
    np.testing.assert_allclose(instrument.run({}, 50_000).mean(axis=0), exact, atol=0.007)
    assert instrument.device.clock == 50_000
    with pytest.raises(ValueError, match=r"q10.drive.amplitude must be from -15"):
        instrument.set({"q10.drive.amplitude": 16})


@LONG
def test_it_calibrates_the_simulated_instrument():
    instrument = SimulatedInstrument(seed=1)
    loop, before = Calibrator(instrument.circuit, instrument.controls, ModelBased, 0), instrument.true_rate()
    while loop.shots < 700_000:
        for probe in loop.ask():
            loop.tell(probe, instrument.run(probe.values, probe.shots))
    assert before - instrument.true_rate(loop.best()) > 0.5 * (before - instrument.device.oracle_rate)
