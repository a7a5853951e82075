"""What calibration, and priors that follow the stream, save an endless qubit. It takes half an hour."""

from collections.abc import Iterator

from ...streaming import Stream, stream
from ...tables import Table

_SEED = 2000
_CASES = {
    "hardware, d=5, sinusoid": ("selfcal/hardware-surface-d5-sinusoid-v0", 200_000_000, ["nominal"]),
    "chip, d=5": ("selfcal/frontier-chip-v0", 30_000_000, ["nominal", "fitted"]),
}


def study() -> Iterator[Table]:
    """The first runs for half of its drift's period. The two runs of the second have the same errors."""
    for name, (task, rounds, kinds) in _CASES.items():
        runs = {
            priors: stream(task, "model-based", rounds, env={"distance": 5}, priors=priors, seed=_SEED)
            for priors in kinds
        }
        rows = [[priors, *_cells(run)] for priors, run in runs.items()]
        columns = ["priors", "oracle, errors a round", "model-based, over that", "doing nothing, over that"]
        yield Table(f"{name}, {rounds:,} rounds", columns, rows)
        if len(runs) > 1:
            nominal, fitted = (run.logical_errors_per_round for run in runs.values())
            saved = [f"{1 - fitted[key] / nominal[key]:.1%}" for key in nominal]
            yield Table("Logical errors that fitted priors save", list(nominal), [saved])


def _cells(run: Stream) -> list[str]:
    rates = run.logical_errors_per_round
    return [f"{rates['oracle']:.3g}", *(f"{rates[key] / rates['oracle']:.2f}" for key in ("agent", "fixed"))]
