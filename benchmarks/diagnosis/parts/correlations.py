"""Which detectors fire together: pairs that leakage would join, and the matrix of all pairs."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from selfcal_gym.circuits.rates.mechanisms import numbered

MATRIX_DETECTORS = 400

_LAGS = (1, 2, 3, 4)  # rounds; a leaked qubit stays so for about as many


def later_pairs(place_of: np.ndarray, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Detectors of one stabilizer, a few rounds apart, that are not among the `linked` pairs.

    Returns:
        The pairs, (pairs, 2), and a label for each stabilizer and lag, (pairs,).
    """
    order = np.argsort(place_of, kind="stable")
    rows = np.concatenate(
        [np.column_stack([order[:-lag], order[lag:], order[lag:] * 0 + lag]) for lag in _LAGS]
    )
    key = np.array([len(order), 1])
    rows = rows[(place_of[rows[:, 0]] == place_of[rows[:, 1]]) & ~np.isin(rows[:, :2] @ key, linked @ key)]
    return rows[:, :2], numbered(place_of[rows[:, 0]] * (len(_LAGS) + 1) + rows[:, 2])[1]


def pair_matrix(chunks: Iterable[np.ndarray], chosen: np.ndarray) -> np.ndarray:
    """L_kl for all pairs of the `chosen` detectors, from chunks of events; NaN where they cannot tell."""
    shots, together = 0, np.zeros((len(chosen), len(chosen)))
    for events in chunks:
        own = events[:, chosen].astype(np.float32)
        shots, together = shots + len(own), together + own.T @ own
    rates = together.diagonal() / shots
    contrasts = np.where(np.abs(1 - 2 * rates) > 4 / np.sqrt(shots), 1 - 2 * rates, np.nan)
    ratios = 1 + 4 * (together / shots - np.outer(rates, rates)) / np.outer(contrasts, contrasts)
    np.fill_diagonal(ratios, np.nan)
    return np.log(np.where(ratios > 0, ratios, np.nan)) / 4


def matrix_detectors(place_of: np.ndarray) -> np.ndarray:
    """The first detectors, by stabilizer and then by round, as labs order them."""
    return np.argsort(place_of[:MATRIX_DETECTORS], kind="stable")


def as_matrix(pairs: np.ndarray, values: np.ndarray, chosen: np.ndarray, detectors: int) -> np.ndarray:
    """The `values` of these pairs, and 0 for the others, among the `chosen` detectors."""
    upper = sparse.csr_array((values, tuple(pairs.T)), (detectors, detectors))
    return (upper + upper.T)[chosen][:, chosen].toarray()
