"""The `superconducting` device: its bursts, the size of its suite's drifts, and the cost of its steps."""

import json
from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np

from selfcal_gym import Hardware

from ...results.records import Arguments
from ...scoring.logical import decoded_rates
from ...suites.reader import load_suite
from ...tables import Table
from ..loops import SURFACE, circuit_device, on_each_seed
from ..speed.timing import relative, stepper

_SEEDS = range(2000, 2011)

# A public record of a distance-3 memory (docs/public-data.md), and a circuit with its size and mean rate.
_RECORD_SHOTS = 50_000
_WINDOW = 500
_RECORD_RATIOS = {1: 4.1, 0: 1.08}  # by the number of bursts
_LIKE_RECORD = {"distance": 3, "rounds": 5, "base_error": 0.012, "drift": "none"}


def study() -> Iterator[Table]:
    yield burst_variance()
    yield logical_errors()
    yield step_costs()


def burst_variance(stretches: int = 2000) -> Table:
    """Cut a long run into stretches as long as the record, and compare each with a run without bursts."""
    means = []
    for hardware in (Hardware.only("bursts"), None):
        device = circuit_device(SURFACE, {**_LIKE_RECORD, "hardware": hardware}, _SEEDS[0])
        controls = np.zeros((_RECORD_SHOTS // _WINDOW, device.problem.num_controls))
        means.append(np.array([device.measure(controls, _WINDOW).mean(1) for _ in range(stretches)]))
    ratios = means[0].var(1, ddof=1) / means[1].var()
    # As in a record, bursts are counted from the rates: a burst peaks far above the shot noise.
    high = means[0] > device.oracle_rate + 5 * means[1].std()
    bursts = (high & ~np.roll(high, 1, axis=1)).sum(1)
    rows: list[list[object]] = [
        [count, int((bursts == count).sum()), recorded, *_middle(ratios[bursts == count])]
        for count, recorded in _RECORD_RATIOS.items()
    ]
    rows.append(["any", stretches, None, *_middle(ratios)])
    rate = device.oracle_rate
    title = f"Variance of {_WINDOW}-shot windows over that of shot noise, at a rate of {rate:.3f}"
    return Table(title, ["bursts in 50,000 shots", "stretches", "record", "mean", "5%", "95%"], rows)


def _middle(values: np.ndarray) -> list[float]:
    return [float(values.mean()), *np.quantile(values, [0.05, 0.95]).tolist()]


def step_costs() -> Table:
    """Run it on an idle machine."""
    cases: dict[str, tuple[str, Arguments]] = {
        **{f"d={distance}": (SURFACE, {"distance": distance}) for distance in (3, 5, 13)},
        "BB 72": ("BBCalib-v0", {}),
        "d=5, stim": (SURFACE, {"distance": 5, "sampler": "stim"}),
        "d=3, 100,000 shots": (SURFACE, {"shots": 100_000}),
        "d=3, 10,000,000 shots": (SURFACE, {"shots": 10_000_000}),
    }
    rows = []
    for name, (env_id, arguments) in cases.items():
        rough, plain = ({**arguments, "hardware": hardware} for hardware in ("superconducting", None))
        makers = (partial(gymnasium.make, env_id), partial(gymnasium.make_vec, env_id, 16))
        ratios = [relative(stepper(make(**rough)), stepper(make(**plain))) for make in makers]
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios)])
    return Table("Time of a superconducting step over a plain one", ["env", "single", "16 members"], rows)


def logical_errors(clocks: int = 8, shots: int = 3000) -> Table:
    """Each seed is decoded at `clocks` evenly spaced clocks, which the seeds take in turns."""
    rows = []
    for task in load_suite("hardware").tasks:
        arguments = task.spec.args
        budget = task.spec.budget
        if arguments.get("distance") != 5 or arguments["drift"] == "none":
            continue
        rates = np.zeros((len(_SEEDS), 2))
        for turn, (_, device) in enumerate(on_each_seed(task.spec.env, arguments, _SEEDS)):
            for index in range(clocks):
                device.clock = round(budget * (index + (turn + 0.5) / len(_SEEDS)) / clocks)
                controls = {"fixed": np.zeros(device.problem.num_controls), "oracle": device.setpoint}
                found = decoded_rates(device, controls, shots, "matching", device.clock)
                rates[turn] += [each.rate / clocks for each in found.values()]
        fixed, oracle = rates.mean(0)
        ratios = rates[:, 0] / rates[:, 1]
        figures = [f"{fixed:.2e}", f"{oracle:.2e}", f"{fixed / oracle:.2f}"]
        rows.append([json.dumps(arguments["drift"]), *figures, f"{ratios.min():.1f} to {ratios.max():.1f}"])
    title = f"Logical errors per shot at d=5, averaged over a run and {len(_SEEDS)} seeds"
    return Table(title, ["drift", "doing nothing", "oracle", "ratio", "by seed"], rows)
