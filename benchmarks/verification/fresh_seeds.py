"""Whether an agent's scores on a task also come on seeds that nobody knew beforehand.

A suite's seeds are public, so an agent can rebuild their drifts, and a rerun on them bears it out.
"""

import statistics
from collections.abc import Iterable, Sequence

RUNS = 20  # at most; an honest agent seldom needs more than two

_MARGIN = 0.1  # by which a fresh score may be worse, and still settle the matter
_LUCKY = 3  # the factor by which one seed may beat the others
_WIDEST = 2  # the most that the spread of fresh scores excuses, or an agent could widen it on purpose


def misfit(claimed: Sequence[float], fresh: Iterable[float]) -> str:
    """Why the `claimed` scores, one for each seed, cannot be believed; empty if they can. Lower is better.

    `fresh` is read only as far as needed. A claim fails if it is better than all `RUNS` fresh scores, and
    is further from the best of them than that is from their median.
    """
    claim, found = min(statistics.median(claimed), _LUCKY * abs(min(claimed))), []
    for _, score in zip(range(RUNS), fresh, strict=False):
        if score <= claim + _MARGIN * abs(claim):
            return ""
        found.append(score)
    best, middle = min(found), statistics.median(found)
    if best < claim * _WIDEST and best * best <= claim * middle:
        return ""
    return f"it scores down to {min(claimed):.3g} here, and no better than {best:.3g} on {RUNS} fresh seeds"
