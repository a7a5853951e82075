"""A name for each record's task and agent. Different things of one name each get a suffix."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from msgspec import structs

from ...results.records import Record, digest


def of_tasks(records: Sequence[Record]) -> list[str]:
    tasks = [record.task for record in records]
    digests = [digest(task) for task in tasks]
    ambiguous = _ambiguous([task.name for task in tasks], digests)
    return [
        f"{task.name} ({task.budget:.2g} shots, {own[:4]})" if task.name in ambiguous else task.name
        for task, own in zip(tasks, digests, strict=True)
    ]


def of_agents(records: Sequence[Record]) -> list[str]:
    """An agent may have other settings on another env or in another training, and keep its name."""
    names = _with_versions(records)
    digests = [digest(structs.replace(record.agent, files=None)) for record in records]
    scopes = [
        (name, record.task.settings_scope, record.agent.training)
        for name, record in zip(names, records, strict=True)
    ]
    ambiguous = _ambiguous(scopes, digests)
    return [
        f"{name} ({own[:6]})" if scope in ambiguous else name
        for name, scope, own in zip(names, scopes, digests, strict=True)
    ]


def natural(name: str) -> list[str]:
    """A key that sorts d=3 before d=11."""
    words = name.replace("=", " ").split()
    return [word.rjust(12, "0") if word.isdigit() else word.lower() for word in words]


def _ambiguous(keys: Sequence[Hashable], digests: Sequence[str]) -> set[Hashable]:
    """The keys that come with more than one digest."""
    variants = defaultdict(set)
    for key, own in zip(keys, digests, strict=True):
        variants[key].add(own)
    return {key for key, found in variants.items() if len(found) > 1}


def _with_versions(records: Sequence[Record]) -> list[str]:
    """Each record's agent name, with its version unless that is the current one."""

    def age(record: Record) -> tuple[float, list[str]]:
        return record.time, natural(str(record.agent.version))

    current = {record.agent.name: record.agent.version for record in sorted(records, key=age)}
    return [
        agent.name if agent.version == current[agent.name] else f"{agent.name} (version {agent.version})"
        for agent in (record.agent for record in records)
    ]
