"""Whether a rerun bears out a record.

Most agents give the same digits on any CPU. Some amplify rounding errors, so that elsewhere a run starts
alike and then goes its own way. Those must agree for as long as rounding allows, and then on average.
"""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

from ..execution.worker import round_differently as round_differently
from ..results.jobs import ranking_score
from ..results.store import Record

# The outcome of a record's run, made again; if asked, with other rounding. ValueError if there is none.
Rerun = Callable[[Record, bool], dict[str, Any]]

_DIGITS = 1e-4  # a stored curve keeps five
_HIDDEN = 1e-2  # by this much a score can move while the curve keeps those digits
_SCATTER = 0.04  # log-sd of an amplifying agent's regret between two reruns; more if the reruns show it
_PRECISION = 0.018  # the standard error of their mean, so that 10% is over five of them
_MAX_RERUNS = 40
_MAX_NUDGES = 15  # records on which an agent may show that it amplifies rounding
_ONE_RUN = 4  # the factor by which chance may move a single run's regret; a factor of 2 does occur
_UNRANKED = 1.5  # and that by which it may move a logical error rate, or the mean of another score
_SIGMAS = 4.5  # between two counts of logical errors
_OF_THE_DEVICE = ("fixed_rate", "oracle_rate", "shots")
_OF_THE_AGENT = ("regret", "deployed_regret", "harm")  # final_rate is one moment's, and scatters more


class Verdict(NamedTuple):
    """`amplified` is no final state: `on_average` decides it."""

    state: Literal["holds", "differs", "unchecked", "amplified"]
    reason: str


def judge(record: Record, rerun: Rerun, others: Iterable[Record] = ()) -> Verdict:
    """Compare one record with its rerun.

    Rounding sends some agents their own way in a few runs only, and at a random time. So `others`, further
    records of the agent, may show that it amplifies rounding where this one does not.
    """
    if (verdict := _compare(record, rerun)).state != "amplified":
        return verdict
    rest = (each for each in _ended_well(others) if each is not record)
    try:
        if any(_shows_rounding(each, rerun) for each in itertools.islice([record, *rest], _MAX_NUDGES)):
            return verdict
    except ValueError as error:
        return Verdict("unchecked", str(error))
    return Verdict("differs", f"{verdict.reason}, and rounding does not explain it")


def on_average(records: Iterable[Record], rerun: Rerun, at_least: int = 1) -> Verdict:
    """For an agent that amplifies rounding: rerun its records, in turn, until their mean score is known.

    They must come in an order that their author did not choose.
    """
    runs, logs, error = [], [], math.inf
    for record in itertools.islice(_ended_well(records), max(at_least, _MAX_RERUNS)):
        if (verdict := _compare(record, rerun)).state in ("differs", "unchecked"):
            return verdict._replace(reason=f"on {record['task']['name']}, {verdict.reason}")
        runs.append((record, rerun(record, False)))
        if logs := _log_ratios(runs):
            error = max(_SCATTER, statistics.pstdev(logs)) / math.sqrt(len(logs))
        if error <= _PRECISION and len(runs) >= at_least:
            break
    start = f"the agent amplifies rounding; over {len(logs)} reruns its"
    mean = statistics.fmean(logs or [0])
    summary = f"{start} scores are {math.expm1(mean):+.1%} off"
    if abs(mean) > 3 * error:
        return Verdict("differs", summary)
    if error > _PRECISION:
        return Verdict("unchecked", f"{summary}, but they are too few to tell that from 10%")
    for name in (*_OF_THE_AGENT, "final_rate"):
        if abs(other := statistics.fmean(_log_ratios(runs, name) or [0])) > math.log(_UNRANKED):
            return Verdict("differs", f"{start} {name} is {math.expm1(other):+.1%} off")
    return Verdict("holds", f"{summary}, within chance")


def machine_failed(error: str | None) -> bool:
    """Whether this machine, and not the agent, may be to blame for a run's error."""
    return (error or "").startswith(("ran past", "its process died", "MemoryError"))


