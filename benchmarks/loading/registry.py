"""Find envs and agents by name. Built-in agents come by entry point, as a stranger's do."""

import functools
import importlib
import importlib.metadata
import inspect
import warnings
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

from gymnasium.envs.registration import EnvSpec

import selfcal_gym
from selfcal_gym import validation
from selfcal_gym.envs.base import CalibEnv
from selfcal_gym.envs.registration import env_factory, find_spec
from selfcal_gym.tasks import TASKS, Task

from .user_files import PROJECT
from .user_modules import import_module

# Builds an agent from `(problem, seed, **settings)`. It may have `presets`, `version` and other attributes.
AgentFactory: TypeAlias = Any
Keywords = Mapping[str, object]  # the arguments of an env, or the settings of an agent

# The preset that an agent runs with if it lacks the one that a suite asks for.
NEXT_PRESET = {"hardware": "tuned", "defects": "tuned", "few-updates": "hardware", "chip": "hardware"}
PRESETS = ("paper", "tuned", *NEXT_PRESET)

# Arguments of an env that its device knows nothing of, and why a run has no use for each.
_STEP_ARGUMENTS = {
    "shots": "the agent chooses its shots; give them as its setting, as in --agent shots=1000",
    "action_scale": "an agent sets its probes directly, in no steps",
    "probes": "an agent asks for as many probes as it likes",
    "budget": "give the run itself its budget, as in --budget 1e6",
    "truth": "an agent never sees the truth, and the scores always do",
    "render_mode": "nothing is rendered; selfcal_gym.play renders an agent",
}

# A user's envs as the worker was handed them, and as each module registered them: two may choose one id.
DELIVERED: dict[str, EnvSpec] = {}
_REGISTERED: WeakKeyDictionary[ModuleType, dict[str, EnvSpec]] = WeakKeyDictionary()


def env_spec(env_id: str) -> EnvSpec:
    """The spec of an id that is registered, or of `module:Id` or `file.py:Id`, which imports the module."""
    if isinstance(env_id, str) and env_id in DELIVERED:
        return DELIVERED[env_id]
    modules: list[ModuleType] = []
    spec = find_spec(_short(env_id), lambda name: modules.append(import_module(name)))
    return _REGISTERED.setdefault(modules[0], {}).setdefault(spec.id, spec) if modules else spec


def env_name(env_id: str) -> str:
    """The id as results store it. It raises if there is no such env."""
    env_class(env_id)
    return _short(env_id)


def task_of(env_id: str) -> Task | None:
    """The ranked task that has this id, if any."""
    return TASKS.get(_short(env_id)) if isinstance(env_id, str) else None


def env_class(env_id: str) -> Callable[..., CalibEnv]:
    return env_factory(env_spec(env_id))


def _short(env_id: str) -> str:
    return env_id.removeprefix("selfcal_gym:") if isinstance(env_id, str) else env_id


def make_device(env_id: str, arguments: Keywords) -> selfcal_gym.Device:
    """The device of an env. `device_seed = "none"` stands for `None`, which TOML lacks."""
    check_arguments(env_id, arguments)
    if arguments.get("device_seed") == "none":
        arguments = {**arguments, "device_seed": None}
    return env_class(env_id)(**arguments).get_wrapper_attr("device")


def check_arguments(env_id: str, arguments: Keywords) -> None:
    """Refuse an argument that the env lacks, or that would not change a run on its device."""
    validation.keywords(f"{env_name(env_id)} argument", arguments, env_class(env_id))
    for name, reason in _STEP_ARGUMENTS.items():
        if name in arguments:
            raise ValueError(f"leave out the env argument {name!r}, which has no effect here: {reason}")


def takes(function: Callable[..., object], keyword: str) -> bool:
    return keyword in inspect.signature(function).parameters


@functools.cache
def entry_points() -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group="selfcal_gym.agents")}


def load_agent(name: str) -> AgentFactory:
    """An agent's class, from its entry point, `module:Class` or `file.py:Class`."""
    module, _, attribute = name.rpartition(":")
    known = entry_points()
    point = known.get(name if module else validation.choice("agent", name, sorted(known), "module:Class"))
    try:
        found = point.load() if point else getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load agent {name!r}: {type(error).__name__}: {error}") from error
    return checked_factory(found, f"agent {name!r}")


def checked_factory(agent: AgentFactory, name: str = "an agent") -> AgentFactory:
    """`agent`, unless it is something that cannot build one, such as a bare model or policy function."""
    if inspect.isclass(agent):
        return agent
    is_model = hasattr(agent, "forward") and hasattr(agent, "state_dict")
    try:
        inspect.signature(agent).bind_partial("problem", "seed")
    except TypeError:
        is_model = True
    except ValueError:  # compiled code may have no signature
        pass
    if is_model:
        raise ValueError(
            f"{name} must be a name, a class, or a factory that takes (problem, seed). Make one of a trained "
            f"policy with selfcal_gym.rl.as_agent(policy, env); got {agent!r:.80}"
        )
    return agent


def is_shipped(name: str) -> bool:
    """Whether this names an agent of the project, whose `version` stands for its code."""
    return name in entry_points() and entry_points()[name].module.partition(".")[0] in PROJECT


def settings_for(
    agent: AgentFactory, env_id: str, preset: str | None, changes: Mapping[str, object]
) -> dict[str, object]:
    """An agent's preset, its variant `preset/env_id` if it has one, with `changes` on top.

    A preset that a subclass inherits leaves the subclass's own defaults alone.
    """
    settings: dict[str, object] = {}
    if preset is not None:
        presets = getattr(agent, "presets", {})
        validation.choice("preset", preset, [name for name in presets if "/" not in name])
        settings = presets.get(f"{preset}/{env_name(env_id)}", presets[preset])
        if (parent := presets_parent(agent)) and (own := sorted(own_defaults(agent, parent) & set(settings))):
            kept = f"{agent.__name__} keeps its own {', '.join(own)}"
            warnings.warn(f"the preset {preset!r} is that of {parent.__name__}; {kept}", stacklevel=3)
            settings = {name: value for name, value in settings.items() if name not in own}
    settings = {**settings, **changes}
    validation.keywords("agent setting", settings, agent, skip=2)
    return settings


def presets_in_turn(preset: str) -> list[str]:
    """The preset, and those that stand in for it.

    >>> presets_in_turn("chip")
    ['chip', 'hardware', 'tuned']
    """
    return [preset, *presets_in_turn(NEXT_PRESET[preset])] if preset in NEXT_PRESET else [preset]


def presets_parent(agent: AgentFactory) -> type | None:
    """The class from which an agent inherits its presets, if they are not its own."""
    owner = next((base for base in getattr(agent, "__mro__", ()) if "presets" in vars(base)), agent)
    return None if owner is agent else owner


def own_defaults(agent: type, parent: type) -> set[str]:
    """The names to which a subclass gives other values than its parent, as arguments or as attributes."""
    ours, theirs = (inspect.signature(item).parameters for item in (agent, parent))
    changed = {
        name
        for name, argument in ours.items()
        if argument.default is not argument.empty
        and (name not in theirs or repr(argument.default) != repr(theirs[name].default))
    }
    return changed.union(*(vars(base) for base in agent.__mro__ if base not in parent.__mro__))


def require(module: str, extra: str) -> ModuleType:
    """Import a module that one of the project's extras provides."""
    validation.installed(module, extra)
    return importlib.import_module(module)


def check_installed(agent: AgentFactory) -> None:
    """An agent may name the modules that it needs, and the extra for each, in `requires`."""
    for module, extra in getattr(agent, "requires", {}).items():
        validation.installed(module, extra)
