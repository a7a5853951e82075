import copy
import dataclasses
import pickle
import sys
import tracemalloc

import gymnasium
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from selfcal_gym import Hardware, play
from selfcal_gym.circuits.faults.crosstalk import nearest_gates

FAULTS = [field.name for field in dataclasses.fields(Hardware)]
REPETITION = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.01
)
ENVS = [("SurfaceCalib-v0", {}), ("BBCalib-v0", {"rounds": 2}), ("StimCalib-v0", {"circuit": REPETITION})]
ROUGH = {"defects": 0.3, "bursts": 1e-3}


def device_of(hardware, seed=0, env_id="SurfaceCalib-v0", **arguments):
    device = gymnasium.make(env_id, hardware=hardware, **arguments).unwrapped.device
    device.reset(seed)
    return device


def gate_errors(device, clock=None, offset=0):
    """Those of one round of a surface code, as its Stim circuit has them."""
    device.clock = device.clock if clock is None else clock
    circuit = device.circuit(device.setpoint + offset)
    channels = [item for item in circuit if item.name.startswith("DEPOLARIZE")]
    errors = [item.gate_args_copy()[0] for item in channels for _ in item.target_groups()]
    return np.array(errors[: device.problem.num_gates])


@pytest.mark.parametrize("hardware", [None, Hardware(), dict.fromkeys(FAULTS, 0)])
@pytest.mark.parametrize(
    ("env_id", "arguments", "true_rate", "oracle_rate"),
    [
        ("SurfaceCalib-v0", {}, 0.08210584217550304, 0.013044674174619684),
        (
            "SurfaceCalib-v0",
            {"device_seed": None, "drift": "walk", "sampler": "stim"},
            0.029815660462683784,
            0.013044674174619684,
        ),
        ("BBCalib-v0", {"rounds": 2, "drift": "sinusoid"}, 0.1546633362776489, 0.03245469728396832),
        ("StimCalib-v0", {"circuit": REPETITION}, 0.033809540255140005, 0.01966183629723696),
    ],
)
def test_an_ideal_device_gives_the_numbers_of_version_0_1(
    hardware, env_id, arguments, true_rate, oracle_rate
):
    env = gymnasium.make(env_id, hardware=hardware, **arguments)
    env.reset(seed=1)
    for _ in range(6):
        _, reward, _, _, info = env.step(np.full(env.action_space.shape, 0.5, np.float32))
    assert info == pytest.approx({"true_rate": true_rate, "oracle_rate": oracle_rate}, rel=1e-12)
    if not arguments:
        assert reward == pytest.approx(-0.08297916664741933, rel=1e-12)


@pytest.mark.parametrize(("env_id", "arguments"), ENVS)
def test_exact_rates_are_those_of_stims_error_model(env_id, arguments):
    device, rng = device_of(ROUGH, env_id=env_id, drift="pink", **arguments), np.random.default_rng(0)
    for clock in (12_345_678, 10**10):
        device.clock, control = clock, rng.uniform(-0.2, 0.2, device.problem.num_controls)
        parity = np.ones(device.problem.num_detectors)
        for error in device.circuit(control).detector_error_model().flattened():
            if error.type == "error":
                flipped = [target.val for target in error.targets_copy() if target.is_relative_detector_id()]
                parity[flipped] *= 1 - 2 * error.args_copy()[0]
        np.testing.assert_allclose(device.expected_rates(control), (1 - parity) / 2, rtol=1e-9)
        best = device.expected_rates(device.setpoint)
        assert device.oracle_rate == pytest.approx(best.mean(), rel=1e-12)
        nearby = device.setpoint + rng.normal(0, 0.01, (20, len(control)))
        assert (device.expected_rates(nearby) >= best).all()


def test_floors_are_log_normal_around_the_base_error():
    logs = np.log(gate_errors(device_of(Hardware.only("floor_spread"), distance=9, rounds=2)) / 1e-3)
    assert abs(logs.mean()) < 0.07 and logs.std() == pytest.approx(0.5, rel=0.1)


def test_floors_wander_slowly():
    device = device_of(Hardware.only("floor_wander"), distance=9, rounds=2)
    clocks = [3.95e6, 4.05e6, 1e7, 1e10]
    logs = np.log([gate_errors(device, clock) / 1e-3 for clock in clocks])
    np.testing.assert_allclose(logs.std(axis=1), 0.2, rtol=0.1)
    memory = np.corrcoef(logs)[0]
    assert 0.99 < memory[1] < 1 and np.abs(memory[2:]).max() < 0.15


