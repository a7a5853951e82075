"""What instruments bring: rounding, long jobs, changes by the lab, idle controls and bit orders."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from selfcal_agents import Fixed, Learned, MaskedSPSA, ModelBased
from selfcal_benchmarks.studies.lab.repetition_chip import RepetitionChip, gap_closed
from selfcal_benchmarks.studies.lab.steering import steer
from selfcal_benchmarks.studies.lab.threshold_chip import ThresholdChip
from selfcal_gym.lab import Calibrator, Control, SimulatedInstrument
from selfcal_gym.lab.controls import Limits

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")
AGENTS = pytest.mark.parametrize("agent", [ModelBased, MaskedSPSA, Learned])
STEADY = pytest.mark.parametrize("agent", [ModelBased, MaskedSPSA])  # `learned` needs finer steps
FIRST = "cx0-1.0"


@pytest.fixture
def chip():
    return RepetitionChip(3, 1, seed=0)


def loop_on(chip, agent=ModelBased, more=(), options=None, **changes):
    controls = [dataclasses.replace(control, **changes) for control in chip.controls]
    return Calibrator(chip.circuit, [*controls, *more], agent, 0, **options or {})


def closed(chip, loop):
    return 1 - chip.excess(loop.best()).mean() / 0.0144


def watched(chip, check):
    def run(values, shots):
        check(values, shots)
        return chip.run(values, shots)

    return run


@STEADY
def test_an_instrument_that_rounds_and_says_so_is_calibrated(chip, agent):
    loop = loop_on(chip, agent)
    while loop.shots < 800_000:
        for probe in loop.ask():
            applied = {name: round(value, 3) for name, value in probe.values.items()}
            loop.tell(probe, chip.run(applied, probe.shots), applied=applied)
    assert all(0.003 < scale < 0.008 for scale in loop.scales.values()) and closed(chip, loop) > 0.7


@STEADY
def test_every_value_is_a_multiple_of_a_coarse_resolution(chip, agent):
    def check(values, shots):
        assert all(value == round(value * 500) / 500 for value in values.values())

    loop = steer(loop_on(chip, agent, resolution=0.002), watched(chip, check), 800_000)
    check(loop.best(), 0)
    assert closed(chip, loop) > 0.7


@settings(max_examples=60)
@given(st.floats(1e-9, 1e6), st.floats(-1e4, 1e4), st.floats(1.01, 50), st.floats(1, 9), st.floats(-99, 99))
def test_rounding_keeps_the_limits_and_is_unbiased(resolution, low, span, step, wanted):
    low, span, step = low * resolution, span * resolution, step * resolution
    limits = Limits([Control("x", [(0,)], low, low, low + span, step, resolution)])
    start = limits.allowed(np.array([low + span / 2]))
    values = limits.toward(np.full((2000, 1), start + wanted * resolution), start, np.random.default_rng(0))
    assert (
        low <= values.min() <= values.max() <= low + span and np.abs(values - start).max() <= 1.00001 * step
    )
    np.testing.assert_allclose(values / resolution, (values / resolution).round(), rtol=0, atol=1e-5)
    if np.ptp(values):
        assert (values.mean() - start[0]) / resolution == pytest.approx(wanted, abs=0.06)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resolution": 0}, "resolution must be"),
        ({"resolution": 0.1, "max_step": 0.05}, "could not move"),
        ({"resolution": 2}, "no multiple"),
        ({"scale": -1}, "scale must be"),
    ],
)
def test_a_bad_resolution_or_scale_is_named(arguments, message):
    with pytest.raises(ValueError, match=f"'x': .*{message}"):
        Control("x", [(0,)], 0.5, 0.2, 0.9, **arguments)


@pytest.mark.parametrize(("distance", "controls"), [(3, 1), (3, 2), (5, 1)])
def test_150_long_jobs_close_nine_tenths_of_the_gap(distance, controls):
    gaps = [gap_closed("model-based", distance, controls, seed, jobs=150) for seed in range(3000, 3005)]
    assert np.median(gaps) > 0.9 and min(gaps) > 0.8


@AGENTS
def test_no_probe_is_under_min_shots_though_shots_are_lost(chip, agent):
    def run(values, shots):
        assert shots >= 4096
        return chip.run(values, shots)[: next(kept)]

    kept = iter([100, 9999, 9999, 0, 9999] * 100)
    assert steer(loop_on(chip, agent, options={"min_shots": 4096}), run, jobs=120).scales


def test_a_latency_makes_batches_long_and_few(chip):
    loops = [
        steer(loop_on(chip, options={"latency": latency}), chip.run, 2_000_000) for latency in (0, 100_000)
    ]
    assert len(loops[1].history.shots) < len(loops[0].history.shots) / 5 and closed(chip, loops[1]) > 0.8


def test_known_scales_are_kept_and_save_the_survey(chip):
    loop = loop_on(chip, scale=0.004)
    assert set(loop.scales.values()) == {0.004}
    assert steer(loop_on(chip, MaskedSPSA, scale=0.004), chip.run, 6000).best() != loop.best()
    assert set(steer(loop, chip.run, 400_000).scales.values()) == {0.004} and closed(chip, loop) > 0.8


@STEADY
def test_a_scale_that_the_probes_contradict_is_measured_again(chip, agent):
    loop = steer(loop_on(chip, agent), chip.run, 600_000)
    before = loop.scales
    centre = loop.best()[FIRST]

    def run(values, shots):  # the line's gain has risen, and its setpoint has moved
        return chip.run(values | {FIRST: centre + 6 * (values[FIRST] - centre + 0.001)}, shots)

    assert not loop.history.warnings
    ratios = {name: scale / before[name] for name, scale in steer(loop, run, 2_000_000).scales.items()}
    assert 1 / 12 < ratios.pop(FIRST) < 1 / 3 and all(0.4 < ratio < 2.5 for ratio in ratios.values())


@pytest.mark.parametrize("told", [0, 20_000, 200_000])
def test_narrowed_limits_hold_at_once_and_after_a_load(chip, told, tmp_path):
    def check(values, shots):
        assert 0.26 <= values[FIRST] <= 0.27 and abs(values[FIRST] - loop.best()[FIRST]) <= 0.001

    loop = steer(loop_on(chip), chip.run, told)
    running = loop.ask()[0]
    loop.update(FIRST, low=0.26, high=0.27, max_step=0.001)
    shots = loop.shots
    loop.tell(running, chip.run(running.values, running.shots))
    assert loop.shots == shots + running.shots and running not in loop.ask()
    loop.save(tmp_path / "loop")
    loop = Calibrator.load(tmp_path / "loop")
    steer(loop, watched(chip, check), told + 500_000)
    assert loop.controls[0].high == 0.27 and chip.excess(loop.best())[1:].mean() < 0.003
    with pytest.raises(AttributeError):
        loop.controls = chip.controls


@pytest.mark.parametrize("told", [0, 200_000])
def test_a_control_is_set_held_and_freed(chip, told):
    def check(values, shots):
        assert values[FIRST] == 0.25

    loop = steer(loop_on(chip), chip.run, told)
    loop.update(FIRST, value=0.25, hold=True)
    steer(loop, watched(chip, check), told + 300_000)
    assert loop.history.held == {FIRST: "the lab holds it"} and loop.best()[FIRST] == 0.25
    loop.update(FIRST, hold=False, max_step=math.inf)
    steer(loop, chip.run, told + 1_300_000)
    assert not loop.history.held and chip.excess(loop.best())[0] < 0.004


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("cx0-1", {}, "Did you mean"),
        (FIRST, {"value": 1}, "with the value between"),
        (FIRST, {"low": 0.4}, "low must be under high"),
        (FIRST, {"high": math.nan}, "high must be a finite"),
        (FIRST, {"max_step": 0}, "max_step must"),
        (FIRST, {"hold": "yes"}, "unknown hold"),
    ],
)
def test_a_bad_update_changes_nothing(chip, name, changes, message):
    loop = loop_on(chip)
    before = pickle.dumps(loop)
    with pytest.raises(ValueError, match=message):
        loop.update(name, **changes)
    assert pickle.dumps(loop) == before


def test_a_control_at_the_end_of_its_range_is_measured_and_calibrated(chip):
    is_low = chip.excess({control.name: 0.256 for control in chip.controls}) < 0.001
    limits = [{"low" if low else "high": 0.25} for low in is_low]
    controls = [
        dataclasses.replace(control, **own) for control, own in zip(chip.controls, limits, strict=True)
    ]
    assert closed(chip, steer(Calibrator(chip.circuit, controls, ModelBased, 0), chip.run, 800_000)) > 0.8


@AGENTS
def test_a_control_that_moves_no_detector_stays_and_is_named(chip, agent):
    phases = [Control("phase", [(2,)], 1.0, 0, 5, 0.5), Control("other phase", [(0, 1)], 1.0, 0, 5)]
    loop = steer(loop_on(chip, agent, phases), chip.run, 1_200_000)
    assert set(loop.history.values["phase"]) == set(loop.history.values["other phase"]) == {1.0}
    assert all("no detector sees it" in loop.history.held[control.name] for control in phases)
    assert "so they stay: phase, other phase" in loop.history.warnings[0][1] and closed(chip, loop) > 0.5


def test_a_control_that_comes_to_matter_is_freed(chip):
    def disconnected(values, shots):
        return chip.run(values | {FIRST: 0.25}, shots)

    loop = steer(loop_on(chip), disconnected, 300_000)
    assert list(loop.history.held) == [FIRST]
    steer(loop, chip.run, 1_600_000)
    assert not loop.history.held and closed(chip, loop) > 0.85


@pytest.mark.long
def test_controls_that_show_only_together_are_calibrated(make_chip):
    chip = make_chip(23, step=0.1)
    chip.drive(loop := chip.loop(ModelBased), 1_500_000)
    assert chip.gap_closed(loop.best()) > 0.75


@pytest.mark.parametrize("reset", [True, False])
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda bits: bits[:, ::-1], "last bit first"),
        (lambda bits: ~bits, "inverted"),
        (lambda bits: np.roll(bits, 5, axis=1), "last readout first"),
    ],
)
def test_measurements_in_the_wrong_order_are_refused(reset, mistake, message):
    chip = ThresholdChip(0, reset, "ancillas")
    loop = Calibrator(chip.circuit, chip.controls, Fixed)
    probe = loop.ask()[0]
    bits = chip.run(probe.values, probe.shots)
    with pytest.raises(ValueError, match=message):
        loop.tell(probe, measurements=mistake(bits))
    assert loop.shots == 0
    loop.tell(probe, measurements=bits)
    Calibrator(chip.circuit, chip.controls, Fixed, as_is=True).tell(probe, measurements=mistake(bits))


def test_events_in_the_wrong_order_are_refused():
    instrument = SimulatedInstrument(seed=0)
    loop = Calibrator(instrument.circuit, instrument.controls, Fixed)
    probe = loop.ask()[0]
    events = instrument.run(probe.values, probe.shots)
    with pytest.raises(ValueError, match="circuit's order"):
        loop.tell(probe, np.random.default_rng(0).permutation(events, axis=1))


def test_the_file_grows_in_proportion_to_the_controls(tmp_path):
    sizes = []
    for distance in (25, 100):
        chip = RepetitionChip(distance, 2, seed=0)
        steer(loop_on(chip, Fixed), chip.run, 10_000).save(tmp_path / "loop")
        sizes.append((tmp_path / "loop").stat().st_size / len(chip.controls))
    assert sizes[1] < 1.2 * sizes[0]
