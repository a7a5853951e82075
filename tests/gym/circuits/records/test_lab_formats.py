"""Tables, NumPy's files, gzip and raw measurements give the events that Stim sampled."""

import gzip
import pickle
import tracemalloc

import gymnasium
import numpy as np
import pandas as pd
import pytest
import stim
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st

from selfcal_gym.circuits.records import (
    binary_formats,
    csv_format,
    event_counts,
    numpy_formats,
    reader,
    text_formats,
)
from selfcal_gym.circuits.records.reader import ALL_FORMATS, read_record

pytestmark = pytest.mark.filterwarnings("error")

BITS = np.random.default_rng(0).random((128, 12)) < 0.2  # 11 detectors and an observable
EVENTS, NAMES = BITS[:, :11], [f"D{k}" for k in range(11)]


def write(path, bits):
    format = path.suffix[1:]
    if format == "csv":
        np.savetxt(path, bits, "%d", ",")
    elif format in ("npy", "npz"):
        (np.save if format == "npy" else np.savez_compressed)(path, bits)
    else:
        stim.write_shot_data_file(data=bits, path=str(path), format=format, num_measurements=bits.shape[1])
    return path


def table(rows, separator=",", header=None):
    return "".join(separator.join(map(str, row)) + "\n" for row in [*[header] * bool(header), *rows])


ROWS = EVENTS.astype(int).tolist()
TABLES = {
    **{f"by {mark!r}": table(ROWS, mark) for mark in (",", ";", "\t", " ", "|", ", ", "   ")},
    "header": table(ROWS, ";", NAMES),
    "words for names": table(ROWS, ",", [f"check {chr(97 + k)}" for k in range(11)]),
    "observable": table(BITS.astype(int), ",", [*NAMES, "L0"]),
    "observable first, by name": table(np.roll(BITS.astype(int), 1, 1), ",", ["L0", *NAMES]),
    "sorted by name": table(np.array(ROWS)[:, np.argsort(NAMES)], ",", sorted(NAMES)),
    "pandas": table([[i, *row] for i, row in enumerate(EVENTS.tolist())], ",", ["", *range(11)]),
    "pandas without index": table(ROWS, ",", list(range(11))),
    "R": table([[f'"{i + 1}"', *row] for i, row in enumerate(ROWS)], " ", [f'"V{k + 1}"' for k in range(11)]),
    "numbered rows": table([[i, *row] for i, row in enumerate(ROWS)]),
    "times and notes": table([[f"12:00:{i % 60:02}", *row, '"ok, fine"'] for i, row in enumerate(ROWS)]),
    "savetxt": "# " + table([[f"{bit:.18e}" for bit in row] for row in ROWS], " ", NAMES),
    "decimal commas": table([[f"{bit},0" for bit in row] for row in ROWS], ";"),
    "quoted": table([[f'"{bit}"' for bit in row] for row in ROWS]),
    "spreadsheet": "sep=;\nRun 7;;\n;;\n" + table([[*row, "", ""] for row in ROWS], ";", NAMES) + ";;;\n",
    "joined": table(ROWS[:50], ",", NAMES) + table(ROWS[50:], ",", NAMES),
    "empty notes": table(
        [[*row, ""] for row in np.array(ROWS)[:, np.argsort(NAMES)]], ",", [*sorted(NAMES), "notes"]
    ),
    "a few notes": table([[*row, "ok" * (i == 60)] for i, row in enumerate(ROWS)], ",", [*NAMES, "notes"]),
    "an open quote": '"Run 7\n' + table(ROWS),
    "no last line ending": table(ROWS).strip(),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_however_it_was_saved(name, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_format, "CHUNK", 200)
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "a.csv").write_text(TABLES[name], encoding, newline="\r\n")
        assert np.array_equal(read_record(tmp_path / "a.csv", 11, 1), EVENTS)


def shuffled_frame(names):
    return pd.DataFrame(EVENTS, columns=names).sample(frac=1, axis=1, random_state=0)


def as_excel(path, separator, encoding):
    """Excel's CSV, CSV UTF-8 and Unicode Text have CRLF, TRUE and FALSE, and every cell of the used range."""
    frame = shuffled_frame(NAMES).map({True: "TRUE", False: "FALSE"}.get).assign(**{"T (µK)": None})
    frame.to_csv(path, sep=separator, index=False, encoding=encoding, lineterminator="\r\n")


