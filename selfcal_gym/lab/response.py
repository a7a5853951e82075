"""Measure how strongly each control acts, starting small, so that an agent can be given even units.

A control's *curvature* c is such that an offset x from its best value adds the error c x^2 to its gates.
Opposite probes show c whatever that best value is. Each pair of probes moves a few controls, drawn at random,
and one least-squares fit tells them apart.
"""

import numpy as np
from scipy import linalg, sparse

from .controls import Limits
from .plain_data import Saved
from .wiring import Wiring

UNIT_ERROR = 0.01  # that an agent's control of 1 adds to a gate, as on the simulated devices

_FIRST = 1 / 256  # of the safe range: the first offset
_AIM = 0.02  # the error that offsets grow until they add. Few strong probes cost less than many weak ones
_RESOLVED = 3.5  # standard errors at which a curvature counts as measured
_PAIRS = 48  # of opposite probes in a round
_LOAD = 0.5  # the share of the rate that a round may add, as far as is known
_AT_LIMIT, _ROUNDS = 3, 16  # rounds for a control that cannot go further, and in all
_CORRELATION = 2.0  # detectors share errors, which raises a fit's variance so many times
_TOGETHER = 0.25  # the sd of a share by which all rates of a window may rise together, as in a burst
_WILD = 0.4  # a rise of -ln(1 - 2 rate) past which errors no longer add
_MOST_STEPS = 14  # in an agent's unit, so that its narrow probes fit within `max_step` and use most of it
_LEAST_RATE = 1e-4


