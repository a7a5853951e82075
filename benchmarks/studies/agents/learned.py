"""The learned agent beside a tuned baseline and the designed agent, on codes that it was not trained on."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from statistics import fmean

from ...loading.registry import make_device
from ...report.charts.kinds import Axis, LineChart, Series
from ...report.ranking import Results, score, task_names
from ...results.records import Record, TaskSpec
from ...results.shipped import records_of
from ...scoring.runner import run
from ...tables import Table
from ..loops import Case
from ..public_data import circuits_folder
from .harm import SEEDS, harm_tables

_AGENTS = LEARNED, BASELINE, DESIGNED = "learned", "masked-spsa", "model-based"
_DRIFTS = ("step", "linear", "sinusoid", "jumps", "walk")
_CIRCUITS = circuits_folder()


def study() -> Iterator[Table | LineChart]:
    standard, hardware = (_shipped(suite) for suite in ("standard", "hardware"))
    devices = _means(standard, task_names.device)
    rows = [[device, *_figures(own, BASELINE)] for device, own in devices.items()]
    yield Table("Mean regret on the standard suite", ["device", *_AGENTS, f"over {BASELINE}"], rows)
    yield _chart({int(device.split("=")[1]): own for device, own in devices.items() if " d=" in device})

    circuits = [record for record in standard if record.task.env != "Rydberg412-v0"]
    rows = [
        [suite, drift, *_figures(own, DESIGNED)]
        for suite, records in (("standard", circuits), ("hardware", hardware))
        for drift, own in _means(records, task_names.drift).items()
    ]
    yield Table("Mean regret on the circuit devices", ["suite", "drift", *_AGENTS, f"over {DESIGNED}"], rows)
    yield _others()
    yield from harm_tables(LEARNED)


def _shipped(suite: str) -> list[Record]:
    return Results(record for record in records_of(suite) if record.task.score == "regret").records()


def _means(records: list[Record], key: Callable[[TaskSpec], str]) -> dict[str, dict[str, float]]:
    """Each agent's mean regret over the tasks that share a `key`."""
    regrets = defaultdict(list)
    for record in records:
        regrets[key(record.task), record.agent.name].append(score(record, "regret"))
    return {name: {agent: fmean(regrets[name, agent]) for agent in _AGENTS} for name, _ in list(regrets)}


def _figures(regrets: dict[str, float], rival: str) -> list[str]:
    return [*(f"{regret:.3f}" for regret in regrets.values()), f"{regrets[LEARNED] / regrets[rival]:.2f}"]


def _others() -> Table:
    """Each drift has a seed of its own. A circuit without gate noise has nothing to control."""
    cases: dict[str, Case] = {"BB 144": ("BBCalib-v0", {"code": 144})}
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


def mean_regret(env_id: str, agent: str, **arguments: object) -> float:
    """Of a tuned agent over the five drifts of `standard`, on one seed each."""
    regrets = []
    for seed, drift in enumerate(_DRIFTS, SEEDS[0]):
        env = {**arguments, "device_seed": None, "drift": drift}
        regrets.append(run(env_id, agent, env=env, preset="tuned", seed=seed).scores["regret"])
    return fmean(regrets)


def _chart(regrets: dict[int, dict[str, float]]) -> LineChart:
    distances = sorted(regrets)
    series = [Series(distances, [regrets[distance][agent] for distance in distances]) for agent in _AGENTS]
    x = Axis("surface code distance", ticks=distances)
    y = Axis("mean regret over five drifts", low=0)
    return LineChart(f"{LEARNED} was trained at distances 3 and 5", "", _AGENTS, x, y, series)
