"""The speed of the JAX envs and of `fold=True`, on one core of an idle machine. `speed` includes it."""

import functools
import os
import time
from collections.abc import Iterator
from typing import Any

import gymnasium

from ...report.tables import Table
from .timing import Action, in_new_process, papers_route, race, seconds_of, stepper

_SURFACE, _RYDBERG = "SurfaceCalib-v0", "Rydberg412-v0"
_STEPS = 50  # in one scan
_MEMBERS = {3: 256, 5: 64, 13: 32, 21: 16, 31: 8, 41: 8}  # about as many as stay in cache


def study() -> Iterator[Table]:
    yield from in_new_process(_on_one_core)


def _on_one_core() -> list[Table]:
    if hasattr(os, "sched_setaffinity"):  # before JAX counts the cores
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    ratios, growth = [], []
    for distance, members in _MEMBERS.items():
        rollout, compiling = _rollout(_SURFACE, members, distance=distance)
        env: Any = gymnasium.make(_SURFACE, distance=distance, fold=True)
        step = stepper(env)
        if distance <= 13:
            slow, fast = race(functools.partial(papers_route, env.unwrapped), rollout, turns=9)
            case = f"d={distance}, JAX, {members} members"
            ratios.append(_row(case, "the paper's route", slow, fast / _STEPS / members))
        each = 1e6 * seconds_of(rollout) / _STEPS / members
        growth.append([distance, env.unwrapped.problem.num_controls, compiling, each, 1e6 * seconds_of(step)])
    env = gymnasium.make(_SURFACE, distance=13, shots=20_000, fold=True)
    times = race(functools.partial(papers_route, env.unwrapped), stepper(env))
    ratios.append(_row("d=13, fold=True, 20,000 shots", "the paper's route", *times))
    slow, fast = race(stepper(gymnasium.make(_RYDBERG)), _rollout(_RYDBERG, 16)[0], turns=7)
    ratios.append(_row("Rydberg, JAX, 16 members", "the Gymnasium env", slow, fast / _STEPS / 16))
    return [
        Table("A folded step on one core", ["case", "baseline", "baseline, µs", "ours, µs", "ratio"], ratios),
        Table("Growth", ["d", "controls", "compiling, s", "JAX step, µs", "fold=True step, µs"], growth),
        _with_pairs(),
        _transmon(),
    ]


def _with_pairs() -> Table:
    codes: dict[str, Any] = {f"d={d}": (_SURFACE, _MEMBERS[d], {"distance": d}) for d in (3, 5, 13)}
    rows = []
    for name, (env_id, members, arguments) in {**codes, "BB 72": ("BBCalib-v0", 32, {})}.items():
        kinds = [{**arguments, "pairs": pairs} for pairs in (False, True)]
        steps = [
            [stepper(gymnasium.make(env_id, fold=fold, **each)) for each in kinds] for fold in (False, True)
        ]
        steps.append([_rollout(env_id, members, **each)[0] for each in kinds])
        times = [race(plain, paired, turns=7) for plain, paired in steps]
        rows.append([name, *(paired / plain for plain, paired in times)])
    return Table("A step with pairs, over one without", ["code", "Gymnasium", "fold=True", "JAX"], rows)


def _transmon() -> Table:
    rows, ids = [], (_SURFACE, "TransmonCalib-v0")
    for distance in (3, 5, 13, 21):
        members = _MEMBERS[distance]
        steps = [
            [stepper(gymnasium.make(each, distance=distance, fold=fold)) for each in ids]
            for fold in (False, True)
        ]
        steps.append([_rollout(each, members, distance=distance)[0] for each in ids])
        times, qubits = [race(surface, chip, turns=7) for surface, chip in steps], 2 * distance**2 - 1
        each = 1e6 * times[0][1] / qubits, 1e9 * times[2][1] / _STEPS / members / qubits
        rows.append([distance, *(chip / surface for surface, chip in times), *each])
    columns = ["d", "Gymnasium", "fold=True", "JAX", "Gymnasium, µs a qubit", "JAX, ns a qubit"]
    return Table("A step of the transmon chip, over one of the surface code", columns, rows)


def _row(case: str, baseline: str, slow: float, fast: float) -> list[Any]:
    return [case, baseline, 1e6 * slow, 1e6 * fast, slow / fast]


def _rollout(env_id: str, members: int, **arguments: Any) -> tuple[Action, float]:
    """A scan of batched steps, back and forth as `stepper`'s, and the seconds that it took to compile.

    It makes its own keys, sums the observations and keeps the rewards, so that XLA can drop none of the work.
    """
    import jax

    from selfcal_gym import functional

    env, params = functional.make(env_id, **arguments)
    keys = jax.random.split(jax.random.key(0), members)
    first = jax.vmap(env.reset, (0, None))(keys, params), jax.vmap(env.action_space(params).sample)(keys)

    def scan(start: Any, key: Any) -> Any:
        def step(carry: Any, keys: Any) -> Any:
            total, state = carry
            actions = start[1] * (1 - 2 * (state.time[:, None] % 2))
            results = jax.vmap(env.step, (0, 0, 0, None))(keys, state, actions, params)
            return (total + results[0], results[1]), results[2]

        return jax.lax.scan(step, start[0], jax.random.split(key, (_STEPS, members)))

    start, key = time.perf_counter(), keys[0]
    compiled = jax.jit(scan).lower(first, key).compile()
    return lambda: jax.block_until_ready(compiled(first, key)), time.perf_counter() - start
