"""How results stand to their suite: whether they are of its present version, and whether they cover it."""

from collections.abc import Collection

from ...suites.reader import Suite, built_in, load_suite
from .grouping import Results


def cells(results: Results) -> set[tuple[str, int]]:
    """The runs that any agent has made, as `Suite.cells` names them."""
    return {(results.task(task).key, seed) for task, seed in results.every()}


def built_in_suite(results: Results) -> Suite | None:
    """The built-in suite that these are runs of, as this release defines it."""
    suite = load_suite(results.suite) if results.suite in built_in() else None
    return suite if suite and cells(results) & suite.cells() else None


def partial_note(results: Results) -> str:
    """Empty if the results cover their whole suite."""
    ran = cells(results)
    made = len(ran)
    whole = max(record.suite_runs for record in results.records())
    if suite := built_in_suite(results):
        made = len(ran & suite.cells())
        whole = len(suite.cells())
    if made >= whole:
        return ""
    return (
        f"This is a partial ranking, on {made} of the {whole} runs that {results.suite} asks of each agent. "
        "Its figures cannot be compared with those of the whole suite."
    )


def version_note(results: Results) -> str:
    """Why runs of another version of a built-in suite stand apart; empty for any other runs."""
    if results.suite not in built_in() or (suite := load_suite(results.suite)).version == results.version:
        return ""
    ran = {seed for _, seed in results.every()}
    wanted = {seed for _, seed in suite.cells()}
    reason = (
        f"They ran on {seeds(ran)} and version {suite.version} runs on {seeds(wanted)}, so the agents met "
        "other devices and drifts."
        if ran.isdisjoint(wanted)
        else "A suite's version changes when its results would."
    )
    remedy = "run your agents on it again" if results.version < suite.version else "upgrade selfcal-gym"
    return (
        f"These runs are of version {results.version} of {suite.name}, and are not ranked with those of "
        f"version {suite.version}, which this release has. {reason} To join its leaderboard, {remedy}."
    )


def seeds(numbers: Collection[int]) -> str:
    """
    >>> seeds({7}), seeds({2, 1, 3}), seeds({1, 5})
    ('seed 7', 'seeds 1 to 3', 'seeds 1, 5')
    """
    first, *others = sorted(numbers)
    if len(others) > 1 and others[-1] - first == len(others):
        return f"seeds {first} to {others[-1]}"
    return f"seed{'s' if others else ''} {', '.join(map(str, [first, *others]))}"
