"""Rank agents by the interquartile mean of regret, with a bootstrap over tasks, seeds and trainings.

The method follows Agarwal et al., arXiv:2108.13264. Agents share each task's seeds, so every comparison
is paired. A failed run has infinite regret, but that mean would drop a quarter of them, so an agent
with failed or missing runs stands below all that have none.
"""

import math
from dataclasses import dataclass

import numpy as np

from . import bootstrap
from .grouping import Cell, Results


@dataclass(frozen=True)
class Ranking:
    """Agents from best to worst. `beats[i, j]` is the chance that agent i has less regret than j on a run.

    An agent's figures are over those of the `runs` that it has made. NaN stands for a figure that it lacks.
    """

    agents: list[str]
    ranks: list[int]
    regret: np.ndarray
    interval: np.ndarray  # (agents, 2), 95%, over seeds; NaN unless each task has two
    deployed_regret: np.ndarray
    failures: np.ndarray
    beats: np.ndarray
    runs: int
    mean: np.ndarray
    tails: np.ndarray  # (agents, 2): the 90th percentile and the worst of its runs, over all its trainings
    missing: np.ndarray
    task_interval: np.ndarray  # over tasks too; NaN with one
    tied: np.ndarray  # (agents, agents)
    # Both intervals of each agent's regret less that of the one above: (2, agents - 1, 2).
    gaps: np.ndarray


def rank(results: Results) -> Ranking | None:
    """`None` if there is no run to rank by.

    Two agents tie unless the 95% interval of their difference, over tasks and seeds, excludes 0. An agent
    shares the rank above if it ties with every agent of that rank.
    """
    cells = results.cells()
    if not cells:
        return None
    agents = _best_first(results, cells)
    regret = results.scores(agents, cells)
    middle = bootstrap.middles(results, agents, cells)
    failures, missing = _lacking(results, agents)
    made = ~np.isnan(regret)
    samples = [results.samples(agent, cells) for agent in agents]

    resampled = bootstrap.resample(results, agents, cells)
    deciding = bootstrap.widest(*resampled)
    paired = (made[:, None] == made).all(axis=2)
    equally_complete = np.equal.outer(failures + missing, failures + missing)
    tied = np.array([bootstrap.ties(middle, deciding, index) for index in range(len(agents))])
    tied &= paired & equally_complete
    gaps = bootstrap.interval(bootstrap.difference(resampled[:, 1:], resampled[:, :-1]))
    gaps[:, ~paired.diagonal(1)] = math.nan

    over_seeds, over_tasks = bootstrap.interval(resampled)
    return Ranking(
        agents=agents,
        ranks=_places(tied),
        regret=middle,
        interval=over_seeds,
        deployed_regret=bootstrap.middles(results, agents, cells, "deployed_regret"),
        failures=failures,
        beats=_beats(samples),
        runs=len(cells),
        mean=np.nansum(regret, axis=1) / np.where(made.any(axis=1), made.sum(axis=1), math.nan),
        tails=np.array([_tails(own) for own in samples]),
        missing=missing,
        task_interval=over_tasks,
        tied=tied,
        gaps=gaps,
    )


def _best_first(results: Results, cells: list[Cell]) -> list[str]:
    agents = results.agents
    middle = bootstrap.middles(results, agents, cells)
    failures, missing = _lacking(results, agents)
    order = np.lexsort((failures, middle, failures + missing))  # the last key counts first
    return [agents[index] for index in order]


def _lacking(results: Results, agents: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """How many runs each agent has failed, and how many it has not made."""
    runs = [results.of(agent).values() for agent in agents]
    failures = np.array([sum(bool(record.outcome.error) for record in own) for own in runs])
    missing = len(results.every()) - np.array([len(own) for own in runs])
    return failures, missing


def _tails(regrets: np.ndarray) -> np.ndarray:
    """Each is the regret of a run, with no interpolation, since a failed run's is infinite."""
    made = regrets[~np.isnan(regrets)]
    return np.quantile(made, [0.9, 1], method="inverted_cdf") if len(made) else np.full(2, math.nan)


def _places(tied: np.ndarray) -> list[int]:
    """From 1. An agent shares the place above if it ties with all that hold it."""
    places = [1]
    for index in range(1, len(tied)):
        above = places[-1]
        places.append(above if tied[index, above - 1 : index].all() else index + 1)
    return places


def _beats(samples: list[np.ndarray]) -> np.ndarray:
    """From each agent's (trainings, runs), over every pair of two agents' trainings."""
    regret = np.vstack(samples)
    owner = np.eye(len(samples)).repeat([len(own) for own in samples], axis=0)
    wins = np.array([(row < regret).sum(axis=1) + (row <= regret).sum(axis=1) for row in regret])
    made = 1.0 * ~np.isnan(regret)
    wins, shared = (owner.T @ pairs @ owner for pairs in (wins, made @ made.T))
    return wins / np.where(shared, 2 * shared, math.nan)
