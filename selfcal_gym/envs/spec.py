"""An env's spec, whose JSON rebuilds the same episodes whatever objects the env was given."""

import dataclasses
import enum
import inspect
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import stim
from gymnasium.envs.registration import EnvSpec

from ..circuits.codes.template import lines_of
from ..drift.families import Drift, drift_spec, make_drift
from ..files import Json


class Spec(EnvSpec):
    def to_json(self) -> str:
        return EnvSpec(**{**_fields(self), "kwargs": _plain(self.kwargs)}).to_json()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _fields(self) == _fields(other)


class KeepsSpec:
    """Turns the spec that `gymnasium.make` assigns into a `Spec`."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's spec. Its JSON rebuilds the same episodes."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and Spec(**{**_fields(spec), "kwargs": _copyable(spec.kwargs)})


def _fields(spec: EnvSpec) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}


def _copyable(arguments: dict[str, Any]) -> dict[str, Any]:
    """Gymnasium copies specs, and a copy of a Stim circuit keeps only six digits of each probability."""
    circuit = arguments.get("circuit")
    if isinstance(circuit, stim.Circuit) and stim.Circuit(str(circuit)) != circuit:
        return {**arguments, "circuit": _plain(circuit)}
    return arguments


def _plain(value: object) -> Json:
    if isinstance(value, Drift):
        return _plain_drift(value)
    if isinstance(value, stim.Circuit):
        return {"stim": "\n".join(map(str, lines_of(value)))}
    if inspect.isfunction(value) or inspect.isclass(value):  # a registered `make_device`
        return f"{value.__module__}:{value.__qualname__}"
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _plain_drift(drift: Drift) -> Json:
    try:
        spec = _plain(drift_spec(drift))
        if isinstance(spec, list) or _state(make_drift(spec)) == _state(drift):
            return spec
        cause = "its arguments build another drift"
    except (AttributeError, ValueError) as error:
        cause = str(error)
    raise ValueError(
        f"the drift {type(drift).__name__}{inspect.signature(type(drift))} cannot be written as JSON: "
        f"{cause}. Make it a dataclass of numbers and lists, at the top level of a module."
    )


def _state(drift: Drift) -> dict[str, tuple[bool, Json]]:
    return {name: (isinstance(value, np.ndarray), _plain(value)) for name, value in vars(drift).items()}
