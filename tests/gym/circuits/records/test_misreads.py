"""A misread record is repaired or refused, and a sound one is taken as it is, however bad its chip."""

import gzip
import json
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import stim

from selfcal_benchmarks.diagnosis import diagnose
from selfcal_gym.circuits.checked_record import checked_record
from selfcal_gym.circuits.codes.user_circuit import circuit_of, user_template
from selfcal_gym.circuits.layout import layout
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.circuits.records import read_record

NOISES = (
    "after_clifford_depolarization",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)
CODES = {
    "surface 3": ("surface_code:rotated_memory_z", 3, 5),
    "surface 5": ("surface_code:rotated_memory_x", 5, 4),
    "repetition 3": ("repetition_code:memory", 3, 5),
    "repetition 5": ("repetition_code:memory", 5, 10),
    "repetition 9": ("repetition_code:memory", 9, 20),
    "colour": ("color_code:memory_xyz", 5, 5),
}


def memory(code, noises=(0.005, 0.01, 0)):
    name, distance, rounds = CODES[code]
    return stim.Circuit.generated(
        name, distance=distance, rounds=rounds, **dict(zip(NOISES, noises, strict=True))
    )


def sample(circuit, shots=10_000, **options):
    return circuit.compile_detector_sampler(seed=1).sample(shots, **options)


