"""The parts of a circuit, fitted to the rates and the pairs of a record."""

import functools
import itertools

import numpy as np
import stim

from selfcal_gym.circuits.codes.error_models import error_model
from selfcal_gym.circuits.rates.measured_totals import Measured, MeasuredTotals, of_pairs
from selfcal_gym.pairs import Tally, pooled, tally

from ..in_time.variance import chance_limit
from ..record import Record
from . import correlations
from .chip import Chip
from .fitted_models import circuit_with, matched
from .mixed_model import Search, fit_errors
from .suspects import ranked
from .usual import usual_strengths

_BITS = 2**30  # of the shots that are fitted; a longer record is sampled all over
_MATRIX_BITS = 2**27  # and of those behind the matrix
_PIECES, _SHORTEST = 20, 500  # into which a record is cut to find when it changes, and their fewest shots
_CHANCE = 1e-3  # that shots of a model are taken to differ from it
_ALIKE = 3  # rows that count as one degree of freedom, since one error moves several
_CLEAR = 3  # standard deviations of shot noise, under which a row's miss does not count
_LEAKY = 6  # and those by which a stabilizer's stray pairs must be there


class ChipFit:
    """What is wrong with which part. Errors and strengths are (terms,).

    Attributes:
        suspects: the likeliest first.
        parts: a `Part` for each term.
        usual_errors, fitted_errors: each one's whole error if it were like others of its kind, and as it is.
        usual_strengths, strengths: the same as strengths.
        usual_rates: (detectors,), that the usual errors give.
        unexplained: the share of the record's difference from the circuit that the fit leaves, in events
            of detectors and of pairs; None if they differ by shot noise alone.
        leaky: the stabilizers whose detectors fire together rounds apart, as no error makes them.
        pairs: (pairs, 2), the detectors that share a mechanism.
        measured, predicted, fitted: (pairs,), the L_kl of each. NaN where the record cannot tell.
        matrix, matrix_detectors: the measured L_kl of all pairs of these detectors.
        edges, pieces: the clocks at which the record without its bursts is cut, and a `Tally` of each piece.
    """

    def __init__(self, chip: Chip, record: Record) -> None:
        self.chip = chip
        self.record = record
        self.model = chip.model
        self.parts = chip.terms.parts
        self.pairs = chip.pairs
        self._stuck = chip.stuck(record.silent)
        self._ignored = record.silent & ~self._stuck

        count = np.clip(record.quiet.shots // _SHORTEST, 1, _PIECES) if record.is_ordered else 1
        self.edges = np.linspace(0, record.quiet.shots, count + 1).astype(int).tolist()
        self.pieces = [self.counted(start, stop) for start, stop in itertools.pairwise(self.edges)]
        self.seen = pooled(self.pieces)

        as_given = self.totals(self.seen)
        totals = self.totals(self.seen, usual_strengths(as_given, chip.terms.kinds))
        fit = fit_errors(totals, Search(least=as_given.strengths))
        self.suspects = ranked(totals, fit, self.parts)
        self.strengths = fit.strengths
        self.fitted_errors = totals.errors(fit.strengths)
        self.usual_strengths = usual = max(fit.common, 0) * totals.strengths
        self.usual_errors = totals.errors(usual)
        self.usual_rates = self.model.group_rates(totals.at(usual)[~totals.is_pair, None])[
            self.model.group, 0
        ]

        nominal = as_given.nominal if as_given.nominal.any() else totals.nominal
        self._compare(totals, nominal, totals.at(fit.strengths))
        self.matrix_detectors = correlations.matrix_detectors(chip.place_of)

    def counted(self, start: int, stop: int) -> Tally:
        """The shots between two clocks of the record without its bursts."""
        quiet = self.record.quiet
        bits = _BITS * (stop - start) / quiet.shots if self.record.is_ordered else np.inf
        seen = tally(quiet.chunks(bits, start, stop), np.concatenate([self.pairs, self.chip.later]))
        return seen._replace(
            rates=np.where(self._stuck, 0.5, seen.rates)
        )  # they tell as little as coin flips

    def totals(self, seen: Tally, strengths: np.ndarray | None = None) -> MeasuredTotals:
        """Of some shots of this record, around these strengths or else the circuit's."""
        return self.chip.totals(seen, self._ignored, strengths)

    @functools.cached_property
    def piece_totals(self) -> list[MeasuredTotals]:
        return [self.totals(piece, self.strengths) for piece in self.pieces]

    @functools.cached_property
    def scores(self) -> np.ndarray:
        """A matched filter for each term, in rough standard deviations: (pieces, terms)."""
        totals = self.piece_totals
        design = totals[0].design
        weights = np.max([each.noise for each in totals], axis=0) ** -2
        sums = np.array([each.measured * weights for each in totals]) @ design
        return sums / np.sqrt(weights @ design.power(2) + 1e-30)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        bits = _MATRIX_BITS if self.record.is_ordered else _BITS
        return correlations.pair_matrix(self.record.quiet.chunks(bits), self.matrix_detectors)

    def circuit(self) -> stim.Circuit:
        """The circuit with each part's fitted error."""
        return circuit_with(self.model, self.fitted_errors)

    def error_model(self) -> stim.DetectorErrorModel:
        """That circuit's. Where the parts leave something unexplained, its errors are bent to the record."""
        model = error_model(self.circuit())
        return matched(model, self.seen, self._own, self._ignored) if self._misfits else model

    def _compare(self, totals: MeasuredTotals, nominal: np.ndarray, fitted: np.ndarray) -> None:
        """Find what the nominal totals and the fitted ones leave of the record."""
        chip = self.chip
        each = np.arange(len(self.pairs))
        self.predicted = nominal[totals.is_pair][chip.pair_group]
        self.fitted = fitted[totals.is_pair][chip.pair_group]
        self._own = of_pairs(self.seen, each, each, self.fitted, self._ignored)
        self.measured = np.where(self._own.noise < np.inf, self._own.totals, np.nan)

        stray = self._stray_pairs()
        first_of_lag = np.unique(chip.lags, return_index=True)[1]
        self.leaky = _leaky(stray, chip.place_of[chip.later[first_of_lag, 0]])

        noise = np.append(totals.noise, stray.noise)
        before = np.append(totals.measured - nominal, stray.totals)
        after = np.append(totals.measured - fitted, stray.totals)
        sizes = np.bincount(self.model.group), 2 * np.bincount(chip.pair_group), 2 * np.bincount(chip.lags)
        events = np.concatenate(sizes)
        whole, left = (
            events @ np.where(np.abs(miss) > _CLEAR * noise, np.abs(miss), 0) for miss in (before, after)
        )
        differs = self.suspects or self.leaky or _beyond_noise(before, noise)
        self.unexplained = min(float(left / (whole or 1)), 1.0) if differs else None
        self._misfits = _beyond_noise(after, noise)

    def _stray_pairs(self) -> Measured:
        """Those that are rounds apart. A change of a rate joins them too, so each piece is read alone."""
        chosen = len(self.pairs) + np.arange(len(self.chip.later))
        pieces = [of_pairs(piece, chosen, self.chip.lags, 0.0, self._ignored) for piece in self.pieces]
        totals, noise = np.mean(pieces, axis=0)
        return Measured(totals, noise / np.sqrt(len(pieces)))


def _leaky(stray: Measured, places: np.ndarray) -> list[int]:
    """The stabilizers whose stray pairs are clearly there, the clearest first. `places` has each row's."""
    weights = stray.noise**-2
    sigmas = np.bincount(places, weights * stray.totals) / np.sqrt(np.bincount(places, weights).clip(1e-30))
    return np.argsort(-sigmas)[: np.count_nonzero(sigmas > _LEAKY)].tolist()


def _beyond_noise(misses: np.ndarray, noise: np.ndarray) -> bool:
    rows = np.count_nonzero(noise < np.inf)
    return bool(np.square(misses / noise).sum() > rows * chance_limit(max(rows / _ALIKE, 1), _CHANCE))
