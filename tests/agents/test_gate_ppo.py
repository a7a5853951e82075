import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from selfcal_agents import GatePPO, gate_ppo_settings
from selfcal_agents.gate_ppo.network import SHIPPED
from selfcal_agents.gate_ppo.training import network_of, train
from selfcal_benchmarks import run
from selfcal_gym import Problem
from selfcal_gym.rl import PerGate, as_agent, to_sb3


def regret(agent="gate-ppo", settings=None, budget=400_000, env_id="SurfaceCalib-v0", **env):
    return run(env_id, agent, env=env, settings=settings, budget=budget, seed=20).scores["regret"]


def test_the_numpy_agent_is_the_trained_model(tmp_path):
    envs = PerGate(gymnasium.make_vec("SurfaceCalib-v0", 8, shots=500))
    model = PPO("MlpPolicy", to_sb3(envs), seed=0, **gate_ppo_settings()).learn(50_000)
    network_of(model).save(tmp_path / "weights.json")
    ours = regret(settings={"weights": str(tmp_path / "weights.json")}, budget=30_000)
    assert ours == pytest.approx(regret(as_agent(model, envs), budget=30_000, fold=True), rel=1e-3)
    assert ours != pytest.approx(regret(budget=30_000), rel=1e-2)


def test_training_is_seeded():
    observations = np.random.default_rng(0).normal(size=(3, 15)).astype(np.float32)
    first, second, other = (train(10_000, seed)(observations) for seed in (1, 1, 2))
    assert np.array_equal(first, second) and not np.array_equal(first, other)


@pytest.mark.parametrize("params", [2, 5, 12])
def test_it_calibrates_gates_of_any_size(params):
    assert regret(distance=5, params_per_gate=params) < 0.5


def test_it_calibrates_a_circuit_with_gates_that_no_detector_sees(shared):
    assert regret(env_id="StimCalib-v0", circuit=shared / "circuits" / "color_phenom_mpp_d5.stim") < 0.4


def test_it_runs_on_numpy_alone(python):
    script = """
        import sys
        from selfcal_benchmarks import run
        run("SurfaceCalib-v0", "gate-ppo", budget=5000)
        print({"torch", "jax", "stable_baselines3"} & set(sys.modules))
    """
    assert python(script).strip() == "set()"


@pytest.mark.parametrize(
    "damage", [lambda text: text[:500], lambda text: '{"layers": [[[[1]], [1]]]}', lambda text: "[]"]
)
def test_damaged_weights_are_named(tmp_path, damage):
    (tmp_path / "weights.json").write_text(damage(SHIPPED.read_text()))
    with pytest.raises(ValueError, match="cannot read gate-ppo's weights"):
        GatePPO(Problem([[1]]), 0, weights=str(tmp_path / "weights.json"))
