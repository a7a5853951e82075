import dataclasses
import json
import tracemalloc

import jax
import numpy as np
import pytest
from scipy import sparse

from selfcal_agents import Learned
from selfcal_agents.learned import network, objective, policy, training, weights, world
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_gym import Problem

SURFACE = "SurfaceCalib-v0"


def drive(agent, device, updates, unit=1):
    for _ in range(updates):
        agent.tell(device.measure(agent.ask() / unit, agent.shots))
    return agent.recommend() / unit


def small(**arguments):
    device = make_device(SURFACE, {"fold": True, **arguments})
    device.reset(0)
    return device


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SURFACE, {"distance": 7}),
        (SURFACE, {"params_per_gate": 1}),
        (SURFACE, {"params_per_gate": 12}),
        ("BBCalib-v0", {}),
    ],
)
def test_it_closes_a_step_on_devices_that_it_never_saw(env_id, arguments):
    seeds = range(3 if arguments.get("params_per_gate") == 1 else 1)  # so small a drift can start slowly
    runs = [run(env_id, "learned", env=arguments, budget=600_000, seed=seed) for seed in seeds]
    assert np.median([result.scores["gap_closed"] for result in runs]) > 0.8


@pytest.mark.parametrize("drift", ["none", {"name": "sinusoid", "period": 15_000}])
def test_it_does_no_harm_on_a_rough_device(drift):
    env = {"drift": drift, "hardware": {"latency": 0}}
    assert run(SURFACE, "learned", env=env, seed=3).harm < 1.02


def test_the_units_of_the_incidence_and_of_the_controls_change_nothing():
    problem = small().problem
    scaled = dataclasses.replace(problem, incidence=64 * problem.incidence, bounds=(-4, 4))
    plain = drive(Learned(problem, 0), small(), 20)
    assert np.abs(plain).max() > 0.05
    np.testing.assert_allclose(drive(Learned(scaled, 0), small(), 20, unit=4), plain, atol=1e-6)


def test_a_gate_that_no_detector_sees_stays_at_zero():
    device = small()
    blind = dataclasses.replace(device.problem, incidence=device.problem.incidence * (np.arange(41) > 0))
    control = drive(Learned(blind, 0), device, 20)
    assert not control[:5].any() and control[5:].all()


def test_memory_is_linear_in_gates():
    def peak(gates):
        tracemalloc.start()
        agent = Learned(Problem(sparse.eye_array(gates) + sparse.eye_array(gates, k=1), 5), 0)
        for _ in range(2):  # it listens first
            agent.tell(np.full((len(agent.ask()), gates), 0.02))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(8000) < 4.5 * peak(2000)


def test_the_shipped_weights_are_small_and_those_of_the_default_training():
    notes = weights.read(weights.SHIPPED, network.SHAPES)[1]
    assert weights.SHIPPED.stat().st_size < 200_000
    assert (notes["epochs"], notes["seed"]) == (training.EPOCHS, 0)


def one_number_changed(text):
    document = json.loads(text)
    document["arrays"]["hidden"][0][0] += 1e-3
    return json.dumps(document)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (one_number_changed, "damaged"),
        (lambda text: text[:5000], "cannot read .*weights.json"),
        (lambda text: "[]", "cannot read"),
        (lambda text: "{}", "lacks 'format'"),
        (
            lambda text: weights.encode({name: np.ones(2) for name in network.SHAPES}).decode(),
            "must have shape",
        ),
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage, cause):
    (tmp_path / "weights.json").write_text(damage(weights.SHIPPED.read_text()))
    with pytest.raises(ValueError, match=cause):
        Learned(Problem([[1]]), weights=str(tmp_path / "weights.json"))


def test_the_world_of_training_scores_the_policy_as_the_harness_does():
    """JAX on the training model, against NumPy on the env's own devices."""
    plain, count = world.World(3, 6), 6
    stretch = next(plain.episodes(count, 1, np.random.default_rng(0)))
    devices = [small(device_seed=seed) for seed in range(count)]
    floors = -np.log1p(-2 * devices[0].problem.fold(devices[0].expected_rates(devices[0].setpoint)))
    stretch = stretch._replace(
        omega=np.stack([device.gate_errors.omega for device in devices], axis=-1),
        shots=np.full(count, 500.0),
        duty=np.ones(count),
        setpoints=0 * stretch.setpoints + devices[0].setpoint.reshape(-1, 5).T[..., None],
        floors=0 * stretch.floors + floors[:, None],
        surges=0 * stretch.surges,
    )
    shipped = weights.read(weights.SHIPPED, network.SHAPES)[0]
    modelled = jax.jit(objective.loss)(shipped, policy.start(5, 41, count), plain.code, stretch)[1][1]
    budget = world.UPDATES * policy.WINDOWS * 500
    real = [
        run(SURFACE, "learned", env={"device_seed": seed}, budget=budget).harm - 1 for seed in range(count)
    ]
    assert np.mean(real) < -0.5
    assert modelled.mean() == pytest.approx(np.mean(real), abs=0.015)


@pytest.fixture
def one_small_code(monkeypatch):
    monkeypatch.setattr(training, "CODES", [(3, 6)])
    monkeypatch.setattr(training, "LENGTHS", [2])


@pytest.mark.long
def test_training_resumes_to_the_same_weights(selfcal, tmp_path, one_small_code):
    selfcal("train", "--epochs", 3, "--out", "whole.json")
    (tmp_path / "cut.json.checkpoint").write_bytes(next(training.train(3, 0)).checkpoint)
    assert "delete it" in selfcal("train", "--epochs", 4, "--out", "cut.json", code=2).output
    assert "epoch 1 " not in selfcal("train", "--epochs", 3, "--out", "cut.json").output
    assert (tmp_path / "cut.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.json", "whole.json"]
    first = network.first_weights(np.random.default_rng(0))["hidden"]
    assert np.abs(weights.read(tmp_path / "cut.json", network.SHAPES)[0]["hidden"] - first).max() > 1e-3
    selfcal("run", SURFACE, "learned", "--agent", "weights=cut.json", "--budget", 10_000)


@pytest.mark.long
def test_a_short_real_training_improves_on_its_start(tmp_path, one_small_code):
    """The harness scores both, on drifts that training never met."""
    *_, last = training.train(20, 0)
    first = weights.encode(network.first_weights(np.random.default_rng(0)))

    def mean_rate(content):
        (tmp_path / "weights.json").write_bytes(content)
        shared = {"settings": {"weights": str(tmp_path / "weights.json")}, "budget": 500_000}
        drifts = enumerate(["step", "linear", "sinusoid", "walk"], 2000)
        return np.mean([run(SURFACE, "learned", env={"drift": d}, seed=s, **shared).harm for s, d in drifts])

    assert mean_rate(last.weights) < 0.97 * mean_rate(first)
