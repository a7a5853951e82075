"""An agent or a user's env as it enters a suite: what identifies its code, and how it reaches a worker."""

import inspect
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from selfcal_gym import validation
from selfcal_gym.envs.registration import creator_of

from ..loading import pickling, registry, user_modules
from ..loading.content_hash import fingerprint
from ..loading.user_files import file_hash, is_own
from ..results.jobs import digest

MAX_PROVENANCE = 600  # characters; every record repeats them


@dataclass(frozen=True)
class Entrant:
    source: str
    factory: Any
    code: str | None = None  # a shipped agent has only its version
    delivery: dict[str, Any] = field(default_factory=dict, repr=False)  # as `Job.delivery`

    @property
    def provenance(self) -> str:
        """For the records of a user's agent, since a report imports none of their code."""
        return stated_provenance(self.factory) if self.code else ""


def from_name(source: str) -> Entrant:
    """An entry point, `module:Class` or `file.py:Class`. The worker reports the other files that it reads."""
    factory = registry.load_agent(source)
    if registry.is_shipped(source):
        return Entrant(source, factory)
    point = registry.entry_points().get(source)
    module = sys.modules[point.module] if point else user_modules.import_module(source.rpartition(":")[0])
    file = getattr(module, "__file__", None) or ""
    given = fingerprint(factory)
    if module.__name__ == "__main__" or not (given is None or inspect.isclass(factory)):
        return _by_value(source, factory, os.path.dirname(file) or ".")
    content = file_hash(file)
    return Entrant(source, factory, digest([content, given]), {"path": _own_path(), "module_hash": content})


def from_object(factory: Any) -> Entrant:
    """A class or another factory, as it is in memory."""
    registry.checked_factory(factory)
    home = f"{getattr(factory, '__module__', '')}:{getattr(factory, '__qualname__', '')}"
    for name, point in registry.entry_points().items():
        if point.value == home and registry.is_shipped(name):
            return from_name(name)
    return _by_value(getattr(factory, "__name__", type(factory).__name__), factory, ".")


def trainings_of(name: str, agents: Sequence[Any]) -> list[dict[str, Any]]:
    """A suite's entries for several trainings of one method, which make one row."""
    keys = [each if isinstance(each, str) else (each.source, each.code) for each in agents]
    if len(set(keys)) < len(keys):
        raise ValueError(f"two trainings of {name!r} are the same agent; give each one once")
    return [{"agent": agent, "name": name, "training": number} for number, agent in enumerate(agents, 1)]


def listed(items: Iterable[str]) -> list[Any]:
    """A suite's entries from `--agents`: each is an agent, or `NAME=` and one of its trainings."""
    rows: dict[str, list[str]] = {}
    for item in items:
        name, _, source = item.partition("=") if _is_named(item) else (item, "", "")
        rows.setdefault(name, []).extend([source] if source else [])
    entries: list[Any] = []
    for name, sources in rows.items():
        entries += trainings_of(name, sources) if sources else [name]
    return entries


def _is_named(item: str) -> bool:
    return "=" in item and not os.path.isfile(item.rpartition(":")[0])  # a file's name may hold = too


def own_env(env_id: str) -> tuple[str, dict[str, Any]]:
    """A hash of the code of a user's env, and its part of `Job.delivery`. It always goes by value."""
    spec = registry.env_spec(env_id)
    parts = spec.id, creator_of(spec), spec.kwargs
    home = inspect.getmodule(spec.kwargs.get("make_device", parts[1]))
    file = "" if home is sys.modules["__main__"] else getattr(home, "__file__", None) or ""
    parcel, code = pickling.wrap(parts, os.path.dirname(file) or ".", f"env {env_id!r}")
    return digest([code, file_hash(file)]), {"path": _own_path(), "env": parcel}


def suite_preset(agent: Any, preset: str) -> tuple[str, str]:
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
    agents: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        name, words, rest = note.partition(" has no ")
        agents.setdefault(words + rest if words else note, []).extend([name] if words else [])
    return ["Each of " * (len(names) > 1) + ", ".join(names) + rest for rest, names in agents.items()]


def stated_provenance(agent: Any) -> str:
    """What an agent says that it was tuned or trained on. A subclass does not inherit its parent's words."""
    text = getattr(agent, "__dict__", {}).get("provenance", "")
    if not isinstance(text, str):
        warnings.warn(f"an agent's provenance must be text, and is left out; got {text!r:.80}", stacklevel=2)
        return ""
    text = " ".join(text.split())
    return text if len(text) <= MAX_PROVENANCE else text[: MAX_PROVENANCE - 1] + "…"


def _by_value(source: str, factory: Any, folder: str) -> Entrant:
    text, code = pickling.wrap(factory, folder, f"agent {source!r}")
    return Entrant(source, factory, code, {"path": _own_path(), "parcel": text})


def _own_path() -> list[str]:
    return [folder for folder in map(os.path.abspath, sys.path) if os.path.isdir(folder) and is_own(folder)]
