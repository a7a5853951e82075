"""A program that follows the manual keeps working, and what a release stored still opens."""

import ast
import gzip
import inspect
import json
import pkgutil
from pathlib import Path

import pytest
import typer

from selfcal_benchmarks import run
from selfcal_benchmarks.cli import app
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.report.output.document import sections
from selfcal_benchmarks.results import store
from selfcal_gym.rydberg import Pulse, fidelity

STORED = Path(__file__).with_name("data") / "stored"
DOCUMENTED = STORED.with_name("documented.txt").read_text().splitlines()[1:]


def check_call(function, arguments):
    """Raise unless the shortest and the longest call that fit `arguments`, as in "a, *, b=", still fit."""
    old = ast.parse(f"def f({arguments.replace('=', '=0')}): ...").body[0].args
    positional = [each.arg for each in old.args]
    keywords = {each.arg: default for each, default in zip(old.kwonlyargs, old.kw_defaults, strict=True)}
    signature = inspect.signature(function)
    required = positional[: len(positional) - len(old.defaults)]
    signature.bind(*required, **{name: 0 for name, default in keywords.items() if default is None})
    bound = signature.bind(*positional, **keywords).arguments
    if any(bound.get(name) != name for name in positional):
        raise TypeError("an argument has moved, or has another name")


def check_name(line):
    path, _, arguments = line.removesuffix(")").partition("(")
    owner, _, field = path.rpartition(".")
    if ":" in owner and any(
        field in inspect.get_annotations(base) for base in pkgutil.resolve_name(owner).__mro__
    ):
        return  # a field without a default is no attribute of its class
    found = pkgutil.resolve_name(path)
    if line.endswith(")"):
        check_call(found, arguments)


def test_the_documented_names_take_their_documented_arguments():
    names = [line for line in DOCUMENTED if not line.startswith("selfcal ")]
    faults = {}
    for line in names:
        try:
            check_name(line)
        except (ImportError, AttributeError, TypeError) as error:
            faults[line] = str(error)
    assert len(names) > 500
    assert not faults, json.dumps(faults, indent=1)


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, *, b=1, c=2: 0,
        lambda a, extra=0, b=1, *, c=2: 0,
        lambda a, b, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, more: 0,
    ],
)
def test_a_changed_signature_is_seen(changed):
    check_call(lambda a, b=1, extra=0, *, c=2, more=3: 0, "a, b=, *, c=")
    with pytest.raises(TypeError):
        check_call(changed, "a, b=, *, c=")


@pytest.mark.parametrize("line", [line for line in DOCUMENTED if line.startswith("selfcal ")])
def test_a_command_keeps_its_flags(line):
    _, name, *flags = line.split()
    options = typer.main.get_command(app).commands[name].params
    assert set(flags) <= {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


@pytest.mark.parametrize("pack", sorted(STORED.glob("results-*.jsonl.gz")), ids=lambda path: path.name)
def test_stored_results_open_whole(pack):
    records = store.load(pack, pytest.fail)
    lines = gzip.decompress(pack.read_bytes()).splitlines()
    assert [record.stored for record in records.values()] == [json.loads(line) for line in lines]
    assert sections(records.values(), figures=False)[0].tables[0].rows


def test_a_stored_pulse_opens():
    assert fidelity(Pulse(**json.loads((STORED / "pulse.json").read_text()))) > 0.9999
    assert make_device("Rydberg412-v0", {"pulse": str(STORED / "pulse.json")}).oracle_rate < 1e-3


@pytest.mark.parametrize("agent", ["learned", "gate-ppo"])
def test_stored_weights_still_calibrate(agent):
    settings = {"weights": str(STORED / f"{agent}.json")}
    assert run("SurfaceCalib-v0", agent, settings=settings, budget=300_000).scores["gap_closed"] > 0.5


def test_stored_weights_still_avoid_defects():
    settings = {"weights": str(STORED / "gate-rnn.json")}
    env = {"drift": "none", "pairs": True}
    assert (
        run("TransmonCalib-v0", "gate-rnn", env=env, settings=settings, budget=500_000).scores["regret"] < 0.6
    )
