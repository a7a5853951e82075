"""A trained policy behind one call, as a copy that holds no env."""

import hashlib
import inspect
import sys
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
    ) -> None:
        self._is_model, self._action_shape = _is_model(source), action_shape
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
        if not self._is_model:
            module = "torch" in sys.modules and isinstance(copy, sys.modules["torch"].nn.Module)
            if module:
                copy.cpu().eval().requires_grad_(False)
            function = partial(
                _on_tensors if module else _on_arrays, copy if callable(copy) else copy.predict
            )
            if batched is None and callable(copy) and not (vector or module):
                batched = False  # a single env never gave it rows
            self._call = Batched(function, batched, sample, action_shape, alone)
        # A function that is pickled by name shows its weights only in its answers.
        digest = hashlib.sha256(
            detached(self, "the policy")(sample[:1] if alone else sample, None)[0].tobytes()
        )
        if hasattr(copy, "state_dict"):
            for weights in copy.state_dict().values():
                digest.update(weights.cpu().numpy().tobytes())
        else:
            digest.update(cloudpickle.dumps(copy))
        self.digest = digest.hexdigest()

    def __call__(self, observations: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """Actions, and a recurrent model's next state; that starts as `None`."""
        if self._is_model:
            actions, state = self._call.predict(observations, state, deterministic=True)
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


def _on_arrays(function: Any, observations: Any) -> Any:
    actions = function(observations)
    return actions.detach().cpu().double().numpy() if hasattr(actions, "detach") else actions


def _on_tensors(module: Any, observations: np.ndarray) -> Any:
    import torch

    dtype = next((part.dtype for part in module.parameters() if part.is_floating_point()), torch.float32)
    actions = _on_arrays(module, torch.tensor(observations, dtype=dtype))
    if not isinstance(actions, np.ndarray):
        raise ValueError(
            f"the torch module must return one tensor of actions, not a {type(actions).__name__}; pass "
            "the part of it that gives the mean action, or a function that calls it"
        )
    return actions
