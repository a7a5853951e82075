"""A trained policy behind one call, as a copy that holds no env."""

import inspect
import sys
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .. import validation
from ..arrays import Array
from ..problem import Problem
from .batching import Batched
from .detach import detached
from .training_setup import TrainingSetup

UsersPolicy: TypeAlias = Any  # whatever was passed to `as_agent`

_KEYWORDS = ("problem", "rng")  # that a policy gets if it names them


class Policy:
    """A Stable-Baselines3 model, a torch module or a function, that gives actions for rows of observations.

    Args:
        setup: of its training. After a vector env, a function may expect all rows at once.
        batched: as in `Batched`.
        deterministic: `False` samples a Stable-Baselines3 model's actions.
    """

    def __init__(
        self, source: UsersPolicy, setup: TrainingSetup, batched: bool | None, deterministic: bool
    ) -> None:
        self._action_shape = setup.action_shape
        self._deterministic = deterministic
        self._steps = 0
        self._is_model = _is_model(source)
        self._recurrent = _is_recurrent(_function_of(source))
        self._keywords = [each.name for each in _parameters(_function_of(source)) if each.name in _KEYWORDS]
        self._noise_steps = _noise_steps(source) if self._is_model and not deterministic else 0
        if not (deterministic or self._is_model):
            raise ValueError(
                "only a Stable-Baselines3 model can be asked to sample; leave out deterministic=False, and "
                "let a function draw from its keyword rng"
            )
        if not (self._is_model or callable(source) or hasattr(source, "predict")):
            kinds = "a torch module, a Stable-Baselines3 model or a function"
            raise ValueError(f"policy must be {kinds}, got {source!r:.80}")
        shape = setup.observation_shape
        own = getattr(getattr(source, "observation_space", None), "shape", shape)
        if own != shape:
            raise ValueError(
                f"the policy takes observations of shape {own}, but the env gives {shape}; pass the env that "
                "it was trained on, with all its wrappers"
            )

        copy: UsersPolicy = detached(
            getattr(source, "policy", source) if self._is_model else source, "the policy"
        )
        if _is_module(copy) and not self._is_model:
            copy.cpu().eval().requires_grad_(False)
        self._call = copy if self._is_model else _function_of(copy)
        if not (self._is_model or self._recurrent):
            self._call = _batched(copy, setup, batched, self._keywords)

    def __call__(
        self, observations: np.ndarray, state: object, problem: Problem, rng: np.random.Generator
    ) -> tuple[np.ndarray, object]:
        """Actions, and a recurrent policy's next state; that starts as `None`."""
        given = {"problem": problem, "rng": rng}
        keywords = {name: given[name] for name in self._keywords}
        try:
            if self._is_model:
                actions, state = self._predict(observations, state, rng)
            elif self._recurrent:
                actions, state = _on_state(self._call, observations, state, **keywords)
            else:
                actions = self._call(observations, **keywords)
        except Exception as error:
            raise ValueError(
                f"the policy failed on observations of shape {observations.shape}, which has a row for each "
                f"gate or else one, with {type(error).__name__}: {error}"
            ) from error
        actions = validation.array("the policy's actions", actions, (len(observations), *self._action_shape))
        return actions.astype(np.float32), state

    def _predict(
        self, observations: np.ndarray, state: object, rng: np.random.Generator
    ) -> tuple[np.ndarray, object]:
        if self._deterministic:
            return self._call.predict(observations, state, deterministic=True)
        import torch

        with torch.random.fork_rng([]):
            torch.manual_seed(rng.integers(2**63))
            if self._noise_steps and self._steps % self._noise_steps == 0:
                self._call.reset_noise(len(observations))
            self._steps += 1
            return self._call.predict(observations, state, deterministic=False)


def _batched(source: UsersPolicy, setup: TrainingSetup, batched: bool | None, keywords: list[str]) -> Batched:
    saw_rows = setup.vector or _is_module(source)
    if batched is None and keywords:
        batched = setup.view is not None or _is_module(source)
    elif batched is None and callable(source) and not saw_rows:
        batched = False
    function = partial(_on_tensors if _is_module(source) else _on_arrays, _function_of(source))
    rows = 4 if setup.action_shape[0] == 3 else 3  # so that a function of one row cannot fit by chance
    sample = np.random.default_rng(0).random((rows, *setup.observation_shape), np.float32)
    return Batched(function, batched, sample, setup.action_shape, alone=setup.view is None)


def _noise_steps(model: UsersPolicy) -> int:
    """For how many steps a model with `use_sde` kept one draw of its noise in training; 0 without."""
    if not getattr(model, "use_sde", False):
        return 0
    if getattr(model, "sde_sample_freq", -1) > 0:
        return model.sde_sample_freq
    return model.train_freq.frequency if hasattr(model, "train_freq") else getattr(model, "n_steps", 1)


def _function_of(source: UsersPolicy) -> UsersPolicy:
    return source if callable(source) else getattr(source, "predict", None)


def _is_model(source: UsersPolicy) -> bool:
    """Whether it has Stable-Baselines3's `predict`, and not some other method of that name."""
    try:
        inspect.signature(source.predict).bind(None, None, deterministic=True)
    except (AttributeError, TypeError, ValueError):
        return False
    return not callable(source) or "deterministic" in inspect.signature(source.predict).parameters


def _is_module(source: UsersPolicy) -> bool:
    return "torch" in sys.modules and isinstance(source, sys.modules["torch"].nn.Module)


def _parameters(source: UsersPolicy) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(source.forward if _is_module(source) else source).parameters.values())
    except (TypeError, ValueError):
        return []


def _is_recurrent(source: UsersPolicy) -> bool:
    """Whether it cannot be called without a second argument, its state."""
    return any(
        each.default is each.empty and each.kind.name.startswith("POSITIONAL") and each.name not in _KEYWORDS
        for each in _parameters(source)[1:2]
    )


def _on_state(
    function: UsersPolicy, observations: np.ndarray, state: object, **keywords: object
) -> tuple[np.ndarray, object]:
    given = _tensor(function, observations) if _is_module(function) else observations
    result = function(given, state, **keywords)
    if not (isinstance(result, tuple) and len(result) == 2):
        raise ValueError("a policy that takes (observations, state) must return (actions, next state)")
    return _array(result[0]), result[1]


def _on_arrays(function: UsersPolicy, observations: Array, **keywords: object) -> np.ndarray:
    return _array(function(observations, **keywords))


def _array(actions: Array) -> np.ndarray:
    return actions.detach().cpu().double().numpy() if hasattr(actions, "detach") else actions


def _tensor(module: UsersPolicy, observations: np.ndarray) -> Array:
    import torch

    dtype = next((part.dtype for part in module.parameters() if part.is_floating_point()), torch.float32)
    return torch.tensor(observations, dtype=dtype)


def _on_tensors(module: UsersPolicy, observations: np.ndarray, **keywords: object) -> np.ndarray:
    actions = _on_arrays(module, _tensor(module, observations), **keywords)
    if not isinstance(actions, np.ndarray):
        raise ValueError(
            f"the torch module must return one tensor of actions, not a {type(actions).__name__}; pass "
            "the part of it that gives the mean action, or a function that calls it"
        )
    return actions
