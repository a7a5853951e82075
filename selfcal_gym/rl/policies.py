"""A trained policy behind one call, as a copy that holds no env."""

import hashlib
import inspect
import sys
import warnings
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from .. import validation
from .batching import Batched
from .detach import detached


class Policy:
    """A Stable-Baselines3 model, a torch module or a function, that gives actions for rows of observations.

    Args:
        shape, action_shape: of one row.
        vector: whether it was trained on a vector env, so that a function may expect all rows at once.
        batched, alone: as in `Batched`.
        deterministic: `False` samples a Stable-Baselines3 model's actions.

    Attributes:
        digest: of its weights, and of what it does.
    """

    def __init__(
        self,
        source: Any,
        shape: tuple[int, ...],
        action_shape: tuple[int, ...],
        vector: bool,
        batched: bool | None = None,
        alone: bool = False,
        deterministic: bool = True,
    ) -> None:
        self._is_model, self._action_shape = _is_model(source), action_shape
        self._recurrent, self._deterministic = _is_recurrent(source), deterministic
        self._takes_rng = "rng" in [each.name for each in _parameters(source)]
        if not (deterministic or self._is_model):
            message = "deterministic=False is ignored: only a Stable-Baselines3 model can be asked to sample"
            warnings.warn(message, stacklevel=4)
        if not (self._is_model or callable(source) or hasattr(source, "predict")):
            kinds = "a torch module, a Stable-Baselines3 model or a function"
            raise ValueError(f"policy must be {kinds}, got {source!r:.80}")
        if (own := getattr(getattr(source, "observation_space", None), "shape", shape)) != shape:
            raise ValueError(
                f"the policy takes observations of shape {own}, but the env gives {shape}; pass the env that "
                "it was trained on, with all its wrappers"
            )
        self._call = copy = detached(
            getattr(source, "policy", source) if self._is_model else source, "the policy"
        )
        rows = 4 if action_shape[0] == 3 else 3  # so that a function of one row cannot fit by chance
        sample = np.random.default_rng(0).random((rows, *shape), np.float32)
        if module := _is_module(copy) and not self._is_model:
            copy.cpu().eval().requires_grad_(False)
        if not (self._is_model or self._recurrent):
            function = partial(
                _on_tensors if module else _on_arrays, copy if callable(copy) else copy.predict
            )
            if batched is None and callable(copy) and not (vector or module):
                batched = False  # a single env never gave it rows
            self._call = Batched(function, batched, sample, action_shape, alone)
        # A function that is pickled by name shows its weights only in its answers.
        answers, _ = detached(self, "the policy")(
            sample[:1] if alone else sample, None, np.random.default_rng(0)
        )
        digest = hashlib.sha256(answers.tobytes())
        if hasattr(copy, "state_dict"):
            for weights in copy.state_dict().values():
                digest.update(weights.cpu().numpy().tobytes())
        else:
            digest.update(cloudpickle.dumps(copy))
        self.digest = digest.hexdigest()

    def __call__(self, observations: np.ndarray, state: Any, rng: Any = None) -> tuple[np.ndarray, Any]:
        """Actions, and a recurrent policy's next state; that starts as `None`."""
        if self._is_model and self._deterministic:
            actions, state = self._call.predict(observations, state, deterministic=True)
        elif self._is_model:
            import torch

            with torch.random.fork_rng([]):
                torch.manual_seed(rng.integers(2**63))
                actions, state = self._call.predict(observations, state, deterministic=False)
        elif self._recurrent:
            actions, state = _with_state(
                self._call, observations, state, {"rng": rng} if self._takes_rng else {}
            )
        else:
            actions = self._call(observations)
        actions = validation.array("the policy's actions", actions, (len(observations), *self._action_shape))
        return actions.astype(np.float32), state


def _is_model(source: Any) -> bool:
    """Whether it has Stable-Baselines3's `predict`, and not some other method of that name."""
    try:
        inspect.signature(source.predict).bind(None, None, deterministic=True)
    except (AttributeError, TypeError, ValueError):
        return False
    return not callable(source) or "deterministic" in inspect.signature(source.predict).parameters


def _is_module(source: Any) -> bool:
    return "torch" in sys.modules and isinstance(source, sys.modules["torch"].nn.Module)


def _parameters(source: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(source.forward if _is_module(source) else source).parameters.values())
    except (TypeError, ValueError):
        return []


def _is_recurrent(source: Any) -> bool:
    """Whether it cannot be called without a second argument, its state."""
    return any(
        each.default is each.empty and "VAR" not in each.kind.name for each in _parameters(source)[1:2]
    )


def _with_state(
    function: Any, observations: np.ndarray, state: Any, random: dict[str, Any]
) -> tuple[Any, Any]:
    result = function(
        _tensor(function, observations) if _is_module(function) else observations, state, **random
    )
    if not (isinstance(result, tuple) and len(result) == 2):
        raise ValueError("a policy that takes (observations, state) must return (actions, next state)")
    return _array(result[0]), result[1]


def _on_arrays(function: Any, observations: Any) -> Any:
    return _array(function(observations))


def _array(actions: Any) -> Any:
    return actions.detach().cpu().double().numpy() if hasattr(actions, "detach") else actions


def _tensor(module: Any, observations: np.ndarray) -> Any:
    import torch

    dtype = next((part.dtype for part in module.parameters() if part.is_floating_point()), torch.float32)
    return torch.tensor(observations, dtype=dtype)


def _on_tensors(module: Any, observations: np.ndarray) -> Any:
    actions = _on_arrays(module, _tensor(module, observations))
    if not isinstance(actions, np.ndarray):
        raise ValueError(
            f"the torch module must return one tensor of actions, not a {type(actions).__name__}; pass "
            "the part of it that gives the mean action, or a function that calls it"
        )
    return actions
