"""Seeded traces of every env, view and agent, which a change of form alone must leave as they are.

    python tests/traces.py record before.pickle    # before the change
    python tests/traces.py compare before.pickle   # after it; further arguments choose traces by name

They must repeat to the last bit, so record and compare on one machine.
"""

import pickle
import sys
import warnings
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path

import gymnasium
import jax
import numpy as np
import stim
from gymnasium import wrappers as theirs

from selfcal_benchmarks import run
from selfcal_gym import functional, play, wrappers
from selfcal_gym.rl import PerGate, as_agent, parallel_env

SURFACE, TRANSMON = "SurfaceCalib-v0", "TransmonCalib-v0"
CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory",
    distance=5,
    rounds=6,
    after_clifford_depolarization=0.01,
    before_measure_flip_probability=0.01,
)
RECORD = CIRCUIT.compile_detector_sampler(seed=0).sample(3000)
ROUGH = {"hardware": {"bursts": 1e-3}, "device_seed": None}
TRACEABLE = {
    "surface": (SURFACE, {}),
    "rough": (SURFACE, {**ROUGH, "drift": "sinusoid+pink"}),
    "pairs": (SURFACE, {**ROUGH, "pairs": True, "drift": "walk+linear"}),
    "transmon": (TRANSMON, {**ROUGH, "pairs": True, "drift": "common+jumps"}),
    "rydberg": ("Rydberg412-v0", {}),
}
DEVICES = {
    **TRACEABLE,
    "large": (SURFACE, {"distance": 7, "basis": "x", "params_per_gate": 2}),
    "folded": (SURFACE, {**ROUGH, "fold": True}),
    "folded pairs": (SURFACE, {**ROUGH, "fold": True, "pairs": True}),
    "real shots": (SURFACE, {**ROUGH, "sampler": "stim", "pairs": True, "fold": True}),
    "few shots": (SURFACE, {"shots": 40, "truth": False}),
    "bb": ("BBCalib-v0", {"rounds": 2}),
    "twirled": (TRANSMON, {"twirl": True, "fold": True}),
    "circuit": ("StimCalib-v0", {"circuit": CIRCUIT, "noise": 0.001}),
    "record": ("StimCalib-v0", {"circuit": CIRCUIT, "record": RECORD}),
    "record, few errors": ("StimCalib-v0", {"circuit": CIRCUIT, "record": RECORD, "shots": 50, "fold": True}),
    "record with pairs": ("StimCalib-v0", {"circuit": CIRCUIT, "record": RECORD, "pairs": True}),
}
STACKS = {
    "ours": lambda env: wrappers.ObserveControl(wrappers.Rescale(wrappers.FoldRounds(env))),
    "absolute": lambda env: wrappers.Rescale(wrappers.AbsoluteAction(env)),
}
SINGLE_STACKS = {
    **STACKS,
    "repeated": lambda env: wrappers.Rescale(wrappers.AbsoluteAction(theirs.MaxAndSkipObservation(env, 2))),
    "sticky": lambda env: theirs.FrameStackObservation(
        theirs.StickyAction(wrappers.AbsoluteAction(env), 0.5), 2
    ),
    "normalized": lambda env: theirs.ClipAction(theirs.NormalizeObservation(theirs.DelayObservation(env, 1))),
}
MODES = ("NextStep", "SameStep")
VIEWS = {"gate": {}, "gate by rate": {"reward": "rate"}, "raw": {"view": "raw"}}


def episodes(env, steps=8):
    rng = np.random.default_rng(0)
    actions = rng.uniform(-0.3, 0.3, (steps, *env.action_space.shape)).astype(np.float32)
    return [env.reset(seed=1), *map(env.step, actions), env.reset(), env.step(actions[0])]


def single(name):
    env_id, arguments = DEVICES[name]
    env = gymnasium.make(env_id, **arguments)
    trace = episodes(env)
    device = env.unwrapped.device
    controls = np.random.default_rng(0).uniform(-0.3, 0.3, (3, device.problem.num_controls))
    return trace, device.expected_rates(controls), tuple(device.windows(controls, 700)), device.clock


def vector(name, mode, wrap=lambda env: env):
    env_id, arguments = DEVICES[name]
    return episodes(
        wrap(gymnasium.make_vec(env_id, 3, max_episode_steps=5, autoreset_mode=mode, **arguments))
    )


def wrapped(stack):
    return episodes(SINGLE_STACKS[stack](gymnasium.make(SURFACE, **ROUGH)))


def zoo():
    env = parallel_env(SURFACE)
    actions = {agent: np.full(6, 0.2) for agent in env.possible_agents}
    return env.reset(seed=0), env.step(actions), env.step(actions), env.state()


