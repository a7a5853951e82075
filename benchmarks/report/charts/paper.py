"""The `paper` suite's results, set beside the numbers and claims of Gong & Hu, arXiv:2608.05686."""

import numpy as np

from selfcal_gym.rydberg.device import RydbergDevice

from ...loading.registry import make_device
from ...results.records import Record
from ...tables import Table
from ..ranking import Results, score
from .kinds import Axis, LineChart, Series
from .trends import EXCESS, learning_curve

# Their Table I, by distance: uncorrected, masked policy gradient and oracle rates.
TABLE_I = {
    3: (0.0624, 0.0145, 0.0130),
    5: (0.0863, 0.0182, 0.0152),
    7: (0.0922, 0.0197, 0.0163),
    9: (0.0930, 0.0204, 0.0169),
    11: (0.0988, 0.0210, 0.0173),
    13: (0.0988, 0.0213, 0.0176),
}
_RATES = ("fixed_rate", "final_rate", "oracle_rate")
_CALIBRATED_ROUNDS = 50
_PERIOD = 200


def covers(results: Results) -> bool:
    """Whether these are results of the `paper` suite, with nothing failed."""
    agents = {"masked-pg", "spsa", "lspsa"}
    failed = any(record.outcome.error for record in results.records())
    return results.suite == "paper" and agents <= set(results.agents) and not failed


def abac(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Mean rate and leaked population in each round: 50 calibrated rounds, then 200 each of A, B, A and C."""
    device = make_device("Rydberg412-v0", {"drift": "none"})
    assert isinstance(device, RydbergDevice)
    a, b, c = np.random.default_rng(seed).uniform(-1, 1, (3, 32)) * np.array([[0.4], [0.7], [0.9]])
    schedule = np.repeat([0 * a, a, b, a, c], [_CALIBRATED_ROUNDS, *[_PERIOD] * 4], axis=0)
    rates, leaked = device.trajectory(schedule)
    return rates.mean(axis=1), leaked


def plateaus(rates: np.ndarray) -> np.ndarray:
    """The mean rate over the last 50 rounds of each of the four periods."""
    return rates[_CALIBRATED_ROUNDS:].reshape(4, _PERIOD)[:, -50:].mean(axis=1)


def tables(results: Results) -> list[Table]:
    agents = _surface_agents(results)
    shares = [[d, *(_share(_find(results, f"surface d={d}", agent)) for agent in agents)] for d in TABLE_I]
    rates = plateaus(abac()[0])
    periods = [[name, f"{r:.6f}", f"{abs(r - rates[0]):.1e}"] for name, r in zip("ABAC", rates, strict=True)]
    return [
        _table_i(results),
        Table("Gap closed after 2000 updates", ["d", *agents], shares),
        _other_runs(results),
        Table("A-B-A-C plateaus", ["period", "mean rate", "distance from the first"], periods),
    ]


def charts(results: Results) -> list[LineChart]:
    at_five = {agent: _find(results, "surface d=5", agent) for agent in _surface_agents(results)}
    long_runs = {"masked-pg": _find(results, "surface d=5 long", "masked-pg")}
    shots = Axis("shots", low=0)
    rates, leaked = abac()
    rounds = list(range(len(rates)))
    by_round = [Series(rounds, rates.tolist()), Series(rounds, leaked.tolist())]
    return [
        _final_rates(results),
        _curves("Excess at d=5", at_five, Axis("shots", log=True, low=1e4)),
        _curves("Excess on BB codes, lspsa", _by_task(results, "BB", "lspsa"), shots),
        _curves("Excess on Rydberg atoms, spsa", _by_task(results, "Rydberg", "spsa"), shots),
        LineChart("A-B-A-C", "", ["mean rate", "leaked"], Axis("round"), Axis(""), by_round, steps=True),
        _curves("Excess at d=5 over 20,000 epochs", long_runs, shots, Axis(EXCESS.label, low=0, high=0.008)),
    ]


def _table_i(results: Results) -> Table:
    rows = []
    for distance, published in TABLE_I.items():
        if records := _find(results, f"surface d={distance}", "masked-pg"):
            pairs = zip([_mean(records, key) for key in _RATES], published, strict=True)
            cells = [f"{ours:.4f} / {theirs:.4f} ({ours / theirs - 1:+.0%})" for ours, theirs in pairs]
            rows.append([distance, *cells])
    return Table("Table I: ours / the paper's", ["d", "uncorrected", "masked-pg", "oracle"], rows)


def _other_runs(results: Results) -> Table:
    surface_agents = _surface_agents(results)
    rows = []
    for task, by_agent in results.runs.items():
        for agent, by_seed in by_agent.items():
            records = list(by_seed.values())
            if agent not in surface_agents or "(" not in task:
                rates = [f"{_mean(records, key):.4f}" for key in _RATES]
                deployed = _mean(records, "deployed_regret")
                rows.append([records[0].task.name, agent, *rates, _share(records), deployed])
    columns = ["task", "agent", "uncorrected", "final", "oracle", "gap closed", "deployed regret"]
    return Table("Other runs", columns, rows)


def _final_rates(results: Results) -> LineChart:
    agents = _surface_agents(results)
    series = []
    for agent in agents:
        found = {d: records for d in TABLE_I if (records := _find(results, f"surface d={d}", agent))}
        series.append(Series(list(found), [_mean(records, "final_rate") for records in found.values()]))
    series.append(Series(list(TABLE_I), [oracle for _, _, oracle in TABLE_I.values()]))
    x = Axis("code distance", ticks=list(TABLE_I))
    y = Axis("mean detector rate", low=0)
    return LineChart("Final rate against distance", "", [*agents, "the paper's oracle"], x, y, series)


def _curves(title: str, runs: dict[str, list[Record]], x: Axis, y: Axis = EXCESS) -> LineChart:
    return LineChart(title, "", list(runs), x, y, [*map(learning_curve, runs.values())], steps=True)


def _surface_agents(results: Results) -> list[str]:
    return [agent for agent in results.agents if _find(results, "surface d=3", agent)]


def _by_task(results: Results, prefix: str, agent: str) -> dict[str, list[Record]]:
    """An agent's runs on the tasks that start with `prefix`, by the next word of their names."""
    tasks = {task: runs for task, runs in results.runs.items() if task.startswith(prefix) and agent in runs}
    return {task.split()[1]: list(runs[agent].values()) for task, runs in tasks.items()}


def _find(results: Results, task: str, agent: str) -> list[Record]:
    return [r for r in results.records() if (r.task.name, r.agent.name) == (task, agent)]


def _mean(records: list[Record], key: str) -> float:
    return float(np.mean([score(record, key) for record in records]))


def _share(records: list[Record]) -> str:
    return f"{_mean(records, 'gap_closed'):.1%}" if records else ""
