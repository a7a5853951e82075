"""Files that Stim wrote read back as they were, and files that do not fit say how."""

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from selfcal_gym.circuits.records import binary_formats, reader, text_formats
from selfcal_gym.circuits.records.reader import FORMATS, read_record

TEXT = ("01", "hits", "dets")
pytestmark = pytest.mark.filterwarnings("error")


def sampled(rounds, shots=1920, p=0.01):
    """8 detectors a round, and then one observable."""
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=rounds, after_clifford_depolarization=p
    )
    return circuit.compile_detector_sampler(seed=rounds).sample(shots, append_observables=True)


def write(path, bits, observables=0):
    counts = {"num_detectors": bits.shape[1] - observables, "num_observables": observables}
    stim.write_shot_data_file(data=bits, path=str(path), format=path.suffix[1:], **counts)
    return path


@pytest.mark.parametrize("appended", [0, 1])
@pytest.mark.parametrize("format", FORMATS)
def test_every_format_reads_back_across_chunks(format, appended, tmp_path, monkeypatch):
    for module in (binary_formats, text_formats):
        monkeypatch.setattr(module, "CHUNK", 4099)
    bits = sampled(5)
    path = write(tmp_path / f"a.{format}", bits[:, : 40 + appended], appended)
    assert np.array_equal(read_record(path, 40, 1), bits[:, :40])


@given(st.sampled_from(FORMATS), st.integers(1, 600), st.integers(0, 9), st.booleans(), st.floats(0, 0.6))
def test_any_width_reads_back_or_asks(tmp_path_factory, format, detectors, observables, appended, rate):
    bits = np.random.default_rng(detectors).random((128, detectors + observables * appended)) < rate
    path = write(tmp_path_factory.mktemp("any") / f"a.{format}", bits, observables * appended)
    try:
        found = read_record(path, detectors, observables)
    except ValueError as error:
        assert f"{format}+obs" in str(error)
        found = read_record(path, detectors, observables, format + ("+obs" if appended else "-obs"))
    assert np.array_equal(found, bits[:, :detectors])


def test_a_size_that_fits_both_widths_is_told_by_its_padding_or_refused(tmp_path):
    bits = sampled(5, 30 * 64)
    for kept in (40, 41):
        path = write(tmp_path / "a.b8", bits[:, :kept], kept - 40)
        assert np.array_equal(read_record(path, 40, 1), bits[:, :40])
    path = write(tmp_path / "a.b8", np.zeros((30, 40), bool))
    with pytest.raises(ValueError, match=r"40 bits, or 41 .* b8-obs or b8\+obs"):
        read_record(path, 40, 1)
    assert [len(read_record(path, 40, 1, format)) for format in ("b8-obs", "b8+obs")] == [30, 25]


@pytest.mark.parametrize("format", TEXT)
def test_text_reads_alike_however_it_was_saved(format, tmp_path, monkeypatch):
    monkeypatch.setattr(text_formats, "CHUNK", 97)
    bits = sampled(1, 100)[:, :8]
    text = (path := write(tmp_path / f"a.{format}", bits)).read_text()
    for ending, encoding in zip(
        ("\r\n", "\r", "\r\r\n", " \n", "\r\n"),
        ("utf-8-sig", "ascii", "ascii", "utf-16-be", "utf-16"),
        strict=True,
    ):
        path.write_bytes(text.replace("\n", ending).encode(encoding))
        if (format, ending) == ("hits", "\r"):
            with pytest.raises(ValueError, match="line 1"):
                read_record(path, 8, 1)
        else:
            assert np.array_equal(read_record(path, 8, 1), bits)


@pytest.mark.parametrize("format", [*TEXT, "r8"])
def test_a_wider_file_is_refused_where_it_shows_its_width(format, tmp_path):
    path = write(tmp_path / f"a.{format}", sampled(6)[:, :48])
    with pytest.raises(ValueError, match=r"4[0-8] bits.* 40 detectors"):
        read_record(path, 40, 1)


@pytest.mark.parametrize("format", ["b8", "ptb64"])
def test_the_circuit_gives_the_width_whatever_pattern_the_events_have(format, tmp_path):
    bits = np.tile(sampled(3)[:64, :24], (30, 2))
    assert np.array_equal(read_record(write(tmp_path / f"a.{format}", bits), 48), bits)


def test_ones_in_the_padding_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"past its first 38 bits.* 38 detectors"):
        read_record(write(tmp_path / "a.b8", sampled(5)[:, :40]), 38)


@pytest.mark.parametrize(
    ("format", "cut", "message"),
    [
        ("01", 5, "line 1,920 has 37 bits.* 41 bits"),
        ("01", 2, "line 1,920 has 40 bits and an earlier one has 41"),
        (
            "b8",
            5,
            "11,515 bytes leave 1 over, at 6 for a shot",
        ),  # a whole number of shots without observables
        ("ptb64", 8, "9,832 bytes leave 320 over, at 328 for 64 shots"),
        ("r8", 1, "after 1,919 shots, with 41 bits"),
        ("hits", 2, "1,919 whole lines, and line 1,920"),
        ("dets", 5, "1,919 whole lines, and line 1,920"),
    ],
)
def test_a_cut_file_is_refused(format, cut, message, tmp_path):
    bits = sampled(5)
    bits[-1, -2:] = True
    path = write(tmp_path / f"a.{format}", bits, 1)
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(ValueError, match=message):
        read_record(path, 40, 1)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.dat", b"01\n", "names no format.*b8, r8"),
        ("a.01", b"\n", "no shots"),
        ("a.b8", b"", "no shots"),
        ("a.01", b"01\n\n0,1\n", "line 3, '0,1'"),
        ("a.hits", b"1\n" + b"9" * 30 + b"\n", "line 2"),
        ("a.dets", b"shot D0\nshot M1\n", "line 2, 'shot M1'"),
        ("a.dets", bytes(range(256)), "line 1"),
    ],
)
def test_bad_files_name_the_cause(name, data, message, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_record(tmp_path / name, 2)


def test_limits_and_the_progress_bar(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "a.hits").write_text("\n" * 100)
    monkeypatch.setattr(reader, "_SLOW_BYTES", 10)
    monkeypatch.setenv("FORCE_COLOR", "1")  # as on a terminal
    monkeypatch.setenv("TERM", "xterm")
    assert len(read_record(path, 80)) == 100 and "record" in capsys.readouterr().err
    for limit, message in [(999, "shots exceed the limit"), (99, "at most")]:
        monkeypatch.setattr(reader, "MAX_BYTES", limit)
        with pytest.raises(ValueError, match=message):
            read_record(path, 80)
    with pytest.raises(ValueError, match="No such file"):
        read_record(tmp_path / "missing.b8", 80)


def test_blank_lines_at_the_end_of_hits_are_shots_unless_the_others_are_all_busy(tmp_path, monkeypatch):
    monkeypatch.setattr(text_formats, "CHUNK", 7)
    for text, shots in [("1,2\n" * 100 + "\n\n", 100), ("1,2\n\n" * 50 + "\n\n", 102)]:
        (path := tmp_path / "a.hits").write_text(text)
        assert len(read_record(path, 8)) == shots
