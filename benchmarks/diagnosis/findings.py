"""All that `selfcal diagnose` finds, as data."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from selfcal_gym import Hardware
from selfcal_gym.circuits.checked_record import checked_record
from selfcal_gym.circuits.codes.user_circuit import circuit_of, user_template
from selfcal_gym.circuits.layout import layout
from selfcal_gym.circuits.rates.model import RateModel

from .faults import imitation
from .in_time.bursts import Burst, find_bursts
from .in_time.prepared_state import prepared_states
from .in_time.variance import Stretch, Variance, chance_limit
from .parts.chip_fit import ChipFit
from .parts.suspects import Suspect
from .parts.terms import Parts

_POINTS, _SHORTEST = 400, 100  # windows of the rate over time, and their shots


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """The findings on one record.

    Attributes:
        shots: in the record.
        bursts: each with its `start` and `decay` in shots, and its `peak` as a multiple of the usual rate.
        rates, predicted: (detectors,), in the record and by the circuit's noise.
        places, place_of: each stabilizer's coordinates, (stabilizers, 2), and each detector's stabilizer.
        edges, trace: the shots at which some windows begin and end, and the mean rate in each.
        variances, quiet_variances: by the windows' length, with and without the bursts.
        gates: the suspects, likeliest first; None if the circuit has no noise to compare with.
        hardware: the faults under which a simulated device varies as much as the record.
        fit: the fit behind `gates`. `fit.error_model()` is its Stim error model.
        doubts: the warnings on the record: how it was repaired, and which detectors are silent.
        state_changes: the shots at which the prepared state changes, if it stays for long.
        state_unknown: whether the circuit has sweep bits of which nothing is known.
        wander_variances: as `quiet_variances`, within one prepared state, and without the first and last
            round.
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
    fit: ChipFit | None = None
    doubts: Sequence[str] = ()
    state_changes: Sequence[int] = ()
    state_unknown: bool = False
    wander_variances: dict[int, Variance] | None = None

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
        return {
            "shots": self.shots,
            "rates": self.rates.tolist(),
            "predicted": self.predicted.tolist(),
            "coordinates": self.places[self.place_of].tolist(),
            "over_time": {"starts": self.edges[:-1].tolist(), "rates": self.trace.tolist()},
            "bursts": [burst._asdict() for burst in self.bursts],
            "variance": self.variance_rows(),
            "gates": self.gates and [suspect.to_dict() for suspect in self.gates],
            "common_factor": self.fit and self.fit.common,
            "unexplained": self.fit and self.fit.unexplained,
            "leaky": self.fit and self.places[self.fit.leaky].tolist(),
            "pairs": self.fit and _pairs(self.fit),
            "state_changes": list(self.state_changes),
            "warnings": list(self.doubts),
            "hardware": dataclasses.asdict(self.hardware),
        }


def diagnose(
    circuit: Any,
    events: Any,
    format: str | None = None,
    noise: float = 0.0,
    *,
    measurements: bool = False,
    sweep: Any = None,
    as_is: bool = False,
) -> Diagnosis:
    """Find a record's bursts and wander, and the parts of the chip that are at fault.

    Args:
        circuit: a `stim.Circuit` or its path, with the noise that the chip should have.
        events: the record: a path, or an array of shape (shots, detectors) or bit-packed.
        format: of the file, such as `"b8"` or `"csv"`; by default its suffix.
        noise: adds uniform noise of this size to each operation of the circuit.
        measurements: whether the record holds raw measurements, (shots, measurements).
        sweep: each shot's sweep bits, as a path or an array. With events they only tell when the prepared
            state changes.
        as_is: `True` takes the shots as they are read. Otherwise a record that does not fit the circuit is
            repaired if one usual mistake explains that, and else refused with a `ValueError`.

    Returns:
        The findings. Each of their `doubts` is also given as a warning.

    >>> import stim
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.01
    ... )
    >>> chip = stim.Circuit(str(circuit.flattened()).replace("MR ", "X_ERROR(0.1) 3\\nMR "))
    >>> found = diagnose(circuit, chip.compile_detector_sampler(seed=0).sample(50_000))
    >>> found.gates[0].qubits
    [[3]]
    """
    circuit = circuit_of(circuit)
    model = RateModel(user_template(circuit, 1, noise))
    kind = "measurements" if measurements else "events"
    recording, doubts, silent = checked_record(model, events, format, kind, sweep, as_is)
    states = prepared_states(circuit, recording, sweep, format)
    shots, rates, (places, place_of) = recording.shots, recording.rates, layout(model)
    edges = np.linspace(0, shots, 1 + np.clip(shots // _SHORTEST, 1, _POINTS)).astype(int)
    trace = np.diff([recording.counts([edge]).mean() for edge in edges]) / np.diff(edges)

    bursts, members, inner = find_bursts(recording), _members(place_of), _members(place_of, inner=True)
    quiet = Stretch(recording, bursts)
    quiet_variances, wander = quiet.variances(members), quiet.variances(inner, states)
    variances = Stretch(recording).variances(members) if bursts else quiet_variances
    hardware = imitation(
        model, quiet, inner, wander[max(wander)].excess if wander else 0.0, len(bursts) / shots
    )

    predicted, fit = model.own_rates(), None
    if model.incidence.nnz or predicted.any():
        fit = ChipFit(Parts(circuit, noise), quiet if quiet.shots else Stretch(recording), silent, place_of)
    changes = states.starts[1:].tolist()
    return Diagnosis(
        shots=shots,
        rates=rates,
        predicted=predicted,
        places=places,
        place_of=place_of,
        edges=edges,
        trace=trace,
        bursts=bursts,
        variances=variances,
        quiet_variances=quiet_variances,
        gates=fit.suspects if fit else None,
        hardware=hardware,
        fit=fit,
        doubts=doubts,
        state_changes=changes,
        state_unknown=sweep is None and circuit.num_sweep_bits > 0 and not changes,
        wander_variances=wander,
    )


def _members(place_of: np.ndarray, inner: bool = False) -> sparse.csr_array:
    """(detectors, stabilizers). `inner` drops each one's first and last detector, if any others are left.

    Those see the state being prepared and read out, and so depend on that state most.
    """
    detectors = np.arange(len(place_of))
    if inner:
        first, last = (np.unique(order, return_index=True)[1] for order in (place_of, place_of[::-1]))
        left = np.setdiff1d(detectors, np.append(first, len(place_of) - 1 - last))
        detectors = left if len(left) else detectors
    places = np.unique(place_of[detectors], return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(detectors)), (detectors, places)), (len(place_of), places.max() + 1))


def _pairs(fit: ChipFit) -> dict[str, Any]:
    return {
        "detectors": fit.pairs.tolist(),
        "measured": [None if np.isnan(level) else level for level in fit.measured.tolist()],
        "predicted": fit.predicted.tolist(),
        "fitted": fit.fitted.tolist(),
    }
