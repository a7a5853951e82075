"""Controls, probes and shots as a lab gives them, and the loop's file."""

import copy
import pickle

import numpy as np
import pytest
import stim

from selfcal_agents import Fixed, MaskedSPSA, ModelBased
from selfcal_benchmarks.loading import registry
from selfcal_gym.lab import Calibrator, Control, History, Probe

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")

CODE = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4)
CONTROLS = [
    Control("gain", [(0, 1), (2, 1), (2, 3), (4, 3)], 1.0, 0.5, 1.5, 0.2),
    Control("readout", [(1,)], 7e9, 6.9e9, 7.1e9),
    *(Control(f"tap {i}", [(1, 2)], 0, -1, 1) for i in range(11)),
]


def noisy(values):
    error = 0.02 + 0.2 * (values["gain"] - 1.15) ** 2
    noise = {"after_clifford_depolarization": error, "before_measure_flip_probability": 0.01}
    return stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4, **noise)


def shots_of(probe):
    return noisy(probe.values).compile_detector_sampler(seed=probe.number).sample(probe.shots)


def advance(loop, batches, order=1):
    for _ in range(batches):
        for probe in loop.ask()[::order]:
            loop.tell(probe, shots_of(probe))
    return loop


def started(agent=MaskedSPSA):
    loop = Calibrator(CODE, CONTROLS, agent, seed=0)
    while loop.scales is None:
        advance(loop, 1)
    return loop


@pytest.fixture(scope="module")
def first_loop():
    return advance(started(), 3)


@pytest.fixture
def loop(first_loop):
    return copy.deepcopy(first_loop)


class Spy(Fixed):
    def tell(self, rates, pairs=None, applied=None):
        Spy.heard = self.problem, pairs, applied
        super().tell(rates)


@pytest.mark.parametrize("name", sorted(filter(registry.is_shipped, registry.entry_points())))
@pytest.mark.filterwarnings("ignore:.*steers only")
def test_any_agent_fits(name):
    assert not [
        text
        for _, text in advance(started(registry.load_agent(name)), 3).history.warnings
        if "failed" in text
    ]


def test_a_shared_control_is_calibrated():
    assert advance(started(ModelBased), 150).best()["gain"] == pytest.approx(1.15, abs=0.04)


def test_the_problem_links_each_gate_to_the_detectors_that_it_flips():
    advance(started(Spy), 1)
    problem, pairs, applied = Spy.heard
    assert (problem.num_gates, problem.params_per_gate) == (4, 8) and pairs.shape[1] and applied is None
    flipped = stim.Circuit(str(CODE).replace("CX 2 1 4 3", "CX 2 1 4 3\nDEPOLARIZE2(1e-6) 2 1"))
    rates = np.zeros(CODE.num_detectors)
    for error in flipped.detector_error_model().flattened():
        if error.type == "error":
            rates[[t.val for t in error.targets_copy() if t.is_relative_detector_id()]] += error.args_copy()[
                0
            ]
    np.testing.assert_allclose(problem.incidence.toarray()[:, 2], 2e6 * rates, rtol=1e-4)


def test_applied_values_reach_an_agent_that_takes_them():
    loop = started(Spy)
    for probe in loop.ask():
        loop.tell(probe, shots_of(probe), applied={"gain": 1.05})
    assert Spy.heard[2][0, 0] == pytest.approx(0.05 / loop.scales["gain"]) and not Spy.heard[2][0, 1:].any()


def test_the_order_of_telling_does_not_matter(loop):
    assert advance(copy.deepcopy(loop), 10, -1).best() == advance(loop, 10).best()


def test_measurements_with_sweep_bits_are_their_events():
    circuit = stim.Circuit("R 0 1 2 3 4\nCX sweep[0] 0") + noisy({"gain": 1})[1:]
    loops, rng = [Calibrator(circuit, CONTROLS, Fixed, 0) for _ in range(2)], np.random.default_rng(0)
    for probe in loops[0].ask():
        sweep = rng.random((probe.shots, 1)) < 0.5
        raw = circuit.compile_sampler(seed=probe.number).sample(probe.shots)
        events = circuit.compile_m2d_converter().convert(measurements=raw, append_observables=False)
        flips = stim.Circuit(str(circuit.without_noise()).replace("CX sweep[0] 0", "X 0")).reference_sample()
        with pytest.raises(ValueError, match="1 sweep bits; give them"):
            loops[0].tell(probe, measurements=raw)
        loops[0].tell(probe, measurements=(raw ^ (sweep & flips)).astype(int), sweep=sweep)
        loops[1].tell(probe, events)
    np.testing.assert_array_equal(*(each.history.table() for each in loops))