WRITERS = {
    "savetxt.csv": lambda path: np.savetxt(path, EVENTS),
    "savetxt.csv.gz": lambda path: np.savetxt(path, BITS),
    "savetxt with names.csv": lambda path: np.savetxt(path, EVENTS[:, ::-1], header=" ".join(NAMES[::-1])),
    "pandas.csv": lambda path: pd.DataFrame(EVENTS).to_csv(path),
    "pandas with numbers shuffled.csv": lambda path: shuffled_frame(range(11)).astype(int).to_csv(path),
    "pandas with names.csv.gz": lambda path: shuffled_frame(NAMES).assign(notes=None, L0=0).to_csv(path),
    "pandas saved twice.csv": lambda path: (
        shuffled_frame(NAMES).to_csv(path),
        pd.read_csv(path).to_csv(path),
    ),
    "pandas records.npy": lambda path: np.save(path, shuffled_frame(NAMES).to_records()),
    "pandas values.npy": lambda path: np.save(path, pd.DataFrame(EVENTS)),
    "excel.csv": lambda path: as_excel(path, ",", "cp1252"),
    "excel in german.csv": lambda path: as_excel(path, ";", "utf-8-sig"),
    "excel as unicode.tsv": lambda path: as_excel(path, "\t", "utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_what_numpy_pandas_and_excel_write_reads_back(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(read_record(tmp_path / name, 11, 1), EVENTS)


def test_named_columns_in_memory_are_read_by_name_or_refused():
    frame = shuffled_frame(NAMES).assign(notes="fine")
    for source in (frame, frame.to_records()):
        assert np.array_equal(read_record(source, 11, 1), EVENTS)
    with pytest.raises(ValueError, match="11 columns named from D0 to D11"):
        read_record(frame.rename(columns={"D3": "D11"}), 11, 1)


@pytest.mark.parametrize("kind", ["int64", "uint8"])
def test_an_archives_coordinates_are_no_shots(kind, tmp_path):
    np.savez(
        tmp_path / "a.npz", shots=EVENTS, detector_coords=np.ones((11, 2), kind), detector_pairs=np.eye(11)
    )
    assert np.array_equal(read_record(tmp_path / "a.npz", 11, 1), EVENTS)


@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.npz", "a.01.gz"])
def test_a_large_record_streams(name, tmp_path, monkeypatch):
    for module in (csv_format, numpy_formats, text_formats, reader):
        monkeypatch.setattr(module, "CHUNK", 2**12)
    bits = np.tile(EVENTS, (300, 4))
    plain = write(tmp_path / name.removesuffix(".gz"), bits)
    (tmp_path / "a.01.gz").write_bytes(gzip.compress(plain.read_bytes(), 1))
    next(reader.read_chunks(tmp_path / name, 44))  # for its imports
    tracemalloc.start()
    shots = sum(map(len, reader.read_chunks(tmp_path / name, 44)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shots == len(bits) and peak < bits.size / 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,0\n0,2,0\n", "line 2, column 2 has '2'"),
        ("0,NaN,0\n0,1,0\n", "line 1, column 2 has 'NaN'"),
        ("a,b,c\nnan,nan,nan\n0,1,0\n", "line 2, column 1 has 'nan'"),
        ("#DIV/0!,1,0\n0,1,0\n", "line 1, column 1 has '#DIV/0!'"),
        ("-1,1,-1\n", "line 1, column 1 has '-1'"),
        ("0,1,0\n0,,0\n", "line 2, column 2 has ''"),
        ("0,1,0\n0,1\n", "line 2 has 2 cells"),
        ("0,1\n0,1,0\n", "first shot has 2 bits"),
        ("0,1,0,1,1\n", "first shot has 5 bits.* 3 detectors"),
        ("010\n011\n", "format as 01"),
        ("a,b,c\n", "none of its first 1 lines"),
        ("\n", "no shots"),
    ],
)
def test_a_bad_table_names_the_cause(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_record(tmp_path / "a.csv", 3)


@given(
    st.integers(1, 70),
    st.integers(0, 9),
    st.booleans(),
    st.sampled_from(["?", "u1", ">i4", "f8", "packed"]),
    st.sampled_from("CF"),
)
def test_any_array_reads_back(tmp_path_factory, detectors, observables, appended, kind, order):
    bits = np.random.default_rng(detectors).random((50, detectors + observables * appended)) < 0.3
    array = np.asarray(
        np.packbits(bits, axis=1, bitorder="little") if kind == "packed" else bits.astype(kind), order=order
    )
    if kind == "packed" and array.shape[1] == detectors and appended:
        return  # as wide as bits that are not packed
    folder = tmp_path_factory.mktemp("arrays")
    np.save(folder / "a.npy", array)
    np.savez_compressed(folder / "a.npz", array)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numpy_formats, "CHUNK", 16)
        for source in (array, array.tolist(), folder / "a.npy", folder / "a.npz"):
            assert np.array_equal(read_record(source, detectors, observables), bits[:, :detectors])


def test_an_archives_array_is_found_or_named_and_arrays_in_turn_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", events=EVENTS, measurements=~BITS, flips=BITS[:, 11], note="text")
    assert np.array_equal(read_record(tmp_path / "a.npz", 11, 1), EVENTS)
    np.savez(tmp_path / "a.npz", x=EVENTS, z=~EVENTS)
    with pytest.raises(ValueError, match=r"'x' \(128, 11\), 'z'.*npz:NAME"):
        read_record(tmp_path / "a.npz", 11, 1)
    assert np.array_equal(read_record(tmp_path / "a.npz", 11, 1, "npz:z"), ~EVENTS)
    with (tmp_path / "a.npy").open("wb") as file:
        for part in np.array_split(EVENTS, 3):
            np.save(file, part)
    with pytest.raises(ValueError, match="goes on after its first array"):
        read_record(tmp_path / "a.npy", 11)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (EVENTS.T, "transpose"),
        (EVENTS[None], "reshape"),
        (1 - 2 * EVENTS, "shot 0 has -1"),
        (EVENTS.astype(object), "object"),
        (EVENTS[:, :2].astype(np.uint8), "2 bits, but the circuit has 11"),
        (np.packbits(EVENTS, axis=1), "a one past its first 11 bits"),
        (EVENTS[:0], "no shots"),
    ],
)
def test_a_bad_array_names_the_cause(array, message, tmp_path):
    np.save(tmp_path / "a.npy", array)
    for source in (array, tmp_path / "a.npy"):
        with pytest.raises(ValueError, match=message):
            read_record(source, 11)


