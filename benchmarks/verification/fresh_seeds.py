"""Test whether an agent's claimed scores also come on seeds that nobody knew beforehand.

It is Student's one-sided t-test on the logarithms of the scores, where lower is better. A seed is the unit,
since the tasks of one seed share their device: its value is the mean over the tasks.
"""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scipy.special import stdtrit  # the quantiles of Student's t; scipy.stats is slow to import

MOST_SEEDS = 20
FALSE_ALARMS = 0.001  # the test's level, which a pack's agents share

_FEWEST_SEEDS = 3  # after which a claim within one standard error passes at once
_LEAST_SPREAD = 0.01  # taken for the spread between seeds, since some scores hardly have one
_WORST = math.log(3)  # a fresh score counts as three times the best at most, or failing on purpose would pay


class Assessment(NamedTuple):
    """`gain` and `limit` are shares of the fresh score by which a claim is lower."""

    passed: bool
    gain: float  # of this claim
    limit: float  # at which a claim would have failed, by the spread that was seen
    seeds: int  # fresh ones that were run


def log_score(scores: Iterable[float]) -> float:
    """The mean logarithm of some scores. A failed run's is infinite, and counts as very bad."""
    return statistics.fmean(math.log(min(max(score, 1e-6), 1e6)) for score in scores)


def against_fresh(
    claim: float, seeds: int, fresh: Iterable[float], level: float = FALSE_ALARMS
) -> Assessment:
    """Compare a claimed `log_score`, a mean over `seeds` seeds, with those of fresh seeds.

    `fresh` is read only as far as needed. A claim can fail only after `MOST_SEEDS` of them.
    """
    values: list[float] = []
    for _, value in zip(range(MOST_SEEDS), fresh, strict=False):
        values.append(value)
        if len(values) >= _FEWEST_SEEDS:
            lead, error = _lead(claim, seeds, values)
            if lead < error:
                break
    critical = error * float(stdtrit(MOST_SEEDS - 1, 1 - level))
    return Assessment(lead < critical, -math.expm1(-lead), -math.expm1(-critical), len(values))


def _lead(claim: float, seeds: int, fresh: Sequence[float]) -> tuple[float, float]:
    """By how much the claim is below the fresh mean, and the standard error of that."""
    capped = [min(value, min(fresh) + _WORST) for value in fresh]
    spread = max(statistics.stdev(capped), _LEAST_SPREAD)
    return statistics.fmean(capped) - claim, spread * math.sqrt(1 / seeds + 1 / len(fresh))
