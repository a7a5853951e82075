"""How often `selfcal diagnose` names a fault that is planted on a public record, and how often none."""

from collections.abc import Iterator

import numpy as np
import stim

from selfcal_gym.circuits.records.reader import read_record

from ...diagnosis.changes import changes_within
from ...diagnosis.comparison import Comparison, compared
from ...diagnosis.parts.chip import Chip
from ...diagnosis.parts.chip_fit import ChipFit
from ...diagnosis.parts.terms import Part
from ...diagnosis.record import Record, Source
from ...tables import Table
from ..public_data import record_files

_FAULTS = {"gate": (0.05, 0.03, 0.02, 0.01), "readout": (0.5, 0.1, 0.05)}
_SIMULATED = 0.01  # a fault on shots of the circuit itself, where the truth is known
_CLEAN_RECORDS = 100
_SEED = 5000


class Trials:
    """Fits of records of one circuit."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.circuit = circuit
        self._chip = Chip(circuit)

    def parts(self, kind: str) -> list[Part]:
        """Two-qubit gates, or readouts."""
        return [
            part
            for part in self._chip.terms.parts
            if part.kind == kind and len(part.qubits) > (kind == "gate")
        ]

    def fit(self, events: np.ndarray) -> ChipFit:
        return ChipFit(self._chip, Record(self.circuit, self._chip.model, Source(events, as_is=True)))

    def compare(self, events: np.ndarray, baseline: ChipFit) -> Comparison:
        return compared(self.fit(events), baseline)

    def planted(self, events: np.ndarray, part: Part, chance: float, seed: int) -> np.ndarray:
        """The events, with Stim's shots of a fault after each use of a gate or before each measurement."""
        lines = []
        for item in self.circuit.without_noise().flattened():
            groups = [sorted(t.value for t in group if t.is_qubit_target) for group in item.target_groups()]
            used = list(part.qubits) in groups
            qubits = " ".join(map(str, part.qubits))
            if used and part.kind == "readout" and item.num_measurements:
                lines.append(f"X_ERROR({chance}) {qubits}")
            lines.append(str(item))
            if used and part.kind == "gate":
                lines.append(f"DEPOLARIZE2({chance}) {qubits}")
        return events ^ stim.Circuit("\n".join(lines)).compile_detector_sampler(seed=seed).sample(len(events))


def study() -> Iterator[Table]:
    names = "circuit_noisy.stim", "detection_events.b8", "pij_from_even_for_odd.dem"
    circuit, record, theirs = record_files(*(f"d5/{name}" for name in names))
    trials = Trials(stim.Circuit.from_file(circuit))
    events = read_record(record, trials.circuit.num_detectors)
    sampler = trials.circuit.compile_detector_sampler(seed=_SEED)

    rows = [
        _found(trials, events, "the record", kind, p) for kind, chances in _FAULTS.items() for p in chances
    ]
    rows += [_found(trials, None, "Stim's", kind, _SIMULATED) for kind in _FAULTS]
    columns = [
        "shots",
        "fault",
        "parts",
        "first",
        "in the first two",
        "median parts in it",
        "interval holds it",
    ]
    yield Table("Planted faults that are named", columns, rows)

    yield _against_baseline(trials, events)

    alarms = sum(bool(trials.fit(sampler.sample(len(events))).suspects) for _ in range(_CLEAN_RECORDS))
    even = trials.fit(events[::2])
    fitted = shared_strengths(stim.DetectorErrorModel.from_file(theirs), even.pairs)
    figures = [
        [f"records with a suspect, of {_CLEAN_RECORDS} that Stim sampled", alarms],
        ["pairs", len(even.pairs)],
        [
            "correlation of p_ij with the authors' fit, on the even shots",
            float(np.corrcoef(even.measured, fitted)[0, 1]),
        ],
        ["rms difference from it", float(np.sqrt(np.mean((even.measured - fitted) ** 2)))],
    ]
    yield Table("Without a planted fault", ["", "value"], figures)


def _against_baseline(trials: Trials, events: np.ndarray) -> Table:
    """Odd shots against even ones, and a fault that begins three fifths of the way through the record."""
    even = trials.fit(events[::2])
    gates = list(enumerate(trials.parts("gate"), _SEED + 1))
    rows = []
    for chance in (0.01, 0.005):
        found = [
            trials.compare(trials.planted(events[1::2], gate, chance, seed), even).worse
            for seed, gate in gates
        ]
        named = sum(
            bool(worse) and gate in worse[0].parts for worse, (_, gate) in zip(found, gates, strict=True)
        )
        rows.append(
            [
                f"odd shots against even: a {chance:.1%} fault on a gate comes first",
                f"{named} of {len(gates)}",
            ]
        )

    middle = len(events) // 2
    sound = {
        "odd shots against even": trials.compare(events[1::2], even),
        "second half against first": trials.compare(events[middle:], trials.fit(events[:middle])),
    }
    rows += [
        [f"{name}, no fault: parts named", str(len(each.worse + each.better))] for name, each in sound.items()
    ]
    rows.append(["within the record, no fault: changes", str(len(changes_within(trials.fit(events))))])

    start = 3 * len(events) // 5
    misses = []
    gates = gates[::4]
    for seed, gate in gates:
        spoiled = np.vstack([events[:start], trials.planted(events[start:], gate, 0.02, seed)])
        misses += [
            abs(each.shot - start) for each in changes_within(trials.fit(spoiled)) if gate in each.part.parts
        ][:1]
    rows.append(
        [f"within the record: a 2% fault from shot {start:,} is named", f"{len(misses)} of {len(gates)}"]
    )
    rows.append(["the median by which its time is missed, in shots", f"{np.median(misses):,.0f}"])
    return Table("Comparisons", ["", "result"], rows)


def shared_strengths(model: stim.DetectorErrorModel, pairs: np.ndarray) -> np.ndarray:
    """L_kl of these pairs, (pairs,), by an error model."""
    shared = np.zeros((model.num_detectors,) * 2)
    for error in (item for item in model.flattened() if item.type == "error"):
        hits = [target.val for target in error.targets_copy() if target.is_relative_detector_id()]
        flipped = np.flatnonzero(np.bincount(hits) % 2)
        shared[np.ix_(flipped, flipped)] -= np.log1p(-2 * error.args_copy()[0]) / 2
    return shared[tuple(pairs.T)]


def _found(trials: Trials, events: np.ndarray | None, label: str, kind: str, chance: float) -> list[object]:
    """Without `events`, each fault is planted on fresh shots of the circuit."""
    parts = trials.parts(kind)
    ranks = []
    sizes = []
    held = []
    for seed, part in enumerate(parts, _SEED + 1):
        own = (
            trials.circuit.compile_detector_sampler(seed=2 * seed).sample(50_000)
            if events is None
            else events
        )
        for rank, suspect in enumerate(trials.fit(trials.planted(own, part, chance, seed)).suspects[:2]):
            if part in suspect.parts:
                ranks.append(rank)
                sizes.append(len(suspect.parts))
                held.append(suspect.interval[0] <= suspect.nominal_error + chance <= suspect.interval[1])
                break
    covered = f"{sum(held)} of {len(held)}" if events is None else None
    size = int(np.median(sizes)) if sizes else None
    return [label, f"{kind}, {chance:.0%}", len(parts), ranks.count(0), len(ranks), size, covered]
