"""The speed of the Gymnasium envs, of `model-based`, and of the harness."""

import functools
import itertools
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gymnasium
import numpy as np

from selfcal_gym.rydberg import DenseRoute

from ...execution.bench import bench
from ...loading import registry
from ...loading.registry import Keywords
from ...results.jobs import Job
from ...results.records import Arguments
from ...scoring import runner
from ...suites.reader import load_suite
from ...tables import Table
from ..loops import Case
from . import jax_envs
from .streams import streams
from .timing import calib_env, in_new_process, papers_route, race, relative, seconds_of, stepper
from .updates import updates


def study() -> Iterator[Table]:
    # A child's peak memory starts from its parent's, so these come while the parent is small.
    yield _sizes()
    yield _model_based()
    yield updates()
    columns = ["case", "baseline", "baseline, ms", "ours, ms", "ratio"]
    rows = [[case, name, 1e3 * slow, 1e3 * fast, slow / fast] for case, name, slow, fast in _comparisons()]
    yield Table("Against baselines", columns, rows)
    yield from jax_envs.study()
    yield streams()
    yield _overhead()
    yield _bench_overhead()


def _comparisons() -> Iterator[tuple[str, str, float, float]]:
    env = gymnasium.make("SurfaceCalib-v0")
    times = race(papers_route(env), stepper(env), turns=45)
    yield "d=3 step, the default env", "the paper's route", *times
    for sampler, shots in (("auto", 20_000), ("auto", 2000), ("stim", 20_000)):
        env = gymnasium.make("SurfaceCalib-v0", distance=13, shots=shots, sampler=sampler)
        times = race(papers_route(env), stepper(env))
        yield f"d=13 step, {sampler}, {shots:,} shots", "the paper's route", *times
    for distance in (5, 13):
        env = gymnasium.make("SurfaceCalib-v0", distance=distance)
        probes = np.random.default_rng(0).uniform(-0.1, 0.1, (240, calib_env(env).problem.num_controls))
        step, batch = race(stepper(env), functools.partial(calib_env(env).device.measure, probes, 2000))
        yield f"d={distance}, a batch of 240 probes", "240 steps", 240 * step, batch
    sync, native = (stepper(gymnasium.make_vec("SurfaceCalib-v0", 64, mode)) for mode in ("sync", None))
    yield "d=3, a step of 64 members", "the sync vector env", *race(sync, native)

    env = gymnasium.make("Rydberg412-v0")
    step_once = stepper(env)
    errors = -0.1 * calib_env(env).device.setpoint.reshape(8, 4)
    times = race(lambda: DenseRoute(errors, twirl="sampled", coherences=True).rates(50), step_once)
    yield "Rydberg step", "the dense route, one twirl", *times
    longer = stepper(gymnasium.make("Rydberg412-v0", settle_rounds=5000))
    yield "Rydberg step", "the same with 100 times the rounds", *race(longer, step_once)


def _sizes() -> Table:
    cases: dict[str, Case] = {
        **{f"d={distance}": ("SurfaceCalib-v0", {"distance": distance}) for distance in (13, 21, 31)},
        "d=15, 30 parameters a gate": ("SurfaceCalib-v0", {"distance": 15, "params_per_gate": 30}),
        "BB 288": ("BBCalib-v0", {"code": 288}),
        "Rydberg": ("Rydberg412-v0", {}),
    }
    rows = [[name, *in_new_process(_make_and_step, *case)] for name, case in cases.items()]
    return Table("Sizes", ["env", "detectors", "make and reset, s", "step, ms", "peak MB"], rows)


def _make_and_step(env_id: str, arguments: Arguments) -> list[float]:
    start = time.perf_counter()
    env = gymnasium.make(env_id, **arguments)
    step = stepper(env)
    ready = time.perf_counter() - start
    return [calib_env(env).problem.num_detectors, ready, 1e3 * seconds_of(step, 1), _peak_megabytes()]


def _model_based() -> Table:
    cases = [(5, 5, 2_000_000), (13, 5, 2_000_000), (21, 5, 200_000), (15, 30, 200_000)]
    rows = [[f"d={case[0]}", *in_new_process(_run_model_based, *case)] for case in cases]
    columns = ["code", "gates", "controls", "shots", "run, s", "update, µs a gate", "peak MB"]
    return Table("The model-based agent on a step drift", columns, rows)


def _run_model_based(distance: int, params: int, budget: int) -> list[float]:
    clocks: list[int] = []
    env = {"distance": distance, "params_per_gate": params}
    result = runner.run("SurfaceCalib-v0", "model-based", env=env, budget=budget, progress=clocks.append)
    problem = result.device.problem
    seconds = result.scores["seconds"]
    update = 1e6 * seconds / len(clocks) / problem.num_gates
    return [problem.num_gates, problem.num_controls, budget, seconds, update, _peak_megabytes()]


def _overhead() -> Table:
    rows = []
    surface = "SurfaceCalib-v0"
    devices = {"d=3": (surface, {"distance": 3}), "d=13": (surface, {"distance": 13})}
    for name, (env_id, arguments) in {**devices, "Rydberg": ("Rydberg412-v0", {})}.items():
        row = [name]
        for agent, drift in itertools.product(("masked-spsa", "model-based"), ("step", "sinusoid")):
            env = {**arguments, "drift": drift}
            budget = 500_000 if name == "d=13" else runner.DEFAULT_BUDGET
            scored = functools.partial(runner.run, env_id, agent, env=env, preset="tuned", budget=budget)
            bare = functools.partial(_bare_loop, env_id, agent, env, budget)
            row.append(f"{relative(scored, bare, turns=3) - 1:+.0%}")
        rows.append(row)
    columns = ["device", "masked-spsa, step", "sinusoid", "model-based, step", "sinusoid"]
    return Table("Time that the harness adds to agent and device", columns, rows)


def _bench_overhead() -> Table:
    """What a worker's start and the store add, on short runs where they weigh most."""
    suite = load_suite("quick").only("surface")
    rows = []

    def direct(jobs: list[Job]) -> None:
        for job in jobs:
            task = job.task
            agent = job.agent
            runner.run(
                task.env,
                agent.source,
                env=task.args,
                settings=agent.settings,
                budget=task.budget,
                seed=job.seed,
            )

    def benched(jobs: list[Job]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            bench(jobs, Path(folder), workers=1)

    for kind, agent in (("shipped", "masked-spsa"), ("a user's", "selfcal_agents:MaskedSPSA")):
        jobs = suite.jobs([agent])
        ratio = relative(functools.partial(benched, jobs), functools.partial(direct, jobs), turns=3)
        rows.append([kind, len(jobs), ratio])
    title = "A bench on one worker, over the same runs in this process"
    return Table(title, ["agent", "runs", "ratio"], rows)


def _bare_loop(env_id: str, name: str, env: Keywords, budget: int) -> None:
    device = registry.make_device(env_id, env)
    factory = registry.load_agent(name)
    device.reset(0)
    settings = registry.settings_for(factory, env_id, "tuned", {})
    agent = factory(device.problem, runner.agent_seed(0), **settings)
    while device.clock + len(probes := agent.ask()) * agent.shots <= budget:
        agent.tell(device.measure(probes, agent.shots))


def _peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
