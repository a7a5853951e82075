"""Check a record against what its circuit predicts, and name the likely cause where they disagree.

A chip's rates can be anything, but the circuit fixes which detectors fire together. So the record is held
against the circuit's pairs as it was read, and as it would be after each of the usual mistakes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...pairs import tally
from ..rates.levels import of_pairs
from ..rates.mechanisms import numbered
from ..rates.model import RateModel
from ..rates.pairs import PairModel, pairs_if_any
from .event_counts import Recording
from .stim_parser import BIT_ORDER, mirrored, unpack

_BITS, _MOST_SHOTS = 2**24, 50_000  # of the shots whose pairs are counted
_SIGMAS = 5  # by which a pair must be off, for that not to be shot noise
_FACTOR = 2.5  # by which it must be off, for that not to be a chip's usual scatter
_BETTER = 2  # times fewer pairs must be wrong after a mistake is undone
_LINGERS = 0.4  # by `_lingering`; leakage gives far less
_UNRELATED = 0.3  # of the predicted strength of all pairs, under which a record is not of its circuit
_RANDOM, _INVERTED, _LOW = 0.35, 0.6, 0.25  # mean rates
_MISSED = 30  # events that a silent detector must be short of

_OTHER_CIRCUIT = (
    "the record's detectors do not fire together as the circuit's errors would make them. Is it of this "
    "circuit, with its detectors in the circuit's order?"
)
_OBSERVABLES_FIRST = (
    "the record seems to have its observables before its detectors; give the format as obs+b8, obs+01 and "
    "so on, or drop those columns"
)


class _Pairs(NamedTuple):
    """For each group of the circuit's pairs, by one reading of the record: each (pair groups,)."""

    levels: np.ndarray
    noise: np.ndarray
    expected: np.ndarray  # the circuit's levels, scaled to the record's rates

    def off(self) -> int:
        """How many are clearly not as expected."""
        far = (self.levels < self.expected / _FACTOR) | (self.levels > self.expected * _FACTOR)
        return int((far & (np.abs(self.levels - self.expected) > _SIGMAS * self.noise)).sum())

    def lacks(self, other: "_Pairs") -> int:
        """How many are absent here, and clearly there in another reading."""
        absent = self.levels < np.clip(_SIGMAS / 2 * self.noise, other.levels / 8, other.levels / 4)
        return int((absent & (other.levels > _SIGMAS * np.maximum(self.noise, other.noise))).sum())

    def related(self) -> bool:
        """Whether, all in all, they are clearly there."""
        found, wanted = self._overlaps()
        return found > max(_UNRELATED * wanted, _SIGMAS * wanted**0.5)

    def unrelated(self) -> bool:
        """Whether they are clearly far weaker than expected. With few shots, neither is clear."""
        found, wanted = self._overlaps()
        return found < min(_UNRELATED * wanted, wanted - 2 * _SIGMAS * wanted**0.5)

    def _overlaps(self) -> tuple[float, float]:
        weights = self.expected / self.noise**2
        return float(weights @ self.levels), float(weights @ self.expected)


def doubts(
    model: RateModel,
    recording: Recording,
    observables: int,
    otherwise: Callable[[int], np.ndarray | None],
    advice: str,
) -> list[str]:
    """What seems wrong with a record, each as a sentence. `model` must have noise.

    Args:
        otherwise: that many first shots, packed, if the record is read as measurements in place of events,
            or the other way round; None if it cannot be. `advice` is the doubt in that case.
    """
    found = []
    if len(quiet := np.flatnonzero(silent(model, recording))):
        listed = ", ".join(f"D{k}" for k in quiet[:8]) + f" and {len(quiet) - 8:,} more" * (len(quiet) > 8)
        found.append(
            f"no shot has an event in {listed}, though the circuit predicts many. If the shots were "
            "post-selected, the rates near those detectors are too low; if not, a readout may be stuck"
        )
    mean, predicted = recording.rates.mean(), model.own_rates().mean()
    # Two coin flips say nothing, however they fall.
    random = mean > _RANDOM and predicted < _LOW and recording.shots * recording.detectors > 100
    pairs = pairs_if_any(model)
    if pairs and (cause := _mistake(model, pairs, recording, observables, otherwise, advice, random)):
        return [cause, *found]
    if random:
        rates = f"the record's mean rate is {mean:.2f}, where the circuit predicts {predicted:.2g}"
        inverted = "Are its bits inverted? A detection event must be a 1"
        coins = (
            "Those are nearly random bits: is it compressed, or sweep bits, raw measurements or another file?"
        )
        return [f"{rates}. {inverted if mean > _INVERTED else coins}"]
    return found