def traced(name, view=None):
    env_id, arguments = DEVICES[name]
    env, _ = functional.make(env_id, max_episode_steps=4, **arguments)
    shape = env.action_space().shape
    if view:
        env = functional.PerGate(env, **VIEWS[view])
        shape = env.problem.num_gates, *env.action_space().shape
    observation, state = jax.vmap(env.reset)(jax.random.split(jax.random.key(0), 2))
    trace = [observation]
    for number, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (5, 2, *shape))):
        keys = jax.random.split(jax.random.key(number), 2)
        observation, state, *rest = jax.vmap(env.step)(keys, state, action.astype(np.float32))
        trace.append((observation, rest))
    return trace


def scored(agent, name, budget=150_000, **options):
    env_id, arguments = DEVICES[name]
    arguments = {key: value for key, value in arguments.items() if key != "shots"}
    result = run(env_id, agent, env=arguments, budget=budget, seed=3, **options)
    return {**result.scores, "seconds": 0}, result.curve, result.control, result.harm


def as_policy(env, name):
    one = {name: getattr(env, f"single_{name}", None) for name in ("observation_space", "action_space")}
    observations, actions = (space or getattr(env, name) for name, space in one.items())
    weights = np.random.default_rng(0).normal(0, 0.02, (np.prod(observations.shape), *actions.shape))
    episodes(env, 2)
    return scored(as_agent(lambda row: np.tanh(row.ravel() @ weights), env, batched=False), name, 100_000)


def flat_policy(stack):
    return as_policy(SINGLE_STACKS[stack](gymnasium.make(SURFACE)), "surface")


def gate_policy(view, trained, ranked):
    env_id, arguments = DEVICES[trained]
    return as_policy(PerGate(gymnasium.make(env_id, **arguments), **VIEWS[view]), ranked)


def played(wrap):
    env = wrap(gymnasium.make(SURFACE, pairs=True))
    return play(env, AGENTS["masked-spsa"].load()(env.unwrapped.problem, 0), seed=0, steps=12)


AGENTS = {each.name: each for each in entry_points(group="selfcal_gym.agents")}
TRACES = {
    **{f"env {name}": partial(single, name) for name in DEVICES},
    **{f"vector {name} {mode}": partial(vector, name, mode) for name in DEVICES for mode in MODES},
    **{f"wrapper {stack}": partial(wrapped, stack) for stack in SINGLE_STACKS},
    **{
        f"wrapper {stack} {mode}": partial(vector, "pairs", mode, wrap)
        for stack, wrap in STACKS.items()
        for mode in MODES
    },
    **{
        f"view {view} {name} {mode}": partial(vector, name, mode, partial(PerGate, **settings))
        for view, settings in VIEWS.items()
        for name in ("surface", "folded pairs", "transmon", "few shots")
        for mode in MODES
    },
    "view zoo": zoo,
    "play": partial(played, lambda env: env),
    "play absolute": partial(played, wrappers.AbsoluteAction),
    **{f"policy {stack}": partial(flat_policy, stack) for stack in SINGLE_STACKS},
    **{
        f"policy {view} {trained} {ranked}": partial(gate_policy, view, trained, ranked)
        for view in ("gate", "raw")
        for trained, ranked in (("surface", "transmon"), ("transmon", "pairs"), ("transmon", "transmon"))
    },
    **{
        f"agent {agent} {name}": partial(scored, agent, name, 600_000 if "pagd" in agent else 250_000)
        for agent in AGENTS
        for name in ("surface", "transmon", "rydberg")
    },
    **{f"jax {name}": partial(traced, name) for name in TRACEABLE},
    **{f"jax {view} {name}": partial(traced, name, view) for view in ("gate", "raw") for name in ("pairs",)},
}


def leaves(value):
    """Every number in it, in order."""
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list | tuple) or (np.asarray(value).dtype == object and np.ndim(value)):
        return np.concatenate([[], *map(leaves, value)])
    return np.asarray(np.nan if value is None else value, float).ravel()


def main(command, path, *chosen):
    warnings.simplefilter("ignore")
    names = [name for name in TRACES if name.startswith(chosen or "")]
    traces = {name: leaves(TRACES[name]()) for name in names}
    if command == "record":
        Path(path).write_bytes(pickle.dumps(traces))
        return
    before = pickle.loads(Path(path).read_bytes())
    changed = [name for name in names if not np.array_equal(traces[name], before[name], equal_nan=True)]
    for name in changed:
        same_size = traces[name].shape == before[name].shape
        print(f"{name}: {np.nanmax(np.abs(traces[name] - before[name])) if same_size else 'another size'}")
    print(f"{len(changed)} of {len(names)} traces have changed")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main(*sys.argv[1:])
