"""An agent or a user's env as it enters a suite: what vouches for its code, and how it reaches a worker."""

import contextlib
import inspect
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from selfcal_gym import validation
from selfcal_gym.envs.registration import creator_of

from ..loading import pickling, registry, user_modules
from ..loading.registry import AgentFactory
from ..loading.user_files import is_own
from ..results.jobs import OwnCode
from ..results.records import digest
from .suite_file import AgentTable

MAX_PROVENANCE = 600  # characters; every record repeats them


@dataclass(frozen=True)
class Entrant:
    source: str
    factory: AgentFactory
    own_code: OwnCode | None = None  # `None` if it ships

    @property
    def own(self) -> bool:
        return self.own_code is not None

    @property
    def provenance(self) -> str:
        """For the records of a user's agent, since a report imports none of their code."""
        return stated_provenance(self.factory) if self.own else ""


class LoadedAgent(AgentTable, kw_only=True):
    """A suite's entry for an agent that is in memory, and may have no name to be loaded by."""

    entrant: Entrant


AgentEntry = str | AgentTable


def fingerprint(factory: object) -> str:
    """A short form of what an agent or a device says of its own code and weights; empty if it says nothing.

    A subclass does not inherit it, since its code is another.
    """
    stated = (
        vars(factory).get("fingerprint")
        if inspect.isclass(factory)
        else getattr(factory, "fingerprint", None)
    )
    if stated is not None and not isinstance(stated, str):
        raise ValueError(f"a fingerprint must be text, got {stated!r:.80}")
    return digest(stated) if stated else ""


def from_name(source: str) -> Entrant:
    """An entry point, `module:Class` or `file.py:Class`."""
    factory = registry.load_agent(source)
    if registry.is_shipped(source):
        return Entrant(source, factory)
    point = registry.entry_points().get(source)
    module = sys.modules[point.module] if point else user_modules.import_module(source.rpartition(":")[0])
    folder = os.path.dirname(getattr(module, "__file__", None) or "") or "."
    if module.__name__ == "__main__":
        return _by_value(source, factory, folder)
    if not (inspect.isclass(factory) or inspect.isroutine(factory)):
        # An object may be what its module has just trained. If it cannot be pickled, each worker imports it.
        with contextlib.suppress(ValueError):
            return _by_value(source, factory, folder)
    return Entrant(source, factory, OwnCode(own_path(folder)))


def from_object(factory: AgentFactory) -> Entrant:
    """A class or another factory, as it is in memory."""
    registry.checked_factory(factory)
    home = f"{getattr(factory, '__module__', '')}:{getattr(factory, '__qualname__', '')}"
    for name, point in registry.entry_points().items():
        if point.value == home and registry.is_shipped(name):
            return from_name(name)
    return _by_value(getattr(factory, "__name__", type(factory).__name__), factory, ".")


def trainings_of(name: str, agents: Sequence[str | Entrant]) -> list[AgentTable]:
    """A suite's entries for several trainings of one method, which make one row."""
    keys = [
        each if isinstance(each, str) else fingerprint(each.factory) or id(each.factory) for each in agents
    ]
    if len(set(keys)) < len(keys):
        raise ValueError(f"two trainings of {name!r} are the same agent; give each one once")
    return [
        AgentTable(agent, name, training=number)
        if isinstance(agent, str)
        else LoadedAgent(agent.source, name, training=number, entrant=agent)
        for number, agent in enumerate(agents, 1)
    ]


def listed(items: Iterable[str]) -> list[AgentEntry]:
    """A suite's entries from `--agents`: each is an agent, or `NAME=` and one of its trainings."""
    rows: dict[str, list[str]] = {}
    for item in items:
        name, _, source = item.partition("=") if _is_named(item) else (item, "", "")
        rows.setdefault(name, []).extend([source] if source else [])
    entries: list[AgentEntry] = []
    for name, sources in rows.items():
        entries += trainings_of(name, sources) if sources else [name]
    return entries


def _is_named(item: str) -> bool:
    return "=" in item and not os.path.isfile(item.rpartition(":")[0])  # a file's name may hold = too


def own_env(env_id: str) -> tuple[str, OwnCode]:
    """The fingerprint of a user's env, and how a worker gets it. It always goes by value."""
    spec = registry.env_spec(env_id)
    creator = creator_of(spec)
    parts = spec.id, creator, spec.kwargs
    make_device = spec.kwargs.get("make_device", creator)
    home = inspect.getmodule(make_device)
    file = "" if home is sys.modules["__main__"] else getattr(home, "__file__", None) or ""
    folder = os.path.dirname(file) or "."
    pickled = pickling.wrap(parts, folder, f"env {env_id!r}")
    return fingerprint(make_device), OwnCode(own_path(folder), env=pickled)


def own_path(first: str = ".") -> list[str]:
    """The user's folders that this process imports from, with `first` ahead if it is among them."""
    folders = [
        folder for folder in map(os.path.abspath, sys.path) if os.path.isdir(folder) and is_own(folder)
    ]
    return sorted(folders, key=lambda folder: folder != os.path.abspath(first))


def suite_preset(agent: AgentFactory, preset: str) -> tuple[str, str]:
    """The preset with which an agent runs where a suite asks for `preset`, and what to tell the user."""
    presets = getattr(agent, "presets", {})
    validation.choice("preset", preset, dict.fromkeys(["none", *registry.PRESETS, *presets]))
    chosen = next((name for name in registry.presets_in_turn(preset) if name in presets), "none")
    parent = registry.presets_parent(agent)
    if chosen != "none" and parent is not None:
        # A constructor can set a default in ways that no signature shows.
        if registry.own_defaults(agent, parent) & {"__init__", *presets[chosen]}:
            return "none", f"runs with its own defaults, not with the {chosen} preset of {parent.__name__}."
        return chosen, f"runs with the {chosen} preset that it inherits from {parent.__name__}."
    if preset in registry.NEXT_PRESET and chosen != preset:
        instead = "defaults" if chosen == "none" else f"{chosen} preset"
        return chosen, f"has no {preset} preset, and runs with its {instead}."
    return chosen, ""


def merged_notes(notes: Iterable[str]) -> list[str]:
    """Each once, with one for all the agents that lack the same preset.

    >>> merged_notes(["a has no chip preset.", "c is new.", "b has no chip preset.", "c is new."])
    ['Each of a, b has no chip preset.', 'c is new.']
    """
    agents: dict[str, list[str]] = {}  # by what is said of them
    for note in dict.fromkeys(notes):
        name, lacks, preset = note.partition(" has no ")
        if lacks:
            agents.setdefault(lacks + preset, []).append(name)
        else:
            agents[note] = []
    return [
        ("Each of " if len(names) > 1 else "") + ", ".join(names) + said for said, names in agents.items()
    ]


def stated_provenance(agent: AgentFactory) -> str:
    """What an agent says that it was tuned or trained on. A subclass does not inherit its parent's words."""
    text = getattr(agent, "__dict__", {}).get("provenance", "")
    if not isinstance(text, str):
        raise ValueError(f"an agent's provenance must be text, got {text!r:.80}")
    text = " ".join(text.split())
    return text if len(text) <= MAX_PROVENANCE else text[: MAX_PROVENANCE - 1] + "…"


def _by_value(source: str, factory: AgentFactory, folder: str) -> Entrant:
    pickled = pickling.wrap(factory, folder, f"agent {source!r}")
    return Entrant(source, factory, OwnCode(own_path(folder), agent=pickled))
