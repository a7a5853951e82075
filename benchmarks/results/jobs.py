"""One run to make, with all that a worker needs for it."""

import functools
from typing import Literal

from msgspec import Struct

from ..loading.registry import AgentFactory
from .records import Arguments, Run, key_of


class OwnCode(Struct, frozen=True):
    """How a worker gets a user's code.

    Attributes:
        path: the folders to import from.
        agent, env: from `pickling.wrap`, for what goes by value.
    """

    path: list[str]
    agent: str = ""
    env: str = ""

    def __repr__(self) -> str:
        return f"OwnCode({self.path})"  # a pickle can take megabytes


def both(of_task: OwnCode | None, of_agent: OwnCode | None) -> OwnCode | None:
    if of_task is None or of_agent is None:
        return of_task or of_agent
    return OwnCode(of_agent.path, of_agent.agent, of_task.env)


class Job(Run, frozen=True, kw_only=True, dict=True):
    """A run that is yet to be made.

    Attributes:
        files: the path of each file among the task's arguments.
        folder: where to look for the agent's module.
        time_limit: in seconds.
        factory: the agent, if it is loaded already. It stays in this process.
        unvouched: the parts for whose behaviour no version or fingerprint stands.
    """

    files: dict[str, str]
    folder: str
    time_limit: float
    own_code: OwnCode | None = None
    factory: AgentFactory = None
    unvouched: tuple[Literal["agent", "device"], ...] = ()

    @functools.cached_property
    def key(self) -> str:
        return key_of(self)

    @property
    def env_arguments(self) -> Arguments:
        return {**self.task.args, **self.files}

    @property
    def uses_own_code(self) -> bool:
        """Whether it runs a user's agent, device or drift, or reads their weights."""
        return bool(self.own_code or self.unvouched)
