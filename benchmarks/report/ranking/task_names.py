"""A task's device and its drift, in words."""

from typing import Any


def device(task: dict[str, Any]) -> str:
    """The task's name without its drift.

    >>> device({"name": "BB 72 pink amplitude=0.1", "args": {"drift": {"name": "pink", "amplitude": 0.1}}})
    'BB 72'
    """
    return " ".join(f" {task['name']} ".replace(f" {drift_in_full(task)} ", " ").split()) or task["name"]


def drift(task: dict[str, Any]) -> str:
    """The kind of a task's drift."""
    return _kind(task["args"].get("drift", "step"))


def drift_in_full(task: dict[str, Any]) -> str:
    """With its arguments, as in the name of a task."""
    spec = task["args"].get("drift", "step")
    if not isinstance(spec, dict):
        return str(spec)
    return " ".join(str(value) if key == "name" else f"{key}={value}" for key, value in spec.items())


def _kind(spec: Any) -> str:
    if isinstance(spec, list):
        return "+".join(map(_kind, spec))
    return str(spec.get("name") if isinstance(spec, dict) else spec)
