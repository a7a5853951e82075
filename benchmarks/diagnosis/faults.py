"""The `hardware=` faults under which the circuit's simulation varies as much as a record does."""

import numpy as np
from scipy import optimize, sparse, special

from selfcal_gym import Hardware
from selfcal_gym.circuits.rates.model import RateModel

from .in_time.variance import Stretch, chance_limit

_NORMAL = special.ndtri((np.arange(200) + 0.5) / 200)  # equally likely values
_FEW_EVENTS = 10  # of the mean detector; with fewer, shot noise is far from normal
_MAX_LOG_SD, _MAX_BURSTS = 3, 0.01  # the limits of `Hardware`


def imitation(
    model: RateModel, quiet: Stretch, members: sparse.csr_array, moving: float, bursts: float
) -> Hardware:
    """`moving` is the stabilizers' `Variance.excess` in `quiet`, and `bursts` are per shot.

    Only the detectors in `members` count. A record has no controls and no waits, and shows a defect
    only as spread or wander. Those stay off.
    """
    own, counted = model.template.own_errors, np.flatnonzero(members.sum(axis=1))
    rates, predicted, members = quiet.rates[counted], model.own_rates()[counted], members[counted]
    # How each rate rises when a gate's floor doubles.
    slopes = sparse.diags_array(0.5 - rates) @ model.incidence[counted] @ sparse.diags_array(own)
    sizes = [0.0, 0.0]
    if quiet.shots * rates.mean() >= _FEW_EVENTS and (common := slopes.sum(axis=1)).any():
        common /= np.linalg.norm(common)
        # What all gates share is the level of the noise, and no spread.
        miss = rates - predicted
        scatter, noise = miss @ miss - (miss @ common) ** 2, rates @ (1 - rates) / quiet.shots
        reach = slopes.power(2).sum() - np.square(common @ slopes).sum()
        clear = scatter > noise * chance_limit(len(miss) / 2, 0.005) and reach > 1e-12
        still = (scatter - noise) / reach if clear else 0.0
        sizes = _log_sds(still, moving / max((members.T @ slopes).power(2).sum(), 1e-30))
    spread, wander, bursts = (float(f"{size:.2g}") for size in (*sizes, min(bursts, _MAX_BURSTS)))
    return Hardware(floor_spread=spread, floor_wander=wander, bursts=bursts)


def _log_sds(still: float, moving: float) -> list[float]:
    """The spread and wander that give a floor's relative rise these variances, between gates and in time."""
    wanted = np.sqrt([still, moving])

    def miss(sizes: np.ndarray) -> np.ndarray:
        # As in the env, faults only raise the floors of a user's circuit.
        rises = np.expm1(sizes[0] * _NORMAL[:, None] + sizes[1] * _NORMAL).clip(0)
        return np.sqrt([rises.mean(axis=1).var(), rises.var(axis=1).mean()]) - wanted

    return (optimize.least_squares(miss, [0.3, 0.3], bounds=(0, _MAX_LOG_SD)).x * (wanted > 0)).tolist()
