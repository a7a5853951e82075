"""A record that is not what it is taken for gets its cause named, and one that is gets no warning."""

import gzip
import warnings

import numpy as np
import pytest
import stim

from selfcal_gym.circuits.checked_record import checked_record
from selfcal_gym.circuits.codes.user_circuit import circuit_of, user_template
from selfcal_gym.circuits.layout import layout
from selfcal_gym.circuits.rates.model import RateModel

NOISES = (
    "after_clifford_depolarization",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)
CODES = {
    "surface 3": ("surface_code:rotated_memory_z", 3, 5),
    "surface 5": ("surface_code:rotated_memory_x", 5, 4),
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


def said(circuit, *arguments):
    """All warnings, or the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            checked_record(RateModel(user_template(circuit, 1)), *arguments)
        except ValueError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("code", CODES)
def test_a_chip_that_is_merely_unlike_its_circuit_raises_no_doubt(code):
    for circuit in (memory(code), memory(code, (0, 0, 0))):
        for noises in [(0.005, 0.01, 0), (0.02, 0.001, 0), (0.001, 0.03, 0.03), (1e-5, 1e-5, 0)]:
            for shots in (3, 100, 20_000):
                assert said(circuit, sample(memory(code, noises), shots)) == ""
        for noises in [(0.005, 0.01, 0), (0.001, 0.03, 0), (0, 0.03, 0), (0.02, 0.001, 0.02)]:
            raw = memory(code, noises).compile_sampler(seed=0).sample(5000)
            assert "seems to" not in said(circuit, raw, None, "measurements")


@pytest.mark.parametrize("noiseless", [False, True])
@pytest.mark.parametrize("code", CODES)
def test_the_usual_mistakes_are_named(code, noiseless, tmp_path):
    chip, path = memory(code), tmp_path / "a.b8"
    circuit = chip.without_noise() if noiseless else chip
    events, both = sample(chip), sample(chip, append_observables=True)
    for bits in (events, both):
        np.packbits(bits, axis=1).tofile(path)
        assert "bit order" in said(circuit, np.packbits(bits, axis=1)) and "bit order" in said(circuit, path)
    first = np.roll(both, 1, axis=1)
    np.packbits(first, axis=1, bitorder="little").tofile(path)
    assert "observables before" in said(circuit, first) and "observables before" in said(circuit, path)
    assert said(circuit, path, "obs+b8") == ""

    np.packbits(chip.compile_sampler(seed=0).sample(10_000), axis=1, bitorder="little").tofile(path)
    assert "seems to hold raw measurements" in said(circuit, path)
    assert "seems to hold detection events" in said(circuit, both, None, "measurements")

    rng = np.random.default_rng(0)
    assert "nearly random" in said(circuit, rng.random(events.shape) < 0.5)
    assert "inverted" in said(circuit, ~events)
    assert "circuit's order" in said(circuit, events[:, rng.permutation(events.shape[1])])
    assert "post-selected" in said(circuit, events[~events[:, 4:8].any(axis=1)])


def test_a_silent_end_is_post_selection_where_the_width_is_stated(tmp_path):
    circuit, path = memory("surface 3"), tmp_path / "a.hits"
    events = sample(circuit)
    kept = events[~events[:, -4:].any(axis=1)]
    stim.write_shot_data_file(data=kept, path=str(path), format="hits", num_detectors=40)
    assert "first 36 detectors" in said(circuit, path) and "post-selected, give the format" in said(
        circuit, path
    )
    for arguments in ([kept], [path, "hits-obs"]):
        assert said(circuit, *arguments).startswith("no shot has an event in D36, D37, D38, D39, though")


def test_public_records_and_circuits_raise_no_doubt(shared):
    folder = shared / "hardware"
    for circuit in ("circuit_noisy.stim", "d5/circuit_noisy.stim", "d5/circuit_ideal.stim"):
        assert said(folder / circuit, (folder / circuit).with_name("detection_events.b8")) == ""
    for path in (shared / "circuits").glob("*.stim"):
        assert said(path, sample(stim.Circuit.from_file(path), 3000)) == "", path


def test_mistakes_with_the_public_record_are_named(shared):
    folder = shared / "hardware/d5"
    events = np.fromfile(folder / "detection_events.b8", np.uint8).reshape(-1, 15)
    bits = np.unpackbits(events, axis=1, bitorder="little")
    assert "bit order" in said(folder / "circuit_noisy.stim", np.packbits(bits, axis=1))
    first = np.column_stack([np.loadtxt(folder / "obs_flips_actual.01"), bits])
    assert "observables before" in said(folder / "circuit_noisy.stim", first)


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
    for content in (text.encode(), gzip.compress(text.encode())):
        (tmp_path / "a.stim").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            circuit_of(tmp_path / "a.stim")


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
