"""How well some detection events fit their circuit.

A chip's rates can be anything, but its circuit fixes which detectors can fire together, and an error shows in
two rounds at most. So each way to read a record is judged by its correlations.
"""

from typing import NamedTuple

import numpy as np

from ..rates.model import RateModel
from ..rates.pairs import pairs_if_any

_WINDOW = 1024  # the first detectors, whose correlations are looked at
_SIGMAS = 5  # at which a finding is no shot noise
# The multiple of the expected correlations under which a record is not of the circuit, and over which it is.
_UNRELATED = 0.3
_RELATED = 0.5
_LINGERS = 0.4  # the correlation over two rounds, as a share of that over one; leakage mostly gives far less
_TIED = 0.15  # a typical correlation between distant detectors that bursts do not reach on a busy chip
_HIGH = 0.4  # a rate that only a broken detector has
_COIN = 0.02  # from 0.5, within which a mean rate is that of random bits
_CLEARLY, _BY_FAR = 0.03, 0.25  # shares by which two readings differ


class Fit(NamedTuple):
    """The signs of one reading of a record. With few shots, neither of two opposite signs is clear.

    Attributes:
        raw: whether it takes the bits for measurements.
        related, unrelated: whether the circuit's pairs clearly fire together, or clearly do not.
        brief, lingers: whether errors are clearly over after two rounds, or clearly are not.
        correlations: (pairs,), of the circuit's pairs, in standard errors. None counts far beyond its due.
        stray: the summed correlation of all other pairs, in standard errors of that sum.
        mean_rate: over the detectors for which the circuit predicts a low one.
        high: how many of those have a high rate.
        rate, rate_error: the mean over the others, and its standard error.
        unflipped: the mean rate if each detector that mostly fires were inverted, as by a flip of the chip.
    """

    raw: bool
    related: bool
    unrelated: bool
    brief: bool
    lingers: bool
    correlations: np.ndarray
    stray: float
    mean_rate: float
    high: int
    rate: float
    rate_error: float
    unflipped: float

    @property
    def has_strays(self) -> bool:
        """Whether detectors clearly fire together that are no pair of the circuit."""
        return self.stray > _SIGMAS

    def beats(self, other: "Fit") -> bool:
        """Whether this reading is clearly right, and `other` clearly wrong."""
        if self.unrelated or self.high > other.high:
            return False
        far_fewer_high = other.high > max(3 * self.high, 1)
        if self.raw != other.raw:
            # Events are the differences of measurements. With one too few or too many, an error lingers.
            no_longer_random = far_fewer_high and not self.lingers and self.rate < (1 + _BY_FAR) * other.rate
            return self.related and ((self.brief and other.lingers) or no_longer_random)
        if self.raw and self.unflipped > (1 + 2 * _CLEARLY) * other.unflipped + _SIGMAS * other.rate_error:
            return False  # it only trades inverted detectors for busy ones
        if far_fewer_high or other.mean_rate > 0.5 + _COIN > self.mean_rate:
            return self.raw or not other._more_correlated(self)
        if self.raw:
            # Measurements out of place no longer cancel, and tie early rounds to late ones.
            fewer_strays = other.stray > max(2 * self.stray, self.stray + _SIGMAS)
            return self.related and (other.high > self.high + 1 or (self._quieter(other) and fewer_strays))
        return self.related and self._more_correlated(other)  # events out of place leave the circuit's pairs

    def _quieter(self, other: "Fit") -> bool:
        noise = _SIGMAS * float(np.hypot(self.rate_error, other.rate_error))
        return other.rate - self.rate > max(noise, 2 * _CLEARLY * other.rate)

    def _more_correlated(self, other: "Fit") -> bool:
        ours = self.correlations
        theirs = other.correlations
        gain = ours.sum() - theirs.sum()
        # A small gain may come from crosstalk, or from a dead readout's gap moving. Then pairs are lost too.
        gained = np.count_nonzero((ours > _SIGMAS) & (ours > 4 * theirs))
        lost = np.count_nonzero((theirs > _SIGMAS) & (theirs > 4 * ours))
        share = _CLEARLY if gained >= 3 * lost else _BY_FAR
        return gain > max(_SIGMAS * len(ours) ** 0.5, share * abs(ours.sum()))


