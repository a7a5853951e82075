"""Subcommands for single runs."""

import contextlib
import functools
import inspect
import json
import sys
from collections.abc import Callable
from typing import Annotated

from typer import Argument, Option

import selfcal_gym
from selfcal_gym import validation
from selfcal_gym.tasks import TASKS

from ..loading import registry
from ..scoring import runner
from ..scoring.logical import PRIORS, LogicalRate, checked_decoder, logical_rates
from ..suites import reader as suite
from ..tables import Table
from .terminal import EnvId, EnvOptions, pairs, progress_bar, say, warn


def run(
    env_id: EnvId,
    agent: Annotated[str, Argument(help="A name from `selfcal list`, or module:Class.")],
    env: EnvOptions = None,
    settings: Annotated[
        list[str] | None, Option("--agent", metavar="K=V", help="An agent setting; repeatable.")
    ] = None,
    preset: Annotated[
        str | None, Option(help="Such as tuned, hardware or paper; without it, the agent's defaults.")
    ] = None,
    budget: Annotated[
        float | None, Option(metavar="SHOTS", help="Shots to spend; by default a task's, or else 2e6.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes the drift, the shot noise and the agent.")] = 0,
    logical: Annotated[
        int | None, Option(metavar="SHOTS", help="Also decode this many shots (extra: decode).")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the scores as one JSON object.")] = False,
    decoder: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="matching, bposd or one of sinter's; by default matching where it applies, else bposd.",
        ),
    ] = None,
    priors: Annotated[
        str, Option(metavar="oracle|fitted|true", help="The gate errors that the decoder expects.")
    ] = "oracle",
) -> None:
    """Run one agent on one env and score it."""
    shots = runner.checked_budget(env_id, budget)
    validation.choice("priors", priors, PRIORS)
    if logical is not None:
        validation.integer("logical shots", logical, 1, runner.MAX_BUDGET)
    elif decoder is not None or priors != "oracle":
        raise ValueError("--decoder and --priors need --logical SHOTS")

    def choose_decoder(device: selfcal_gym.Device) -> None:
        nonlocal decoder
        decoder = checked_decoder(device, decoder)

    with progress_bar(agent, shots) as update, contextlib.redirect_stdout(sys.stderr):
        result = runner.run(
            env_id,
            agent,
            env=pairs("--env", env),
            settings=pairs("--agent", settings),
            preset=preset,
            budget=shots,
            seed=seed,
            progress=None if as_json else update,
            prepare=None if logical is None else choose_decoder,
        )
    # The scores go out before any decoding, which may be slow, fail or be stopped.
    decode = None if logical is None else functools.partial(_decoded, result, logical, decoder, priors)
    if as_json:
        _print_json(result, decode)
        return
    scores = [*result.scores.items(), ("harm", result.harm)]
    say(Table(f"{agent} on {env_id}", ["score", "value"], scores), *_explained(result.missing))
    if decode is not None:
        rows = [[name, *rate] for name, rate in decode().items()]
        say(Table("Logical errors per shot", ["control", "rate", "95% low", "95% high"], rows))
        say(f"Decoded by {decoder}, with {priors} priors.")


def _print_json(result: runner.Result, decode: Callable[[], dict[str, LogicalRate]] | None) -> None:
    for line in _explained({name: why for name, why in result.missing.items() if name in result.scores}):
        warn(line)
    if decode is None:
        print(json.dumps(result.scores))
        return
    print(json.dumps(result.scores).removesuffix("}"), end="", flush=True)
    rates = None
    try:
        rates = {name: rate._asdict() for name, rate in decode().items()}
    finally:
        print(f', "logical": {json.dumps(rates)}}}', flush=True)


def _decoded(result: runner.Result, shots: int, decoder: str | None, priors: str) -> dict[str, LogicalRate]:
    try:
        with contextlib.redirect_stdout(sys.stderr):
            return logical_rates(result, shots, decoder, priors=priors)
    except Exception as error:
        raise ValueError(f"the scores stand, but decoding failed: {type(error).__name__}: {error}") from None


def _explained(missing: dict[str, str]) -> list[str]:
    return [
        f"No {', '.join(name for name in missing if missing[name] == reason)}: {reason}."
        for reason in dict.fromkeys(missing.values())
    ]


def list_all() -> None:
    """List the ranked tasks, the envs, agents, drifts and suites."""

    def summary(item: object) -> str:
        return (inspect.getdoc(item) or "").partition("\n")[0].replace("`", "")

    def agent_summary(name: str) -> str:
        try:
            return summary(registry.load_agent(name))
        except ValueError as error:
            return str(error)

    tasks = [[task.id, task.env, f"{task.budget:,}"] for task in TASKS.values()]
    say(Table("", ["task", "env", "shots"], tasks))

    listings = {
        "env": [[name, summary(registry.env_class(name))] for name in selfcal_gym.ENV_IDS],
        "agent": [[name, agent_summary(name)] for name in sorted(registry.entry_points())],
        "drift": [[name, summary(drift)] for name, drift in selfcal_gym.drift.DRIFTS.items()],
        "suite": [[name, suite.load_suite(name).description] for name in suite.built_in()],
    }
    say(*(Table("", [kind, ""], rows) for kind, rows in listings.items()))
