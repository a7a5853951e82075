"""Three logical qubits on one drifting device: the agent's, one at control 0, and one at the setpoint."""

import collections
from collections.abc import Callable, Iterator

import numpy as np

from selfcal_gym.circuits.codes.endless import Endless
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.pairs import NO_PAIRS, averaging, tally

from .bulk import Bulk
from .decoder import BUFFER, COMMIT, SlidingDecoder
from .priors import FittedPriors
from .qubit import Qubit

_SPANS = 40  # of time, in which the logical errors are counted
_COUNTED = 60_000  # rounds whose logical errors are counted at once
_STRETCH, _IN_A_BURST = 20_000, 1000  # the most rounds that have the same chances of errors
_BURST = 0.002  # the share by which a stretch's errors must be raised for it to be cut finer
_LEAST_ERROR = 1e-4  # that the nominal priors give each error term


class Chip:
    """The device's clock moves as they run.

    Args:
        rounds, budget: the rounds to run, or without them the shots.
        priors, seed, progress: as in `stream`.

    Attributes:
        edges: the rounds at which each span of time begins and ends.
        counts: (3, spans), the logical errors of each qubit in each.
    """

    def __init__(
        self,
        device: CircuitDevice,
        rounds: int | None,
        budget: int,
        priors: str,
        seed: int,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        circuit = device.simulator.model.template
        assert isinstance(circuit, Endless)
        self._device = device
        self._progress = progress
        self._rounds_a_shot = circuit.rounds
        self.rounds = budget * circuit.rounds if rounds is None else rounds
        self.edges = np.unique(np.linspace(0, self.rounds, _SPANS + 1).round().astype(int))
        self.counts = np.zeros((3, len(self.edges) - 1), int)

        self._bulk = bulk = Bulk(circuit)
        errors = np.maximum(device.gates.base_error, np.full((1, len(circuit.mixing)), _LEAST_ERROR))
        nominal = bulk.edge_strengths(bulk.strengths(errors)[0])
        self._uncounted = 0  # rounds
        self._qubits = []
        for rng in np.random.default_rng([seed, 2]).spawn(3):
            decoder = SlidingDecoder(
                bulk, nominal, FittedPriors(bulk, nominal) if priors == "fitted" else None
            )
            self._qubits.append(Qubit(bulk, decoder, rng))

    @property
    def shots_left(self) -> int:
        return self.rounds // self._rounds_a_shot - self._device.clock

    def wait(self, control: np.ndarray, shots: int) -> None:
        """Run shots that the agent does not see."""
        collections.deque(self._run(control, shots), maxlen=0)

    def measure(self, control: np.ndarray, shots: int, pairs: bool) -> np.ndarray:
        """Run shots, and return what `Device.measure` would."""
        problem = self._device.problem
        seen = tally(self._run(control, shots), problem.pairs if pairs else NO_PAIRS)
        rates = self._device.simulator.model.group_means(seen.rates) if self._device.folded else seen.rates
        return np.append(rates, averaging(problem.pair_group) @ seen.differing) if pairs else rates

    def finish(self, control: np.ndarray) -> None:
        """Run to the end, and on until the decoders have passed it."""
        self.wait(control, self.shots_left + (COMMIT + 2 * BUFFER) // self._rounds_a_shot + 2)
        self._count()

    def _run(self, control: np.ndarray, shots: int) -> Iterator[np.ndarray]:
        """The events of the agent's qubit, a stretch at a time: (shots, detectors)."""
        device = self._device
        end = device.clock + shots
        while device.clock < end:
            length = min(end - device.clock, max(_STRETCH // self._rounds_a_shot, 1))
            if device.surge(length) > _BURST:
                length = min(length, max(_IN_A_BURST // self._rounds_a_shot, 1))
            yield self._stretch(control, length)

    def _stretch(self, control: np.ndarray, shots: int) -> np.ndarray:
        device = self._device
        raised = 1 + device.surge(shots)
        middle = device.clock + shots / 2
        setpoint = device.idle(shots)
        offsets = np.array([control - setpoint, -setpoint, 0 * setpoint])
        strengths = raised * self._bulk.strengths(device.errors_at(offsets, middle))

        rounds = shots * self._rounds_a_shot
        events = [qubit.run(own, rounds) for qubit, own in zip(self._qubits, strengths, strict=True)]
        self._uncounted += rounds
        if self._uncounted >= _COUNTED:
            self._count()
        if self._progress:
            self._progress(min(device.clock * self._rounds_a_shot, self.rounds), self.rounds)
        return events[0].reshape(shots, -1)

    def _count(self) -> None:
        self.counts += [np.histogram(qubit.logical_errors(), self.edges - 0.5)[0] for qubit in self._qubits]
        self._uncounted = 0
