"""The `paper` suite's results, set beside the numbers and claims of Gong & Hu, arXiv:2608.05686."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...loading.registry import make_device
from ...results.store import Record
from ..ranking import Results, score
from ..tables import Table
from . import plots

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
_CALIBRATED_ROUNDS, _PERIOD = 50, 200


def covers(results: Results) -> bool:
    """Whether these are results of the `paper` suite, with nothing failed."""
    agents = {"masked-pg", "spsa", "lspsa"}
    failed = any(record["error"] for record in results.records())
    return results.suite == "paper" and agents <= set(results.agents) and not failed


def abac(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Mean rate and leaked population in each round: 50 calibrated rounds, then 200 each of A, B, A and C."""
    device: Any = make_device("Rydberg412-v0", {"drift": "none"})
    a, b, c = np.random.default_rng(seed).uniform(-1, 1, (3, 32)) * np.array([[0.4], [0.7], [0.9]])
    schedule = np.repeat([0 * a, a, b, a, c], [_CALIBRATED_ROUNDS, *[_PERIOD] * 4], axis=0)
    rates, leaked = device.trajectory(schedule)
    return rates.mean(axis=1), leaked


def plateaus(rates: np.ndarray) -> np.ndarray:
    """The mean rate over the last 50 rounds of each of the four periods."""
    return rates[_CALIBRATED_ROUNDS:].reshape(4, _PERIOD)[:, -50:].mean(axis=1)


def tables(results: Results) -> list[Table]:
    table_i = []
    for distance, published in TABLE_I.items():
        if records := _find(results, f"surface d={distance}", "masked-pg"):
            ours = [_mean(records, key) for key in _RATES]
            pairs = zip(ours, published, strict=True)
            table_i.append([distance, *(f"{a:.4f} / {b:.4f} ({a / b - 1:+.0%})" for a, b in pairs)])
    agents = [agent for agent in results.agents if _find(results, "surface d=3", agent)]
    shares = [[d, *(_share(_find(results, f"surface d={d}", agent)) for agent in agents)] for d in TABLE_I]
    others = []
    for task, by_agent in results.runs.items():
        for agent, by_seed in by_agent.items():
            if (records := list(by_seed.values())) and (agent not in agents or "(" not in task):
                means = [*(f"{_mean(records, key):.4f}" for key in _RATES), _share(records)]
                others.append([records[0]["task"]["name"], agent, *means, _mean(records, "deployed_regret")])
    columns = ["task", "agent", "uncorrected", "final", "oracle", "gap closed", "deployed regret"]
    rates = plateaus(abac()[0])
    periods = [[name, f"{r:.6f}", f"{abs(r - rates[0]):.1e}"] for name, r in zip("ABAC", rates, strict=True)]
    return [
        Table("Table I: ours / the paper's", ["d", "uncorrected", "masked-pg", "oracle"], table_i),
        Table("Gap closed after 2000 updates", ["d", *agents], shares),
        Table("Other runs", columns, others),
        Table("A-B-A-C plateaus", ["period", "mean rate", "distance from the first"], periods),
    ]


def figures(results: Results) -> dict[str, Figure]:
    figure, (by_distance, convergence, bb, rydberg, rounds, rise) = plots.panels(6, 3, (4.1, 3.1))
    styles = plots.styles(results.agents)
    for agent, style in styles.items():
        found = {d: records for d in TABLE_I if (records := _find(results, f"surface d={d}", agent))}
        finals = [_mean(records, "final_rate") for records in found.values()]
        by_distance.plot(list(found), finals, marker="o", **style)
        plots.draw_band(convergence, found.get(5, []), style)
    by_distance.plot(list(TABLE_I), [row[2] for row in TABLE_I.values()], "k--", linewidth=1, label="oracle")
    by_distance.set(title="Final rate against distance", xlabel="distance")
    by_distance.set(ylim=(0, None), xticks=list(TABLE_I))
    convergence.set(title="Excess at d=5", xlabel="shots", xscale="log", yscale="log", xlim=(1e4, None))
    _draw_tasks(bb, results, "BB", "lspsa")
    bb.set(title="Excess on BB codes, lspsa", xlabel="shots", yscale="log")
    _draw_tasks(rydberg, results, "Rydberg", "spsa")
    rydberg.set(title="Excess on Rydberg atoms, spsa", xlabel="shots", yscale="log")
    plots.draw_band(rise, _find(results, "surface d=5 long", "masked-pg"), styles["masked-pg"])
    rise.set(title="Excess at d=5 over 20,000 epochs", xlabel="shots", ylim=(0, 0.008))
    rates, leaked = abac()
    drawn = [*rounds.plot(rates, "k"), *rounds.plot(leaked, color="0.6")]
    rounds.legend(drawn, ["mean rate", "leaked"], frameon=False)
    rounds.set(title="A-B-A-C", xlabel="round")
    return {"The paper's experiments": plots.legend(figure)}


def _draw_tasks(axes: Any, results: Results, prefix: str, agent: str) -> None:
    names = [task for task in results.runs if task.startswith(prefix) and agent in results.runs[task]]
    for index, task in enumerate(names):
        shade = ["0.1", "0.45", "0.7"][index % 3]
        plots.draw_band(axes, list(results.runs[task][agent].values()), {"color": shade})
    axes.legend(axes.lines, [task.split()[1] for task in names], frameon=False)


def _find(results: Results, task: str, agent: str) -> list[Record]:
    return [r for r in results.records() if (r["task"]["name"], r["agent"]["name"]) == (task, agent)]


def _mean(records: list[Record], key: str) -> float:
    return float(np.mean([score(record, key) for record in records]))


def _share(records: list[Record]) -> str:
    return f"{_mean(records, 'gap_closed'):.1%}" if records else ""
