"""A readout that leans fires fewer detectors and hides errors. The loop must not be fooled by that."""

import numpy as np
import pytest
import stim

from selfcal_agents import Fixed, Learned, MaskedSPSA, ModelBased
from selfcal_benchmarks.studies.lab.steering import steer
from selfcal_benchmarks.studies.lab.threshold_chip import ThresholdChip
from selfcal_gym.circuits.measurements import Measurements
from selfcal_gym.lab import Calibrator, Control, SimulatedInstrument
from selfcal_gym.lab.response.outcomes import Outcomes
from selfcal_gym.lab.shots import Shots

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")
LONG = pytest.mark.long


def steered(chip, agent, shots, kind="measurements"):
    loop = Calibrator(chip.circuit, chip.controls, agent, 0)
    run = chip.run if kind == "measurements" else lambda *job: events_of(chip.circuit, chip.run(*job))
    return steer(loop, run, shots, kind=kind)


def events_of(circuit, measurements):
    return circuit.compile_m2d_converter().convert(measurements=measurements, append_observables=False)


def thresholds_named(loop):
    return {
        name
        for _, text in loop.history.warnings
        if "act like" in text
        for name in text.split(": ")[1].split(", ")
    }


def test_on_the_mock_a_lean_lowers_the_rate_and_raises_logical_errors():
    pytest.importorskip("pymatching")
    chip = ThresholdChip(0, reset=False, owners="all")
    leaning = dict.fromkeys(chip.thresholds, 30)
    rates = [events_of(chip.circuit, chip.run(values, 20_000)).mean() for values in ({}, leaning)]
    assert rates[1] < 0.9 * rates[0]
    assert chip.logical_errors(leaning, 1, 100_000) > 1.5 * chip.logical_errors({}, 1, 100_000)


@pytest.mark.parametrize("owners", [pytest.param("ancillas", marks=LONG), "all"])
@pytest.mark.parametrize("reset", [pytest.param(True, marks=LONG), False])
@pytest.mark.parametrize("agent", [ModelBased, *(pytest.param(a, marks=LONG) for a in (Learned, MaskedSPSA))])
def test_neither_logical_state_gets_worse_and_the_gates_are_calibrated(agent, reset, owners):
    pytest.importorskip("pymatching")
    chip = ThresholdChip(1, reset, owners, gates=True)
    best = steered(chip, agent, 1_500_000).best()
    for state in (0, 1):
        assert chip.logical_errors(best, state) < 1.1 * chip.logical_errors({}, state)
    assert chip.gap_closed(best) > (0.9 if agent is ModelBased else 0.5)


@pytest.mark.parametrize(
    ("lean", "reset", "kind"),
    [
        (40, False, "events"),
        (-40, True, "measurements"),
        pytest.param(-40, False, "measurements", marks=LONG),
    ],
)
def test_a_threshold_that_is_off_either_way_is_named_and_corrected(lean, reset, kind):
    chip = ThresholdChip(2, reset, "ancillas", lean)
    loop = steered(chip, Fixed, 800_000 if reset or lean > 0 else 2_000_000, kind)
    assert thresholds_named(loop) == set(chip.thresholds)
    assert max(map(abs, loop.best().values())) < 15


def lone_controls(rounds, seed=0):
    """A chip whose lone controls add Pauli errors, and whose readouts misread 1 far more often than 0."""
    rng = np.random.default_rng(seed)
    noise = {"after_clifford_depolarization": 0.005}
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=rounds, **noise).flattened()

    def run(values, shots):
        flips = "".join(f"X_ERROR({0.005 + 0.01 * (values[f'x{q}'] - 1) ** 2}) {q}\n" for q in range(5))
        noisy = stim.Circuit(str(circuit).replace("MR ", f"{flips}MR "))
        outcomes = noisy.compile_sampler(seed=rng.integers(2**63)).sample(shots)
        return outcomes ^ (rng.random(outcomes.shape) < np.where(outcomes, 0.04, 0.005))

    controls = [Control(f"x{qubit}", [(qubit,)], 0, -5, 5, 1) for qubit in range(5)]
    return Calibrator(circuit, controls, ModelBased, 0), run


def test_other_controls_of_the_same_qubits_are_left_to_the_agent():
    loop = steer(*lone_controls(rounds=5), 500_000, kind="measurements")
    assert not thresholds_named(loop) and not loop.history.held
    assert np.mean((np.array(list(loop.best().values())) - 1) ** 2) < 0.1


