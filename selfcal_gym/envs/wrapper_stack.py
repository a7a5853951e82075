"""Look through a stack of wrappers: Gymnasium's, single or vector, and Stable-Baselines3's."""

import dataclasses
from typing import Any, TypeAlias

import gymnasium
from gymnasium.vector import VectorWrapper

from .base import CalibEnv

# An env or a wrapper of any of these libraries. They have no base class in common.
AnyEnv: TypeAlias = Any

_LIBRARIES = ("gymnasium", "selfcal_gym", "stable_baselines3")

# Wrappers that leave actions, observations and rewards as they are.
TRANSPARENT = frozenset({"Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit"})
TRANSPARENT |= {"HumanRendering", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection"}
TRANSPARENT |= {"Monitor", "VecCheckNan", "VecMonitor", "VecVideoRecorder"}
REPEATING = frozenset({"MaxAndSkipObservation", "RepeatAction"})
REWARD_ONLY = frozenset({"ClipReward", "NormalizeReward", "TransformReward", "VectorizeTransformReward"})


def kind(wrapper: object) -> str | None:
    """The name of a library's own wrapper; `None` for anyone else's, subclasses included."""
    family = type(wrapper)
    return family.__name__ if family.__module__.partition(".")[0] in _LIBRARIES else None


def layers(env: AnyEnv) -> tuple[list[AnyEnv], CalibEnv]:
    """The wrappers, outermost first, and the env inside. Of a vector env, the first member is followed."""
    found = []
    while not isinstance(env, CalibEnv):
        if isinstance(env, gymnasium.Wrapper | VectorWrapper) or hasattr(env, "venv"):
            found.append(env)
            env = env.venv if hasattr(env, "venv") else env.env
        elif kind(env) in ("AsyncVectorEnv", "SubprocVecEnv"):
            env = _rebuilt(env)
        elif hasattr(env, "envs"):
            env = env.envs[0]
        else:
            raise ValueError(f"this needs a selfcal_gym env, got {env}")
    return found, env


def _rebuilt(envs: AnyEnv) -> gymnasium.Env:
    """A stand-in for the first member, which lives in another process."""
    spec = envs.get_attr("spec")[0]
    if spec is None:
        raise ValueError(f"the members of {type(envs).__name__} must come from gymnasium.make")
    wrappers = tuple(wrapper for wrapper in spec.additional_wrappers if wrapper.name not in TRANSPARENT)
    names = [wrapper.name for wrapper in wrappers]
    for wrapper in wrappers:
        if wrapper.kwargs is None or names.count("NormalizeObservation") > 1:
            raise ValueError(f"cannot read {wrapper.name} out of the processes of {type(envs).__name__}")
    env = gymnasium.make(dataclasses.replace(spec, additional_wrappers=wrappers))
    settings = ["shots", "action_scale", "absolute"]
    if "NormalizeObservation" in names:
        settings.append("obs_rms")
    for name in settings:
        env.set_wrapper_attr(name, envs.get_attr(name)[0])
    return env
