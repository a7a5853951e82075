"""Find envs and agents by name. Built-in agents come by entry point, as a stranger's do."""

import functools
import importlib
import importlib.metadata
import importlib.util
import inspect
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import load_env_creator

import selfcal_gym
from selfcal_gym import validation

PRESETS = ("paper", "tuned")


def env_name(env_id: Any) -> str:
    name = env_id.removeprefix("selfcal_gym:") if isinstance(env_id, str) else env_id
    return validation.choice("env", name, selfcal_gym.ENV_IDS)


def env_class(env_id: str) -> Any:
    return load_env_creator(str(gymnasium.spec(env_name(env_id)).entry_point))


def make_device(env_id: str, arguments: Mapping[str, Any]) -> selfcal_gym.Device:
    """The device of an env. `device_seed = "none"` stands for `None`, which TOML lacks."""
    factory = env_class(env_id)
    validation.keywords(f"{env_name(env_id)} argument", arguments, factory)
    if arguments.get("device_seed") == "none":
        arguments = {**arguments, "device_seed": None}
    return factory(**arguments).device


def takes(function: Any, keyword: str) -> bool:
    return keyword in inspect.signature(function).parameters


@functools.cache
def entry_points() -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group="selfcal_gym.agents")}


def load_agent(name: str) -> Any:
    """An agent's class, from its entry point, `module:Class` or `file.py:Class`."""
    if name in entry_points() or ":" not in name:
        try:
            load = entry_points()[validation.choice("agent", name, sorted(entry_points()))].load
        except ValueError as error:
            raise ValueError(f"{error}, or module:Class") from None
    else:
        load = functools.partial(_import, *name.rsplit(":", 1))
    try:
        found = load()
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load agent {name!r}: {type(error).__name__}: {error}") from error
    if not callable(found):
        raise ValueError(f"agent {name!r} must be a class, got {found!r:.80}")
    return found


def settings_for(agent: Any, env_id: str, preset: str | None, changes: Mapping[str, Any]) -> dict[str, Any]:
    """An agent's preset, its variant `preset/env_id` if it has one, with `changes` on top."""
    settings: dict[str, Any] = {}
    if preset is not None:
        presets = getattr(agent, "presets", {})
        validation.choice("preset", preset, [name for name in presets if "/" not in name])
        settings = presets.get(f"{preset}/{env_name(env_id)}", presets[preset])
    settings = {**settings, **changes}
    validation.keywords("agent setting", settings, agent, skip=2)
    return settings


def _import(module: str, attribute: str) -> Any:
    folder = os.getcwd()
    if module.endswith(".py"):
        path = Path(module).resolve(strict=True)
        folder, module = str(path.parent), path.stem
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    return getattr(importlib.import_module(module), attribute)


def require(module: str, extra: str) -> Any:
    """Import a module that one of the project's extras provides."""
    _check_module(module, extra)
    return importlib.import_module(module)


def check_installed(agent: Any) -> None:
    """An agent may name the modules that it needs, and the extra for each, in `requires`."""
    for module, extra in getattr(agent, "requires", {}).items():
        _check_module(module, extra)


def _check_module(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ImportError(
            f'{module} is not installed; in the project\'s folder run: pip install ".[{extra}]"'
        )
