"""The tables of a ranking, and the notes without which they would mislead."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...loading import registry
from ...results import revisions
from ...results.records import Record
from ...suites.entries import merged_notes
from ...tables import Score, Table
from ..ranking import Ranking, Results, bootstrap, score, task_names
from ..ranking.coverage import partial_note, version_note

_FEW_TASKS = 10  # below which a bootstrap over them runs clearly narrow
_FEW_TRAININGS = 5
_MOST_FAMILIES = 6  # that get a column each
_MOST_NAMED = 10  # agents, in a note on ties


def tables(results: Results, ranking: Ranking | None) -> list[Table]:
    """The first is the headline."""
    agents = results.agents if ranking is None else ranking.agents
    harm = results.harm_tasks()
    others = [task for task in results.runs if task not in harm]
    found = [] if ranking is None else [_leaderboard(results, ranking), _beats(ranking), _gaps(ranking)]
    found += [_by_task(results, harm, agents, "harm")]
    found += [_by_task(results, others, agents, key) for key in ("regret", "gap_closed")]
    return [table for table in (*found, _failures(results), _earlier(results)) if table.rows]


def notes(results: Results, ranking: Ranking | None) -> list[str]:
    found = [version_note(results), partial_note(results)]
    if ranking is None:
        found.append("There is no ranking: no run with a regret has been made by every agent.")
    else:
        found += _ranking_notes(results, ranking)
    if results.harm_tasks():
        found.append(
            "Harm is the mean rate over that of doing nothing: 1 is no harm. Tasks scored by it stay out of "
            "the regret, and an agent's harm is its median on the worst of them."
        )
    found += [
        f"Runs that only some trainings of {agent} have made are left out." for agent in results.unmatched
    ]
    if results.with_pairs:
        readers = ", ".join(sorted(results.with_pairs))
        found.append(f"Where a task offers pairs of detectors, any agent may read them. These do: {readers}.")
    if results.own:
        found.append(f"Your own, and not shipped with selfcal-gym: {', '.join(sorted(results.own))}.")
    runs = (run for agent in results.agents for run in results.of(agent).values())
    found += merged_notes(run.note for run in runs)
    for agent in results.agents:
        if earlier := sum(record.agent.name == agent for record in results.earlier):
            found.append(
                f"{agent} is shown with the code and weights benched last; "
                f"{earlier} runs of earlier ones are not ranked."
            )
    return [note for note in dict.fromkeys(found) if note]


def _ranking_notes(results: Results, ranking: Ranking) -> list[str]:
    found = [
        "Regret is the excess detector rate of all that an agent applied, probes included: "
        "0 is the oracle and 1 is doing nothing. "
        f"Ranks follow its interquartile mean over {ranking.runs} runs; = marks a tie.",
        *_interval_notes(results, ranking),
    ]
    harm = results.harm_tasks()
    if left_out := sum(task not in harm for task, _ in results.every()) - ranking.runs:
        found.append(f"{left_out} runs are left out: an agent lacks them, or nothing drifts.")
    lacking = [
        f"{agent} ({failed} failed, {missing} missing)"
        for agent, failed, missing in zip(ranking.agents, ranking.failures, ranking.missing, strict=True)
        if failed or missing
    ]
    if lacking:
        found.append(
            "An agent with failed or missing runs stands below all complete ones, and its missing runs are "
            f"left out of its figures: {', '.join(lacking)}."
        )
    return found


def _interval_notes(results: Results, ranking: Ranking) -> list[str]:
    tasks = len({task for task, _ in results.cells()})
    found = [
        "The 95% interval holds the tasks fixed and resamples their seeds; the one over tasks resamples "
        "both. Agents tie unless their paired difference, resampled over both, excludes 0."
        if tasks > 1
        else "With one task, intervals and ties are over its seeds alone, and say nothing of other tasks."
    ]
    if 1 < tasks < _FEW_TASKS:
        found.append(f"With only {tasks} tasks, the interval over them is rough and runs narrow.")
    if (np.isnan(ranking.interval[:, 0]) & ~np.isnan(ranking.regret)).any():
        found.append("With one seed on a task there is no interval over seeds, and the order may be chance.")
    if several := [count for count in results.trainings.values() if count > 1]:
        rough = f" With only {min(several)}, it is rough and runs narrow." * (min(several) < _FEW_TRAININGS)
        found.append(
            f"A row of several trainings pools their runs, and its intervals resample them too.{rough}"
        )
    places = np.array(ranking.ranks)
    across = [
        f"{agent} with {_named(ranking, row)}"
        for agent, row in zip(ranking.agents, ranking.tied & (places[:, None] > places), strict=True)
        if row.any()
    ]
    if across:
        more = f"; and {len(across) - _MOST_NAMED} more" if len(across) > _MOST_NAMED else ""
        found.append(f"These also tie, though their ranks differ: {'; '.join(across[:_MOST_NAMED])}{more}.")
    return found


def _named(ranking: Ranking, chosen: np.ndarray) -> str:
    return ", ".join(itertools.compress(ranking.agents, chosen))


def _leaderboard(results: Results, ranking: Ranking) -> Table:
    def worst_harm(agent: str) -> Score:
        return Score(np.max([results.median(task, agent, "harm") for task in results.harm_tasks()]))

    places = [f"{place}{'=' * (ranking.ranks.count(place) > 1)}" for place in ranking.ranks]
    columns: dict[str, Sequence[object]] = {
        "rank": places,
        "agent": ranking.agents,
        "regret": [*map(Score, ranking.regret)],
        "95% interval": [_interval(*interval) for interval in ranking.interval],
        "over tasks": [_interval(*interval) for interval in ranking.task_interval],
        **_family_columns(results, ranking.agents),
        "mean regret": [*map(Score, ranking.mean)],
        "90th percentile": [*map(Score, ranking.tails[:, 0])],
        "worst run": [*map(Score, ranking.tails[:, 1])],
        "deployed regret": [*map(Score, ranking.deployed_regret)],
    }
    if results.harm_tasks():
        columns["harm"] = [*map(worst_harm, ranking.agents)]
    columns["failed runs"] = ranking.failures.tolist()
    if ranking.missing.any():
        columns["missing runs"] = ranking.missing.tolist()
    columns["trainings"] = [results.trainings[a] if _is_trained(results, a) else None for a in ranking.agents]
    title = "Partial leaderboard" if partial_note(results) else "Leaderboard"
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(title, list(columns), rows, labels=2)


def _family_columns(results: Results, agents: list[str]) -> dict[str, list[Score]]:
    """Each agent's regret on each family of tasks, if there are a few."""
    families = defaultdict(list)
    for task, seed in results.cells():
        families[task_names.family(results.task(task))].append((task, seed))
    if not 1 < len(families) <= _MOST_FAMILIES:
        return {}
    return {
        f"on {family}": [*map(Score, bootstrap.middles(results, agents, cells))]
        for family, cells in families.items()
    }


