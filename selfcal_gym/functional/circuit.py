"""A circuit device in JAX: the chances of its error terms, then folded rates and their shot noise."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from ..circuits.device import CircuitDevice
from ..circuits.faults.crosstalk import NEIGHBOURS
from ..circuits.response import Normal
from ..circuits.samplers.folded import fold_mechanisms, folded_counts
from ..circuits.samplers.moments import Noise
from ..circuits.samplers.pair_noise import PairNoise
from ..circuits.samplers.simulator import MIN_EVENTS, in_burst
from ..pairs import averaging
from .clock import Timing
from .faults import Bursts, Floors
from .staged import Products, Staged, stored
from .tracing import Sparse, members_last, quick_draws, rows_of


class Chip(NamedTuple):
    """One device, as in `GateErrors`."""

    omega: jax.Array  # as in `Response`
    spread: jax.Array  # (terms,)
    shares: jax.Array | None  # (neighbours, gates), of crosstalk


class CircuitPhysics:
    """The faults' state is that of the floors and of the bursts; each is `None` where the fault is off."""

    drifting: Any = 1  # a mask of the controls whose setpoints the drift moves

    def __init__(self, device: CircuitDevice, timing: Timing) -> None:
        _check_sampler(device, timing.shots)
        model, hardware = device.simulator.model, device.hardware
        self._model, self._gates, self._hardware, self._shots = model, device.gates, hardware, timing.shots
        self._pairs = pairs = device.simulator.pairs
        flips, weights, floor, repeats, pair_flips = fold_mechanisms(model)
        self._totals = Sparse(sparse.csr_array(abs(flips) @ weights / repeats[:, None]))
        self.share = model.share
        if pairs:
            flips, weights, floor, repeats, pair_flips = fold_mechanisms(model, pairs)
        order = np.argsort(np.diff(weights.indptr), kind="stable")
        self._weights, self._flips = Sparse(weights[order]), (Staged if pairs else Sparse)(flips[:, order])
        self._floor, self._repeats = floor[order, None], repeats[:, None]
        overlap = device.simulator.moments.overlap
        self._noise = Noise(overlap[pairs.cell_group] if pairs else overlap, self._repeats, False)
        if pairs and pair_flips is not None:
            self._pair_noise = PairNoise(model, pairs, Staged, Products)
            self._pair_flips = Staged(pair_flips[:, order])
            self._folding = Staged(averaging(model.group) @ (averaging(pairs.cell) > 0).T)
        moving = hardware.defects or hardware.floor_wander
        self._floors = Floors(hardware, len(self._gates.mixing), timing) if moving else None
        self._bursts = Bursts(hardware.bursts, timing) if hardware.bursts else None
        self._faults: tuple[Any, ...] = self._floors, self._bursts

        errors, shares = device.gate_errors, None
        if errors.coupling is not None:
            self._nearest, self._near = _padded(self._gates.nearest)
            params = self._gates.params
            coupling = errors.coupling[::params, ::params]
            shares = jnp.asarray([coupling[np.arange(len(row)), row] for row in self._nearest]) * self._near
        self.chip = Chip(jnp.asarray(errors.omega), jnp.asarray(errors.spread), shares)

    def draw_chip(self, key: jax.Array) -> Chip:
        hardware, response, sizes = self._hardware, self._gates.response, list[int]()

        def draw(normal: Normal) -> Chip:
            omega, (terms, gates) = response.draw(normal), response.links.shape
            scales = jnp.exp(hardware.sensitivity_spread * normal((1 + self._gates.params, gates)))
            size = hardware.crosstalk
            shares = size * normal(self._near.shape) * self._near if size else None
            spread = jnp.exp(hardware.floor_spread * normal((terms,)))
            return Chip(response.scaled(omega, scales[0], scales[1:]), spread, shares)

        def count(shape: tuple[int, ...]) -> jax.Array:
            sizes.append(math.prod(shape))
            return jnp.zeros(shape)

        # One pool, since each call of JAX's generator takes long to compile.
        jax.eval_shape(lambda: draw(count))
        pool = iter(jnp.split(jax.random.normal(key, (sum(sizes),)), np.cumsum(sizes)))
        return draw(lambda shape: next(pool).reshape(shape))

    def start(self, key: jax.Array) -> Any:
        keys = jax.random.split(key, len(self._faults))
        return tuple(part and part.start(own) for part, own in zip(self._faults, keys, strict=True))

    def advance(self, faults: Any) -> Any:
        return tuple(part and part.advance(own) for part, own in zip(self._faults, faults, strict=True))

    def best(self, faults: Any) -> Any:
        """The setpoint of the controls that are not `drifting`, and 0 for the others."""
        return 0

    def exact(self, chip: Chip, faults: Any, offsets: jax.Array | None) -> jax.Array:
        """Folded rates, (groups,), at control - setpoint; `None` is the setpoint itself."""
        rates = members_last(lambda *given: self._rates(self._strengths(*given))[1])
        return rates(chip, self._factors(faults, offsets), offsets)

    def measure(
        self, key: jax.Array, chip: Chip, faults: Any, offsets: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The measured folded rates, followed by any pairs, and the exact folded rates."""
        factors, surge = self._factors(faults, offsets), faults[1] and faults[1][2]
        parts, exact = members_last(self._measure)(jax.random.key_data(key), chip, factors, surge, offsets)
        return jnp.concatenate(parts), exact

    def _factors(self, faults: Any, offsets: jax.Array | None) -> Any:
        """What moves the floors."""
        return faults[0] and faults[0][2]

    # Below, every array has a last axis of members.

    def _floors_of(self, chip: Chip, factors: Any) -> jax.Array:
        return self._gates.floors((chip.spread * factors if self._floors else chip.spread).T).T

    def _measure(
        self, words: jax.Array, chip: Chip, factors: Any, surge: Any, offsets: jax.Array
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
        own = self._pair_flips @ draws, quick_draws(words, len(self._pairs.sizes), stream=2)
        pairs = self._pair_noise.rates((strengths, stored(totals), exact), calm, own, self._shots, jnp)
        pairs = in_burst(pairs, surge, jnp) if self._bursts else pairs
        return [self._folding @ cells, pairs], exact

    def _measured(self, words: jax.Array, draws: jax.Array, totals: jax.Array, means: jax.Array) -> jax.Array:
        """The rates of the groups, or with pairs of the cells."""
        private, shots = quick_draws(words, len(means), stream=1), float(self._shots)
        factors, most = self._noise.factors(totals, means, shots, jnp), shots * self._repeats
        return folded_counts(factors, self._flips @ draws, private, self._repeats).clip(0, most) / most

    def _strengths(self, chip: Chip, factors: Any, offsets: jax.Array | None) -> jax.Array:
        """As `RateModel.gate_strengths`."""
        gates, errors = self._gates, self._floors_of(chip, factors)
        if offsets is not None:
            x = [rows_of(offsets, np.arange(p, len(offsets), gates.params)) for p in range(gates.params)]
            if chip.shares is not None:
                links = list(zip(chip.shares, self._nearest, strict=True))
                x = [own + sum(share * rows_of(own, near) for share, near in links) for own in x]
            excess = gates.response.excess(chip.omega, x)
            errors = jnp.minimum(errors + jnp.maximum(excess, 0), gates.ceiling[:, None])
        return -0.5 * jnp.log1p(-gates.mixing[:, None] * errors)

    def _rates(self, strengths: jax.Array) -> tuple[jax.Array, jax.Array]:
        totals, sign = self._totals @ strengths + self._model.floor, self._model.sign
        return totals, (1 - sign) / 2 - sign / 2 * jnp.expm1(-2 * totals)


def _check_sampler(device: CircuitDevice, shots: int) -> None:
    simulator = device.simulator
    if simulator.sampler == "stim":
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
