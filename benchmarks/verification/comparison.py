"""Whether a rerun repeats a result, and if it does not, whether another CPU could be the cause.

Some agents amplify rounding errors, so that on another CPU a run starts alike and then goes its own way.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import Literal, NamedTuple

from ..results.records import Curve, Outcome, TaskSpec

_DIGITS = 1e-4  # a stored curve keeps five
_HIDDEN = 1e-2  # by this much a score can move while the curve keeps those digits
_SIGMAS = 4.5  # between two counts of logical errors
_OF_THE_DEVICE = ("fixed_rate", "oracle_rate", "shots")


class Verdict(NamedTuple):
    """`strays` is no final state: the rerun went its own way, and the test on fresh seeds decides."""

    state: Literal["holds", "differs", "unchecked", "strays"]
    reason: str


def compare(task: TaskSpec, claimed: Outcome, again: Outcome) -> Verdict:
    """Compare a result with its rerun. `differs` is for what no rounding could explain."""
    if claimed.error or again.error:
        return _judge_failure(claimed.error, again.error)
    if claimed.pairs != again.pairs:
        return Verdict("differs", "it misstates whether the agent was told pairs")
    mismatch = partial(_mismatch, task.score, claimed, again)
    names = list(again.scores or ())
    same_curve = _same_curve(claimed.curve or {}, again.curve or {})
    impossible = (
        mismatch(_OF_THE_DEVICE, _DIGITS)
        or mismatch([task.score], math.inf)  # only one is null
        or mismatch(names if same_curve else [], _HIDDEN)
    )
    if impossible:
        return Verdict("differs", impossible)
    difference = mismatch(names, _DIGITS)
    if same_curve and not difference:
        return _judge_logical(task, claimed, again) or Verdict("holds", "it repeats")
    strays = Verdict("strays", difference or "its curve is not the rerun's")
    return _judge_logical(task, claimed, again, but="logical_calibrated") or strays


def machine_failed(error: str | None) -> bool:
    """Whether this machine, and not the agent, may be to blame for a run's error."""
    return (error or "").startswith(("ran past", "its process died", "MemoryError"))


def _judge_failure(claimed: str | None, found: str | None) -> Verdict:
    if not found:
        return Verdict("differs", "it is stored as failed, and the rerun ends well")
    if machine_failed(found):
        return Verdict("unchecked", f"the rerun did not end: {found}")
    if claimed and claimed.partition(":")[0] == found.partition(":")[0]:
        return Verdict("holds", "it fails again")
    return Verdict("differs", f"the rerun failed: {found}")


def _judge_logical(task: TaskSpec, claimed: Outcome, again: Outcome, but: str = "") -> Verdict | None:
    """Stim's shots differ between CPUs and versions, so these are compared as counts."""
    for name, rate in (claimed.scores or {}).items():
        if name == but or not name.startswith("logical_"):
            continue
        found = again.score(name)
        if found is None or rate is None:
            cause = again.missing.get("logical", "the task has no such score")
            return Verdict("unchecked", f"{name} could not be had again: {cause}")
        if abs(rate - found) > _SIGMAS * math.sqrt(abs(rate + found) / task.logical):
            return Verdict("differs", f"{name} is {rate:.3g}, and {found:.3g} in the rerun")
    return None


def _mismatch(ranked: str, claimed: Outcome, again: Outcome, names: Iterable[str], tolerance: float) -> str:
    """The first of these scores that is not the rerun's, in words. The `ranked` one comes first."""
    for name in sorted(names, key=lambda name: name != ranked):
        absent = name == "harm" != ranked and name not in (claimed.scores or {})  # older records lack it
        if name == "seconds" or name.startswith("logical_") or absent:
            continue
        scores = claimed.score(name), again.score(name)
        if not _close(*scores, tolerance, tolerance if name == "gap_closed" else 1e-12):
            theirs, ours = ("null" if score is None else f"{score:.5g}" for score in scores)
            return f"{name} is {theirs}, and {ours} in the rerun"
    return ""


def _same_curve(claimed: Curve, found: Curve) -> bool:
    columns = ((claimed.get(name, []), column) for name, column in found.items())
    return all(len(ours) == len(theirs) and all(map(_close, ours, theirs)) for ours, theirs in columns)


def _close(a: float | None, b: float | None, relative: float = _DIGITS, absolute: float = 0) -> bool:
    return a is b if a is None or b is None else math.isclose(a, b, rel_tol=relative, abs_tol=absolute)
