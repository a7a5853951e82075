"""Logical error rates before and after the model-based agent calibrates a step drift."""

import numpy as np

from ...loading.registry import Keywords
from ...scoring.logical import LogicalRate, default_decoder, logical_rates
from ...tables import Table
from ..loops import over_seeds

_SEEDS = range(3000, 3005)
# The env, its arguments, the agent's budget, and the shots to decode for each seed.
_CASES: list[tuple[str, str, Keywords, int, int]] = [
    ("surface d=3", "SurfaceCalib-v0", {"distance": 3}, 2_000_000, 100_000),
    ("surface d=5", "SurfaceCalib-v0", {"distance": 5}, 2_000_000, 200_000),
    ("BB 72", "BBCalib-v0", {"code": 72}, 2_000_000, 300),
]


def study() -> list[Table]:
    rows = []
    for name, env_id, env, budget, shots in _CASES:
        decoder = default_decoder(env_id)
        errors = np.zeros(3, int)
        arguments = {**env, "device_seed": None, "fold": True}
        results = over_seeds(env_id, "model-based", _SEEDS, arguments, preset="tuned", budget=budget)
        for seed, result in zip(_SEEDS, results, strict=True):
            errors += [round(r.rate * shots) for r in logical_rates(result, shots, decoder, seed).values()]
        total = shots * len(_SEEDS)
        rates = [LogicalRate.of(int(count), total) for count in errors]
        rows.append([name, budget, total, *(f"{r.rate:.2e} ({r.low:.2e} to {r.high:.2e})" for r in rates)])
    columns = ["code", "budget", "shots decoded", "fixed", "calibrated", "oracle"]
    return [Table("Logical errors per shot over five seeds, with 95% intervals", columns, rows)]
