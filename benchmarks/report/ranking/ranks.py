"""Rank agents by the interquartile mean of regret, with a bootstrap over tasks, seeds and trainings.

The method follows Agarwal et al., arXiv:2108.13264. Agents share each task's seeds, so every comparison
is paired. A failed run has infinite regret, but that mean would drop a quarter of them, so an agent
with failed or missing runs stands below all that have none.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from . import bootstrap
from .grouping import Results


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
    mean: np.ndarray = field(default_factory=lambda: np.empty(0))
    missing: np.ndarray = field(default_factory=lambda: np.empty(0))
    task_interval: np.ndarray = field(default_factory=lambda: np.empty(0))  # over tasks too; NaN with one
    tied: np.ndarray = field(default_factory=lambda: np.empty(0))  # (agents, agents)
    # Both intervals of each agent's regret less that of the one above: (2, agents - 1, 2).
    gaps: np.ndarray = field(default_factory=lambda: np.empty(0))


def rank(results: Results) -> Ranking | None:
    """`None` if there is no run to rank by.

    Two agents tie unless the 95% interval of their difference, over tasks and seeds, excludes 0. An agent
    shares the rank above if it ties with every agent of that rank. Agents that were told pairs come first.
    They are ranked among themselves, and so are the others, each kind from 1.
    """
    cells = results.cells()
    if not cells:
        return None
    runs = [results.of(agent) for agent in results.agents]
    regret = results.scores(results.agents, cells)
    middle = bootstrap.middles(results, results.agents, cells)
    failures = np.array([sum(bool(record["error"]) for record in own.values()) for own in runs])
    missing = len(results.every()) - np.array([len(own) for own in runs])
    plain = np.array([agent not in results.with_pairs for agent in results.agents])
    order = np.lexsort((failures, middle, failures + missing, plain))
    regret, middle, failures, missing = regret[order], middle[order], failures[order], missing[order]
    agents, made, lacking = [results.agents[index] for index in order], ~np.isnan(regret), failures + missing

    resampled = bootstrap.resample(results, regret, cells, agents)
    deciding = bootstrap.widest(*resampled)
    paired = (made[:, None] == made).all(axis=2) & (plain[order, None] == plain[order])
    tied = np.array([bootstrap.ties(middle, deciding, index) for index in range(len(agents))])
    tied &= paired & (lacking[:, None] == lacking)
    ranks = [1]
    for index in range(1, len(agents)):
        ranks.append(ranks[-1] if tied[index, ranks[-1] - 1 : index].all() else index + 1)
    ranks = (ranks - len(results.with_pairs) * plain[order]).tolist()
    gaps = bootstrap.interval(bootstrap.difference(resampled[:, 1:], resampled[:, :-1]))
    gaps[:, ~paired.diagonal(1)] = math.nan

    over_seeds, over_tasks = bootstrap.interval(resampled)
    return Ranking(
        agents=agents,
        ranks=ranks,
        regret=middle,
        interval=over_seeds,
        deployed_regret=bootstrap.middles(results, agents, cells, "deployed_regret"),
        failures=failures,
        beats=_beats([results.samples(agent, cells) for agent in agents]),
        runs=len(cells),
        mean=np.nansum(regret, axis=1) / np.where(made.any(axis=1), made.sum(axis=1), math.nan),
        missing=missing,
        task_interval=over_tasks,
        tied=tied,
        gaps=gaps,
    )


def _beats(samples: list[np.ndarray]) -> np.ndarray:
    """From each agent's (trainings, runs), over every pair of two agents' trainings."""
    regret, owner = np.vstack(samples), np.eye(len(samples)).repeat([len(own) for own in samples], axis=0)
    wins = np.array([(row < regret).sum(axis=1) + (row <= regret).sum(axis=1) for row in regret])
    made = 1.0 * ~np.isnan(regret)
    wins, shared = (owner.T @ pairs @ owner for pairs in (wins, made @ made.T))
    return wins / np.where(shared, 2 * shared, math.nan)
