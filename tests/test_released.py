"""A program written against a release keeps working: its names, arguments, defaults and flags all stay."""

import functools
import gzip
import importlib
import inspect
import json
import re
import runpy
import shutil
import subprocess
import types
from pathlib import Path

import pytest

from selfcal_agents import Fixed
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.report.output.document import sections
from selfcal_benchmarks.results import store
from selfcal_gym.lab import Calibrator
from selfcal_gym.rydberg import Pulse, fidelity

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


def test_a_list_of_names_holds_on_any_machine(released):
    assert interface.arguments(lambda xp=json: 0) == [["xp", "POSITIONAL_OR_KEYWORD", "the module json"]]
    assert not re.findall(r"""['"](?:/|[A-Z]:\\)\w.{0,40}| at 0x\w+""", json.dumps(released))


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


@pytest.mark.parametrize("release", ["286a7b0", "a84e368"])
def test_what_a_release_stored_still_opens(release, root, tmp_path):
    git = functools.partial(subprocess.run, cwd=root, capture_output=True)
    if (
        not shutil.which("git")
        or (listing := git(["git", "ls-tree", "-r", "--name-only", release])).returncode
    ):
        pytest.skip("it needs the project's history")
    names = re.findall(r"(?m)^(?:benchmarks.*\.gz|.*weights\.json|.*pulse\.json)$", listing.stdout.decode())
    for name in names:
        (path := tmp_path / Path(name).name).write_bytes(git(["git", "show", f"{release}:{name}"]).stdout)
        if name.endswith(".gz"):
            records = store.load(path, pytest.fail)
            assert len(records) == gzip.decompress(path.read_bytes()).count(b"\n")
            assert sections(records.values(), figures=False)[0].tables[0].rows
        elif name.endswith("pulse.json"):
            assert fidelity(Pulse(**json.loads(path.read_text()))) > 0.9999
            make_device("Rydberg412-v0", {"pulse": str(path)})
        else:
            agent = Path(name).parent.name.replace("_", "-")
            assert (
                run("SurfaceCalib-v0", agent, settings={"weights": str(path)}, budget=300_000).scores[
                    "gap_closed"
                ]
                > 0.5
            )
    assert len(names) >= 4


def test_a_saved_loop_still_opens():
    loop = Calibrator.load(DATA / "loop-format-1.zip", agent=Fixed)
    assert loop.best() == {"amplitude": 0.4, "bias": -12} and loop.shots == loop.history.shots[-1] > 0
    assert loop.ask()
