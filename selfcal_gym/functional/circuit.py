"""A circuit device in JAX: the chances of its error terms, then folded rates and their shot noise."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from ..arrays import PyTree
from ..circuits.device import CircuitDevice
from ..circuits.faults.crosstalk import NEIGHBOURS
from ..circuits.response import Normal
from ..circuits.samplers.folded import fold_mechanisms, folded_counts
from ..circuits.samplers.moments import CountLaw, typical_overlap
from ..circuits.samplers.pair_noise import PairNoise
from ..circuits.samplers.sampler import Exact, in_burst
from ..circuits.samplers.simulator import MIN_EVENTS
from ..pairs import averaging
from .faults import BurstsState, FloorsState, TracedBursts, TracedFloors
from .sparse_products import Sparse, Staged, StagedProducts
from .tracing import members_last, quick_draws, rows_of, stored


class DrawnDevice(NamedTuple):
    """One device's hidden numbers, as in `GateErrors`."""

    omega: jax.Array  # as in `Response`
    spread: jax.Array  # (terms,)
    shares: jax.Array | None  # (neighbours, gates), of crosstalk


class Faults(NamedTuple):
    """The state of each fault that moves, or `None` where it is off."""

    floors: FloorsState | None
    bursts: BurstsState | None
    defects: PyTree = None  # of a transmon chip


