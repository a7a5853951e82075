"""Score an informed reference as an agent is scored."""

from collections.abc import Callable

from selfcal_gym import Agent, Problem

from ...loading import registry
from ...results.records import TaskSpec
from ...scoring.runner import run


def reference_regret(reference: Callable[..., Agent], task: TaskSpec, seed: int, **settings: object) -> float:
    """The regret of `reference(a copy of the device, seed, **settings)`."""
    device = registry.make_device(task.env, task.args)
    device.reset(seed)

    def factory(problem: Problem, seed: int) -> Agent:
        return reference(device, seed, **settings)

    result = run(task.env, factory, env=task.args, budget=task.budget, seed=seed)
    return float(result.scores["regret"])
