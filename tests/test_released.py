"""A program written against a release keeps working: its names, arguments, defaults and flags all stay."""

import functools
import importlib
import inspect
import json
import runpy
import types
from pathlib import Path

import pytest

DATA = Path(__file__).with_name("data")
# The parts of one agent's algorithm are in no `__all__`, and change with its `version`.
INNER_PARTS = {
    f"selfcal_agents.model_based.{name}" for name in ("belief", "level", "motion", "scales", "spring")
}
# The same for these pieces of the samplers, the error model and the studies.
INNER_NAMES = {
    "selfcal_benchmarks.studies.runs:median",
    "selfcal_gym.circuits.errors:Gates",
    "selfcal_gym.circuits.errors:Gates.sensitivity",
    "selfcal_gym.circuits.folded:folded_counts",
    "selfcal_gym.circuits.moments:noise_factors",
    "selfcal_gym.envs.single:P",
}
interface = types.SimpleNamespace(**runpy.run_path(str(DATA / "interface.py")))


@pytest.fixture(scope="module", params=sorted(DATA.glob("released-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """What a call that fitted the `old` arguments could trip over in the `new`."""
    now = {name: (index, kind, default) for index, (name, kind, default) in enumerate(new)}
    found = []
    for index, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            found += [] if any(kind == other for _, other, _ in new) else [f"{name} is gone"]
        elif name not in now:
            found.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (index, kind):
            found.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            found.append(f"{name} was {default}, and is {now[name][2]}")
    added = [argument for argument in new if argument[0] not in [name for name, _, _ in old]]
    return found + [
        f"{name} is required" for name, kind, default in added if not default and "VAR" not in kind
    ]


def has_field(owner, name):
    """A field without a default is no attribute of its class."""
    return inspect.isclass(owner) and any(name in inspect.get_annotations(base) for base in owner.__mro__)


def test_names_and_arguments(released):
    faults = {}
    for path, old in released["names"].items():
        module, _, dotted = path.partition(":")
        if module in INNER_PARTS or path in INNER_NAMES:
            continue
        *owners, name = dotted.split(".")
        try:
            owner = functools.reduce(getattr, owners, importlib.import_module(module))
            value = None if old is None and has_field(owner, name) else getattr(owner, name)
        except (ImportError, AttributeError) as error:
            faults[path] = str(error)
            continue
        if old is not None and (found := breaks(old, interface.arguments(value) or [])):
            faults[path] = found
    assert len(released["names"]) > 500
    assert not faults, json.dumps(faults, indent=1)


def test_commands_and_flags(released):
    now = interface.commands()
    for command, flags in released["commands"].items():
        assert {flag: now[command].get(flag) for flag in flags} == flags
        assert not [flag for flag, (_, required, _) in now[command].items() if required and flag not in flags]


def test_envs_agents_and_other_choices(released):
    now = interface.choices()
    assert not [
        word for kind, words in released["choices"].items() for word in words if word not in now[kind]
    ]


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, extra=0, *, c=2, more=3: 0, False),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, extra=0, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, more: 0, True),
    ],
)
def test_the_comparison_sees_a_break(new, broken):
    assert bool(breaks(interface.arguments(lambda a, b=1, *, c=2: 0), interface.arguments(new))) == broken
