"""Describe the installed release's names, arguments and flags. `python interface.py > released-X.json`."""

import ast
import importlib
import inspect
import json
import pkgutil
import re

import gymnasium
import typer

PACKAGES = ("selfcal_gym", "selfcal_agents", "selfcal_benchmarks")


def arguments(function):
    """`[name, kind, default]` for each; the default is text, or `None` if the argument is required."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else _text(p.default)] for p in parameters]


def commands():
    from selfcal_benchmarks.cli import app

    return {
        name: {
            flag if flag.startswith("-") else f"argument {index}": [_text(p.default), p.required, p.nargs]
            for index, p in enumerate(command.params)
            for flag in (*p.opts, *p.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def choices():
    """The words that arguments take."""
    import selfcal_gym
    from selfcal_benchmarks import registry, suite
    from selfcal_benchmarks.cli.research import STUDIES

    specs = [gymnasium.spec(name) for name in selfcal_gym.ENV_IDS]
    agents = {name: registry.load_agent(name) for name in registry.entry_points()}
    return {
        "envs": [f"{s.id} {s.entry_point} {s.vector_entry_point} {s.max_episode_steps}" for s in specs],
        "agents": [f"{name} {agent.__name__}" for name, agent in agents.items()],
        "presets": [f"{name} {p}" for name, agent in agents.items() for p in agent.presets if "/" not in p],
        "drifts": list(selfcal_gym.drift.DRIFTS),
        "suites": suite.built_in(),
        "studies": list(STUDIES),
    }


def names():
    """The arguments of each `module:name` and `module:Class.member`; `None` for what is not called."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        inner = [item.name for item in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
        inner = [name for name in inner if not name.endswith(".gymnax")]  # the tests do not install that
        for module in [package, *map(importlib.import_module, inner)]:
            found[f"{module.__name__}:__name__"] = None
            for name in _defined(module):
                value = getattr(module, name)
                found[f"{module.__name__}:{name}"] = arguments(value) if _is_ours(value) else None
                for member in _members(value):
                    method = getattr(value, member, None)
                    found[f"{module.__name__}:{name}.{member}"] = (
                        arguments(method) if _is_ours(method) else None
                    )
    return found


def _defined(module):
    found = set(getattr(module, "__all__", ()))
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                found.update(part.id for part in ast.walk(target) if isinstance(part, ast.Name))
    return sorted(name for name in found if not name.startswith("_") or name == "__version__")


def _members(value):
    bases = [base for base in value.__mro__ if _is_ours(base)] if inspect.isclass(value) else []
    found = {name for base in bases for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    return sorted(name for name in found if not name.startswith("_"))


def _is_ours(value):
    return inspect.isroutine(value) | inspect.isclass(value) and str(value.__module__).startswith(PACKAGES)


def _text(value):
    """The same on every machine: without an address in memory, or the path of a module."""
    if inspect.ismodule(value):
        return f"the module {value.__name__}"
    return "a function" if inspect.isfunction(value) else re.sub(r" at 0x\w+", "", repr(value))


if __name__ == "__main__":
    parts = {"names": names(), "commands": commands(), "choices": choices()}
    blocks = [
        f'"{title}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) + "\n}"
        for title, part in parts.items()
    ]
    print("{\n" + ",\n".join(blocks) + "\n}")
