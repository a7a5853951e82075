"""All that an agent may know about a device."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from . import validation

MAX_DETECTORS = 200_000
MAX_CONTROLS = 1_000_000
MAX_PARAMS_PER_GATE = 64


def check_size(num_detectors: int, num_gates: int, params_per_gate: int) -> None:
    """Refuse a simulated device that is too large, before any of it is built."""
    controls = num_gates * validation.integer("params_per_gate", params_per_gate, 1, MAX_PARAMS_PER_GATE)
    if num_detectors > MAX_DETECTORS:
        raise ValueError(
            f"{num_detectors:,} detectors exceed the limit of {MAX_DETECTORS:,}; "
            "use a smaller code or fewer rounds"
        )
    if controls > MAX_CONTROLS:
        raise ValueError(
            f"{controls:,} controls exceed the limit of {MAX_CONTROLS:,}; "
            "use a smaller code or fewer params_per_gate"
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """The shape of a calibration task. It holds nothing about sensitivities or drift.

    Control `g * params_per_gate + p` is parameter `p` of gate `g`.

    Attributes:
        incidence: (detectors, gates), any matrix, stored sparse. Entry (k, g) is the rise of
            `-ln(1 - 2 rate_k)` per unit of error in gate g; use 1 where only the link is known.
        params_per_gate: controls that each gate has.
        detector_group: (detectors,) labels. Detectors with one label repeat each other in time, so
            they have the same rate. Stored as 0, 1, 2, ...; by default no two share a label.
        bounds: lowest and highest value of every control. Zero is the last calibration.

    >>> problem = Problem(incidence=[[1, 0], [1, 0], [1, 1]], params_per_gate=2, detector_group=[0, 0, 1])
    >>> problem.num_controls, problem.num_detectors
    (4, 3)
    >>> problem.fold([0.1, 0.3, 0.4])
    array([0.2, 0.4])
    """

    incidence: Any = field(repr=False)
    params_per_gate: int = 1
    detector_group: Any = field(default=None, repr=False)
    bounds: tuple[float, float] = (-1.0, 1.0)

    def __post_init__(self) -> None:
        given = self.incidence
        if not sparse.issparse(given):
            given = validation.array("incidence", given, (None, None))
        incidence = sparse.csr_array(given, dtype=np.float64, copy=True)
        incidence.sum_duplicates()
        incidence.eliminate_zeros()
        if not (incidence.nnz and np.isfinite(incidence.data).all() and incidence.data.min() > 0):
            raise ValueError("incidence must be finite, not negative, and link a gate to a detector")
        detectors = incidence.shape[0]
        labels = np.arange(detectors) if self.detector_group is None else self.detector_group
        group = np.unique(validation.array("detector_group", labels, (detectors,)), return_inverse=True)[1]
        low, high = validation.array("bounds", self.bounds, (2,)).tolist()
        if not low <= 0 <= high or low == high:
            raise ValueError(f"bounds must be (low, high) with 0 between them, got {self.bounds!r}")
        for part in (incidence.data, incidence.indices, incidence.indptr, group):
            part.flags.writeable = False
        params = validation.integer("params_per_gate", self.params_per_gate)
        vars(self).update(incidence=incidence, params_per_gate=params, detector_group=group)
        vars(self).update(bounds=(low, high))

    @cached_property
    def num_detectors(self) -> int:
        return int(self.incidence.shape[0])

    @cached_property
    def num_gates(self) -> int:
        return int(self.incidence.shape[1])

    @cached_property
    def num_controls(self) -> int:
        return self.num_gates * self.params_per_gate

    def fold(self, rates: Any) -> Any:
        """Average over the detectors of each group: (..., detectors) -> (..., groups), dense or sparse."""
        return (self._folding @ (rates if sparse.issparse(rates) else np.asarray(rates)).T).T

    @cached_property
    def _folding(self) -> sparse.csr_array:
        group = self.detector_group
        return sparse.csr_array((1 / np.bincount(group)[group], (group, np.arange(len(group)))))
