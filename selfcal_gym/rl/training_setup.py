"""What an agent must know of the env that a policy was trained on: Gymnasium's, PettingZoo's or JAX's."""

from typing import Any, NamedTuple

import gymnasium

from ..envs.wrapper_stack import kind, layers
from ..problem import Problem
from .detach import detached
from .per_gate import PerGate
from .stages import Fold, Stage, stage_of

_SPACES = ("observation_space", "action_space")


class Setup(NamedTuple):
    problem: Problem
    shots: int
    action_scale: float
    absolute: bool
    view_settings: dict[str, Any] | None  # of the gate view; `None` for a flat policy
    stages: list[Stage]  # outermost first
    shapes: list[tuple[int, ...]]  # of one observation and one action
    vector: bool  # whether the trainer saw rows of observations


def setup_of(env: Any, policy: Any) -> Setup:
    if type(env).__module__.startswith("selfcal_gym.functional"):
        return _of_jax(env.source if kind(env) == "GymnaxEnv" else env)
    env = env.venv if kind(env) == "GateParallelEnv" else env
    try:
        wrappers, inner = layers(env)
    except ValueError as error:
        raise ValueError(
            f"as_agent cannot see through {type(env).__name__} ({error}). Pass the env from before "
            "SuperSuit, TorchRL, gymnax or another library wrapped it, such as the result of parallel_env or "
            "PerGate. If those wrappers change observations or actions, do the same inside a policy function"
        ) from None
    normalizer = getattr(policy, "get_vec_normalize_env", lambda: None)()
    if normalizer is not None and normalizer.norm_obs and "VecNormalize" not in map(kind, wrappers):
        raise ValueError("the model was trained behind VecNormalize; pass that env, model.get_env()")
    views = [index for index, wrapper in enumerate(wrappers) if type(wrapper) is PerGate]
    outer, settings = (wrappers[: views[0]], wrappers[views[0]].settings) if views else (wrappers, None)
    stages = [detached(stage_of(each), f"the wrapper {type(each).__name__}") for each in outer]
    stages += [Fold()] if inner.folded and not views else []
    space, actions = (getattr(env, f"single_{name}", None) or getattr(env, name) for name in _SPACES)
    if not (isinstance(space, gymnasium.spaces.Box) and isinstance(actions, gymnasium.spaces.Box)):
        raise ValueError(f"as_agent needs observations and actions in a Box, got {space} and {actions}")
    steps = inner.shots, inner.action_scale, any(kind(wrapper) == "AbsoluteAction" for wrapper in wrappers)
    return Setup(
        inner.problem, *steps, settings, stages, [space.shape, actions.shape], hasattr(env, "num_envs")
    )


def _of_jax(env: Any) -> Setup:
    if kind(env) not in ("Env", "PerGate"):
        raise ValueError(f"as_agent needs the env that functional.make returns first, not its {kind(env)}")
    shapes = [getattr(env, name)().shape for name in _SPACES]
    if kind(env) == "PerGate":
        return Setup(env.problem, env.env.shots, 2.0, True, env.settings, [], shapes, True)
    scale = float(env.default_params.action_scale)
    return Setup(env.problem, env.shots, scale, False, None, [Fold()], shapes, True)