def read(circuit, *arguments, **options):
    """The events that a record gives, and what is said of its repair."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = checked_record(RateModel(user_template(circuit, 1)), *arguments, **options)
    assert [str(warning.message) for warning in caught] == found.notes
    repairs = [note for note in found.notes if "accordingly" in note]
    return found.recording.events(0, found.recording.shots), " ".join(repairs)


def assert_reads(events, said, *arguments, **options):
    found, repairs = read(*arguments, **options)
    assert said in repairs and bool(said) == bool(repairs)
    assert np.array_equal(found, events)


def events_of(circuit, raw):
    """With the observables after them."""
    return circuit.compile_m2d_converter().convert(measurements=raw, append_observables=True)


def bad_chips(code, shots):
    """The raw measurements of chips that are unlike their circuit, each in its own way."""
    for noises in [(0.02, 0.001, 0), (0, 0.03, 0), (0.001, 0.001, 0.04), (1e-5, 1e-5, 0), (0.03, 0.05, 0.02)]:
        yield memory(code, noises).compile_sampler(seed=0).sample(shots)
    circuit, rng = memory(code, (0.003, 0.005, 0)), np.random.default_rng(0)
    raw = circuit.compile_sampler(seed=0).sample(shots)
    qubits = np.array(
        [t.value for item in circuit.flattened() if item.num_measurements for t in item.targets_copy()]
    )
    first, coins = qubits == qubits[0], rng.random(raw.shape)
    yield from (raw & ~first, raw | first, raw ^ first)  # one readout is stuck at 0 or at 1, or swapped
    yield from (raw ^ (first & (coins < chance)) for chance in (0.15, 0.5))
    yield raw ^ (np.isin(qubits, qubits[:2]) & (np.repeat(coins[:, ::2], 2, axis=1)[:, : len(qubits)] < 0.05))
    leaked = np.zeros(raw.shape, bool)
    for column, qubit in enumerate(qubits):
        earlier = np.flatnonzero(qubits[:column] == qubit)[-1:]
        leaked[:, column] = (leaked[:, earlier].any(axis=1) & (rng.random(shots) < 0.8)) | (
            rng.random(shots) < 0.02
        )
    yield raw ^ (leaked & (coins < 0.5))
    burst = memory(code, (0.05, 0.08, 0)).compile_sampler(seed=1).sample(shots)
    yield np.where(coins[:, :1] < 0.05, burst, raw)


@pytest.mark.parametrize("shots", [3, 300, pytest.param(20_000, marks=pytest.mark.long), 3000])
@pytest.mark.parametrize("code", CODES)
def test_a_sound_record_of_a_bad_chip_is_taken_as_it_is(code, shots):
    circuit = memory(code)
    for raw in bad_chips(code, shots):
        both = events_of(circuit, raw)
        assert_reads(both[:, :-1], "", circuit, both)
        assert_reads(both[:, :-1], "", circuit, raw, None, "measurements")


@pytest.mark.parametrize("code", CODES)
def test_each_usual_mistake_is_repaired(code, tmp_path):
    chip, path = memory(code), tmp_path / "a.b8"
    circuit = chip.without_noise()
    raw = chip.compile_sampler(seed=0).sample(10_000)
    both = events_of(chip, raw)
    events = both[:, :-1]
    mistakes = [
        (np.packbits(events, axis=1), "events", "bit order"),
        (np.packbits(both, axis=1), "events", "bit order"),
        (np.packbits(raw, axis=1), "measurements", "bit order"),
        (np.roll(both, 1, axis=1), "events", "observables before"),
        (~events, "events", "inverted"),
        (~raw, "measurements", "inverted"),
        (raw, "events", "raw measurements"),
        (both, "measurements", "detection events"),
        (raw[:, ::-1], "measurements", "last bit first"),
    ]
    for record, kind, said in mistakes:
        (np.packbits(record, axis=1, bitorder="little") if record.dtype == bool else record).tofile(path)
        for source in (record, path):
            assert_reads(events, said, circuit, source, None, kind)
    assert_reads(events, "", circuit, np.roll(both, 1, axis=1), "obs+npy")


@pytest.mark.parametrize("code", ["surface 3", "surface 5", "repetition 9", "colour"])
def test_what_no_single_repair_mends_is_refused_unless_it_is_wanted_as_it_is(code):
    circuit, rng = memory(code), np.random.default_rng(0)
    events, raw = sample(circuit), circuit.compile_sampler(seed=0).sample(10_000)
    for record, message in [
        (rng.random(events.shape) < 0.5, "nearly random.*--as-is"),
        (events[:, rng.permutation(events.shape[1])], "circuit's order.*--as-is"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(circuit, record)
        assert_reads(record, "", circuit, record, as_is=True)
    with pytest.raises(ValueError, match=r"last bit first.* and holds raw measurements"):
        read(circuit, raw[:, ::-1])


def test_a_repaired_record_gives_the_clean_ones_findings_and_a_refused_one_none(selfcal):
    circuit = memory("surface 3")
    circuit.to_file("c.stim")
    events = sample(circuit)
    for name, record in {"clean": events, "inverted": ~events}.items():
        np.save(name, record)
    np.save("shuffled", events[:, np.random.default_rng(0).permutation(40)])
    clean, repaired = (
        selfcal("diagnose", "c.stim", f"{name}.npy", "--json") for name in ("clean", "inverted")
    )
    assert "inverted" in repaired.stderr and not json.loads(clean.stdout)["gates"]
    assert {**json.loads(repaired.stdout), "warnings": []} == json.loads(clean.stdout)
    selfcal("diagnose", "c.stim", "shuffled.npy", "--dem", "a.dem", code=2)
    assert not Path("a.dem").exists()
    selfcal("diagnose", "c.stim", "shuffled.npy", "--as-is")
    with pytest.warns(UserWarning, match="are inverted"):
        assert diagnose(circuit, ~events, as_is=True).rates.mean() > 0.9

    with pytest.raises(ValueError, match="record_as_is"):
        gymnasium.make("StimCalib-v0", circuit=circuit, record="shuffled.npy")
    task = 'budget = 5000\nseeds = [0]\n[[tasks]]\nenv = "StimCalib-v0"\nargs.circuit = "c.stim"\n'
    for more, code in [("", 2), ("args.record_as_is = true", 0)]:
        Path("s.toml").write_text(f'{task}args.record = "shuffled.npy"\n{more}')
        selfcal("bench", "s.toml", "--agents", "fixed", "--out", "runs", "--workers", 1, code=code)


def test_a_shorter_circuits_record_is_refused_and_a_dead_last_readout_is_not(tmp_path):
    circuit, path = memory("surface 3"), tmp_path / "a.hits"
    events = sample(circuit)
    kept = events[~events[:, -4:].any(axis=1)]
    stim.write_shot_data_file(data=kept, path=str(path), format="hits", num_detectors=40)
    with pytest.raises(ValueError, match=r"first 36 detectors.*post-selected, give the format"):
        read(circuit, path)
    assert_reads(kept, "", circuit, path, "hits-obs")
    place_of = layout(RateModel(user_template(circuit, 1)))[1]
    dead = events & (place_of != place_of[-1])
    stim.write_shot_data_file(data=dead, path=str(path), format="hits", num_detectors=40)
    assert_reads(dead, "", circuit, path)


@pytest.mark.long
def test_raw_measurements_of_a_long_memory_with_few_prepared_states_are_read(tmp_path):
    plain = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=7, rounds=250, after_clifford_depolarization=0.004
    )
    raw = plain.compile_sampler(seed=0).sample(10).repeat(100, axis=0)
    np.packbits(raw, axis=1, bitorder="little").tofile(tmp_path / "raw.b8")
    assert np.array_equal(read_record(tmp_path / "raw.b8", plain.num_measurements), raw)
    raw = plain.compile_sampler(seed=0).sample(2000)
    np.packbits(raw, axis=1, bitorder="little").tofile(tmp_path / "raw.b8")
    assert_reads(events_of(plain, raw)[:, :-1], "", plain, tmp_path / "raw.b8", None, "measurements")


def test_public_records_and_circuits_are_taken_as_they_are(shared):
    folder = shared / "hardware"
    for circuit in ("circuit_noisy.stim", "d5/circuit_noisy.stim", "d5/circuit_ideal.stim"):
        assert read(folder / circuit, (folder / circuit).with_name("detection_events.b8"))[1] == ""
    d5 = folder / "d5"
    assert (
        read(d5 / "circuit_noisy.stim", d5 / "measurements.b8", None, "measurements", d5 / "sweep.b8")[1]
        == ""
    )
    for path in (shared / "circuits").glob("*.stim"):
        events = sample(stim.Circuit.from_file(path), 3000)
        assert_reads(events, "", path, events)


def test_mistakes_with_the_public_record_are_repaired_or_refused(shared):
    folder = shared / "hardware/d5"
    circuit, sweep = folder / "circuit_noisy.stim", read_record(folder / "sweep.b8", 25)
    events, raw = (
        read_record(folder / "detection_events.b8", 120),
        read_record(folder / "measurements.b8", 145),
    )
    first = np.column_stack([np.loadtxt(folder / "obs_flips_actual.01"), events])
    assert_reads(events, "bit order", circuit, np.packbits(events, axis=1))
    assert_reads(events, "observables before", circuit, first)
    assert_reads(events, "last bit first", circuit, raw[:, ::-1], None, "measurements", sweep)
    assert_reads(events, "raw measurements", circuit, raw, sweep=sweep)
    for wrong, message in [(None, "none were given"), (sweep[:, ::-1], "sweep bits do not fit")]:
        with pytest.raises(ValueError, match=message):
            read(circuit, raw, None, "measurements", wrong)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(memory("surface 3").detector_error_model()), "is a detector error model"),
        ("H 0\n# a note\nREPEAT 2 {\n  CX 0 1 2\n}\n", "line 4, 'CX 0 1 2'"),
        ("H 0\nREPEAT 2 {\nH 0\n}\n}\n", "line 5, '}'"),
        ("H 0\nREPEAT 2 {\nH 0\n", "line 2, 'REPEAT"),
        ("H 0\r\nHH 0", "line 2, 'HH 0'"),
    ],
    ids=["dem", "targets", "closed", "open", "name"],
)
def test_a_bad_circuit_names_its_line(text, message, tmp_path):
    for name, content in {"a.stim": text.encode(), "a.stim.gz": gzip.compress(text.encode())}.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match=message):
            circuit_of(tmp_path / name)


@pytest.mark.parametrize(("code", "places"), [("repetition 9", 8), ("surface 3", 8), ("colour", 9)])
def test_time_is_no_place(code, places):
    circuit = memory(code)
    model = RateModel(user_template(circuit, 1))
    assert len(layout(model)[0]) == places and len(model.first) <= 3 * places
    turned = stim.Circuit()  # with time first
    for item in circuit.flattened():
        arguments = item.gate_args_copy()
        turned.append(
            item.name, item.targets_copy(), np.roll(arguments, 1) if item.name == "DETECTOR" else arguments
        )
    assert np.array_equal(layout(RateModel(user_template(turned, 1)))[0], layout(model)[0])


def test_a_single_round_keeps_both_coordinates():
    lines = [f"DETECTOR({k % 2}, {k // 2}) rec[{k - 6}]" for k in range(6)]
    assert (
        len(layout(RateModel(user_template(stim.Circuit("\n".join(["M(0.1) 0 1 2 3 4 5", *lines])), 1)))[0])
        == 6
    )
