"""A circuit device's signals as a linear function of its error terms, with their noise."""

import numpy as np
from scipy import linalg, sparse

from selfcal_gym.circuits.designs import problem_for
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.gates.signals import Signals

_STALE = 0.1  # the relative change of the rates at which the noise is computed again
_BURST = 10.0  # the variance, in one shot, that is granted to a share by which all signals rise together
_RIDGE = 1e-3  # on the correlations, for signals that always move together


class Readout:
    """Signals are those of `Signals`, or without pairs only the first of them.

    Attributes:
        weights: sparse (signals, terms), the rise of each per unit of a term's chance.
        covariance: (signals, signals), from one shot at about the rates that were last read.
    """

    def __init__(self, device: CircuitDevice) -> None:
        simulator = device.simulator
        gates = device.gates
        self._fold = device.problem.fold
        model = simulator.model
        pairs = simulator.pairs
        self._bursts = bool(device.hardware.bursts)
        paired = simulator.giving(simulator.folded, paired=True)
        self._signals = Signals(problem_for(paired, gates.response.links, gates.params, gates.base_error))
        self._model = model
        self._pairs = pairs
        self._fitted = np.zeros(len(model.first))
        rows = [model.incidence[model.first], *([pairs.weights * gates.mixing] if pairs else [])]
        self.weights = sparse.csr_array(sparse.vstack(rows))

    def read(self, rates: np.ndarray, pairs: np.ndarray | None) -> np.ndarray:
        """(signals, windows)."""
        signals = -np.log1p(-2 * self._fold(rates)).T if pairs is None else self._signals.read(rates, pairs)
        levels = signals[: len(self._fitted)].mean(axis=1)
        if abs(levels.sum() - self._fitted.sum()) > _STALE * self._fitted.sum():
            whole = self._signals.covariance(self._signals.strengths(levels), folded=True)
            self._fitted = levels
            self.covariance = whole[: len(signals)][:, : len(signals)].toarray()
            self.covariance += _RIDGE * np.diag(self.covariance.diagonal())
            self.covariance += self._bursts * _BURST * np.outer(*[signals.mean(axis=1)] * 2)
            self._solved = linalg.solve(self.covariance, self.weights.toarray(), assume_a="pos")
            self.information = self.weights.T @ self._solved
        return signals

    def expected(self, errors: np.ndarray) -> np.ndarray:
        """The exact signals, (signals, rows), at these chances of the terms, (rows, terms)."""
        strengths = self._model.gate_strengths(errors)
        shared = [self._pairs.shared(strengths)] if self._pairs else []
        return 2 * np.vstack([self._model.totals(strengths), *shared])

    def score(self, surprise: np.ndarray) -> np.ndarray:
        """The derivative of one shot's log likelihood in each term. Its covariance is `information`."""
        return self._solved.T @ surprise
