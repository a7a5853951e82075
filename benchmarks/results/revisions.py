"""Tell the results of a user's present code from those of its earlier code, which are not ranked.

A bench marks results as `replaced` once they no longer repeat. Results from before release 0.4 name their
code instead, by the hashes `code` and `files`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..loading import registry
from .records import Outcome, Record, Run, digest, sealed


def entrant(run: Run, users: bool | None = None) -> str:
    """The same for all runs of one training of one version of an agent on one suite, whatever its code.

    `users` says whose agent it is, where the run does not.
    """
    task = run.task
    agent = run.agent
    users = agent.is_users if users is None else users
    return digest([task.suite, task.version, agent.name, agent.version, agent.training, users])


def stated_code(run: Run) -> tuple[str | None, ...]:
    """All that a run says of its agent's code. If that differs, so does the code."""
    return run.agent.source, run.agent.code, run.fingerprint


def label(record: Record) -> str:
    """A short name for the code that made a result; empty if it has none."""
    agent = record.agent
    if agent.code is not None and not agent.replaced:
        return digest([agent.code, agent.files or {}])[:8]
    return agent.replaced or record.fingerprint[:8]


def repeats(first: Record, second: Record) -> bool:
    """Whether two results of one run are exactly the same, but for their time and their decoding."""

    def repeatable(outcome: Outcome) -> object:
        scores = (outcome.scores or {}).items()
        exact = {name: score for name, score in scores if not name.startswith(("seconds", "logical_"))}
        return outcome.error, exact, outcome.curve

    return repeatable(first.outcome) == repeatable(second.outcome)


def replaced(records: Sequence[Record]) -> list[Record]:
    """These results, marked as those of earlier code. That gives each a key which no job has."""
    name = digest(sorted(record.checksum for record in records))[:8]
    return [sealed({**each.stored, "agent": {**each.stored["agent"], "replaced": name}}) for each in records]


def merged(sources: Sequence[Sequence[Record]]) -> dict[str, Record]:
    """The results of several folders or packs, by key.

    Where two hold different results of one run of a user's code, that code has changed. All that the earlier
    source has of that agent is then marked as replaced.
    """
    newest = _newest(record for source in sources for record in source)
    kept: list[Record] = []
    for source in sources:
        timed = [record for record in source if record.time and not record.outcome.error]
        changed = {entrant(record) for record in timed if not repeats(record, newest[record.key])}
        earlier = {record.key: record for record in source if changed and entrant(record) in changed}
        kept += [record for record in source if record.key not in earlier]
        kept += replaced(list(earlier.values()))
    return _newest(kept)


def split(records: Iterable[Record]) -> tuple[list[Record], list[Record]]:
    """The results of each agent's present code, which is the one benched last, and those of earlier code."""
    records = list(records)
    earlier = {record.key for record in records if record.agent.replaced}
    users = [record for record in records if record.agent.is_users and record.key not in earlier]
    newest: dict[str, Record] = {}
    files: dict[str, dict[str, str | None]] = defaultdict(dict)
    for record in sorted(users, key=lambda record: record.time, reverse=True):
        name = entrant(record)
        read = record.agent.files or {}
        same_code = stated_code(newest.setdefault(name, record)) == stated_code(record)
        same_files = all(files[name].get(path, content) == content for path, content in read.items())
        if same_code and same_files:
            files[name] |= read
        else:
            earlier.add(record.key)

    # Release 0.1 marked no agent as a user's.
    unmarked = [
        each for each in records if not (each.agent.is_users or registry.is_shipped(each.agent.source))
    ]
    for record in unmarked:
        later = newest.get(entrant(record, users=True))
        if later and later.agent.source == record.agent.source:
            earlier.add(record.key)
    present = [record for record in records if record.key not in earlier]
    return present, [record for record in records if record.key in earlier]


def _newest(records: Iterable[Record]) -> dict[str, Record]:
    """One result for each key: one that ended well before one that failed, and then the latest."""

    def merit(record: Record) -> tuple[bool, float]:
        return not record.outcome.error, record.time

    best: dict[str, Record] = {}
    for record in records:
        if record.key not in best or merit(record) > merit(best[record.key]):
            best[record.key] = record
    return best
