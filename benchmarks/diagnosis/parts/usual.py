"""The usual error of each kind of part, fitted to a record. A few bad parts do not move it."""

import numpy as np
from scipy import optimize, sparse

from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals

from .terms import KINDS

# Where the circuit gives a kind no noise, these proportions settle what the record cannot tell apart.
_TYPICAL = {"two-qubit gate": 1.0, "one-qubit gate": 0.1, "idle": 0.5, "readout": 1.5, "reset": 0.2}
_DOUBT, _DOUBT_WITH_NOISE = 2.0, 0.3  # the log-sd of a kind's error, around those and around the circuit's
_FEW = 4  # parts of a kind, under which any noise of the circuit says what is usual, and not they
_SCATTER = 0.1  # the share by which a total may miss that of usual parts, before it counts for less


def usual_strengths(totals: MeasuredTotals, kinds: np.ndarray) -> np.ndarray:
    """Each term's strength if it were like the others of its kind: (terms,)."""
    own = totals.strengths
    counts = np.bincount(kinds, minlength=len(KINDS))
    has_noise = np.bincount(kinds, own, len(KINDS)) > 0
    typical = np.array([_TYPICAL.get(kind) or _TYPICAL[kind.split()[1]] for kind in KINDS])[kinds]
    rows = totals.noise < np.inf
    level = np.median(totals.measured[rows & ~totals.is_pair]) / np.median(
        (totals.design @ typical)[~totals.is_pair]
    )
    if not level > 0 or np.isinf(level):
        return own

    shapes = np.where(has_noise[kinds], own, level * typical)
    shapes = np.where((counts < _FEW)[kinds] & own.any(), own, shapes)
    by_kind = sparse.csr_array((shapes, (np.arange(len(own)), kinds)), (len(own), len(KINDS)))
    design = (totals.design @ by_kind).toarray()[rows]
    measured = (totals.measured - totals.at(np.zeros(len(own))))[rows]
    noise = totals.noise[rows]
    doubts = np.where(has_noise, np.where(counts < _FEW, 0.01, _DOUBT_WITH_NOISE), _DOUBT)

    def misses(logs: np.ndarray) -> np.ndarray:
        """`logs` are those of a common factor, and of each kind's own."""
        expected = design @ np.exp(logs[0] + logs[1:])
        scaled = (measured - expected) / np.hypot(noise, _SCATTER * np.sqrt(np.abs(measured * expected)))
        return np.concatenate(
            [np.sign(scaled) * np.sqrt(2 * np.log1p(scaled**2)), logs[1:] / doubts, logs[:1] / 10]
        )

    logs = optimize.least_squares(misses, np.zeros(1 + len(KINDS)), bounds=(-12, 12)).x
    return shapes * np.exp(logs[0] + logs[1:])[kinds]
