"""A saved loop goes on where it was, in this release and in later ones, and its file runs no code."""

import functools
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from selfcal_agents import Fixed, GateRule, Learned, MaskedSPSA, ModelBased
from selfcal_gym.lab import Calibrator, Control
from selfcal_gym.lab.saving.plain_data import Decoder, Encoder

pytestmark = pytest.mark.filterwarnings("ignore:after .* shots")

STORED = Path(__file__).parents[1] / "data" / "stored"
WHEN_STORED = json.loads((STORED / "loops.json").read_text())  # what each loop said of itself
CODE = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4)
CONTROLS = [
    Control("gain", [(0, 1), (2, 1), (2, 3), (4, 3)], 1.0, 0.5, 1.5, 0.2),
    Control("readout", [(1,)], 7e9, 6.9e9, 7.1e9),
    *(Control(f"tap {i}", [(1, 2)], 0, -1, 1) for i in range(3)),
]


def shots_of(probe):
    error = 0.02 + 0.2 * (probe.values["gain"] - 1.15) ** 2
    noise = {"after_clifford_depolarization": error, "before_measure_flip_probability": 0.01}
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4, **noise)
    return circuit.compile_detector_sampler(seed=probe.number).sample(probe.shots)


def advance(loop, batches):
    for _ in range(batches):
        for probe in loop.ask():
            loop.tell(probe, shots_of(probe))
    return loop


def started(agent=MaskedSPSA):
    loop = Calibrator(CODE, CONTROLS, agent, seed=0)
    while loop.scales is None:
        advance(loop, 1)
    return advance(loop, 3)


def rewritten(path, parts=(), **header):
    with zipfile.ZipFile(path) as archive:
        kept = {name: archive.read(name) for name in archive.namelist()}
    kept["loop.json"] = json.dumps(json.loads(kept["loop.json"]) | header)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (kept | dict(parts)).items():
            archive.writestr(name, data)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "loop"


@pytest.mark.parametrize(
    ("agent", "trust"),
    [
        (ModelBased, False),
        (Learned, False),
        (functools.partial(MaskedSPSA, rule="momentum", shots=300), False),
        (MaskedSPSA, False),
        (GateRule, True),
        (lambda *given: ModelBased(*given), True),
    ],
    ids=["model-based", "learned", "settings", "masked-spsa", "gate-rule", "own"],
)
def test_a_loop_that_is_saved_and_loaded_at_any_moment_goes_on_as_it_would_have(path, agent, trust):
    loop, twin = (Calibrator(CODE, CONTROLS, agent, 0) for _ in range(2))
    rng = np.random.default_rng(0)
    while loop.scales is None or len(loop.history.shots) < 40:
        for probe in loop.ask():
            if rng.random() < (0.2 if loop.scales else 0.01):
                twin.save(path)
                assert ("agent.pickle" in zipfile.ZipFile(path).namelist()) == trust
                twin = Calibrator.load(path, trust=trust)
            loop.tell(probe, events := shots_of(probe)), twin.tell(probe, events)
    np.testing.assert_array_equal(twin.history.table(), loop.history.table())
    assert twin.history.warnings == loop.history.warnings and loop.best()["gain"] != 1


def test_a_new_process_goes_on_alike(python, path):
    loop = started()
    loop.save(path)
    script = """
        import numpy as np
        from selfcal_gym.lab import Calibrator
        loop = Calibrator.load("loop")
        for probe in loop.ask():
            loop.tell(probe, np.random.default_rng(probe.number).random((probe.shots, 10)) < 0.03)
        print(loop.best(), loop.ask()[0].values)
    """
    for probe in loop.ask():
        loop.tell(probe, np.random.default_rng(probe.number).random((probe.shots, 10)) < 0.03)
    assert python(script).strip() == f"{loop.best()} {loop.ask()[0].values}"


def test_a_save_that_fails_leaves_the_last_file(path, monkeypatch):
    loop = started()
    loop.save(path)
    before = loop.best()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space left"):
        advance(loop, 2).save(path)
    assert Calibrator.load(path).best() == before and len(list(path.parent.iterdir())) == 1


