"""One agent on one device, for a budget of shots."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from selfcal_gym import Agent, Device, validation
from selfcal_gym.agent import check_methods, checked_ask, checked_recommend, hears_pairs, tell
from selfcal_gym.envs.regret import last_spans

from ..loading import registry
from ..loading.registry import Keywords
from .scorer import Scorer, reasons

DEFAULT_BUDGET = 2_000_000
MAX_BUDGET = 10**12

_CHUNK = 2**18  # entries of the probes that are measured at once


@dataclass(frozen=True)
class Result:
    """The outcome of `run`.

    Attributes:
        scores: the keys that `selfcal run --json` prints.
        curve: `shots`, with the exact mean `rate` of the recommended control and the `fixed_rate` there.
            If the floors move it has `oracle_rate` too.
        control: the last recommended control.
        device: the device, as the run left it.
        harm: the mean exact rate of all that was applied, over that of doing nothing. It needs no drift,
            and is None only if doing nothing fires no detector.
        missing: the reason for each of the scores, `harm` among them, that is None.
        pairs: whether the agent was told pairs of detectors.
    """

    scores: dict[str, Any]
    curve: dict[str, list[float]]
    control: np.ndarray
    device: Device
    harm: float | None = None
    missing: dict[str, str] = field(default_factory=dict)
    pairs: bool = False


def run(
    env_id: str,
    agent: str | Callable[..., Agent],
    *,
    env: Keywords | None = None,
    settings: Keywords | None = None,
    preset: str | None = None,
    budget: int | None = None,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
    prepare: Callable[[Device], None] | None = None,
) -> Result:
    """Run one agent on one device, and score it.

    Before each batch of probes the recommended control runs for the device's latency. A batch that would
    overspend the budget is not measured; the recommended control runs for the shots that are left.

    Args:
        env_id: such as `"SurfaceCalib-v0"`, one of `selfcal_gym.TASK_IDS`, or `module:Id` for your own.
        agent: a name, `module:Class`, a class, or another factory of `(problem, seed)`.
        env: the env's arguments, over those of a task.
        settings: the agent's, over those of its preset.
        preset: such as `"tuned"`; by default the agent runs with its defaults.
        budget: the shots to spend, up to 1e12; by default a task's, and otherwise 2e6.
        seed: of the drift, the shot noise and the agent.
        progress: called with the clock after each update.
        prepare: called with the device before the first update.

    Returns:
        The scores, the learning curve and the last control.

    >>> run("SurfaceCalib-v0", "fixed", env={"distance": 3}, budget=100_000).scores["gap_closed"]
    0.0
    """
    budget = checked_budget(env_id, budget)
    env_id, env = env_of(env_id, env)
    seed = validation.integer("seed", seed, 0)
    factory, settings = agent_for(env_id, agent, preset, settings)
    # Not inherited: a subclass may read more than its parent does.
    folds = vars(factory).get("reads_folded_rates", False) if isinstance(factory, type) else False
    saving = {"fold": True} if folds and registry.takes(registry.env_class(env_id), "fold") else {}
    device = registry.make_device(env_id, {**saving, **env})
    device.reset(seed)
    if prepare is not None:
        prepare(device)
    start = time.perf_counter()
    # The agent's stream is unrelated to the device's, and its problem is a copy that it cannot spoil.
    controller = factory(copy.deepcopy(device.problem), agent_seed(seed), **settings)
    scorer = Scorer(device, budget)
    control = _drive(controller, device, scorer, budget, progress)
    scores = {**scorer.scores(), "seconds": time.perf_counter() - start}
    harm = scorer.harm()
    missing = reasons({**scores, "harm": harm}, device)
    pairs = hears_pairs(controller, device.problem)
    return Result(scores, scorer.curve(), control, device, harm, missing, pairs)


def checked_budget(env_id: str, budget: float | None) -> int:
    if budget is not None:
        return validation.integer("budget", budget, 1, MAX_BUDGET)
    task = registry.task_of(env_id)
    return task.budget if task else DEFAULT_BUDGET


def env_of(env_id: str, env: Keywords | None) -> tuple[str, Keywords]:
    """The id and the arguments of an env. A task's arguments stand under the given ones."""
    if task := registry.task_of(env_id):
        return task.env, {**task.arguments, **(env or {})}
    return env_id, env or {}


def agent_for(
    env_id: str, agent: str | Callable[..., Agent], preset: str | None, settings: Keywords | None
) -> tuple[Callable[..., Agent], Keywords]:
    """Its factory, and its settings on this env."""
    factory = registry.load_agent(agent) if isinstance(agent, str) else registry.checked_factory(agent)
    return factory, registry.settings_for(factory, env_id, preset, settings or {})


def agent_seed(seed: int) -> int:
    return int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])


def _drive(
    agent: Agent, device: Device, scorer: Scorer, budget: int, progress: Callable[[int], None] | None
) -> np.ndarray:
    check_methods(agent)
    pairs = hears_pairs(agent, device.problem)
    while True:
        control = checked_recommend(agent, device.problem)
        scorer.recommend(control)
        if progress is not None:
            progress(device.clock)
        if device.clock == budget:
            return control
        probes, shots = checked_ask(agent, device.problem)
        if device.latency + len(probes) * shots <= budget - device.clock:
            if device.latency:
                scorer.wait(device.idle(device.latency), device.latency)
            tell(agent, _measure(device, scorer, probes, shots, pairs), device.problem)
            continue
        for span in last_spans(device.clock, budget):
            setpoint = device.idle(span)[None]
            scorer.apply(device.mean_rates(control - setpoint, [device.clock - span / 2]), setpoint, span)
        scorer.recommend(control)
        if progress is not None:
            progress(budget)
        return control


def _measure(device: Device, scorer: Scorer, probes: np.ndarray, shots: int, pairs: bool) -> np.ndarray:
    rates = []
    rows = max(1, _CHUNK // probes.shape[1])
    for start in range(0, len(probes), rows):
        windows = device.windows(probes[start : start + rows], shots, pairs)
        scorer.apply(windows.true_rates, windows.setpoints, shots)
        rates.append(windows.rates)
    return rates[0] if len(rates) == 1 else np.concatenate(rates)