@pytest.mark.parametrize("nothing", [[], np.zeros((0, 10), bool), np.ma.masked_all((50, 10), bool)])
def test_an_empty_batch_is_asked_for_again(loop, nothing):
    before, probes, shots = loop.best(), loop.ask(), loop.shots
    for _ in range(10):
        for probe in loop.ask():
            loop.tell(probe, nothing)
    assert (loop.best(), loop.shots) == (before, shots) and "no shots" in loop.history.warnings[-1][1]
    assert [(p.values, p.shots) for p in loop.ask()] == [(p.values, p.shots) for p in probes]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"events": np.zeros((5, 9))}, r"shape \(shots, 10\)"),
        ({"events": np.zeros((5, 2), np.uint8)}, "bit-packed"),
        ({"events": np.full((5, 10), 0.5)}, "the value 0.5"),
        ({"events": np.full((5, 10), np.nan)}, "the value nan"),
        ({"events": [[0] * 10, [0]]}, "shape"),
        ({"measurements": np.zeros((5, 10))}, r"shape \(shots, 11\)"),
        ({}, "either events or measurements"),
        ({"events": [], "sweep": []}, "sweep goes with measurements"),
        ({"events": [], "applied": {"gian": 1}}, "Did you mean 'gain'"),
        ({"events": [], "applied": {"gain": np.nan}}, "gain must be a finite number"),
    ],
)
def test_bad_shots_are_refused_and_change_nothing(loop, arguments, message):
    before = pickle.dumps(loop)
    with pytest.raises(ValueError, match=message):
        loop.tell(loop.ask()[0], **arguments)
    assert pickle.dumps(loop) == before


def test_a_probe_is_told_once_and_only_to_its_own_loop(loop):
    probe, other = loop.ask()[:2]
    loop.tell(probe, shots_of(probe))
    before = pickle.dumps(loop)
    with pytest.raises(ValueError, match="already told"):
        loop.tell(probe, shots_of(probe))
    with pytest.raises(ValueError, match="no open probe"):
        loop.tell(Probe(other.number, {**other.values, "gain": 0}, 5), [])
    assert pickle.dumps(loop) == before and probe not in loop.ask()


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (lambda: [Control("a", (3,), 0, -1, 1)], "'a': qubits must list tuples"),
        (lambda: [Control("a", [(3,)], 2, -1, 1)], "'a': low must be under high"),
        (lambda: [Control("a", [(3,)], 0, -1, 1, 0)], "'a': max_step must"),
        (lambda: [Control("a", [(0, 4)], 0, -1, 1)], r"'a': no gate of the circuit acts on just \(0, 4\)"),
        (lambda: [Control("a", [(9,)], 0, -1, 1)], r"'a': no gate of the circuit acts on just \(9,\)"),
        (lambda: CONTROLS[:1] * 2, "2 controls are named 'gain'"),
        (lambda: [], "at least one"),
    ],
)
def test_bad_controls_are_named(controls, message):
    with pytest.raises(ValueError, match=message):
        Calibrator(CODE, controls(), Fixed)


def test_a_control_that_no_detector_sees_stays():
    controls = [CONTROLS[0], Control("spare", [(7,)], 0, -1, 1)]
    with pytest.warns(UserWarning, match="so they stay: spare"):
        loop = Calibrator(stim.Circuit("H 7") + CODE, controls, MaskedSPSA, 0)
    assert advance(loop, 30).best()["spare"] == 0 and loop.best()["gain"] != 1


def test_the_history_has_values_and_rates_by_name(loop):
    history = loop.history
    assert {name: own[-1] for name, own in history.values.items()} == loop.best()
    assert history.shots[-1] == loop.shots and len(history.detector_rates["D9"]) == len(history.rates)
    assert history.rates[0] == pytest.approx(shots_of(Probe(0, {"gain": 1}, 100_000)).mean(), rel=0.1)


def test_a_full_history_still_spans_the_run():
    history = History(["x"], 5000)
    for shots in range(1000):
        history.add(shots, 0, np.zeros(1), np.zeros(5000))
    assert 50 <= len(history.shots) <= 100 and history.shots[-1] == 999 and np.diff(history.shots).max() <= 32
    assert history.shots[0] < 32