@pytest.mark.parametrize("case", ["another release", "another agent", "an agent that needs trust"])
def test_a_new_agent_takes_over_with_the_scales_and_the_open_probes(path, case):
    loop = started(GateRule if "trust" in case else MaskedSPSA)
    loop.tell(probe := loop.ask()[0], shots_of(probe))
    loop.save(path)
    if case == "another agent":
        new = Calibrator.load(path, agent=Learned)
    else:
        with pytest.warns(UserWarning, match="A new agent starts"):
            new = Calibrator.load(rewritten(path, release="0.0.1") if "release" in case else path)
    assert (new.best(), new.scales, new.shots, new.ask()) == (
        loop.best(),
        loop.scales,
        loop.shots,
        loop.ask(),
    )
    np.testing.assert_array_equal(new.history.table(), loop.history.table())
    assert advance(new, 30).best() != loop.best()
    assert not [text for _, text in new.history.warnings if "failed" in text]


class Marker:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_a_file_runs_no_code_without_trust(path, tmp_path):
    marker = tmp_path / "marker"
    started(lambda problem, seed: MaskedSPSA(problem, seed)).save(path)
    rewritten(path, {"agent.pickle": pickle.dumps(Marker(marker))})
    with pytest.raises(ValueError, match=r"agent=.*trust=True"):
        Calibrator.load(path)
    assert Calibrator.load(path, agent=Fixed).scales
    for agent in (
        {"name": "os:system", "settings": {}},
        {"name": "fixed", "state": {"object": ["Popen", []]}},
    ):
        with pytest.raises(ValueError, match=r"not a shipped one|damaged"):
            Calibrator.load(rewritten(path, agent=agent))

    old = tmp_path / "old"
    old.write_bytes((STORED / "loop-1-model-based.zip").read_bytes())
    with pytest.raises(ValueError, match="damaged"):
        Calibrator.load(rewritten(old, {"loop.pickle": pickle.dumps(Marker(marker))}), trust=True)
    assert not marker.exists()
    with pytest.raises(ValueError, match="cannot be restored"):
        Calibrator.load(path, trust=True)
    assert marker.exists()


@pytest.mark.parametrize("name", WHEN_STORED)
def test_a_stored_loop_opens_whole_and_goes_on(name):
    loop = Calibrator.load(STORED / name, agent=MaskedSPSA if "own" in name else None)
    now = {
        "best": loop.best(),
        "scales": loop.scales,
        "shots": loop.shots,
        "rates": loop.history.rates.tolist(),
    }
    assert now | {"open": [probe.number for probe in loop.ask()]} == WHEN_STORED[name]
    assert [control.value for control in loop.controls] == [1, 7e9]
    asked = {probe.shots for _ in range(30) for probe in advance(loop, 1).ask()}
    assert loop.scales and loop.best() != now["best"] and (777 in asked) == ("settings" in name)


def test_a_stored_loop_of_another_circuit_opens():
    loop = Calibrator.load(STORED / "loop-1-fixed.zip", agent=Fixed)
    assert loop.best() == {"amplitude": 0.4, "bias": -12} and loop.shots == loop.history.shots[-1] > 0


def test_a_damaged_or_newer_file_is_named(path):
    started().save(path)
    data = path.read_bytes()
    with pytest.raises(ValueError, match="has format 4"):
        Calibrator.load(rewritten(path, format=4))
    for changes in ({"state": {"fields": {}}}, {"controls": [vars(CONTROLS[0])]}):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="damaged, or not the file of a loop"):
            Calibrator.load(rewritten(path, **changes))
    for damaged in (data[: len(data) // 2], data[:500] + bytes(1000) + data[1500:], b"text"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged, or not the file of a loop"):
            Calibrator.load(path)


ATOMS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()


@given(
    st.recursive(
        ATOMS, lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(st.text() | st.integers(), x)
    )
)
def test_plain_data_come_back_equal_and_shared_as_they_were(value):
    array, encoder = np.arange(6.0).reshape(2, 3).T, Encoder()
    text = json.dumps(encoder.encode([value, array, value, array, np.float32(0.1)]))
    first, one, second, other, number = Decoder(encoder.arrays).decode(json.loads(text))
    assert first == second == value and one is other and (one == array).all() and type(number) is np.float32
