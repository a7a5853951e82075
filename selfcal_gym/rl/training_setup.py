"""What an agent must know of the env that a policy was trained on: Gymnasium's, PettingZoo's or JAX's."""

import itertools
from typing import NamedTuple

from gymnasium.spaces import Box

from ..envs.wrapper_stack import AnyEnv, kind, layers
from ..gates.view import ViewSettings
from ..problem import Problem
from .detach import detached
from .per_gate import PerGate
from .stages import Fold, Stage, stage_of


class TrainingSetup(NamedTuple):
    problem: Problem
    shots: int
    action_scale: float
    absolute: bool
    probes: int | None  # of a flat env
    view: ViewSettings | None  # `None` for a flat policy
    stages: list[Stage]  # outermost first
    observation_shape: tuple[int, ...]  # of one row
    action_shape: tuple[int, ...]
    vector: bool  # whether the trainer saw rows of observations


def setup_of(env: AnyEnv, policy: object) -> TrainingSetup:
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
    outer = list(itertools.takewhile(lambda wrapper: type(wrapper) is not PerGate, wrappers))
    view = wrappers[len(outer)].settings if len(outer) < len(wrappers) else None
    stages = [detached(stage_of(each), f"the wrapper {type(each).__name__}") for each in outer]
    if inner.folded and view is None:
        stages.append(Fold())

    vector = hasattr(env, "num_envs")
    observations = getattr(env, "single_observation_space", env.observation_space)
    actions = getattr(env, "single_action_space", env.action_space)
    if not (isinstance(observations, Box) and isinstance(actions, Box)):
        raise ValueError(
            f"as_agent needs observations and actions in a Box, got {observations} and {actions}"
        )
    steps = inner.shots, inner.action_scale, inner.absolute, inner.probes
    return TrainingSetup(inner.problem, *steps, view, stages, observations.shape, actions.shape, vector)


def _of_jax(env: AnyEnv) -> TrainingSetup:
    if kind(env) not in ("Env", "PerGate"):
        raise ValueError(f"as_agent needs the env that functional.make returns first, not its {kind(env)}")
    shapes = env.observation_space().shape, env.action_space().shape
    if kind(env) == "PerGate":
        return TrainingSetup(
            env.problem, env.env.shots, 2.0, True, None, env.settings, [], *shapes, vector=True
        )
    scale = float(env.default_params.action_scale)
    return TrainingSetup(
        env.problem, env.shots, scale, False, env.probes, None, [Fold()], *shapes, vector=True
    )
