"""The JAX envs' drifts, bursts, clock and tools, each against a plain counterpart."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from selfcal_gym.circuits.faults.bursts import Bursts
from selfcal_gym.drift import make_drift
from selfcal_gym.functional.clock import CLOCK, Grid
from selfcal_gym.functional.drifts import motion_of
from selfcal_gym.functional.faults import TracedBursts
from selfcal_gym.functional.sparse_products import Sparse, Staged
from selfcal_gym.functional.tracing import members_last, quick_draws

KEY = jax.random.key(0)


def history(part, read, steps, shots, latency, key=KEY):
    """What `read` gives at the midpoint of each window."""

    def step(carry, _):
        state, now = carry
        later = part.advance(state, shots + latency), CLOCK.advance(now, shots + latency)
        return later, read(state, now)

    return jax.lax.scan(step, (part.start(key, shots / 2), CLOCK.start(shots / 2)), length=steps)[1]


@pytest.mark.parametrize(
    "spec",
    ["step", "linear", "sinusoid", "jumps", "walk", {"name": "pink", "fastest": 6e5}, "common", "none+step"],
    ids=str,
)
def test_a_drift_has_the_covariance_in_time_of_the_numpy_one(spec):
    drift = make_drift(spec)
    episodes, size = (1500, 4) if spec == "common" else (1, 8000)
    motion = motion_of(drift, size)
    paths = jax.jit(jax.vmap(lambda key: history(motion, motion.setpoint, 7, 100_000, 200_000, key)))(
        jax.random.split(KEY, episodes)
    )
    clocks, rng = 50_000 + 300_000 * np.arange(7), np.random.default_rng(0)
    plain = [[path(clock) for clock in clocks] for path in (drift.draw(size, rng) for _ in range(episodes))]
    ours, theirs = (np.einsum("esc,etc->st", each, each) for each in (np.asarray(paths), np.array(plain)))
    np.testing.assert_allclose(ours, theirs, atol=0.08 * theirs.max())


@pytest.mark.parametrize(("shots", "latency"), [(100, 0), (500, 300), (10_000, 20_000)])
def test_bursts_have_the_numpy_ones_statistics(shots, latency):
    plain = Bursts(1e-3, 0)
    ours = np.asarray(
        history(TracedBursts(1e-3, shots), lambda state, _: state.surge, 40_000, shots, latency)
    )
    theirs = np.array([plain.surge(window * (shots + latency), shots) for window in range(40_000)])
    moments = [[each.mean(), each.std(), (each[1:] * each[:-1]).mean()] for each in (ours, theirs)]
    np.testing.assert_allclose(*moments, rtol=0.1)


@given(st.integers(1, 10**10), st.integers(0, 10**6), st.integers(1, 2**29))
def test_a_grid_counts_exactly(shots, latency, spacing):
    grid = Grid(spacing)
    place = grid.start(shots / 2)
    for window in range(6):
        assert place.tick == (shots + 2 * window * (shots + latency)) // (2 * spacing) % 2**32
        place = grid.advance(place, shots + latency)


@pytest.mark.parametrize(
    ("rows", "columns", "by_length"), [(9, 30, False), (300, 90, True), (40, 900, False)]
)
@pytest.mark.parametrize("kind", [Sparse, Staged])
def test_a_sparse_product_is_scipys_alone_in_a_batch_and_in_reverse(rows, columns, by_length, kind):
    rng = np.random.default_rng(0)
    matrix, x = (
        sparse.random_array((rows, columns), density=0.04, random_state=rng).tocsr(),
        rng.random((3, columns)),
    )
    if by_length:
        matrix = matrix[np.argsort(np.diff(matrix.indptr))]
    product = members_last(kind(matrix).__matmul__)
    alone, batch, slopes = jax.jit(
        lambda x: (product(x[0]), jax.vmap(product)(x), jax.grad(lambda x: jax.vmap(product)(x).sum())(x))
    )(x)
    np.testing.assert_allclose([alone, *batch], x[[0, 0, 1, 2]] @ matrix.T, atol=1e-5)
    np.testing.assert_allclose(slopes, [matrix.sum(axis=0)] * 3, atol=1e-5)


def test_quick_draws_are_uncorrelated_within_and_between_steps():
    draws = np.asarray(
        jax.vmap(lambda words: quick_draws(words, 300))(jax.random.bits(KEY, (20_000, 2))), float
    )
    assert np.abs(draws.T @ draws / len(draws) - np.eye(300)).max() < 5 / len(draws) ** 0.5
    assert draws.sum(1).var() == pytest.approx(300, rel=0.04) and abs(draws.mean()) < 2e-3
