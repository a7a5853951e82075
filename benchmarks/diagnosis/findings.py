"""All that `selfcal diagnose` finds, as data."""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse, special

from selfcal_gym import Hardware
from selfcal_gym.circuits.codes.user_circuit import user_template
from selfcal_gym.circuits.layout import layout
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.circuits.replay_device import record_of

from .bursts import Burst, find_bursts
from .faults import imitation
from .gates import Suspect, suspects
from .variance import Stretch, Variance, chance_limit

_POINTS, _SHORTEST = 400, 100  # windows of the rate over time, and their shots
_CHANCE = 1e-3  # that shots of the circuit itself show an excess


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """The findings on one record.

    Attributes:
        rates, predicted: (detectors,), in the record and by the circuit's noise.
        places, place_of: each stabilizer's coordinates, (stabilizers, 2), and each detector's stabilizer.
        edges, trace: the shots at which some windows begin and end, and the mean rate in each.
        variances, quiet_variances: by the windows' length, with and without the bursts.
        gates: empty if no detector has an excess beyond shot noise; None if the circuit has no gates.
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
    gates: list[Suspect] | None
    hardware: Hardware

    def by_stabilizer(self, rates: np.ndarray) -> np.ndarray:
        return np.bincount(self.place_of, rates) / np.bincount(self.place_of)

    def variance_rows(self) -> list[dict[str, Any]]:
        rows = []
        for length, whole in self.variances.items():
            quiet = self.quiet_variances.get(length)
            rows.append(
                {
                    "shots": length,
                    "windows": whole.windows,
                    "chance_limit": chance_limit(whole.windows - 1),
                    "mean_rate": whole.mean_rate,
                    "mean_rate_without_bursts": quiet and quiet.mean_rate,
                    "stabilizers_without_bursts": quiet and quiet.stabilizers,
                }
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "shots": self.shots,
            "rates": self.rates.tolist(),
            "predicted": self.predicted.tolist(),
            "coordinates": self.places[self.place_of].tolist(),
            "over_time": {"starts": self.edges[:-1].tolist(), "rates": self.trace.tolist()},
            "bursts": [burst._asdict() for burst in self.bursts],
            "variance": self.variance_rows(),
            "gates": self.gates and [suspect._asdict() for suspect in self.gates],
            "hardware": dataclasses.asdict(self.hardware),
        }


def diagnose(circuit: Any, events: Any, format: str | None = None, noise: float = 0.0) -> Diagnosis:
    """The arguments are `circuit`, `record`, `record_format` and `noise` of `StimCalib-v0`."""
    model = RateModel(user_template(circuit, 1, noise))
    recording, predicted = record_of(model, events, format), model.own_rates()
    shots, rates, (places, place_of) = recording.shots, recording.rates, layout(model)
    members = sparse.csr_array((np.ones(len(rates)), (np.arange(len(rates)), place_of)))
    edges = np.linspace(0, shots, 1 + np.clip(shots // _SHORTEST, 1, _POINTS)).astype(int)
    trace = np.diff([recording.counts([edge]).mean() for edge in edges]) / np.diff(edges)

    bursts = find_bursts(recording)
    quiet = Stretch(recording, bursts)
    quiet_variances = quiet.variances(members)
    variances = Stretch(recording).variances(members) if bursts else quiet_variances
    moving = quiet_variances[max(quiet_variances)].excess if quiet_variances else 0.0
    hardware = imitation(model, quiet, members, moving, len(bursts) / shots)

    gates = None
    if model.incidence.nnz:
        gates = suspects(model, rates, shots) if _has_excess(rates, predicted, shots) else []
    in_time = edges, trace, bursts, variances, quiet_variances
    return Diagnosis(shots, rates, predicted, places, place_of, *in_time, gates, hardware)


def _has_excess(rates: np.ndarray, predicted: np.ndarray, shots: int) -> bool:
    chances = special.bdtrc(np.rint(rates * shots) - 1, shots, predicted.clip(0, 1))
    return bool(chances.min() < _CHANCE / len(rates))