def _is_trained(results: Results, agent: str) -> bool:
    """Of a user's agent that is not known, so it counts as one training."""
    source = next(iter(results.of(agent).values())).agent.source
    return agent in results.own or getattr(registry.load_agent(source), "trained", False)


def _interval(low: float, high: float) -> str:
    if math.isnan(low):
        return "none"
    return "-" if math.isinf(low) else f"{Score(low)} to {Score(high)}"


def _beats(ranking: Ranking) -> Table:
    rows = [
        [agent, *("" if i == j or math.isnan(p) else f"{p:.2f}" for j, p in enumerate(ranking.beats[i]))]
        for i, agent in enumerate(ranking.agents)
    ]
    return Table("Probability that the row's agent beats the column's", ["", *ranking.agents], rows)


def _gaps(ranking: Ranking) -> Table:
    rows = []
    for i, (above, below) in enumerate(itertools.pairwise(ranking.agents)):
        comparable = np.isfinite(ranking.gaps[:, i]).any() and np.isfinite(ranking.regret[i : i + 2]).all()
        if comparable:
            gap = Score(ranking.regret[i + 1] - ranking.regret[i])
            intervals = [_interval(*interval) for interval in ranking.gaps[:, i]]
            ties = _named(ranking, ranking.tied[i + 1, : i + 1])
            rows.append([below, above, gap, *intervals, ties])
    columns = ["agent", "behind", "by", "95% interval", "over tasks", "ties with, of all above"]
    return Table("Each agent's gap in regret to the one above", columns, rows)


def _by_task(results: Results, tasks: list[str], agents: list[str], key: str) -> Table:
    rows = [
        [task, *(Score(results.median(task, agent, key)) if agent in runs else "" for agent in agents)]
        for task, runs in results.runs.items()
        if task in tasks
    ]
    return Table(f"Median {key.replace('_', ' ')} on each task", ["task", *agents], rows)


def _failures(results: Results) -> Table:
    def where(record: Record) -> str:
        frames = [line for line in (record.outcome.traceback or "").split("\n") if line.startswith("  File ")]
        return frames[-1].strip() if frames else ""

    rows = [
        [agent, task, str(seed), record.outcome.error, where(record)]
        for task, runs in results.runs.items()
        for agent, by_seed in runs.items()
        for seed, record in by_seed.items()
        if record.outcome.error
    ]
    return Table("Failed runs", ["agent", "task", "seed", "cause", "where"], rows)


def _earlier(results: Results) -> Table:
    groups = defaultdict(list)
    for record in sorted(results.earlier, key=lambda record: record.time, reverse=True):
        groups[record.agent.name, revisions.label(record)].append(score(record, "regret"))
    rows = []
    for (agent, code), regrets in groups.items():
        known = [regret for regret in regrets if not math.isnan(regret)]
        mean = Score(np.mean(known) if known else math.nan)
        rows.append([agent, code or "not recorded", len(regrets), mean])
    return Table("Earlier code, not ranked", ["agent", "code", "runs", "mean regret"], rows)