def test_defects_come_in_spells():
    device = device_of(Hardware.only("defects"), distance=9, rounds=2)
    factors = np.array([gate_errors(device, 1e5 * (tick + 0.5)) for tick in range(200)]) / 1e-3
    bad = factors > 1.001
    assert bad.mean() == pytest.approx(0.02, rel=0.25) and np.allclose(factors[~bad], 1)
    assert 2 <= factors[bad].min() < 2.5 and 9.5 < factors.max() <= 10
    assert 1e5 * bad[1:].sum() / (bad[1:] & ~bad[:-1]).sum() == pytest.approx(1e6, rel=0.15)


def test_sensitivities_are_the_ideal_ones_rescaled():
    ideal, uneven = (
        device_of(hardware, distance=9, rounds=2) for hardware in (None, Hardware.only("sensitivity_spread"))
    )
    ratios = []
    for seed in range(20):
        ideal.reset(device_seed=seed)
        uneven.reset(device_seed=seed)
        ratios.append(uneven.gate_errors.omega / ideal.gate_errors.omega)
    logs = np.log(np.concatenate(ratios, axis=2))
    np.testing.assert_allclose(logs[0, 1], (logs[0, 0] + logs[1, 1]) / 2, atol=1e-9)
    # The gate's scale, and twice the control's.
    np.testing.assert_allclose(np.cov(logs[0, 0], logs[1, 1]), [[1.25, 0.25], [0.25, 1.25]], atol=0.06)


def test_crosstalk_moves_the_gates_that_share_most_detectors():
    device = device_of(Hardware.only("crosstalk"), distance=5, rounds=3, params_per_gate=1, drift="none")
    columns = device.problem.fold(device.problem.incidence.toarray().T)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    shares, cosines = device.coupling.toarray() - np.eye(129), columns @ columns.T - np.eye(129)
    for own, near in zip(shares, cosines, strict=True):
        np.testing.assert_allclose(np.sort(near[own != 0]), np.sort(near)[-4:], atol=1e-8)
    assert shares[shares != 0].std() == pytest.approx(0.05, rel=0.1)
    offset = np.random.default_rng(0).uniform(-0.5, 0.5, 129)
    expected = 1e-3 + device.gate_errors.omega.ravel() * (offset + shares @ offset) ** 2
    np.testing.assert_allclose(gate_errors(device, offset=offset), expected, rtol=1e-9)


def test_one_detector_on_all_gates_costs_linear_memory():
    def peak(gates):
        tracemalloc.start()
        assert nearest_gates(sparse.csr_array(np.ones((1, gates)))).nnz == 4 * gates
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(2048) < 4.5 * peak(512)


def test_on_a_users_circuit_faults_multiply_its_own_noise_and_never_lower_it():
    text = (
        "DEPOLARIZE1(0.001) 0\nREPEAT 3 {\nPAULI_CHANNEL_1(0.001, 0.001, 0.001) 0\n}\nM 0\nDETECTOR rec[-1]"
    )
    arguments = {"env_id": "StimCalib-v0", "circuit": stim.Circuit(text), "device_seed": None}
    plain = device_of(None, **arguments).oracle_rate
    device = device_of(Hardware(defects=1), **arguments)
    factors = np.array([device.oracle_rate_at(1e6 * spell) for spell in range(200)]) / plain
    assert 1.95 < factors.min() < 2.3 and 9 < factors.max() < 10
    device = device_of({"defects": 0}, **arguments)
    factors = np.array([device.oracle_rate_at(4e6 * block) for block in range(50)]) / plain
    assert factors.min() >= 1 - 1e-12 and factors.max() > 1.1


def test_lasting_faults_follow_the_device_seed_and_moving_ones_the_episode():
    def floors(faults, seed, **arguments):
        return gate_errors(device_of(Hardware.only(*faults), seed, **arguments), 2_000_000)

    spread, wander = ["floor_spread"], ["floor_wander"]
    assert (floors(spread, 0) == floors(spread, 1)).all()
    assert (floors(spread, 0) != floors(spread, 0, device_seed=7)).all()
    assert (floors(wander, 0) != floors(wander, 1)).all()
    assert (floors(wander, 0) == floors(wander, 0, device_seed=None)).all()
    # No fault changes the draws of another.
    product = floors(spread, 0, device_seed=None) * floors(wander, 0) * floors(["defects"], 0) / 1e-6
    np.testing.assert_allclose(floors(FAULTS, 0, device_seed=None), product)


def test_the_oracle_rate_follows_a_new_device():
    env = gymnasium.make("SurfaceCalib-v0", hardware=Hardware.only("floor_spread"), drift="none")
    infos = [env.reset(options={"device_seed": seed})[1] for seed in (1, 2, None)]
    assert len({info["oracle_rate"] for info in infos}) == 3
    assert all(info["oracle_rate"] == pytest.approx(info["true_rate"], rel=1e-12) for info in infos)