class Pattern:
    """Which detectors of a circuit fire together.

    Args:
        model: of the circuit with noise on every operation, so that it has each pair that a chip can have.
        predicted: (detectors,), the rates that the circuit's own noise gives.
        place_of: (detectors,), the stabilizer of each.
    """

    def __init__(self, model: RateModel, predicted: np.ndarray, place_of: np.ndarray) -> None:
        self._quiet = predicted < _HIGH / 2
        self._size = size = min(len(predicted), _WINDOW)
        self._strengths = model.floor[model.group[:size], 0]
        self._pairs = np.zeros((2, 0), int)
        self._shared = np.zeros(0)  # for each pair, the strength of the errors that fire both
        if pairs := pairs_if_any(model):
            inside = pairs.pairs[:, 1] < size
            self._pairs = pairs.pairs[inside].T
            self._shared = pairs.floor[pairs.group[inside], 0]
        self._apart = np.triu(place_of[:size, None] != place_of[:size])  # no error fires both, nor a leak
        self._apart[tuple(self._pairs)] = False
        by_place = np.argsort(place_of[:size], kind="stable")
        rounds = np.array([by_place[:-2], by_place[1:-1], by_place[2:]])
        self._rounds = rounds[
            :, place_of[rounds[0]] == place_of[rounds[2]]
        ]  # three in a row of one stabilizer

    def fit(self, events: np.ndarray, raw: bool) -> Fit:
        """Of some shots: (shots, detectors), as zeros and ones."""
        shots = len(events)
        noise = shots**-0.5  # of one correlation
        rates = events.mean(axis=0)
        correlations = _correlations(events[:, : self._size])
        others = np.triu(correlations, 1).sum() - correlations[tuple(self._pairs)].sum()
        other_count = self._size * (self._size - 1) / 2 - len(self._shared)
        correlations -= correlations[self._apart].mean() if self._apart.any() else 0  # as from bursts
        measured = correlations[tuple(self._pairs)]

        # The multiple of the expected correlations that the record has: pair by pair, or at least in sum.
        expected = self._expected(rates)
        power = max(float(expected @ expected), 1e-12)
        multiple = max(expected @ measured / power, measured.sum() / max(expected.sum(), 1e-12))
        error = noise * len(expected) ** 0.5 / max(expected.sum(), 1e-12) if len(expected) else np.inf
        related = multiple > max(_RELATED, _SIGMAS * error)
        absent = multiple < min(_UNRELATED, 1 - 2 * _SIGMAS * error)
        mean_rate = float(rates[self._quiet].mean()) if self._quiet.any() else 0.0
        random = abs(mean_rate - 0.5) < _COIN and events.size * _COIN**2 > 1
        # Few different rows, as in a file of sweep bits, tie every busy column to every other.
        ties = np.abs(correlations[self._apart]).mean() - _SIGMAS * noise if self._apart.any() else 0
        repetitive = mean_rate > _HIGH / 2 and ties > _TIED
        high = self._quiet & (rates > max(_HIGH, _HIGH / 2 + _SIGMAS * noise / 2))
        by_shot = events[:, ~high].sum(axis=1) / max(np.count_nonzero(~high), 1)

        first, second, third = self._rounds
        near = correlations[first, second].sum()
        far = correlations[first, third].sum()
        usual = len(first) * measured.sum() / max(len(measured), 1)
        margin = _SIGMAS * noise * len(first) ** 0.5
        return Fit(
            raw=raw,
            related=related and not repetitive,
            unrelated=absent or repetitive or (random and not related),
            brief=far + margin / 2 < _LINGERS * max(near, usual),
            lingers=far > max(_LINGERS * near, margin),
            correlations=np.minimum(measured / noise, 2 * expected / noise + _SIGMAS / 2),
            stray=float(others) / noise / max(other_count, 1) ** 0.5,
            mean_rate=mean_rate,
            high=int(high.sum()),
            rate=float(by_shot.mean()),
            rate_error=float(by_shot.std()) * noise,
            unflipped=float(np.minimum(rates, 1 - rates).mean()),
        )

    def _expected(self, rates: np.ndarray) -> np.ndarray:
        """The correlations of the circuit's pairs, with its noise scaled to the quieter detector of each."""
        contrasts = np.abs(1 - 2 * rates[: self._size]).clip(1e-3)
        scales = -np.log(contrasts) / 2 / self._strengths.clip(1e-12)
        shared = self._shared * scales[self._pairs].min(axis=0)
        weights = contrasts / np.sqrt(1 - contrasts**2).clip(1e-6)
        return weights[self._pairs].prod(axis=0) * np.expm1(4 * shared)


def _correlations(events: np.ndarray) -> np.ndarray:
    """Between all detectors: (detectors, detectors). A detector that is flipped has the same."""
    rare = (events ^ (events.mean(axis=0) > 0.5)).astype(np.float32)
    together = (rare.T @ rare).astype(float) / len(events)
    rates = together.diagonal()
    spreads = np.sqrt(rates * (1 - rates)).clip(1e-6)
    return (together - np.outer(rates, rates)) / np.outer(spreads, spreads)
