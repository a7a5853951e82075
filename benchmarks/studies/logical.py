"""Logical error rates before and after the model-based agent calibrates a step drift."""

from typing import Any

from ..logical import default_decoder, logical_rates
from ..runner import run
from ..tables import Table

_CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "surface d=3": ("SurfaceCalib-v0", {"distance": 3}, 1_000_000),
    "surface d=5": ("SurfaceCalib-v0", {"distance": 5}, 2_000_000),
    "BB 72": ("BBCalib-v0", {"code": 72}, 1000),
}


def study() -> list[Table]:
    rows = []
    for name, (env_id, env, shots) in _CASES.items():
        decoder = default_decoder(env_id)
        for budget in (2_000_000, 10_000_000) if name == "surface d=5" else (2_000_000,):
            result = run(env_id, "model-based", env=env, preset="tuned", budget=budget)
            rates = logical_rates(result, shots, decoder).values()
            rows.append(
                [name, budget, shots, *(f"{r.rate:.2e} ({r.low:.1e} to {r.high:.1e})" for r in rates)]
            )
    columns = ["code", "budget", "shots decoded", "fixed", "calibrated", "oracle"]
    return [Table("Logical errors per shot, with 95% intervals", columns, rows)]
