"""Find each agent's preset, with the same search for all.

An agent lists ordered values for its settings in `search_space`. Half the trials are drawn at random;
the rest are neighbours of the best so far. While the best then sits at the end of a list of numbers, the
list is continued and the next value tried. A trial's score is its mean log regret on a suite whose seeds
no leaderboard uses. Each env and each preset of that suite is searched on its own.
"""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import filelock
import numpy as np

from selfcal_gym import validation
from selfcal_gym.files import Json, write_whole

from .loading import registry
from .results.jobs import Job
from .results.records import Arguments, Record
from .suites.reader import Suite, Task
from .suites.suite_file import AgentTable

# With fewer shots a window needs real Stim shots, which makes a run on a large code tens of times as slow.
FEWEST_SHOTS = 500
WIDENINGS = 8  # at most, after the trials; each tries one more value of each setting

_ROUNDS = 3  # of neighbours
_WORTHWHILE = 0.01  # the share of its regret that a value past the end must save, or the search ends there

Presets = dict[str, Arguments]
SearchSpace = dict[str, list[Json]]
Point = tuple[int, ...]
Execute = Callable[[Sequence[Job]], list[Record]]


def tune(
    suite: Suite, agent: str, trials: int, execute: Execute, shots: Sequence[int] | None = None
) -> Presets:
    """The agent's presets: `tuned` from the suite's first env, and `tuned/ENV_ID` from each other.

    Tasks whose preset is `hardware`, or one of `frontier`, give that name instead. `shots` replaces the
    agent's own choices.
    """
    space = search_space(agent)
    if shots and "shots" in space:
        space = {**space, "shots": sorted(validation.integer("shots", each) for each in shots)}
    trials = validation.integer("trials", trials, 2 * _ROUNDS, 10_000)
    presets: Presets = {}
    for key, tasks in searches(suite).items():
        scorer = _Trials(tasks, agent, execute)
        presets[key] = _widen(scorer, space, _search(scorer, space, trials))
    return presets


def read_presets(file: Path) -> dict[str, Presets]:
    """Each agent's presets in a `tuned.json`; none if there is no such file."""
    try:
        presets = json.loads(file.read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError as error:
        raise ValueError(f"{file} is no JSON ({error}); mend it or move it away") from None
    if not (isinstance(presets, dict) and all(isinstance(own, dict) for own in presets.values())):
        raise ValueError(f"{file} does not map agents to their presets; mend it or move it away")
    return presets


def add_presets(file: Path, agent: str, presets: Presets) -> None:
    """Write these presets into a `tuned.json`, and keep all others that it holds."""
    with filelock.FileLock(file.with_name(f".{file.name}.lock")):
        known = read_presets(file)
        known[agent] = known.get(agent, {}) | presets
        write_whole(file, json.dumps(known, indent=2).encode() + b"\n")


def searches(suite: Suite) -> dict[str, list[Task]]:
    """The tasks of each search, under the key of the preset that it gives."""
    first: dict[str, str] = {}
    found: dict[str, list[Task]] = {}
    for task in suite.tasks:
        name = task.preset if task.preset in registry.NEXT_PRESET else "tuned"
        env = task.spec.env
        found.setdefault(name if first.setdefault(name, env) == env else f"{name}/{env}", []).append(task)
    return found


def search_space(agent: str) -> SearchSpace:
    space = getattr(registry.load_agent(agent), "search_space", None)
    if not space:
        raise ValueError(f"agent {agent!r} has no search_space to tune: a list of values for each setting")
    return space


class _Trials:
    def __init__(self, tasks: list[Task], agent: str, execute: Execute) -> None:
        self.agent = agent
        self._tasks = tasks
        self._execute = execute

    def __call__(self, trials: list[Arguments]) -> list[float]:
        """The mean log regret of each of these settings, or log harm on a task that is scored so."""
        entries = [AgentTable(self.agent, preset="none", settings=settings) for settings in trials]
        jobs = [[job for task in self._tasks for job in task.jobs([entry])] for entry in entries]
        records = iter(self._execute([job for own in jobs for job in own]))  # in the order of the jobs
        return [float(np.mean([_log_score(next(records)) for _ in own])) for own in jobs]


def _search(score: _Trials, space: SearchSpace, trials: int) -> tuple[Arguments, float]:
    rng = np.random.default_rng(0)
    sizes = np.array([len(values) for values in space.values()])
    scores: dict[Point, float] = {}

    def settings(point: Point) -> Arguments:
        return {name: values[index] for (name, values), index in zip(space.items(), point, strict=True)}

    def attempt(count: int, draw: Callable[[], np.ndarray]) -> None:
        drawn = dict.fromkeys(tuple(draw().tolist()) for _ in range(100 * count))
        points = [point for point in drawn if point not in scores][:count]
        scores.update(zip(points, score([settings(point) for point in points]), strict=True))

    def best() -> Point:
        return min(scores, key=scores.__getitem__)

    each = trials // (2 * _ROUNDS)
    attempt(trials - _ROUNDS * each, lambda: rng.integers(sizes))
    for _ in range(_ROUNDS):
        attempt(each, lambda: (best() + rng.choice([-1, 0, 0, 1], len(sizes))).clip(0, sizes - 1))
    if scores[best()] == math.inf:
        raise ValueError(f"every trial of {score.agent!r} failed")
    return settings(best()), scores[best()]


def _widen(score: _Trials, space: SearchSpace, found: tuple[Arguments, float]) -> Arguments:
    space = dict(space)
    best, lowest = found
    for _ in range(WIDENINGS):
        beyond = {name: _beyond(values, best[name]) for name, values in space.items()}
        if (beyond.get("shots") or math.inf) < FEWEST_SHOTS:
            beyond["shots"] = FEWEST_SHOTS if best["shots"] > FEWEST_SHOTS else None
        steps = [(name, value) for name, value in beyond.items() if value is not None]
        scores = score([{**best, name: value} for name, value in steps])
        if min(scores, default=math.inf) > lowest - _WORTHWHILE:
            break
        name, value = steps[int(np.argmin(scores))]
        lowest = min(scores)
        space[name] = [value, *space[name]] if best[name] == space[name][0] else [*space[name], value]
        best = {**best, name: value}
    return best


def _beyond(values: list[Json], best: Json) -> float | None:
    """The value that continues a list past `best` by the ratio of its last step; `None` if there is none.

    Zero, `None` and anything but a number are natural ends.

    >>> _beyond([0.1, 0.2, 0.3], 0.3), _beyond([4, 8], 4), _beyond([1, 2], 1), _beyond([1, 2, 3], 2)
    (0.45, 2, None, None)
    """
    if len(values) < 2 or best not in (values[0], values[-1]):
        return None
    inner = values[1] if best == values[0] else values[-2]
    if not {type(best), type(inner)} <= {int, float} or best <= 0 or inner < 0:
        return None
    value = float(f"{best * best / inner if inner else 2 * best:.2g}")
    value = round(value) if all(type(each) is not float for each in values) else value
    return value if value > 0 and value != best else None


def _log_score(record: Record) -> float:
    if record.outcome.error:
        return math.inf
    return math.log(max(record.outcome.score(record.task.score) or 0, 1e-12))
