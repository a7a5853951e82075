"""The speed of the JAX envs and of `fold=True`, on one core of an idle machine. `speed` includes it."""

import os
import time
from collections.abc import Iterator

import gymnasium
import numpy as np

from selfcal_gym.arrays import Array, PyTree
from selfcal_gym.files import Json

from ...results.records import Arguments
from ...tables import Table
from ..loops import RYDBERG, SURFACE
from .timing import Action, calib_env, in_new_process, papers_route, race, relative, seconds_of, stepper

_STEPS = 50  # in one scan
_MEMBERS = {3: 256, 5: 64, 13: 32, 21: 16, 31: 8, 41: 8}  # about as many as stay in cache


def study() -> Iterator[Table]:
    yield from in_new_process(_on_one_core)


def _on_one_core() -> list[Table]:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before JAX counts the cores
    ratios = []
    growth = []
    for distance, members in _MEMBERS.items():
        rollout, compiling = _rollout(SURFACE, members, distance=distance)
        env = gymnasium.make(SURFACE, distance=distance, fold=True)
        step = stepper(env)
        if distance <= 13:
            slow, fast = race(papers_route(env), rollout, turns=9)
            case = f"d={distance}, JAX, {members} members"
            ratios.append(_row(case, "the paper's route", slow, fast / _STEPS / members))
        each = 1e6 * seconds_of(rollout) / _STEPS / members
        growth.append(
            [distance, calib_env(env).problem.num_controls, compiling, each, 1e6 * seconds_of(step)]
        )
    env = gymnasium.make(SURFACE, distance=13, shots=20_000, fold=True)
    times = race(papers_route(env), stepper(env))
    ratios.append(_row("d=13, fold=True, 20,000 shots", "the paper's route", *times))
    slow, fast = race(stepper(gymnasium.make(RYDBERG)), _rollout(RYDBERG, 16)[0], turns=7)
    ratios.append(_row("Rydberg, JAX, 16 members", "the Gymnasium env", slow, fast / _STEPS / 16))
    return [
        Table("A folded step on one core", ["case", "baseline", "baseline, µs", "ours, µs", "ratio"], ratios),
        Table("Growth", ["d", "controls", "compiling, s", "JAX step, µs", "fold=True step, µs"], growth),
        _with_pairs(),
        _transmon(),
    ]


def _with_pairs() -> Table:
    codes: dict[str, tuple[str, int, Arguments]] = {
        **{f"d={d}": (SURFACE, _MEMBERS[d], {"distance": d}) for d in (3, 5, 13)},
        "BB 72": ("BBCalib-v0", 32, {}),
    }
    rows = []
    for name, (env_id, members, arguments) in codes.items():
        plain = _three_routes(env_id, members, **arguments)
        paired = _three_routes(env_id, members, **arguments, pairs=True)
        rows.append([name, *(relative(*both, turns=7) for both in zip(paired, plain, strict=True))])
    return Table("A step with pairs, over one without", ["code", "Gymnasium", "fold=True", "JAX"], rows)


def _transmon() -> Table:
    rows = []
    for distance in (3, 5, 13, 21):
        members = _MEMBERS[distance]
        surface = _three_routes(SURFACE, members, distance=distance)
        chip = _three_routes("TransmonCalib-v0", members, distance=distance)
        times = np.array([race(*both, turns=7) for both in zip(surface, chip, strict=True)])
        ratios = times[:, 1] / times[:, 0]
        step, _, scan = times[:, 1] / (2 * distance**2 - 1)  # for each qubit
        rows.append([distance, *ratios, 1e6 * step, 1e9 * scan / _STEPS / members])
    columns = ["d", "Gymnasium", "fold=True", "JAX", "Gymnasium, µs a qubit", "JAX, ns a qubit"]
    return Table("A step of the transmon chip, over one of the surface code", columns, rows)


def _three_routes(env_id: str, members: int, **arguments: Json) -> list[Action]:
    """A step of the Gymnasium env, one with `fold=True`, and a JAX rollout."""
    steps = [stepper(gymnasium.make(env_id, fold=fold, **arguments)) for fold in (False, True)]
    return [*steps, _rollout(env_id, members, **arguments)[0]]


def _row(case: str, baseline: str, slow: float, fast: float) -> list[object]:
    return [case, baseline, 1e6 * slow, 1e6 * fast, slow / fast]


def _rollout(env_id: str, members: int, **arguments: Json) -> tuple[Action, float]:
    """A scan of batched steps, back and forth as `stepper`'s, and the seconds that it took to compile.

    It makes its own keys, sums the observations and keeps the rewards, so that XLA can drop none of the work.
    """
    import jax

    from selfcal_gym import functional

    env, params = functional.make(env_id, **arguments)
    keys = jax.random.split(jax.random.key(0), members)
    first = jax.vmap(env.reset, (0, None))(keys, params), jax.vmap(env.action_space(params).sample)(keys)

    def scan(start: PyTree, key: Array) -> PyTree:
        def step(carry: PyTree, keys: Array) -> PyTree:
            total, state = carry
            actions = start[1] * (1 - 2 * (state.time[:, None] % 2))
            results = jax.vmap(env.step, (0, 0, 0, None))(keys, state, actions, params)
            return (total + results[0], results[1]), results[2]

        return jax.lax.scan(step, start[0], jax.random.split(key, (_STEPS, members)))

    start = time.perf_counter()
    key = keys[0]
    compiled = jax.jit(scan).lower(first, key).compile()
    return lambda: jax.block_until_ready(compiled(first, key)), time.perf_counter() - start