def test_a_control_that_cannot_be_judged_is_held_and_the_remedy_is_named():
    loop = steer(*lone_controls(rounds=1), 400_000, kind="measurements")  # no earlier outcome foretells any
    assert "random prepared states" in loop.history.held["x1"] and abs(loop.best()["x1"]) < 0.1


def test_random_prepared_states_leave_thresholds_to_the_agent():
    chip = ThresholdChip(3, reset=True, owners="all", lean=40)
    circuit = stim.Circuit("".join(f"CX sweep[{q // 2}] {q}\n" for q in range(0, 10, 2))) + chip.circuit
    loop = Calibrator(circuit, chip.controls, ModelBased, 0)
    rng = np.random.default_rng(0)
    qubits = Measurements.of(circuit).qubits
    while loop.shots < 600_000:
        for probe in loop.ask():
            sweep = rng.random((probe.shots, 5)) < 0.5
            prepared = np.hstack([np.tile(sweep[:, 1:] ^ sweep[:, :-1], 6), sweep])
            outcomes = chip.circuit.compile_sampler(seed=probe.number).sample(probe.shots) ^ prepared
            thresholds = np.array(list(probe.values.values()))[qubits]
            voltages = np.where(outcomes, 100, -100) + rng.normal(0, 46, outcomes.shape)
            loop.tell(probe, measurements=voltages > thresholds, sweep=sweep)
    assert not thresholds_named(loop) and max(abs(loop.best()[f"q{q}.threshold"]) for q in (1, 3, 5, 7)) < 15


@pytest.mark.parametrize("task", ["repetition_code:memory", "surface_code:rotated_memory_z"])
def test_events_show_the_outcomes_that_the_circuit_fixes(task):
    noise = {"after_clifford_depolarization": 0.003, "before_measure_flip_probability": 0.01}
    memory = stim.Circuit.generated(task, distance=5, rounds=3, **noise)
    first = min(qubit for qubit in Measurements.of(memory).qubits[-5:])
    circuit = memory + stim.Circuit(f"R {first}\nX {first}\nM {first}\nDETECTOR rec[-1]")  # which reads 1
    measurements = circuit.compile_sampler(seed=0).sample(2000)
    signs = Outcomes(circuit, Measurements.of(circuit)).signs(Shots(events_of(circuit, measurements)))
    is_fixed = np.abs(measurements.mean(axis=0) - 0.5) > 0.1
    assert np.array_equal(signs.any(axis=1), is_fixed)
    assert np.mean((signs > 0)[is_fixed] != measurements.T[is_fixed]) < 0.001  # logical errors


def test_the_simulated_instrument_misreads_as_it_says():
    instrument = SimulatedInstrument(seed=0, thresholds=40, drift="none")
    name = "q9.readout.threshold"  # which checks Z, and is the second to be measured
    right = {control.name: -40 for control in instrument.controls if control.name.endswith("threshold")}
    leaning, fair = instrument.misreadings()[name], instrument.misreadings(right)[name]
    assert leaning[1] > 5 * fair[1] and fair[0] == pytest.approx(fair[1])
    first, second = (instrument.measure(values, 200_000)[:, 1].mean() for values in ({}, right))
    ones = (second - fair[0]) / (1 - sum(fair))
    assert first == pytest.approx(leaning[0] + ones * (1 - sum(leaning)), abs=0.003) and ones < 0.1


@LONG
def test_the_simulated_instrument_rehearses_thresholds():
    instrument = SimulatedInstrument(seed=1, thresholds=0)
    loop = Calibrator(instrument.circuit, instrument.controls, ModelBased, 0)
    before = instrument.true_rate()
    best = steer(loop, instrument.measure, 1_500_000, kind="measurements").best()
    assert max(abs(best[f"q{qubit}.readout.threshold"]) for qubit in (9, 13, 14, 18)) < 12  # they check Z
    assert before - instrument.true_rate(best) > 0.8 * (before - instrument.device.oracle_rate)


@pytest.mark.parametrize("seed", [30, 39])
def test_readouts_that_flip_both_outcomes_alike_are_not_taken_for_thresholds(make_chip, seed):
    """By chance, a lean on each of these chips reaches about 3.5 standard errors."""
    assert not make_chip(seed).surveyed(ModelBased).history.warnings
