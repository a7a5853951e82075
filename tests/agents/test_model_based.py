"""The model-based agent on small cases; `selfcal study robustness` holds the large ones."""

from collections import Counter

import numpy as np
import pytest

from selfcal_agents import ModelBased
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.studies.lab.repetition_chip import gap_closed
from selfcal_gym import Drift, Problem


def scores(env_id="SurfaceCalib-v0", agent="model-based", budget=500_000, seed=20, **env):
    return run(env_id, agent, env=env, preset="tuned", budget=budget, seed=seed).scores


def on_most_seeds(holds, seeds=range(20, 35)):
    """The agent amplifies rounding errors, so each CPU draws every run anew. One run decides nothing."""
    votes = Counter()
    for seed in seeds:
        votes[bool(holds(seed))] += 1
        if max(votes.values()) > len(seeds) / 2:
            break
    return votes[True] > len(seeds) / 2


def history(budget, **env):
    """For each update: the clock, the probes' radius, and their exact mean rate over the oracle's."""
    device = make_device("SurfaceCalib-v0", {"distance": 5, **env})
    device.reset(20)
    agent, rows = ModelBased(device.problem, 0), []
    while device.clock < budget:
        probes = agent.ask()
        windows = device.windows(probes, agent.shots)
        radius = np.sqrt(np.mean((probes - agent.recommend()) ** 2))
        rows.append([device.clock, radius, windows.true_rates.mean() / device.oracle_rate])
        agent.tell(windows.rates)
    return np.transpose(rows)


@pytest.mark.parametrize(
    "env",
    [
        pytest.param({"distance": 3}, marks=pytest.mark.long),
        {"distance": 7},
        {"distance": 5, "sampler": "stim"},
    ],
    ids=str,
)
def test_closes_97_percent_of_a_step_in_half_a_million_shots(env):
    # On the smallest code a third of the runs take longer, and which ones depends on the CPU's rounding.
    # The median of 15 would then fail on one CPU in nine, and that of 80 on one in 200.
    seeds = range(20, 100 if env["distance"] == 3 else 21)
    assert np.median([scores(seed=seed, **env)["shots_to_97"] or np.inf for seed in seeds]) <= 500_000


@pytest.mark.long
@pytest.mark.parametrize(
    ("env", "budget"),
    [
        ({"sensitivity": 0.068}, 1e6),
        ({"sensitivity": 0.00425}, 4e6),
        ({"params_per_gate": 1}, 2e6),
        ({"params_per_gate": 10}, 7e5),
    ],
    ids=str,
)
def test_leans_on_no_constant_of_the_simulator(env, budget):
    assert on_most_seeds(lambda seed: scores(distance=5, budget=budget, seed=seed, **env)["shots_to_97"])


@pytest.mark.parametrize(
    ("distance", "controls"), [(3, 1), pytest.param(7, 5, marks=pytest.mark.long)], ids=str
)
def test_calibrates_a_repetition_code_behind_the_lab_loop(distance, controls):
    assert gap_closed("model-based", distance, controls, seed=20) > 0.9


@pytest.mark.long
def test_stalls_on_no_seed_of_a_step():
    assert min(scores(distance=5, budget=1e6, seed=seed)["gap_closed"] for seed in range(12)) > 0.96


@pytest.mark.long
@pytest.mark.parametrize(("task", "most"), [("defects-d3", 0.2), ("shared", 0.27)])
def test_keeps_a_map_and_learns_what_drifts_together(task, most):
    """Without its scouts and its patterns, it has over 0.4 and about 0.3."""
    assert run(f"selfcal/frontier-{task}-v0", "model-based", seed=20).scores["regret"] < most


@pytest.mark.long
def test_a_jump_on_rydberg_atoms_stalls_no_seed():
    """It raises the level tenfold within a batch, which must not pass for a steeper curvature."""
    runs = (scores("Rydberg412-v0", budget=1e6, seed=seed, drift="jumps") for seed in range(5000, 5010))
    assert max(each["regret"] for each in runs) < 0.55


def test_works_with_thirty_parameters_a_gate():
    assert scores(params_per_gate=30, budget=1e6)["gap_closed"] > 0.8


