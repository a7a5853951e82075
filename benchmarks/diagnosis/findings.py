"""All that `selfcal diagnose` finds, as data."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from selfcal_gym import Hardware

from .changes import Change
from .comparison import Comparison
from .in_time.bursts import Burst
from .in_time.variance import Variance, chance_limit
from .logical import LogicalErrors, logical_errors
from .parts.chip_fit import ChipFit
from .parts.suspects import Suspect
from .parts.terms import KINDS


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """The findings on one record.

    Attributes:
        shots: in the record.
        bursts: each with its `start` and `decay` in shots, and its `peak` as a multiple of the usual rate.
        rates, predicted: (detectors,), in the record and by the circuit's noise. If it has none, the usual
            errors stand for that.
        places, place_of: each stabilizer's coordinates, (stabilizers, 2), and each detector's stabilizer.
        edges, trace: the shots at which some windows begin and end, and the mean rate in each.
        variances, quiet_variances: by the windows' length, with and without the bursts.
        gates: the suspects, likeliest first. With a baseline they are the parts that have got worse.
        hardware, noise: the arguments with which `StimCalib-v0` has the record's rate, and varies as much.
        fit: that of the record's parts. `fit.error_model()` is its Stim error model.
        doubts: the warnings on the record: how it was repaired, its flips, and its silent detectors.
        state_changes: the shots at which the prepared state changes, if it stays for long.
        state_unknown: whether the circuit has sweep bits of which nothing is known.
        wander_variances: as `quiet_variances`, within one prepared state, and without the first and last
            round.
        comparison: with the baseline, if there is one. It also has the parts that have got `better`.
        changes: the parts that changed within the record, and when.
    """

    shots: int
    rates: np.ndarray
    predicted: np.ndarray
    places: np.ndarray
    place_of: np.ndarray
    edges: np.ndarray
    trace: np.ndarray
    bursts: list[Burst]
    variances: dict[int, Variance]
    quiet_variances: dict[int, Variance]
    gates: list[Suspect]
    hardware: Hardware
    fit: ChipFit | None = None
    doubts: Sequence[str] = ()
    state_changes: Sequence[int] = ()
    state_unknown: bool = False
    wander_variances: dict[int, Variance] | None = None
    comparison: Comparison | None = None
    changes: Sequence[Change] = ()
    noise: float = 0.0

    @functools.cached_property
    def logical(self) -> LogicalErrors | str:
        """The logical error rate, or why it is not known. It is decoded when first asked for."""
        return logical_errors(self.fit) if self.fit else "there is no fit"

    @property
    def common_factor(self) -> float:
        """By which the parts in general are worse than the circuit says."""
        assert self.fit is not None
        usual, predicted = (
            -np.log(np.abs(1 - 2 * each).clip(1e-3)).sum() for each in (self.fit.usual_rates, self.predicted)
        )
        return float(usual / predicted) if predicted else 1.0

    def by_round(self, rates: np.ndarray) -> np.ndarray:
        """Average over the detectors of each round, with any flip undone: the detection fraction.

        Args:
            rates: (detectors,).

        Returns:
            (rounds,).
        """
        assert self.fit is not None
        rounds = self.fit.chip.rounds
        return np.bincount(rounds, self.unflipped(rates)) / np.bincount(rounds).clip(1)

    def unflipped(self, rates: np.ndarray) -> np.ndarray:
        """As they would be without the flips that the circuit lacks.

        Args:
            rates: (detectors,).

        Returns:
            (detectors,).
        """
        return np.where(self.fit.record.flipped, 1 - rates, rates) if self.fit else rates

    def by_stabilizer(self, rates: np.ndarray) -> np.ndarray:
        """Average over the rounds of each stabilizer.

        Args:
            rates: (detectors,).

        Returns:
            (stabilizers,), in the order of `places`.
        """
        return np.bincount(self.place_of, rates) / np.bincount(self.place_of)

    def variance_rows(self) -> list[dict[str, Any]]:
        """The JSON's `variance`: a row for each length of a window."""
        rows = []
        for length, whole in self.variances.items():
            quiet, steady = self.quiet_variances.get(length), (self.wander_variances or {}).get(length)
            rows.append(
                {
                    "shots": length,
                    "windows": whole.windows,
                    "chance_limit": chance_limit(whole.windows - 1),
                    "mean_rate": whole.mean_rate,
                    "mean_rate_without_bursts": quiet and quiet.mean_rate,
                    "stabilizers_without_bursts": quiet and quiet.stabilizers,
                    "wander": steady and steady.stabilizers,
                }
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        fit = self.fit
        assert fit is not None
        comparison = self.comparison
        return {
            "shots": self.shots,
            "rates": self.rates.tolist(),
            "predicted": self.predicted.tolist(),
            "coordinates": self.places[self.place_of].tolist(),
            "stabilizers": [fit.chip.names[place] for place in self.place_of],
            "by_round": self.by_round(self.rates).tolist(),
            "logical": None if isinstance(self.logical, str) else self.logical._asdict(),
            "flipped": np.flatnonzero(fit.record.flipped).tolist(),
            "ordered": fit.record.is_ordered,
            "over_time": {"starts": self.edges[:-1].tolist(), "rates": self.trace.tolist()},
            "bursts": [burst._asdict() for burst in self.bursts],
            "variance": self.variance_rows(),
            "gates": [suspect.to_dict() for suspect in self.gates],
            "better": comparison and [suspect.to_dict() for suspect in comparison.better],
            "by_state": comparison and [suspect.to_dict() for suspect in comparison.by_state],
            "baseline": comparison and {"common_factor": comparison.common, "states": comparison.states},
            "changes": [{"shot": change.shot, **change.part.to_dict()} for change in self.changes],
            "parts": _parts(fit, comparison),
            "common_factor": self.common_factor,
            "unexplained": fit.unexplained,
            "leaky": self.places[fit.leaky].tolist(),
            "pairs": _pairs(fit),
            "state_changes": list(self.state_changes),
            "warnings": list(self.doubts),
            "hardware": dataclasses.asdict(self.hardware),
            "noise": self.noise,
        }


def _parts(fit: ChipFit, comparison: Comparison | None) -> list[dict[str, Any]]:
    rows = []
    for term, part in enumerate(fit.parts):
        row = {"part": str(part), "kind": KINDS[fit.chip.terms.kinds[term]], "qubits": list(part.qubits)}
        errors = {"usual_error": fit.usual_errors[term], "fitted_error": fit.fitted_errors[term]}
        if comparison:
            errors |= {
                "baseline_error": comparison.before[term],
                "change": comparison.after[term] - comparison.before[term],
            }
        rows.append(row | {name: float(error) for name, error in errors.items()})
    return rows


def _pairs(fit: ChipFit) -> dict[str, Any]:
    return {
        "detectors": fit.pairs.tolist(),
        "measured": [None if np.isnan(level) else level for level in fit.measured.tolist()],
        "predicted": fit.predicted.tolist(),
        "fitted": fit.fitted.tolist(),
    }
