"""All that an agent may know about a device."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from . import validation
from .arrays import Array, Matrix
from .pairs import Mechanisms, averaging, count_differing

MAX_DETECTORS = 200_000
MAX_CONTROLS = 1_000_000
MAX_PARAMS_PER_GATE = 64

_ENTRIES = 2**24  # of the events that are packed at once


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
        pairs: (pairs, 2), the detectors that share a mechanism. It and the next two are `None` without
            `pairs=True`; `selfcal_gym.problem_of` finds them for a circuit.
        pair_group: (pairs,) labels 0, 1, 2, ... Pairs with one label share equally strong mechanisms,
            as those do that repeat each other in time.
        mechanisms: the circuit's nominal errors, from which the covariance of rates and pairs follows.
        gate_kind: a name for each gate's kind, such as `"readout"`. `None` where gates have no kinds.
        control_names: one for each control, such as `"q10.drive.amplitude"`, or `None`.
        latency: shots that pass before each batch of probes, at the recommended control.
        min_shots: the fewest shots for which an instrument runs a probe.

    >>> problem = Problem(incidence=[[1, 0], [1, 0], [1, 1]], params_per_gate=2, detector_group=[0, 0, 1])
    >>> problem.num_controls, problem.num_detectors
    (4, 3)
    >>> problem.fold([0.1, 0.3, 0.4])
    array([0.2, 0.4])
    """

    incidence: Matrix = field(repr=False)
    params_per_gate: int = 1
    detector_group: Array = field(default=None, repr=False)
    bounds: tuple[float, float] = (-1.0, 1.0)
    pairs: Array = field(default=None, repr=False)
    pair_group: Array = field(default=None, repr=False)
    mechanisms: Mechanisms | None = field(default=None, repr=False)
    gate_kind: Sequence[str] | None = field(default=None, repr=False)
    control_names: Sequence[str] | None = field(default=None, repr=False)
    latency: int = 0
    min_shots: int = 1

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
        vars(self).update(bounds=(low, high), latency=validation.integer("latency", self.latency, 0))
        vars(self).update(min_shots=validation.integer("min_shots", self.min_shots))
        if any(part is not None for part in (self.pairs, self.pair_group, self.mechanisms)):
            vars(self).update(self._checked_pairs())
        for name, count in (("gate_kind", self.num_gates), ("control_names", self.num_controls)):
            vars(self)[name] = _names(name, getattr(self, name), count)

    @cached_property
    def num_detectors(self) -> int:
        """The length of a row of rates."""
        return int(self.incidence.shape[0])

    @cached_property
    def num_gates(self) -> int:
        """The columns of `incidence`."""
        return int(self.incidence.shape[1])

    @cached_property
    def num_controls(self) -> int:
        """The length of a control: `num_gates * params_per_gate`."""
        return self.num_gates * self.params_per_gate

    @cached_property
    def num_pair_groups(self) -> int:
        """0 without pairs."""
        return 0 if self.pairs is None else int(self.pair_group.max()) + 1

    @cached_property
    def pair_incidence(self) -> sparse.csr_array:
        """(pair groups, gates): the rise of a group's `2 L_kl` per unit of error in each gate."""
        flips, weights, _ = self._require_pairs()
        first, second = self.pairs[np.unique(self.pair_group, return_index=True)[1]].T
        return sparse.csr_array(2 * flips[first].multiply(flips[second]) @ weights)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """(gates, gates): how far two gates share detectors, as the cosine of their columns of `incidence`.

        It is 0 for gates that share none, and 1 for a gate with itself, unless no detector sees it.

        >>> Problem(incidence=[[1, 1, 0], [0, 1, 1]]).neighbours.toarray().round(2)
        array([[1.  , 0.71, 0.  ],
               [0.71, 1.  , 0.71],
               [0.  , 0.71, 1.  ]])
        """
        lengths = np.sqrt(self.incidence.power(2).sum(axis=0))
        directions = self.incidence @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))
        return sparse.csr_array(directions.T @ directions).minimum(1)

    def fold(self, rates: Matrix) -> Matrix:
        """Average over the detectors that repeat each other in time.

        Args:
            rates: (..., detectors), dense or sparse.

        Returns:
            (..., groups).
        """
        rates = validation.unmasked("rates", rates)
        return (self._folding @ (rates if sparse.issparse(rates) else np.asarray(rates)).T).T

    def pair_rates(self, events: ArrayLike) -> np.ndarray:
        """Each group's mean r_kl, the share of shots in which exactly one of a pair fired.

        Args:
            events: (shots, detectors), booleans or zeros and ones.

        Returns:
            (pair groups,).
        """
        self._require_pairs()
        events = np.asarray(validation.unmasked("events", events))
        if events.ndim != 2 or events.shape[1] != self.num_detectors or not len(events):
            raise ValueError(f"events must have shape (shots, {self.num_detectors}), got {events.shape}")
        counts = np.zeros(len(self.pairs), np.int64)
        for block in np.array_split(events, min(len(events), 1 + events.size // _ENTRIES)):
            if block.dtype != bool and not np.isin(block, (0, 1)).all():
                raise ValueError(
                    "events must be booleans, or zeros and ones; unpack them if they are bit-packed"
                )
            counts += count_differing(np.packbits(block.T.astype(bool, order="C"), axis=1), self.pairs)
        return self._pair_folding @ counts / len(events)

    def pair_strengths(self, rates: ArrayLike, pairs: ArrayLike) -> np.ndarray:
        """Each group's L_kl, the strength that flips both detectors and the literature's p_ij.

        It solves `1 - 2 r_kl = (1 - 2 rate_k) (1 - 2 rate_l) exp(4 L_kl)`, and is linear in the gates'
        errors. Shot noise can make it negative. Where a detector fires half of the time it means nothing.

        Args:
            rates, pairs: (..., detectors) and (..., pair groups), from the same shots.

        Returns:
            (..., pair groups).
        """
        self._require_pairs()
        rates = validation.unmasked("rates", rates)
        pairs = validation.unmasked("pairs", pairs)
        gaps = 1 - 2 * np.asarray(rates, float).T
        apart = (self._pair_folding @ (gaps[self.pairs[:, 0]] * gaps[self.pairs[:, 1]])).T
        return np.log(np.abs(1 - 2 * np.asarray(pairs, float)).clip(1e-9) / np.abs(apart).clip(1e-9)) / 4

    @cached_property
    def _folding(self) -> sparse.csr_array:
        return averaging(self.detector_group)

    @cached_property
    def _pair_folding(self) -> sparse.csr_array:
        return averaging(self.pair_group)

    def _require_pairs(self) -> Mechanisms:
        if self.mechanisms is None:
            raise ValueError("this problem has no pairs; pass pairs=True to the env, or to problem_of")
        return self.mechanisms

    def _checked_pairs(self) -> dict[str, object]:
        if self.pairs is None or self.mechanisms is None:
            raise ValueError("give pairs and mechanisms together; selfcal_gym.problem_of finds both")
        pairs = validation.array("pairs", self.pairs, (None, 2))
        if not np.isin(pairs, np.arange(self.num_detectors)).all() or (pairs[:, 0] == pairs[:, 1]).any():
            raise ValueError(f"each pair must be two different detectors, from 0 to {self.num_detectors - 1}")
        labels = np.arange(len(pairs)) if self.pair_group is None else self.pair_group
        group = np.unique(validation.array("pair_group", labels, (len(pairs),)), return_inverse=True)[1]
        flips, weights = (sparse.csr_array(part, dtype=np.float64, copy=True) for part in self.mechanisms[:2])
        strengths = validation.array("the mechanisms' strengths", self.mechanisms[2], (None,)).copy()
        shapes = (self.num_detectors, len(strengths)), (len(strengths), self.num_gates)
        if (flips.shape, weights.shape) != shapes:
            given = f"{flips.shape} and {weights.shape}"
            raise ValueError(f"the mechanisms' flips and weights must have the shapes {shapes}, got {given}")
        pairs = pairs.astype(np.int64)
        for part in (pairs, group, strengths):
            part.flags.writeable = False
        return {"pairs": pairs, "pair_group": group, "mechanisms": Mechanisms(flips, weights, strengths)}


def fold_rates(problem: Problem, measured: np.ndarray) -> np.ndarray:
    """Fold the rates of the detectors in each row. Any pairs that follow them stay as they are."""
    rates, pairs = np.split(measured, [problem.num_detectors], axis=-1)
    return np.concatenate([problem.fold(rates), pairs], axis=-1)


def _names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if np.shape(names) != (count,) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{what} must be {count:,} names, got {names!r:.80}")
    return tuple(map(str, names))
