"""Score an informed reference as an agent is scored."""

from collections.abc import Callable
from typing import Any

from ...loading import registry
from ...scoring.runner import run


def reference_regret(
    reference: Callable[..., Any], task: dict[str, Any], seed: int, **settings: Any
) -> float:
    """The regret of `reference(a copy of the device, seed, **settings)`, on a task as results describe it."""
    device = registry.make_device(task["env"], task["args"])
    device.reset(seed)

    def factory(problem: Any, seed: int) -> Any:
        return reference(device, seed, **settings)

    result = run(task["env"], factory, env=task["args"], budget=task["budget"], seed=seed)
    return float(result.scores["regret"])
