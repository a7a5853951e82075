"""What the loop guarantees whatever the agent asks, and whatever the chip does."""

import copy
import functools

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from selfcal_agents import Fixed, MaskedSPSA, ModelBased
from selfcal_gym.lab import Calibrator, Control

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")

SMALL = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3)


class Wild:
    """Asks for, and recommends, any of these numbers."""

    def __init__(self, numbers, problem, seed):
        self.numbers, self.size, self.rng = numbers, problem.num_controls, np.random.default_rng(seed)
        self.shots = 200

    def ask(self):
        return self.rng.choice(self.numbers, (2, self.size))

    def tell(self, rates):
        self.control = self.rng.choice(self.numbers, self.size)

    def recommend(self):
        return self.control


class Runaway(Fixed):
    """Walks away from where it started."""

    def _update(self, probes, rates):
        self._control = self._control + 0.01


class Spy(Fixed):
    told = ()

    def __init__(self, problem, seed):
        super().__init__(problem, seed, shots=500)

    def _update(self, probes, rates):
        Spy.told = (*Spy.told, rates)


def said(loop, words):
    return [text for _, text in loop.history.warnings if words in text]


@functools.cache
def surveyed(make_chip, agent, drift=0.25):
    chip = make_chip(20, drift=drift)
    return chip, chip.surveyed(agent)


@st.composite
def controls(draw):
    listed = []
    for qubits in [(0,), (1,), (2, 1), (2, 1)]:
        size, place = 10 ** draw(st.floats(-9, 9)), draw(st.sampled_from([0, 0.3, 1]))
        low = size * draw(st.floats(-1e6, 1e6))
        high, step = low + size, draw(st.none() | st.floats(1e-3, 2))
        value = min(low + place * size, high)
        listed.append(Control(f"c{len(listed)}", [qubits], value, low, high, step and step * size))
    return listed


@settings(max_examples=12)
@given(controls(), st.lists(st.floats() | st.floats(-1, 1), min_size=1, max_size=4))
def test_bounds_and_max_step_hold_for_every_probe_and_update(listed, numbers):
    loop, rng = Calibrator(SMALL, listed, functools.partial(Wild, numbers), 0), np.random.default_rng(0)
    steered = 0
    while steered < 25:
        before, probes = loop.best(), loop.ask()
        for probe in probes:
            loop.tell(probe, rng.random((min(probe.shots, 1200), SMALL.num_detectors)) < 0.1)
        for values in (*(probe.values for probe in probes), loop.best()):
            for control in listed:
                assert control.low <= values[control.name] <= control.high
                assert abs(values[control.name] - before[control.name]) <= (control.max_step or np.inf)
        steered += loop.scales is not None


