"""Which code ran. A user's agent is its `code` and the `files` that it read, each by its content."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable

from .jobs import digest, key_of
from .store import Record


def job_key(record: Record) -> str:
    """The key of the job that made a record, which could not know the files that the agent would read."""
    if "files" not in record["agent"]:
        return record["key"]
    return key_of({**record, "agent": without_files(record["agent"])})


def without_files(agent: Record) -> Record:
    return {key: value for key, value in agent.items() if key != "files"}


def changed_files(record: Record, folder: str, hash_of: Callable[[str], str | None]) -> list[str]:
    """The files that a run read, and that now hold something else."""
    files = record["agent"].get("files", {})
    return [path for path, content in files.items() if hash_of(os.path.join(folder, path)) != content]


def split(records: Iterable[Record]) -> tuple[list[Record], list[Record]]:
    """The records of each agent's current code, which is the one benched last, and those of earlier code."""
    records = list(records)
    newest: dict[str, Record] = {}
    files: dict[str, dict[str, str | None]] = defaultdict(dict)
    earlier = set()
    for record in sorted(records, key=lambda record: record.get("time", 0), reverse=True):
        agent = record["agent"]
        name = _slot(agent)
        if "code" in agent:
            read = agent.get("files", {})
            same = newest.setdefault(name, agent)["code"] == agent["code"]
            if same and all(files[name].get(path, content) == content for path, content in read.items()):
                files[name] |= read
            else:
                earlier.add(record["key"])
    for record in records:  # stored before code was hashed
        agent = record["agent"]
        current = newest.get(_slot(agent))
        if "code" not in agent and current is not None and current["source"] == agent["source"]:
            earlier.add(record["key"])
    return [r for r in records if r["key"] not in earlier], [r for r in records if r["key"] in earlier]


def label(records: Iterable[Record]) -> str:
    """A short name for the code that made these records; empty if it is not known."""
    agents = [record["agent"] for record in records if "code" in record["agent"]]
    files = {path: content for agent in agents for path, content in agent.get("files", {}).items()}
    return digest([agents[0]["code"], files])[:8] if agents else ""


def _slot(agent: Record) -> str:
    """The same for all revisions of one training of one version."""
    return digest([agent["name"], agent["version"], agent.get("training")])