def silent(model: RateModel, recording: Recording) -> np.ndarray:
    """(detectors,), those that never fire, and would if they kept pace with the others."""
    predicted, fired = model.own_rates(), recording.rates > 0
    pace = _pace(model, recording.rates, fired) if fired.mean() > 0.1 else 0
    return ~fired & (pace * predicted * recording.shots > _MISSED)


def _mistake(
    model: RateModel,
    pairs: PairModel,
    recording: Recording,
    observables: int,
    otherwise: Callable[[int], np.ndarray | None],
    advice: str,
    random: bool,
) -> str | None:
    packed = recording.packed(0, min(max(_BITS // recording.detectors, 64), _MOST_SHOTS))

    def pairs_in(shots: np.ndarray, skipped: int = 0) -> _Pairs:
        events = unpack(shots, recording.detectors)[:, skipped:]
        return _pairs(model, pairs, np.pad(events, [(0, 0), (0, recording.detectors - events.shape[1])]))

    read = pairs_in(packed)
    if (shots := otherwise(len(packed))) is not None:
        other, wrong = pairs_in(shots), len(read.levels) if random else read.off()
        lingers, lingered = (
            _lingering(model, pairs, unpack(each, recording.detectors)) for each in (packed, shots)
        )
        better = wrong > _BETTER * max(other.off(), 1) or lingers > _LINGERS
        if better and other.related() and lingered < _LINGERS / 2:
            return advice
    if random:
        return None
    undone = {f"the record's {BIT_ORDER}": pairs_in(mirrored(packed))}
    undone[_OBSERVABLES_FIRST] = pairs_in(packed, observables)
    for cause, other in undone.items():
        gains = read.lacks(other) > max(_BETTER * other.lacks(read), 1)
        if gains and not other.unrelated() and other.off() <= read.off():
            return cause
    return _OTHER_CIRCUIT if read.unrelated() else None


def _pairs(model: RateModel, pairs: PairModel, events: np.ndarray) -> _Pairs:
    seen = tally([events], pairs.pairs)
    absent = np.bincount(model.group, seen.rates)[model.group] == 0
    absent |= (seen.rates == 0) & (model.group_means(seen.rates) * seen.shots > _MISSED)
    # Two pairs of one group may lie differently, and a mistake may then break just one of them.
    first, labels = numbered(pairs.group * events.shape[1] + np.ptp(pairs.pairs, axis=1))
    expected = pairs.floor[pairs.group[first], 0] * _pace(model, seen.rates, ~absent)
    return _Pairs(*of_pairs(seen, np.arange(len(labels)), labels, expected, absent), expected)


def _lingering(model: RateModel, pairs: PairModel, events: np.ndarray) -> float:
    """How much detectors fire together two rounds apart, over one round apart; 0 if that may be chance.

    Events are the differences of measurements. With one too few or too many, an error lasts longer.
    """
    first, second = pairs.pairs[np.equal(*model.group[pairs.pairs.T])].T
    chained = np.isin(second, first)
    if not chained.any():
        return 0.0
    near = np.column_stack([first, second])[chained]
    far = np.column_stack([near[:, 0], second[np.searchsorted(first, near[:, 1])]])
    labels = np.repeat([0, 1], len(near))
    (one, two), noise = of_pairs(tally([events], np.vstack([near, far])), np.arange(len(labels)), labels)
    return float(two / max(one, two)) if two > 2 * _SIGMAS * noise[1] else 0.0


def _pace(model: RateModel, rates: np.ndarray, counted: np.ndarray) -> float:
    """The median, over the `counted` detectors' groups, of their level over the predicted one."""
    sizes = np.bincount(model.group, counted)
    kept = (sizes > 0) & (model.floor[:, 0] > 0)
    contrasts = np.abs(1 - 2 * np.bincount(model.group, rates * counted)[kept] / sizes[kept])
    return float(np.median(-np.log(contrasts.clip(1e-3)) / 2 / model.floor[kept, 0])) if kept.any() else 0.0
