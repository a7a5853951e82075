"""The learned agent beside a tuned baseline and the designed agent, on codes that it never saw."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...loading.registry import make_device
from ...report.charts import plots
from ...report.ranking import Results, score
from ...report.tables import Table
from ...results import store
from ...scoring.runner import run
from .harm import SEEDS, harm_tables

_AGENTS = LEARNED, BASELINE, DESIGNED = "learned", "masked-spsa", "model-based"
_DRIFTS = ("step", "linear", "sinusoid", "jumps", "walk")
_TRAINED = (3, 5)  # distances
_CIRCUITS = Path("..", "shared", "circuits")


def study() -> Iterator[Table | Figure]:
    standard, hardware = (_shipped(suite) for suite in ("standard", "hardware"))
    devices = _means(standard, "device")
    rows = [
        [device, *_figures(own), f"{own[LEARNED] / own[BASELINE]:.2f}"] for device, own in devices.items()
    ]
    yield Table("Mean regret on the standard suite", ["device", *_AGENTS, f"over {BASELINE}"], rows)
    yield _plot({int(device.split("=")[1]): own for device, own in devices.items() if " d=" in device})
    circuits = [run for run in standard if run["device"] != "Rydberg"]
    rows = [
        [suite, drift, *_figures(own), f"{own[LEARNED] / own[DESIGNED]:.2f}"]
        for suite, runs in (("standard", circuits), ("hardware", hardware))
        for drift, own in _means(runs, "drift").items()
    ]
    yield Table("Mean regret on the circuit devices", ["suite", "drift", *_AGENTS, f"over {DESIGNED}"], rows)
    yield _others()
    yield from harm_tables(LEARNED)


def _shipped(suite: str) -> list[dict[str, Any]]:
    """The device, the drift and each agent's mean regret, for every task that is scored by regret."""
    path = store.shipped(suite)
    assert path is not None
    records = [record for record in store.load(path, print).values() if "score" not in record["task"]]
    tasks = []
    for name, runs in Results(records).runs.items():
        drift = next(iter(runs[LEARNED].values()))["task"]["args"]["drift"]
        drift = drift if isinstance(drift, str) else drift["name"]
        regrets = {
            agent: np.mean([score(own, "regret") for own in runs[agent].values()]) for agent in _AGENTS
        }
        tasks.append({"device": name.partition(f" {drift}")[0], "drift": drift, **regrets})
    return tasks


def _means(tasks: list[dict[str, Any]], key: str) -> dict[str, dict[str, float]]:
    return {
        value: {
            agent: float(np.mean([task[agent] for task in tasks if task[key] == value])) for agent in _AGENTS
        }
        for value in dict.fromkeys(task[key] for task in tasks)
    }


def _figures(regrets: dict[str, float]) -> list[str]:
    return [f"{regret:.3f}" for regret in regrets.values()]


def _others() -> Table:
    """Each drift has a seed of its own. A circuit without gate noise has nothing to control."""
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "BB 144": ("BBCalib-v0", {"code": 144}),
        **{
            f"surface d=5, params_per_gate={n}": ("SurfaceCalib-v0", {"distance": 5, "params_per_gate": n})
            for n in (1, 15)
        },
    }
    for path in sorted(_CIRCUITS.glob("*.stim")):
        with contextlib.suppress(ValueError):
            make_device("StimCalib-v0", {"circuit": path})
            cases[path.stem] = ("StimCalib-v0", {"circuit": path})
    rows = []
    for name, (env_id, arguments) in cases.items():
        regrets = {agent: _mean_regret(env_id, agent, arguments) for agent in (LEARNED, BASELINE)}
        rows.append([name, *_figures(regrets), f"{regrets[LEARNED] / regrets[BASELINE]:.2f}"])
    return Table("Mean regret over five drifts, one seed each", ["device", LEARNED, BASELINE, "ratio"], rows)


def _mean_regret(env_id: str, agent: str, arguments: dict[str, Any]) -> float:
    shared = {**arguments, "device_seed": None, "fold": True}
    runs = (
        run(env_id, agent, env={**shared, "drift": drift}, preset="tuned", seed=seed)
        for seed, drift in enumerate(_DRIFTS, SEEDS[0])
    )
    return float(np.mean([result.scores["regret"] for result in runs]))


def _plot(regrets: dict[int, dict[str, float]]) -> Figure:
    figure, (axes,) = plots.panels(1, 1, (7.5, 4))
    distances = sorted(regrets)
    for (agent, style), marker in zip(plots.styles(_AGENTS).items(), "os^", strict=True):
        axes.plot(distances, [regrets[distance][agent] for distance in distances], marker=marker, **style)
    axes.axvspan(min(_TRAINED) - 0.5, max(_TRAINED) + 0.5, color="0.92", zorder=0)
    axes.text(float(np.mean(_TRAINED)), 0.015, "trained here", ha="center")
    axes.set(
        xticks=distances,
        xlabel="surface code distance",
        ylabel="mean regret over five drifts",
        ylim=(0, None),
    )
    return plots.legend(figure)
