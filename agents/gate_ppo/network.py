"""The trained policy on NumPy alone, and its file: JSON, with a weight matrix and a bias for each layer."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from selfcal_gym import validation
from selfcal_gym.files import json_file, json_line, write_whole
from selfcal_gym.gates.dithered import LAYOUT

SHIPPED = Path(__file__).with_name("weights.json")


class Network:
    """Layers with tanh between them, from a gate's observation to its action."""

    def __init__(self, layers: Iterable[tuple[ArrayLike, ArrayLike]]) -> None:
        self._layers = []
        width = None
        for weights, bias in layers:
            weights = validation.array("a layer's weights", weights, (width, None))
            width = weights.shape[1]
            bias = validation.array("a layer's bias", bias, (width,))
            self._layers.append((weights.astype(np.float32), bias.astype(np.float32)))
        self._params = (width or 0) - 1
        if self._params < 1 or len(self._layers[0][0]) != LAYOUT.observation_size(self._params):
            raise ValueError("the layers must lead from a gate's 2P + 5 observations to its P + 1 actions")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Network":
        with json_file(path, "gate-ppo's weights") as document:
            return cls(document["layers"])

    def save(self, path: Path, **notes: int) -> None:
        layers = [[part.astype(float).round(6).tolist() for part in layer] for layer in self._layers]
        write_whole(path, json_line({**notes, "layers": layers}))

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """(gates, 2P + 5) -> (gates, P + 1), for any P."""
        outputs = []
        for x in LAYOUT.split(observations, self._params):
            for weights, bias in self._layers[:-1]:
                x = np.tanh(x @ weights + bias)
            outputs.append(x @ self._layers[-1][0] + self._layers[-1][1])
        return LAYOUT.join(np.array(outputs), LAYOUT.params_of(observations))