@pytest.mark.parametrize(
    ("drift", "share"),
    [
        ("step", 0.55),
        pytest.param("jumps", 0.55, marks=pytest.mark.long),
        pytest.param("sinusoid", 0.7, marks=pytest.mark.long),
        pytest.param("walk", 0.9, marks=pytest.mark.long),
    ],
)
def test_has_less_regret_than_masked_spsa(drift, share):
    ours, theirs = (
        scores(agent=name, budget=2e6, distance=5, drift=drift) for name in ("model-based", "masked-spsa")
    )
    assert ours["regret"] < share * theirs["regret"]


def test_probes_shrink_and_widen_at_an_unannounced_jump():
    clock, radius, rate = history(1.2e6, drift={"name": "jumps", "times": [0, 712_345]})
    before, after = radius[clock < 712_345][-1], radius[(clock > 712_345) & (clock < 750_000)].max()
    assert radius[3] > 2.5 * before and after > 2.5 * before
    assert rate[-1] < 1.3


class OneTone(Drift):
    def draw(self, num_controls, rng):
        phases = rng.uniform(0, 2 * np.pi, num_controls)
        return lambda clock: 0.3 * np.sin(2 * np.pi * clock / 4e5 + phases)


def test_anticipates_a_periodic_drift():
    """An agent that only extrapolates the velocity has twice the regret."""

    def anticipates(seed):
        env = {"distance": 5, "drift": OneTone()}
        result = run("SurfaceCalib-v0", ModelBased, env=env, budget=1_200_000, seed=seed)
        return result.scores["deployed_regret"] < 0.2

    assert on_most_seeds(anticipates, range(20, 23))


def test_does_no_worse_than_spsa_on_rydberg_atoms():
    assert (
        scores("Rydberg412-v0", budget=1e6)["regret"] < scores("Rydberg412-v0", "spsa", budget=1e6)["regret"]
    )


@pytest.mark.parametrize(
    "name",
    ["bb18_choi_tags", "bb72_si1000", "color_phenom_mpp_d5", "repcode_pauli_channel1", "surface_d5_si1000"],
)
def test_calibrates_public_circuits(shared, name):
    circuit = shared / "circuits" / f"{name}.stim"
    assert scores("StimCalib-v0", circuit=circuit, budget=1e6, sampler="moments")["gap_closed"] > 0.85


def test_calibrates_hardware_whose_incidence_is_only_links():
    def calibrates(seed):
        rng = np.random.default_rng(seed)
        links = np.eye(12) + np.eye(12, k=1)
        weights, setpoint = links * rng.uniform(0.5, 2, links.shape), rng.uniform(-0.4, 0.4, 24)

        def rates(controls):
            return 0.01 + 0.05 * ((controls - setpoint) ** 2).reshape(-1, 12, 2).sum(axis=2) @ weights.T

        agent = ModelBased(Problem(links, params_per_gate=2), seed)
        for _ in range(60):
            agent.tell(rng.binomial(agent.shots, rates(agent.ask())) / agent.shots)
        return rates(agent.recommend()).mean() - 0.01 < 0.05 * (rates(np.zeros(24)).mean() - 0.01)

    assert on_most_seeds(calibrates)


@pytest.mark.parametrize("hardware", [None, "superconducting"])
def test_no_probe_and_no_step_passes_the_radius(hardware):
    device = make_device("SurfaceCalib-v0", {"hardware": hardware})
    device.reset(1)
    agent, widest = ModelBased(device.problem, 1, radius=0.1), 0
    for _ in range(100):
        probes, before = agent.ask(), agent.recommend()
        agent.tell(device.measure(probes, agent.shots))
        widest = max(widest, np.abs(np.vstack([probes, agent.recommend()]) - before).max())
    assert widest == pytest.approx(0.1)


def test_follows_a_sinusoid_on_the_rough_device():
    env = {"hardware": "superconducting", "drift": {"name": "sinusoid", "amplitude": 0.175}}
    assert np.mean([scores(budget=2e6, seed=seed, **env)["regret"] for seed in range(20, 25)]) < 0.6


def test_weak_looks_do_not_refute_a_step_on_a_bb_code():
    """A step that the first survey misses has a few percent of its gap closed by then."""
    runs = (
        scores("BBCalib-v0", budget=40_000, seed=seed, fold=True, device_seed=None)
        for seed in range(2000, 2008)
    )
    assert min(each["gap_closed"] for each in runs) > 0.25