class Survey(Saved):
    """Arrays are (controls,). Offsets are in units of each control's largest step.

    Args:
        seen: which controls any detector sees.
    """

    _SAVED = (
        "_offsets",
        "_open",
        "_seen",
        "_rounds",
        "_normal",
        "_pull",
        "_curvature",
        "_error",
        "_at_limit",
    )

    def __init__(self, wiring: Wiring, limits: Limits, seen: np.ndarray) -> None:
        problem, self._limits = wiring.problem, limits
        self._fold, self._repeats = problem.fold, np.bincount(problem.detector_group)
        self._weights = sparse.csr_array(problem.fold(problem.incidence.T).T)[:, wiring.gates]
        self._prices = self._repeats @ self._weights / problem.num_detectors
        self._largest = np.minimum(1, (limits.high - limits.low) / 2 / limits.step)
        self._offsets = np.minimum(_FIRST * (limits.high - limits.low) / limits.step, self._largest)
        self._open, self._seen, self._rounds = seen.copy(), seen, 0
        self._normal, self._pull = np.zeros((len(seen), len(seen))), np.zeros(len(seen))
        self._curvature, self._error, self._at_limit = np.zeros((3, len(seen)))

    @property
    def done(self) -> bool:
        return self._rounds >= _ROUNDS or not self._open.any()

    def ask(self, best: np.ndarray, usual: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """The values of a round, (windows, controls), and the shots of each. `usual` are detectors' rates."""
        values, noise = self._baseline(usual)
        feared = (self._curvature.clip(0) + self._error) * self._offsets**2 if self._rounds else _AIM / 4
        load = (self._prices * np.minimum(feared, _AIM))[self._open].sum()
        level, count = self._repeats @ values / self._repeats.sum(), int(self._open.sum())
        classes = int(np.clip(np.ceil(load / (_LOAD * level)), 2, _PAIRS // 2))
        offsets = np.zeros((_PAIRS // classes, classes, len(best)))
        for turn in offsets:
            turn[rng.permutation(max(count, classes))[:count] % classes, np.flatnonzero(self._open)] = 1
        offsets = offsets.reshape(-1, len(best)) * self._offsets * self._limits.step
        offsets *= rng.choice([-1.0, 1.0], offsets.shape)
        # So many shots that two pairs resolve the aim on a typical gate.
        information = np.median((self._weights.power(2).T @ (1 / noise))[self._open])
        shots = int(np.clip(_CORRELATION * _RESOLVED**2 / (4 * _AIM**2 * information), 50, 2000))
        return best + np.stack([offsets, -offsets], axis=1).reshape(-1, len(best)), shots

    def tell(self, offsets: np.ndarray, rates: np.ndarray, shots: np.ndarray, usual: np.ndarray) -> None:
        """Take a round: offsets in the lab's units, (windows, controls), with the rates and the shots."""
        baseline, noise = self._baseline(usual)
        squares = ((offsets / self._limits.step) ** 2).reshape(-1, 2, offsets.shape[1]).mean(axis=1)
        values = _values(self._fold(rates)).reshape(len(squares), 2, -1).mean(axis=1)
        shots = 4 / (1 / shots).reshape(-1, 2).sum(axis=1)
        scatter = np.sqrt(noise / shots[:, None])
        tame = (values - baseline < _WILD + 4 * scatter).all(axis=1)
        if tame.sum() > 1:
            self._fit(squares[tame], values[tame], shots[tame])
        self._rounds += 1

        # A control whose every probe was wild may be the cause.
        moved = squares > self._offsets**2 / 16
        wild = moved.any(axis=0) & ~moved[tame].any(axis=0)
        resolved = self._curvature > _RESOLVED * self._error
        self._at_limit += (self._offsets >= self._largest) & ~wild
        self._open &= ~resolved & (self._at_limit < _AT_LIMIT)
        aimed = np.sqrt(_AIM / self._curvature.clip(1e-300))
        grown = np.minimum(np.where(wild, 1 / 4, 2) * self._offsets, np.minimum(aimed, self._largest))
        self._offsets = np.where(self._open & moved.any(axis=0), grown, self._offsets)

    def curvatures(self) -> np.ndarray:
        """In the lab's units. Those that are lost in the noise are pooled, and taken to be alike."""
        rises, errors = self._curvature * self._offsets**2, self._error * self._offsets**2
        if (faint := self._seen & (rises <= _RESOLVED * errors)).any():
            own, noise = rises[faint], np.minimum(errors[faint], _AIM)
            mean = max(np.average(own, weights=noise**-2), (noise**-2).sum() ** -0.5)
            spread = max(own.var() - (noise**2).mean(), 0) + mean**2
            rises[faint] = np.maximum(mean + spread / (spread + noise**2) * (own - mean), mean / 2)
        return np.where(self._seen, rises, 0) / (self._offsets * self._limits.step) ** 2

    def scales(self) -> np.ndarray:
        """What an agent's control of 1 is to be, in the lab's units; 0 for a control that must stay."""
        most = np.minimum(_MOST_STEPS * self._limits.step, (self._limits.high - self._limits.low) / 2)
        with np.errstate(divide="ignore"):
            return np.minimum(np.sqrt(UNIT_ERROR / self.curvatures()), most) * self._seen

    def costs(self) -> np.ndarray:
        """The rise of the mean rate for each squared offset, in the lab's units."""
        return self.curvatures() * self._prices / 2

    def _baseline(self, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's value, and its variance from one shot."""
        values = _values(np.maximum(self._fold(usual), max(usual.mean() / 10, _LEAST_RATE)))
        return values, np.expm1(2 * values) / self._repeats

    def _fit(self, squares: np.ndarray, values: np.ndarray, shots: np.ndarray) -> None:
        mean = np.maximum(shots @ values / shots.sum(), _LEAST_RATE)
        squares, values = squares - shots @ squares / shots.sum(), values - mean
        precision = self._repeats / (_CORRELATION * np.expm1(2 * mean))
        # The inverse of the noise's covariance is diag(precision) - outer(common, common).
        common = precision * mean / np.sqrt(precision @ mean**2 + 1 / (_TOGETHER**2 * shots.mean()))
        along = common @ self._weights
        overlap = (self._weights.T * precision @ self._weights).toarray() - np.outer(along, along)
        self._normal += overlap * (squares.T * shots @ squares)
        answers = values * precision @ self._weights - np.outer(values @ common, along)
        self._pull += shots @ (squares * answers)
        # In units of the present offsets, with a weak prior that keeps unseen controls finite.
        units = self._offsets**-2
        covariance = linalg.inv(self._normal * np.outer(units, units) + np.eye(len(units)) / _WILD**2)
        self._curvature = units * (covariance @ (units * self._pull))
        self._error = units * np.sqrt(covariance.diagonal())


def _values(rates: np.ndarray) -> np.ndarray:
    """Linear in the gates' errors."""
    return -np.log(np.maximum(1 - 2 * rates, 0.05))
