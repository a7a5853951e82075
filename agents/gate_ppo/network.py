"""The trained policy on NumPy alone, and its file: JSON, with a weight matrix and a bias for each layer."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_gym import validation
from selfcal_gym.gates.padding import joined, padded

SHIPPED = Path(__file__).with_name("weights.json")
MAX_BYTES = 2**24


class Network:
    """Layers with tanh between them, from a gate's observation to its action."""

    def __init__(self, layers: list[Any]) -> None:
        self._layers, width = [], None
        for weights, bias in layers:
            weights = validation.array("a layer's weights", weights, (width, None))
            width = weights.shape[1]
            bias = validation.array("a layer's bias", bias, (width,))
            self._layers.append((weights.astype(np.float32), bias.astype(np.float32)))
        self._params = (width or 0) - 1
        if self._params < 1 or len(self._layers[0][0]) != 2 * self._params + 5:
            raise ValueError("the layers must lead from a gate's 2P + 5 observations to its P + 1 actions")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Network":
        try:
            with Path(path).open("rb") as file:
                return cls(json.loads(file.read(MAX_BYTES))["layers"])
        except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
            what = "gate-ppo's weights (JSON, 16 MB at most)"
            raise ValueError(f"cannot read {what} from {path}: {error}") from None

    def to_json(self, **notes: Any) -> str:
        layers = [[part.astype(float).round(6).tolist() for part in layer] for layer in self._layers]
        return json.dumps({**notes, "layers": layers})

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """(gates, 2P + 5) -> (gates, P + 1), for any P."""
        outputs = []
        for x in padded(observations, self._params):
            for weights, bias in self._layers[:-1]:
                x = np.tanh(x @ weights + bias)
            outputs.append(x @ self._layers[-1][0] + self._layers[-1][1])
        return joined(np.array(outputs), (observations.shape[1] - 5) // 2)
