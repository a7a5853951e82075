"""When an episode's batches run, and what they add to its regret."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

MAX_STEPS = 2**31 - 1

_NO_GAP = 1e-7  # a smaller excess rate is the rounding of single precision


class Schedule(NamedTuple):
    """Every batch takes as long, so all of this is known before an episode starts.

    Attributes:
        shots, latency, budget: those of the Gymnasium env.
        windows, reset_windows: measured in each step, and at the reset.
        reads_reset: whether the policy sees the reset's windows, so that a budget must pay for them.
        scored: whether an episode counts its regret.
    """

    shots: int
    latency: int
    budget: int | None
    windows: int
    reset_windows: int
    reads_reset: bool
    scored: bool

    @property
    def reset_cost(self) -> int:
        """The shots that the reset takes from the budget."""
        return self.latency + self.reset_windows * self.shots if self.budget and self.reads_reset else 0

    @property
    def first_midpoint(self) -> float:
        return (self.latency if self.reset_cost else 0) + self.shots / 2

    @property
    def steps(self) -> int:
        """In which the budget is spent. If `rest` is not 0, the last only holds the control."""
        return min(max(-(-self._after_reset // self._step_cost), 1), MAX_STEPS)

    @property
    def rest(self) -> int:
        """The shots at the end of the budget that are too few for a batch."""
        return self._after_reset % self._step_cost

    @property
    def _step_cost(self) -> int:
        return self.latency + self.windows * self.shots

    @property
    def _after_reset(self) -> int:
        return max((self.budget or 0) - self.reset_cost, 0)


class Totals(NamedTuple):
    """Exact rates, summed over an episode's shots. The first two are excesses over the third."""

    applied: jax.Array
    fixed: jax.Array
    oracle: jax.Array
    shots: jax.Array

    @classmethod
    def zero(cls) -> "Totals":
        return cls(*jnp.zeros(4))

    def plus(self, shots: float | jax.Array, rates: dict[str, jax.Array]) -> "Totals":
        oracle = rates["oracle_rate"]
        return Totals(
            applied=self.applied + shots * (rates["true_rate"] - oracle),
            fixed=self.fixed + shots * (rates["fixed_rate"] - oracle),
            oracle=self.oracle + shots * oracle,
            shots=self.shots + shots,
        )

    def scores(self) -> dict[str, jax.Array]:
        drifted = self.fixed > _NO_GAP * self.shots
        return {
            "regret": jnp.where(drifted, self.applied / jnp.where(drifted, self.fixed, 1), jnp.nan),
            "harm": (self.applied + self.oracle) / (self.fixed + self.oracle),
        }