class CircuitPhysics:
    """The `Physics` of a `CircuitDevice`."""

    drifting: np.ndarray | int = 1

    def __init__(self, device: CircuitDevice, shots: int) -> None:
        _check_sampler(device, shots)
        self._model = model = device.simulator.model
        self._pairs = pairs = device.simulator.pairs
        self._hardware = hardware = device.hardware
        self._gates = device.gates
        self._shots = shots
        self.share = model.share

        folded = fold_mechanisms(model)
        self._totals = Sparse(sparse.csr_array(abs(folded.flips) @ folded.weights / folded.repeats[:, None]))
        if pairs:
            folded = fold_mechanisms(model, pairs)
        order = np.argsort(np.diff(folded.weights.indptr), kind="stable")
        self._weights = Sparse(folded.weights[order])
        self._flips = (Staged if pairs else Sparse)(folded.flips[:, order])
        self._floor = folded.floor[order, None]
        self._repeats = folded.repeats[:, None]
        overlap = typical_overlap(model)
        self._law = CountLaw(overlap[pairs.cell_group] if pairs else overlap, self._repeats, whole=False)
        if pairs and folded.pair_flips is not None:
            self._pair_noise = PairNoise(model, pairs, Staged, StagedProducts)
            self._pair_flips = Staged(folded.pair_flips[:, order])
            self._folding = Staged(averaging(model.group) @ (averaging(pairs.cell) > 0).T)

        self._floors = TracedFloors(hardware, len(self._gates.mixing)) if hardware.moves_floors else None
        self._bursts = TracedBursts(hardware.bursts, shots) if hardware.bursts else None
        self._faults: list[PyTree] = [self._floors, self._bursts]  # in the order of `Faults`

        errors = device.gate_errors
        shares = None
        if errors.coupling is not None:
            self._nearest, self._near = _padded(self._gates.nearest)
            params = self._gates.params
            coupling = errors.coupling[::params, ::params]
            shares = jnp.asarray([coupling[np.arange(len(row)), row] for row in self._nearest]) * self._near
        self.chip = DrawnDevice(jnp.asarray(errors.omega), jnp.asarray(errors.spread), shares)

    def draw_chip(self, key: jax.Array) -> DrawnDevice:
        hardware = self._hardware
        response = self._gates.response
        sizes = []

        def draw(normal: Normal) -> DrawnDevice:
            omega = response.draw(normal)
            terms, gates = response.links.shape
            scales = jnp.exp(hardware.sensitivity_spread * normal((1 + self._gates.params, gates)))
            size = hardware.crosstalk
            shares = size * normal(self._near.shape) * self._near if size else None
            spread = jnp.exp(hardware.floor_spread * normal((terms,)))
            return DrawnDevice(response.scaled(omega, scales[0], scales[1:]), spread, shares)

        def count(shape: tuple[int, ...]) -> jax.Array:
            sizes.append(math.prod(shape))
            return jnp.zeros(shape)

        # One pool, since each call of JAX's generator takes long to compile.
        jax.eval_shape(lambda: draw(count))
        pool = iter(jnp.split(jax.random.normal(key, (sum(sizes),)), np.cumsum(sizes)))
        return draw(lambda shape: next(pool).reshape(shape))

    def start(self, key: jax.Array, clock: float) -> Faults:
        keyed = zip(self._faults, jax.random.split(key, len(self._faults)), strict=True)
        return Faults(*(fault and fault.start(own, clock) for fault, own in keyed))

    def advance(self, faults: Faults, shots: float) -> Faults:
        states = zip(self._faults, faults, strict=False)
        return Faults(*(fault and fault.advance(own, shots) for fault, own in states))

    def best(self, faults: Faults) -> jax.Array | int:
        return 0

    def exact(self, chip: DrawnDevice, faults: Faults, offsets: jax.Array | None) -> jax.Array:
        rates = members_last(lambda *given: self._rates(self._strengths(*given))[1])
        return rates(chip, self._factors(faults, offsets), offsets)

    def measure(
        self, key: jax.Array, chip: DrawnDevice, faults: Faults, offsets: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        factors = self._factors(faults, offsets)
        surge = faults.bursts.surge if faults.bursts else None
        parts, exact = members_last(self._measure)(jax.random.key_data(key), chip, factors, surge, offsets)
        return jnp.concatenate(parts), exact

    def _factors(self, faults: Faults, offsets: jax.Array | None) -> PyTree:
        """What moves the floors."""
        return faults.floors.factors if faults.floors else None

    # Below, every array has a last axis of members.

    def _floors_of(self, chip: DrawnDevice, factors: PyTree) -> jax.Array:
        return self._gates.floors((chip.spread * factors if self._floors else chip.spread).T).T

    def _measure(
        self,
        words: jax.Array,
        chip: DrawnDevice,
        factors: PyTree,
        surge: jax.Array | None,
        offsets: jax.Array,
    ) -> tuple[list[jax.Array], jax.Array]:
        strengths = self._strengths(chip, factors, offsets)
        totals, exact = self._rates(strengths)
        means = in_burst(exact, surge, jnp) if self._bursts else exact
        # The root's slope would be infinite for a mechanism that is off.
        squares = self._weights @ strengths + (self._floor + 1e-20)
        # A division comes last, or XLA would make the draws again inside every gather.
        draws = squares * quick_draws(words, len(squares)) / (jnp.sqrt(squares) + 1e-20)
        if not self._pairs:
            return [self._measured(words, draws, totals, means)], exact
        rows = self._pairs.cell_group
        cells = stored(self._measured(words, draws, *(rows_of(stored(x), rows) for x in (totals, means))))
        calm = cells * rows_of(exact / (means + 1e-20), rows) if self._bursts else cells
        shared = self._pair_flips @ draws
        private = quick_draws(words, len(self._pairs.sizes), stream=2)
        windows = Exact._make((strengths, stored(totals), exact, None))
        pairs = self._pair_noise.rates(windows, calm, shared, private, self._shots, jnp)
        pairs = in_burst(pairs, surge, jnp) if self._bursts else pairs
        return [self._folding @ cells, pairs], exact

    def _measured(self, words: jax.Array, draws: jax.Array, totals: jax.Array, means: jax.Array) -> jax.Array:
        """The rates of the groups, or with pairs of the cells."""
        private = quick_draws(words, len(means), stream=1)
        shots = float(self._shots)
        factors = self._law.factors(totals, means, shots, jnp)
        most = shots * self._repeats
        return folded_counts(factors, self._flips @ draws, private, self._repeats).clip(0, most) / most

    def _strengths(self, chip: DrawnDevice, factors: PyTree, offsets: jax.Array | None) -> jax.Array:
        """As `RateModel.gate_strengths`."""
        gates = self._gates
        errors = self._floors_of(chip, factors)
        if offsets is not None:
            x = [rows_of(offsets, np.arange(p, len(offsets), gates.params)) for p in range(gates.params)]
            if chip.shares is not None:
                links = list(zip(chip.shares, self._nearest, strict=True))
                x = [own + sum(share * rows_of(own, near) for share, near in links) for own in x]
            excess = gates.response.excess(chip.omega, x)
            errors = jnp.minimum(errors + jnp.maximum(excess, 0), gates.ceiling[:, None])
        return -0.5 * jnp.log1p(-gates.mixing[:, None] * errors)

    def _rates(self, strengths: jax.Array) -> tuple[jax.Array, jax.Array]:
        totals = self._totals @ strengths + self._model.floor
        sign = self._model.sign
        return totals, (1 - sign) / 2 - sign / 2 * jnp.expm1(-2 * totals)


def _check_sampler(device: CircuitDevice, shots: int) -> None:
    simulator = device.simulator
    if simulator.takes_real_shots:
        raise ValueError(
            "JAX cannot trace real Stim shots, which sampler='stim' asks for and which 'auto' takes for a "
            "circuit with strong fixed noise; pass sampler='moments', or use gymnasium.make"
        )
    rates = simulator.rates(device.gates.floors(np.ones((1, len(device.gates.mixing)))))
    rarest = np.minimum(rates, 1 - rates)[rates > 0].min(initial=1)
    if simulator.sampler == "auto" and shots * rarest < MIN_EVENTS:
        raise ValueError(
            f"at {shots} shots sampler='auto' takes real Stim shots, which JAX cannot trace; pass "
            f"shots={int(MIN_EVENTS / max(rarest, 1e-12)) + 1} or more, or sampler='moments'"
        )


def _padded(nearest: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each gate's neighbours, and which of them exist: (neighbours, gates) each."""
    places = nearest.indptr[:-1] + np.arange(NEIGHBOURS)[:, None]
    return np.append(nearest.indices, 0)[np.minimum(places, nearest.nnz)], places < nearest.indptr[1:]