@given(st.lists(st.integers(0, 10**10), min_size=1, max_size=4))
def test_floors_depend_on_the_clock_alone(clocks):
    used = device_of(ROUGH)
    for clock in clocks:
        used.measure(np.full(205, 0.1), 1000)
        assert used.oracle_rate_at(clock) == device_of(ROUGH).oracle_rate_at(clock)


def test_the_problem_reveals_no_fault_but_the_latency():
    ideal, rough = device_of(None).problem, device_of("superconducting").problem
    assert (ideal.latency, rough.latency) == (0, 20_000)
    rough = dataclasses.replace(rough, latency=0)
    assert pickle.dumps(dataclasses.astuple(ideal)) == pickle.dumps(dataclasses.astuple(rough))


@pytest.mark.parametrize(("env_id", "arguments"), ENVS)
def test_members_copies_and_pickles_step_as_a_single_env(env_id, arguments):
    arguments = {**arguments, "hardware": ROUGH, "drift": "pink+common", "device_seed": None}
    env, vector = gymnasium.make(env_id, **arguments), gymnasium.make_vec(env_id, 2, **arguments)
    env.reset(seed=1)
    vector.reset(seed=0)
    clones, oracle_rates = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))], set()
    action = np.full(env.action_space.shape, 0.1, np.float32)
    for step in range(1, 7):
        rates, *_, info = env.step(action)
        assert env.unwrapped.device.clock == 2000 + 22_000 * step
        assert all((clone.step(action)[0] == rates).all() for clone in clones)
        batch, *_, infos = vector.step(np.stack([action, action]))
        np.testing.assert_allclose(batch[1], rates, atol=1.01 / 2000)
        assert {key: infos[key][1] for key in info} == pytest.approx(info, rel=1e-12)
        assert infos["oracle_rate"][0] != info["oracle_rate"]
        oracle_rates.add(info["oracle_rate"])
    assert len(oracle_rates) == 2


def test_a_spec_in_json_keeps_the_hardware():
    spec = gymnasium.make("SurfaceCalib-v0", hardware=Hardware.only("defects")).unwrapped.spec
    assert gymnasium.make(type(spec).from_json(spec.to_json())).unwrapped.device.hardware == Hardware(
        defects=0.02
    )


def test_play_pays_the_latency_in_each_step():
    class Still:
        shots, told = 4000, 0

        def ask(self):
            return np.zeros((1, 205))

        def tell(self, rates):
            self.told += 1

    env, agent = gymnasium.make("SurfaceCalib-v0", hardware="superconducting"), Still()
    assert len(play(env, agent, seed=0, steps=6)) == 6
    assert (agent.told, env.unwrapped.device.clock) == (3, 2000 + 6 * 22_000)


def work(env, steps=200):
    """The calls that these steps make, Python's and C's."""
    action, events = np.zeros(env.action_space.shape, np.float32), []
    sys.setprofile(lambda frame, event, argument: events.append(event))
    try:
        for _ in range(steps):
            env.step(action)
    finally:
        sys.setprofile(None)
    return events.count("call") + events.count("c_call")


def test_neither_work_nor_memory_grows_with_the_clock():
    env = gymnasium.make("SurfaceCalib-v0", hardware="superconducting", drift="pink").unwrapped
    env.reset(seed=0)
    figures = []
    for clock in (10**7, 10**10):
        while env.device.clock < clock:
            env.device.idle(clock // 100)
            env.step(np.zeros(205))
        figures.append((work(env), len(pickle.dumps(env))))
    assert figures[1] == pytest.approx(figures[0], rel=0.05)


def test_a_mapping_changes_the_superconducting_device():
    assert device_of({"bursts": 0}).hardware == Hardware.only(*set(FAULTS) - {"bursts"})
    assert device_of({}).hardware == device_of("superconducting").hardware == Hardware.only(*FAULTS)


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        ({"burst": 0}, f"Did you mean 'bursts'. Valid choices: {', '.join(FAULTS)}"),
        ("ions", f"'superconducting'.*{', '.join(FAULTS)}"),
        (Hardware, "hardware must be"),
        ({"defects": 1.5}, "defects must be .* at most 1"),
        ({"crosstalk": float("nan")}, "crosstalk must be"),
        ({"latency": 0.5}, "latency must be a whole number"),
    ],
)
def test_bad_hardware(hardware, message):
    with pytest.raises(ValueError, match=message):
        device_of(hardware)
