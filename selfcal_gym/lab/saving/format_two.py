"""Bring the state of a loop of format 1 or 2 up to today's."""

from typing import Any

import numpy as np

from ..batch import Tally
from ..loop import Loop
from ..response.responses import UNIT_ERROR

_NEW_COLUMNS = 5  # of the history: the time, the gain with its interval, and the probes' cost


def migrated(old: dict[str, Any], loop: Loop) -> dict[str, Any]:
    """The state of `loop`, which is new, with all that the old one had.

    The old loop did not look for thresholds or for unseen controls. So its controls are surveyed again, and
    its scales stay unless they turn out to be far off.
    """
    own = old["loop"]
    best = own["best"]
    state = loop.state()
    state |= {"best": best, "news": own["news"], "is_returning": bool(own["returning"])}
    state |= {"steering": old["steering"], "detectors": old["detectors"]}
    state["batch"] = _batch(old["batch"])
    state["earlier_shots"] = own["shots"] - int(old["batch"]["got"].sum())
    state["responses"]["home"] = best
    if guard := old["guard"]:
        scales = old["steering"]["scales"]
        curvatures = UNIT_ERROR / np.where(scales > 0, scales, np.inf) ** 2
        state["responses"] |= {"curvatures": curvatures, "surveys": 1}
        state["guard"] |= {name: guard[name] for name in ("anchor", "rate", "costs", "last", "heard")}
        state["guard"]["anchor_rate"] = guard["known"]
        state["budget"] |= {name: guard[name] for name in ("savings", "gain")}

    rows = np.reshape(old["history"]["rows"], (-1, 2 + len(best) + loop.wiring.problem.num_detectors))
    rows = np.pad(rows, [(0, 0), (0, _NEW_COLUMNS)], constant_values=np.nan)
    return {"loop": state, "history": old["history"] | {"rows": rows}}


def _batch(old: dict[str, Any]) -> dict[str, Any]:
    """Its probes stay open. What each window has got so far stands under a negative number."""
    asked = dict(old["open"])
    told = {}
    for row in np.flatnonzero(old["got"]).tolist():
        shots = int(old["got"][row])
        raw = old["raw"][row]
        asked[-1 - row] = row, shots
        told[-1 - row] = Tally(
            shots, old["shifts"][row], raw, old["counts"][row, : len(raw)], old["squares"][row]
        )
    kept = {name: old[name] for name in ("values", "shots", "following", "retries")}
    return kept | {"purpose": "rest", "told": told, "asked": asked, "discarded": 0}
