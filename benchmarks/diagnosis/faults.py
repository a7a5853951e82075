"""The arguments with which a circuit's simulation has a record's rate, and varies as much."""

import numpy as np
import stim
from scipy import optimize, sparse, special

from selfcal_gym import Hardware
from selfcal_gym.circuits.codes.user_circuit import MAX_NOISE, user_template
from selfcal_gym.circuits.rates.model import RateModel

from .in_time.variance import Stretch, chance_limit
from .record import Record

_NORMAL = special.ndtri((np.arange(200) + 0.5) / 200)  # equally likely values
_FEW_EVENTS = 10  # of the mean detector; with fewer, shot noise is far from normal
_MAX_LOG_SD, _MAX_BURSTS = 3, 0.01  # the limits of `Hardware`
_UNIT = 1e-3  # of uniform noise, from which that of any other size follows
_UNIFORM = 0.8  # the share of the rate that uniform noise gives at first, in a circuit that has none
_CLOSE = 0.05  # the share by which the mean rate may be short, without more noise


def imitation(
    circuit: stim.Circuit, noise: float, record: Record, members: sparse.csr_array, moving: float
) -> tuple[Hardware, float]:
    """`hardware=` and `noise=`. `moving` is the `Variance.excess` of the stabilizers in `members`.

    A record has no controls and no waits, and shows a defect only as spread or wander. Those stay off.
    """
    wanted = float(record.quiet.rates.mean())
    uniform = RateModel(user_template(circuit.without_noise(), 1, _UNIT))
    per_noise = uniform.floor[uniform.group, 0] / _UNIT
    if circuit == circuit.without_noise() and not noise:
        noise = _UNIFORM * _size_for(wanted, 0 * per_noise, per_noise, MAX_NOISE)
    model = RateModel(user_template(circuit, 1, noise))
    own = model.floor[model.group, 0]
    per_rise = model.incidence @ model.template.own_errors / 2
    spread, wander = _sizes(model, record.quiet, members, moving)

    # Faults only raise the floors of a user's circuit. One bad part's spread would raise all too far.
    most = _size_for(wanted, own, per_rise, 1e3)
    if _rises(spread, wander).mean() > most:
        spread = (
            0.0
            if _rises(0, wander).mean() >= most
            else optimize.brentq(lambda size: _rises(size, wander).mean() - most, 0, spread)
        )
    rise = _rises(spread, wander).mean()
    if _mean_rate(own + rise * per_rise) < (1 - _CLOSE) * wanted and _counts(record.quiet):
        noise += _size_for(wanted, own + rise * per_rise, per_noise * (1 + rise), MAX_NOISE - noise)

    bursts = min(len(record.bursts) / record.shots, _MAX_BURSTS)
    spread, wander, bursts, noise = (float(f"{size:.2g}") for size in (spread, wander, bursts, noise))
    return Hardware(floor_spread=spread, floor_wander=wander, bursts=bursts), noise


def _counts(quiet: Stretch) -> bool:
    """Whether it has enough events."""
    return bool(quiet.shots * quiet.rates.mean() >= _FEW_EVENTS)


def _mean_rate(totals: np.ndarray) -> float:
    return float(-np.expm1(-2 * totals).mean() / 2)


def _size_for(rate: float, totals: np.ndarray, per_size: np.ndarray, most: float) -> float:
    """The size, from 0 to `most`, at which `totals + size * per_size` give this mean rate."""

    def excess(size: float) -> float:
        return _mean_rate(totals + size * per_size) - rate

    return 0.0 if excess(0) >= 0 else most if excess(most) <= 0 else optimize.brentq(excess, 0, most)


def _sizes(model: RateModel, quiet: Stretch, members: sparse.csr_array, moving: float) -> list[float]:
    """The spread that gives the rates' scatter around the prediction, and the wander that gives `moving`."""
    counted = np.flatnonzero(members.sum(axis=1))
    rates = quiet.rates[counted]
    # How each rate rises when a gate's floor doubles.
    slopes = (
        sparse.diags_array(0.5 - rates)
        @ model.incidence[counted]
        @ sparse.diags_array(model.template.own_errors)
    )
    common = slopes.sum(axis=1)
    if not (_counts(quiet) and common.any()):
        return [0.0, 0.0]

    # What all gates share is the level of the noise, and no spread.
    common /= np.linalg.norm(common)
    miss = rates - model.own_rates()[counted]
    scatter = miss @ miss - (miss @ common) ** 2
    noise = rates @ (1 - rates) / quiet.shots
    reach = slopes.power(2).sum() - np.square(common @ slopes).sum()
    is_clear = scatter > noise * chance_limit(len(miss) / 2, 0.005) and reach > 1e-12
    still = (scatter - noise) / reach if is_clear else 0.0
    wanted = np.sqrt([still, moving / max((members[counted].T @ slopes).power(2).sum(), 1e-30)])

    def misses(sizes: np.ndarray) -> np.ndarray:
        rises = _rises(*sizes)
        return np.sqrt([rises.mean(axis=1).var(), rises.var(axis=1).mean()]) - wanted

    return (optimize.least_squares(misses, [0.3, 0.3], bounds=(0, _MAX_LOG_SD)).x * (wanted > 0)).tolist()


def _rises(spread: float, wander: float) -> np.ndarray:
    """The shares by which a floor rises, for equally likely gates and times: (gates, times)."""
    return np.expm1(spread * _NORMAL[:, None] + wander * _NORMAL).clip(0)
