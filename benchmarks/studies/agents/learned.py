"""The learned agent beside a tuned baseline and the designed agent, on codes that it was not trained on."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...loading.registry import make_device
from ...report.charts import plots
from ...report.ranking import Results, score, task_names
from ...report.tables import Table
from ...results.shipped import records_of
from ...scoring.runner import run
from ..public_data import circuits_folder
from .harm import SEEDS, harm_tables

_AGENTS = LEARNED, BASELINE, DESIGNED = "learned", "masked-spsa", "model-based"
_DRIFTS = ("step", "linear", "sinusoid", "jumps", "walk")
_TRAINED = (3, 5)  # distances
_CIRCUITS = circuits_folder()


def study() -> Iterator[Table | Figure]:
    standard, hardware = (_shipped(suite) for suite in ("standard", "hardware"))
    devices = _means(standard, task_names.device)
    rows = [[device, *_figures(own, BASELINE)] for device, own in devices.items()]
    yield Table("Mean regret on the standard suite", ["device", *_AGENTS, f"over {BASELINE}"], rows)
    yield _plot({int(device.split("=")[1]): own for device, own in devices.items() if " d=" in device})

    circuits = [record for record in standard if record["task"]["env"] != "Rydberg412-v0"]
    rows = [
        [suite, drift, *_figures(own, DESIGNED)]
        for suite, records in (("standard", circuits), ("hardware", hardware))
        for drift, own in _means(records, task_names.drift).items()
    ]
    yield Table("Mean regret on the circuit devices", ["suite", "drift", *_AGENTS, f"over {DESIGNED}"], rows)
    yield _others()
    yield from harm_tables(LEARNED)


def _shipped(suite: str) -> list[dict[str, Any]]:
    return Results(record for record in records_of(suite) if "score" not in record["task"]).records()


def _means(records: list[dict[str, Any]], key: Callable[..., str]) -> dict[str, dict[str, Any]]:
    """Each agent's mean regret over the tasks that share a `key`."""
    regrets = defaultdict(list)
    for record in records:
        regrets[key(record["task"]), record["agent"]["name"]].append(score(record, "regret"))
    return {name: {agent: np.mean(regrets[name, agent]) for agent in _AGENTS} for name, _ in list(regrets)}


def _figures(regrets: dict[str, float], rival: str) -> list[str]:
    return [*(f"{regret:.3f}" for regret in regrets.values()), f"{regrets[LEARNED] / regrets[rival]:.2f}"]


def _others() -> Table:
    """Each drift has a seed of its own. A circuit without gate noise has nothing to control."""
    cases: dict[str, tuple[str, dict[str, Any]]] = {"BB 144": ("BBCalib-v0", {"code": 144})}
    for n in (1, 15):
        cases[f"surface d=5, params_per_gate={n}"] = "SurfaceCalib-v0", {"distance": 5, "params_per_gate": n}
    for path in sorted(_CIRCUITS.glob("*.stim")):
        with contextlib.suppress(ValueError):
            make_device("StimCalib-v0", {"circuit": path})
            cases[path.stem] = ("StimCalib-v0", {"circuit": path})
    rows = []
    for name, (env_id, arguments) in cases.items():
        regrets = {agent: mean_regret(env_id, agent, **arguments, fold=True) for agent in (LEARNED, BASELINE)}
        rows.append([name, *_figures(regrets, BASELINE)])
    return Table("Mean regret over five drifts, one seed each", ["device", LEARNED, BASELINE, "ratio"], rows)


def mean_regret(env_id: str, agent: str, **arguments: Any) -> float:
    """Of a tuned agent over the five drifts of `standard`, on one seed each."""
    shared = {**arguments, "device_seed": None}
    envs = enumerate(({**shared, "drift": drift} for drift in _DRIFTS), SEEDS[0])
    runs = (run(env_id, agent, env=env, preset="tuned", seed=seed) for seed, env in envs)
    return float(np.mean([result.scores["regret"] for result in runs]))


def _plot(regrets: dict[int, dict[str, float]]) -> Figure:
    figure, (axes,) = plots.panels(1, 1, (7.5, 4))
    distances = sorted(regrets)
    for (agent, style), marker in zip(plots.styles(_AGENTS).items(), "os^", strict=True):
        axes.plot(distances, [regrets[distance][agent] for distance in distances], marker=marker, **style)
    axes.axvspan(min(_TRAINED) - 0.5, max(_TRAINED) + 0.5, color="0.92", zorder=0)
    axes.text(float(np.mean(_TRAINED)), 0.015, "trained here", ha="center")
    axes.set(xticks=distances, xlabel="surface code distance")
    axes.set(ylim=(0, None), ylabel="mean regret over five drifts")
    return plots.legend(figure)
