"""The parts of a circuit, fitted to the rates and the pairs of a record."""

import numpy as np
import stim

from selfcal_gym.circuits.rates.measured_totals import Measured, MeasuredTotals, of_pairs
from selfcal_gym.circuits.rates.pairs import pairs_if_any
from selfcal_gym.pairs import NO_PAIRS, tally

from ...scoring.decoders import error_model
from ...scoring.error_fit import fit_errors
from ...scoring.priors import circuit_with
from ..in_time.variance import Stretch, chance_limit
from . import correlations
from .error_model import matched
from .suspects import ranked
from .terms import Parts

_BITS = 2**30  # of the shots that are fitted; a longer record is sampled all over
_MATRIX_BITS = 2**27  # and of those behind the matrix
_CHANCE = 1e-3  # that shots of a model are taken to differ from it
_ALIKE = 3  # rows that count as one degree of freedom, since one error moves several
_CLEAR = 3  # standard deviations of shot noise, under which a row's miss does not count
_LEAKY = 6  # and those by which a stabilizer's stray pairs must be there


class ChipFit:
    """What is wrong with which part.

    Args:
        quiet: the record without its bursts.
        silent, place_of: (detectors,), those that never fire, and each one's stabilizer.

    Attributes:
        suspects: the likeliest first.
        parts, fitted_errors: a `Part` for each term, and its whole error, (terms,).
        common: the factor by which the parts in general are worse than the circuit says.
        unexplained: the share of the record's difference from the circuit that the fit leaves, in events
            of detectors and of pairs; None if they differ by shot noise alone.
        leaky: the stabilizers whose detectors fire together rounds apart, as no error makes them.
        pairs: (pairs, 2), the detectors that share a mechanism.
        measured, predicted, fitted: (pairs,), the L_kl of each. NaN where the record cannot tell.
        matrix, matrix_detectors: the measured L_kl of all pairs of these detectors.
    """

    def __init__(self, parts: Parts, quiet: Stretch, silent: np.ndarray, place_of: np.ndarray) -> None:
        self.model, self.parts, pairs = parts.model, parts.parts, pairs_if_any(parts.model)
        self.pairs, group = (pairs.pairs, pairs.group) if pairs else (NO_PAIRS, np.zeros(0, int))
        later, lags = correlations.later_pairs(place_of, self.pairs)
        seen = tally(quiet.chunks(_BITS), np.concatenate([self.pairs, later]))
        stuck = _stuck(parts, silent, place_of)
        self._seen, self._ignored = seen._replace(rates=np.where(stuck, 0.5, seen.rates)), silent & ~stuck
        totals = MeasuredTotals(self.model, self._seen, parts.base_error, pairs, self._ignored)
        fit = fit_errors(totals)
        self.suspects, self.common = ranked(totals, fit, self.parts), fit.common
        self.fitted_errors = totals.errors(fit.strengths)

        each, fitted = np.arange(len(self.pairs)), totals.at(fit.strengths)
        self.predicted, self.fitted = totals.nominal[totals.is_pair][group], fitted[totals.is_pair][group]
        self._own = of_pairs(self._seen, each, each, self.fitted, self._ignored)
        self.measured = np.where(self._own.noise < np.inf, self._own.totals, np.nan)
        self.matrix_detectors = correlations.matrix_detectors(place_of)
        self.matrix = correlations.pair_matrix(quiet.chunks(_MATRIX_BITS), self.matrix_detectors)

        stray = of_pairs(self._seen, len(each) + np.arange(len(later)), lags, 0.0, self._ignored)
        measured, noise = np.append(totals.measured, stray.totals), np.append(totals.noise, stray.noise)
        before, after = (measured - np.pad(each, (0, len(stray.totals))) for each in (totals.nominal, fitted))
        events = np.concatenate(
            [np.bincount(self.model.group), 2 * np.bincount(group), 2 * np.bincount(lags)]
        )
        whole, left = (
            events @ np.where(np.abs(miss) > _CLEAR * noise, np.abs(miss), 0) for miss in (before, after)
        )
        self.leaky = _leaky(stray, place_of[later[np.unique(lags, return_index=True)[1], 0]])
        differs = self.suspects or self.leaky or _beyond_noise(before, noise)
        self.unexplained = min(float(left / (whole or 1)), 1.0) if differs else None
        self._misfits = _beyond_noise(after, noise)

    def circuit(self) -> stim.Circuit:
        """The circuit with each part's fitted error."""
        return circuit_with(self.model, self.fitted_errors)

    def error_model(self) -> stim.DetectorErrorModel:
        """That circuit's. Where the parts leave something unexplained, its errors are bent to the record."""
        model = error_model(self.circuit())
        return matched(model, self._seen, self._own, self._ignored) if self._misfits else model


def _stuck(parts: Parts, silent: np.ndarray, place_of: np.ndarray) -> np.ndarray:
    """The detectors of readouts that always say the same. Those tell as little as a coin flip would."""
    stuck = np.zeros(len(silent), bool)
    # Post-selection is by rounds, so it silences many stabilizers for a while, and not a few for good.
    if not silent.any() or 2 * len(set(place_of[silent])) > place_of.max() + 1:
        return stuck
    incidence = parts.model.incidence.tocsc()
    for term, part in enumerate(parts.parts):
        seen = incidence.indices[incidence.indptr[term] : incidence.indptr[term + 1]]
        quiet = seen[silent[seen]]
        if part.kind == "readout" and 2 * len(quiet) > len(seen) and len(set(place_of[quiet])) < len(quiet):
            stuck[seen] = True
    return stuck


def _leaky(stray: Measured, places: np.ndarray) -> list[int]:
    """The stabilizers whose stray pairs are clearly there, the clearest first. `places` has each row's."""
    weights = stray.noise**-2
    sigmas = np.bincount(places, weights * stray.totals) / np.sqrt(np.bincount(places, weights).clip(1e-30))
    return np.argsort(-sigmas)[: np.count_nonzero(sigmas > _LEAKY)].tolist()


def _beyond_noise(misses: np.ndarray, noise: np.ndarray) -> bool:
    squares, rows = np.square(misses / noise).sum(), np.count_nonzero(noise < np.inf)
    return bool(squares > rows * chance_limit(max(rows / _ALIKE, 1), _CHANCE))
