"""Copies that later training cannot change, and through which no device can be reached."""

import io
import pickle
from typing import NoReturn, TypeVar

import cloudpickle

from ..device import Device
from ..envs import CalibEnv

T = TypeVar("T")

_PUBLIC = ("problem", "action_space", "observation_space", "shots", "action_scale")


def detached(value: T, name: str) -> T:
    """A deep copy, functions included. An env in it keeps only its problem, spaces and settings."""

    class Detaching(cloudpickle.Pickler):
        def reducer_override(self, part: object) -> object:
            if isinstance(part, CalibEnv | Device):
                return _Outline, (name, {key: getattr(part, key) for key in _PUBLIC if hasattr(part, key)})
            return super().reducer_override(part)

    data = io.BytesIO()
    try:
        Detaching(data).dump(value)
    except (pickle.PicklingError, RuntimeError, TypeError) as error:
        raise ValueError(f"{name} cannot be copied: {error}") from None
    return pickle.loads(data.getvalue())


class _Outline:
    def __init__(self, holder: str, public: dict[str, object]) -> None:
        vars(self).update(public, _holder=holder, unwrapped=self)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise ValueError(f"{self._holder} reads `{name}` from its env, but an agent has only the told rates")
