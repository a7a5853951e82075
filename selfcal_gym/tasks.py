"""The tasks that the suites rank agents on. Each is an env, whose episode ends when its budget is spent."""

import difflib
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .files import Json

Arguments = dict[str, Json]


class Task(NamedTuple):
    """An env with its arguments, and the shots that an agent may spend on it.

    Attributes:
        suite: the one that ranks it.
        name: by which its results know it.
    """

    id: str
    suite: str
    name: str
    env: str
    arguments: Arguments
    budget: int


def name_of(arguments: Mapping[str, Json]) -> list[str]:
    """These arguments, as the words of a task's name.

    >>> name_of({"distance": 3, "drift": {"name": "step", "amplitude": 0.1}})
    ['d=3', 'step', 'amplitude=0.1']
    """
    words = []
    for key, value in arguments.items():
        if isinstance(value, dict):
            words += name_of(value)
        elif key in ("drift", "name"):
            words.append(str(value))
        else:
            words.append(f"{'d' if key == 'distance' else key}={value}")
    return words


def unknown_task(task_id: str) -> str:
    """What to say of an id that no task has."""
    (nearest,) = difflib.get_close_matches(task_id, TASKS, 1, 0)
    return f"unknown task {task_id!r:.80}; did you mean {nearest!r}? `selfcal list` shows them all"


def _family(
    suite: str, name: str, env: str, budget: int, arguments: Arguments, label: str = "", **sweep: list[Json]
) -> Iterator[Task]:
    """A task for each point of the sweep. In its id, `label` stands for `name`."""
    for values in itertools.product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        kinds = {key: value["name"] if isinstance(value, dict) else value for key, value in point.items()}
        words = [suite, *(label or name).split(), *name_of(kinds)]
        short = "-".join(words).replace("code=", "").replace("=", "").lower()
        full_name = " ".join([name, *name_of(point)])
        yield Task(f"selfcal/{short}-v0", suite, full_name, env, {**arguments, **point}, budget)


_SURFACE = "SurfaceCalib-v0"
_BB = "BBCalib-v0"
_TRANSMON = "TransmonCalib-v0"
_RYDBERG = "Rydberg412-v0"
_STRESS = "StressCalib-v0"

# Each reset draws a new device. Folding is faster, and no shipped agent reads more.
_IDEAL: Arguments = {"device_seed": None, "fold": True}
_PAIRS = _IDEAL | {"pairs": True}
_ROUGH = _IDEAL | {"hardware": "superconducting", "base_error": 3e-3}

_DRIFTS = ["step", "linear", "sinusoid", "jumps", "walk"]

# At d=5 these give doing nothing 2 to 3 times the oracle's logical errors: `selfcal study hardware`.
_STEP = {"name": "step", "amplitude": 0.125}
_SINUSOID = {"name": "sinusoid", "amplitude": 0.175, "period": 40_000_000}
_PINK = {"name": "pink", "amplitude": 0.1, "fastest": 1_000_000, "slowest": 32_000_000}
_COMMON = {"name": "common", "amplitude": 0.1, "time": 10_000_000, "grid": 100_000}
_SLOW = [_STEP, _SINUSOID, _PINK, _COMMON]

# Nothing is to be won without drift, or under one that turns within a single latency.
_HOPELESS = ["none", {"name": "sinusoid", "amplitude": 0.175, "period": 15_000}]

# The defects move 1,000 times, and each jumps about five times. Nothing else moves.
_DEFECTS = _PAIRS | {"drift": "none"}

# Three hidden sources move all 645 controls.
_SHARED = _ROUGH | {"distance": 5, "drift": _COMMON}

# The latency allows at most 100 updates, so 25 after each jump. It is the device's only fault.
_OTHER_FAULTS = ["floor_spread", "sensitivity_spread", "crosstalk", "defects", "floor_wander", "bursts"]
_FEW_UPDATES = _PAIRS | {
    "code": 72,
    "base_error": 3e-3,
    "drift": {"name": "jumps", "amplitude": 0.125, "times": [0, 5_000_000, 10_000_000, 15_000_000]},
    "hardware": {"latency": 200_000, **dict.fromkeys(_OTHER_FAULTS, 0)},
}

# Every fault and the pink drift. The defects move once in each latency.
_CHIP = _PAIRS | {"hardware": "superconducting", "tls_time": 20_000, "drift": _PINK}

_AWKWARD: dict[str, Arguments] = {
    "tiny": {"code": "repetition", "distance": 3, "params_per_gate": 1, "base_error": 3e-3},
    "repetition": {"code": "repetition", "distance": 7, "base_error": 3e-3},
    "colour": {"code": "colour", "distance": 5},
    "large": {"distance": 7, "params_per_gate": 12, "sensitivity": 0.007},
    "one control": {"distance": 5, "params_per_gate": 1},
    "uneven": {"unevenness": 100},
    "ones": {"ones": True},
    "dead": {"dead": 0.5},
    "saturating": {"ceiling": 0.004},
}

_FAMILIES = [
    _family("quick", "surface", _SURFACE, 1_000_000, _IDEAL, distance=[3, 5], drift=["step", "sinusoid"]),
    _family("quick", "Rydberg", _RYDBERG, 1_000_000, {}, drift=["step"]),
    _family("standard", "surface", _SURFACE, 2_000_000, _IDEAL, distance=[3, 5, 7, 9, 11, 13], drift=_DRIFTS),
    _family("standard", "BB", _BB, 2_000_000, _IDEAL, code=[72, 90], drift=_DRIFTS),
    _family("standard", "Rydberg", _RYDBERG, 2_000_000, {}, drift=_DRIFTS),
    _family("hardware", "surface", _SURFACE, 40_000_000, _ROUGH, distance=[3, 5, 7], drift=_SLOW),
    _family("hardware", "BB", _BB, 40_000_000, _ROUGH, code=[72], drift=_SLOW),
    _family("hardware", "surface", _SURFACE, 40_000_000, _ROUGH, "harm", distance=[3, 5], drift=_HOPELESS),
    _family("pairs", "surface", _SURFACE, 2_000_000, _PAIRS, distance=[3, 5], drift=_DRIFTS),
    _family("frontier", "defects", _TRANSMON, 2_000_000, _DEFECTS, distance=[3, 5]),
    _family("frontier", "shared", _SURFACE, 40_000_000, _SHARED),
    _family("frontier", "few updates", _BB, 20_000_000, _FEW_UPDATES),
    _family("frontier", "chip", _TRANSMON, 40_000_000, _CHIP),
    *(
        _family("stress", name, _STRESS, 2_000_000, _IDEAL | arguments, drift=["step", "walk"])
        for name, arguments in _AWKWARD.items()
    ),
]

TASKS = {task.id: task for family in _FAMILIES for task in family}