def _compare(record: Record, rerun: Rerun) -> Verdict:
    """`amplified` if the two differ, but by no more than rounding could make them."""
    try:
        again = rerun(record, False)
    except ValueError as error:
        return Verdict("unchecked", str(error))
    if record["error"] or again.get("error"):
        return _judge_failure(record["error"], again.get("error"))
    if bool(record.get("pairs")) != bool(again.get("pairs")):
        return Verdict("differs", "it misstates whether the agent was told pairs")
    parts = _parting(record["curve"], again["curve"])
    wrong = _mismatch(record, again, again["scores"], _DIGITS)
    if parts == math.inf and not wrong:
        return _judge_logical(record, again, 0) or Verdict("holds", "the same scores and curve")
    if parts == math.inf and (far := _mismatch(record, again, again["scores"], _HIDDEN)):
        return Verdict("differs", f"{far}, on the same curve")
    far = _mismatch(record, again, _OF_THE_DEVICE, _DIGITS)
    if far := far or _mismatch(record, again, _OF_THE_AGENT, 1 - 1 / _ONE_RUN):
        return Verdict("differs", far)
    wrong = wrong or f"its curve parts from the rerun's at shot {parts:,.0f}"
    return _judge_logical(record, again, 1 - 1 / _UNRANKED) or Verdict("amplified", wrong)


def _shows_rounding(record: Record, rerun: Rerun) -> bool:
    """Whether other rounding parts a run from the rerun, and not much later than the record parts from it."""
    again, nudged = rerun(record, False), rerun(record, True)
    if error := again.get("error") or nudged.get("error"):
        raise ValueError(f"a rerun failed: {error}")
    alike = min(_parting(record["curve"], again["curve"]), record["task"]["budget"])
    return alike >= _parting(again["curve"], nudged["curve"]) / 4


def _ended_well(records: Iterable[Record]) -> Iterator[Record]:
    return (record for record in records if not record["error"])


def _log_ratios(runs: Iterable[tuple[Record, dict[str, Any]]], name: str | None = None) -> list[float]:
    """Of a claimed score to the rerun's, where there are both. By default it is each task's ranking score."""
    logs = []
    for record, again in runs:
        score = name or ranking_score(record["task"])
        claimed, found = record["scores"].get(score), again["scores"][score]
        if claimed and found and claimed / found > 0:
            logs.append(math.log(claimed / found))
    return logs


def _judge_failure(claimed: str | None, found: str | None) -> Verdict:
    if not found:
        return Verdict("differs", "it is stored as failed, and the rerun ends well")
    if machine_failed(found):
        return Verdict("unchecked", f"the rerun did not end: {found}")
    if claimed and claimed.partition(":")[0] == found.partition(":")[0]:
        return Verdict("holds", "it fails again")
    return Verdict("differs", f"the rerun failed: {found}")


def _judge_logical(record: Record, again: dict[str, Any], slack: float) -> Verdict | None:
    """Stim's shots differ between CPUs and versions, so these are compared as counts."""
    for name, claimed in record["scores"].items():
        if not name.startswith("logical_"):
            continue
        if (found := again["scores"].get(name)) is None or claimed is None:
            cause = again.get("missing", {}).get("logical", "the task has no such score")
            return Verdict("unchecked", f"{name} could not be had again: {cause}")
        chance = _SIGMAS * math.sqrt(abs(claimed + found) / record["task"]["logical"])
        if abs(claimed - found) > chance + (slack * found if name == "logical_calibrated" else 0):
            return Verdict("differs", f"{name} is {claimed:.3g}, and {found:.3g} in the rerun")
    return None


def _mismatch(record: Record, again: dict[str, Any], names: Iterable[str], tolerance: float) -> str:
    """The first of these scores that is not the rerun's, in words."""
    ranked = ranking_score(record["task"])
    for name in sorted(names, key=lambda name: name != ranked):
        absent = name == "harm" != ranked and name not in record["scores"]  # older records lack it
        if name == "seconds" or name.startswith("logical_") or absent:
            continue
        claimed, found = record["scores"].get(name), again["scores"][name]
        if not _close(claimed, found, tolerance, tolerance if name == "gap_closed" else 1e-12):
            shown = ("null" if value is None else f"{value:.5g}" for value in (claimed, found))
            return "{} is {}, and {} in the rerun".format(name, *shown)
    return ""


def _parting(first: dict[str, list[Any]], second: dict[str, list[Any]]) -> float:
    """The clock, on the second, at which two curves part."""
    rows = (zip(*(curve.get(key, []) for key in second), strict=False) for curve in (first, second))
    for ours, theirs in itertools.zip_longest(*rows):
        if not (ours and theirs and all(map(_close, ours, theirs))):
            return theirs[0] if theirs else second["shots"][-1]
    return math.inf


def _close(a: float | None, b: float | None, relative: float = _DIGITS, absolute: float = 0) -> bool:
    return a is b if a is None or b is None else math.isclose(a, b, rel_tol=relative, abs_tol=absolute)
