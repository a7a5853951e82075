"""The agent of a saved loop: a shipped one by its name and its plain state, and any other as a pickle."""

import functools
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import cloudpickle
import numpy as np

from ... import __version__
from ...agent import Agent
from ...problem import Problem
from .plain_data import Decoder, Encoder, NotPlainError

Factory = Callable[..., Agent]

_PLAIN = (bool, int, float, str, type(None))


@dataclass
class SavedAgent:
    """What a file holds of the loop's agent.

    Attributes:
        release: of this package, when the file was written.
        name, settings: of a shipped agent; `None` and empty for any other.
        state, arrays: the agent as an `Encoder` gave it, in a list; `None` if it is no plain data.
        pickled: the factory and the agent, if either is no plain data.
    """

    release: str
    name: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    state: Any = None
    arrays: list[np.ndarray] = field(default_factory=list)
    pickled: bytes | None = None

    @classmethod
    def of(cls, factory: Factory, agent: Agent | None, problem: Problem) -> "SavedAgent":
        saved = cls(__version__)
        base: Any = factory
        settings = {}
        if type(factory) is functools.partial and not factory.args:
            base, settings = factory.func, factory.keywords
        name = shipped_name(getattr(base, "__module__", ""), getattr(base, "__qualname__", ""))
        if name and are_plain(settings):
            saved.name, saved.settings = name, dict(settings)
            encoder = Encoder(_classes(base), [problem])
            try:
                saved.state, saved.arrays = encoder.encode([agent]), encoder.arrays
                return saved
            except NotPlainError:
                pass
        try:
            saved.pickled = cloudpickle.dumps((factory, agent))
        except Exception as error:
            raise ValueError(f"cannot save the loop, since its agent cannot be pickled: {error}") from None
        return saved

    def factory(self, trust: bool) -> Factory:
        """What builds the agent. Only with `trust` may that be code from the file."""
        if self._unpickles(trust):
            return self._unpickled[0]
        if self.name is not None and self.name in _shipped():
            return functools.partial(_shipped()[self.name].load(), **self.settings)
        exactly = (
            "" if self.release != __version__ else ", or trust=True to run the file's own, if you trust it"
        )
        raise ValueError(f"its agent is not a shipped one; pass agent= to start a new one{exactly}")

    def resumed(self, problem: Problem, trust: bool) -> tuple[bool, Agent | None]:
        """Whether the agent can go on exactly, and if so the agent; `None` if it was yet to be built."""
        if self._unpickles(trust):
            return True, self._unpickled[1]
        if self.state is None or self.name is None or self.release != __version__:
            return False, None
        classes = _classes(_shipped()[self.name].load())
        (agent,) = Decoder(self.arrays, classes, [problem]).decode(self.state)
        return True, agent

    def _unpickles(self, trust: bool) -> bool:
        return trust and self.pickled is not None and self.release == __version__

    @functools.cached_property
    def _unpickled(self) -> tuple[Factory, Agent | None]:
        try:
            factory, agent = pickle.loads(self.pickled or b"")
        except Exception as error:
            raise ValueError(
                f"its agent cannot be restored ({error!r:.200}); pass agent= to start anew"
            ) from error
        return factory, agent


def shipped_name(module: str, name: str) -> str | None:
    """The entry point of the shipped agent of this class, if it is one."""
    if str(module).partition(".")[0] != "selfcal_agents":
        return None
    return next((key for key, point in _shipped().items() if point.attr == name), None)


def are_plain(settings: Mapping[str, Any]) -> bool:
    """Whether JSON holds these settings."""

    def is_plain(value: Any) -> bool:
        return all(map(is_plain, value)) if type(value) in (list, tuple) else isinstance(value, _PLAIN)

    return all(map(is_plain, settings.values()))


def _classes(agent_class: Any) -> list[type]:
    return [agent_class, *getattr(agent_class, "plain_parts", ())]


@functools.cache
def _shipped() -> dict[str, metadata.EntryPoint]:
    points = metadata.distribution("selfcal-gym").entry_points.select(group="selfcal_gym.agents")
    return {point.name: point for point in points}
