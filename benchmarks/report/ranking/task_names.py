"""A task's family, its device and its drift, in words."""

import itertools

from selfcal_gym.files import Json

from ...results.records import TaskSpec


def family(task: TaskSpec) -> str:
    """The task's name without what its suite sweeps.

    >>> family(TaskSpec("mine", 1, "few updates d=3 step", "BBCalib-v0", {"drift": "step"}, 1000))
    'few updates'
    """
    return " ".join(itertools.takewhile(lambda word: "=" not in word, device(task).split())) or task.name


def device(task: TaskSpec) -> str:
    """The task's name without its drift.

    >>> args = {"drift": {"name": "pink", "amplitude": 0.1}}
    >>> device(TaskSpec("mine", 1, "BB 72 pink amplitude=0.1", "BBCalib-v0", args, 1000))
    'BB 72'
    """
    return " ".join(f" {task.name} ".replace(f" {drift_in_full(task)} ", " ").split()) or task.name


def drift(task: TaskSpec) -> str:
    """The kind of a task's drift."""
    return _kind(task.args.get("drift", "step"))


def drift_in_full(task: TaskSpec) -> str:
    """With its arguments, as in the name of a task."""
    spec = task.args.get("drift", "step")
    if not isinstance(spec, dict):
        return str(spec)
    return " ".join(str(value) if key == "name" else f"{key}={value}" for key, value in spec.items())


def _kind(spec: Json) -> str:
    if isinstance(spec, list):
        return "+".join(map(_kind, spec))
    return str(spec.get("name") if isinstance(spec, dict) else spec)