@pytest.mark.parametrize("format", sorted(set(ALL_FORMATS) - {"dets"}))
def test_gzip_of_any_format_reads_back_and_a_cut_file_does_not(format, tmp_path):
    data = write(tmp_path / f"a.{format}", EVENTS).read_bytes()
    (zipped := tmp_path / f"a.{format}.gz").write_bytes(gzip.compress(data))
    assert np.array_equal(read_record(zipped, 11), EVENTS)
    for content in (gzip.compress(data)[:-9], data):
        zipped.write_bytes(content)
        with pytest.raises(ValueError, match="no gzip, or is damaged"):
            read_record(zipped, 11)
    name = f"a.{format}"
    if format.startswith("np"):
        (tmp_path / name).write_bytes(data[:-9])
        with pytest.raises(ValueError, match="cut short"):
            read_record(tmp_path / name, 11)


def test_the_size_limit_holds_for_what_is_compressed(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 10_000)
    (tmp_path / "a.01.gz").write_bytes(gzip.compress(b"00000000\n" * 2000))
    np.savez_compressed(tmp_path / "a.npz", np.zeros((2000, 8), bool))
    for name in ("a.01.gz", "a.npz"):
        with pytest.raises(ValueError, match="unpacks to more than the limit"):
            read_record(tmp_path / name, 8)


def test_a_file_of_another_format_is_named(tmp_path):
    for name, format, message in [("a.01", "b8", "it is text"), ("a.csv", "01", "format as csv")]:
        with pytest.raises(ValueError, match=message):
            read_record(write(tmp_path / name, EVENTS), 11, 0, format)


@pytest.fixture(scope="module")
def run():
    """A circuit whose data start in random states; its measurements, sweep bits and events."""
    plain = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.02
    )
    sweep = np.random.default_rng(0).random((640, 3)) < 0.5
    raw = np.concatenate(
        [
            (plain[:1] + stim.Circuit(f"X {' '.join(map(str, 2 * np.flatnonzero(bits)))}") + plain[1:])
            .compile_sampler(seed=seed)
            .sample(1)
            for seed, bits in enumerate(sweep)
        ]
    )
    circuit = plain[:1] + stim.Circuit("CX sweep[0] 0 sweep[1] 2 sweep[2] 4") + plain[1:]
    events = circuit.compile_m2d_converter().convert(
        measurements=raw, sweep_bits=sweep, append_observables=False
    )
    assert events.mean() < 0.1
    return circuit, raw, sweep, events


def replay(circuit, record, **more):
    return gymnasium.make("StimCalib-v0", circuit=circuit, record=record, record_kind="measurements", **more)


def events_of(env):
    recording = env.unwrapped.device.simulator.recording
    return recording.events(0, recording.shots)


@pytest.mark.parametrize("format", ALL_FORMATS)
def test_raw_measurements_and_sweep_bits_give_stims_events(run, format, tmp_path, monkeypatch):
    circuit, raw, sweep, events = run
    monkeypatch.setattr(binary_formats, "CHUNK", 300)
    monkeypatch.setattr(event_counts, "_HELD", 100)
    env = replay(circuit, write(tmp_path / f"m.{format}", raw), sweep=write(tmp_path / f"s.{format}", sweep))
    assert np.array_equal(events_of(env), events) and np.array_equal(
        events_of(pickle.loads(pickle.dumps(env))), events
    )


def test_raw_arrays_and_what_does_not_go_with_them(run):
    circuit, raw, sweep, events = run
    env = replay(circuit, np.packbits(raw, axis=1, bitorder="little"), sweep=sweep)
    assert np.array_equal(events_of(gymnasium.make(EnvSpec.from_json(env.spec.to_json()))), events)
    for wrong, message in [
        (None, "3 sweep bits, and none"),
        (sweep[:600], "600 shots.* 640"),
        ([*sweep, *sweep], "1,280 shots.* 640"),
        (sweep[:, :2], "2 bits.* 3 sweep bits"),
    ]:
        with pytest.raises(ValueError, match=message):
            replay(circuit, raw, sweep=wrong)
    assert events_of(replay(circuit, circuit.compile_sampler(seed=0).sample(100))).mean() < 0.1  # all are 0