@pytest.mark.parametrize(
    ("method", "broken", "cause"),
    [
        ("ask", lambda self: np.full((1, self.problem.num_controls), np.nan), "finite, got nan"),
        ("ask", lambda self: np.zeros(3), "shape"),
        ("recommend", lambda self: np.full(self.problem.num_controls, np.inf), "finite, got inf"),
        ("tell", lambda self, rates: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_an_agent_that_fails_is_replaced_and_moves_nothing(method, broken, cause):
    listed = [Control("x", [(0, 1)], 1.0, 0, 2, scale=0.5)]
    loop, rng = (
        Calibrator(SMALL, listed, type("Broken", (Fixed,), {method: broken}), 0),
        np.random.default_rng(0),
    )
    with pytest.warns(UserWarning, match=f"The agent failed.*{cause}"):
        while len(said(loop, "failed")) < 2:
            for probe in loop.ask():
                loop.tell(probe, rng.random((probe.shots, SMALL.num_detectors)) < 0.1)
    assert loop.best() == {"x": 1.0}


@pytest.mark.parametrize("step", [0.5, pytest.param(0.03, marks=pytest.mark.long)])
def test_it_goes_back_from_harm_and_says_so(make_chip, step):
    chip = make_chip(21, drift=0, step=step)
    loop = chip.surveyed(Runaway)
    while not said(loop, "did harm"):
        chip.drive(loop, 1)
        assert loop.shots < 1_000_000
    chip.drive(loop, 100_000)
    assert list(loop.best().values()) == list(chip.first) and not said(loop, "drifted")
    assert chip.drive(loop, 600_000) < 1.02 * chip.rate(chip.first)


def test_a_rise_of_the_floors_is_drift_and_no_reason_to_go_back(make_chip):
    chip, loop = copy.deepcopy(surveyed(make_chip, MaskedSPSA))
    chip.drive(loop, 500_000)
    chip.floors = 1.5 * chip.floors
    for _ in range(10):
        chip.drive(loop, 20_000)
        assert chip.gap_closed(loop.best()) > 0.5
    assert said(loop, "drifted") and not said(loop, "did harm")


@pytest.mark.long
def test_it_follows_a_later_jump(make_chip):
    chip, loop = copy.deepcopy(surveyed(make_chip, MaskedSPSA, 0))
    chip.drive(loop, 200_000)
    chip.setpoint = chip.first + 0.3 * chip.useful * chip.direction()
    chip.drive(loop, 600_000)
    assert said(loop, "drifted") and chip.gap_closed(loop.best()) > 0.7


@pytest.mark.parametrize(("value", "word"), [(0, "dead"), (1, "stuck"), (None, "coin flips")])
def test_a_broken_readout_is_named_hidden_from_the_agent_and_taken_back(make_chip, value, word):
    chip, loop = copy.deepcopy(surveyed(make_chip, Spy))

    def broken(events):
        events[:, chip.line] = value
        return chip.coin_flips(events) if value is None else events

    Spy.told = ()
    with pytest.warns(UserWarning, match=f"Set aside as .*{word}: "):
        chip.drive(loop, 60_000, broken)
    named = " ".join(said(loop, "Set aside")).replace(",", "").split()
    assert {name for name in named if name[0] == "D"} == {f"D{detector}" for detector in chip.line}
    told = np.vstack(Spy.told)[:, chip.line]
    assert len(told) > 5 and told.max() < 0.2 and told.mean(axis=0).min() > 0.01
    with pytest.warns(UserWarning, match="taken back: "):
        chip.drive(loop, 20_000)
    named = " ".join(said(loop, "taken back")).replace(",", "").split()
    assert {name for name in named if name[0] == "D"} == {f"D{detector}" for detector in chip.line}
    assert not said(loop, "drifted") and not said(loop, "did harm")


@pytest.mark.long
def test_a_readout_that_is_broken_from_the_start_spoils_nothing(make_chip):
    chip = make_chip(22)
    loop = chip.loop(ModelBased)
    chip.drive(loop, 900_000, chip.coin_flips)
    undecided = said(loop, "may be readout thresholds")  # which is so on a fifth of these chips
    assert len(loop.history.warnings) - len(undecided) == 1 and chip.gap_closed(loop.best()) > 0.5


@pytest.mark.parametrize(("probes", "chance"), [(1, 0.05), (1, 0.5), (7, 0.1), (9, 0.5)])
def test_a_burst_does_not_move_the_controls(make_chip, probes, chance):
    chip, loop = copy.deepcopy(surveyed(make_chip, MaskedSPSA))
    before, left = loop.best(), iter(range(probes))

    def burst(events):
        return events if next(left, None) is None else events ^ (chip.rng.random(events.shape) < chance)

    for _ in range(1 + probes // 3):
        chip.drive(loop, 1, burst)
        assert loop.best() == before
    chip.drive(loop, 20_000)
    assert loop.best() != before and not said(loop, "did harm") and not said(loop, "drifted")


def test_a_chip_that_gives_only_noise_is_left_alone(make_chip):
    chip, loop = copy.deepcopy(surveyed(make_chip, MaskedSPSA))
    before = loop.best()
    chip.drive(loop, 100_000, lambda events: chip.rng.random(events.shape) < 0.5)
    assert loop.best() == before and said(loop, "coin flips")
