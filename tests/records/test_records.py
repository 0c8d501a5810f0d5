"""Data files as people save them, against the numbers that were saved."""

import datetime
import gzip
import io
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
import xlsxwriter

from fdigen import DataError
from fdigen.records import decoding
from fdigen.records.options import ReadOptions
from fdigen.records.read import read_chunks, read_recording, read_recordings
from fdigen.records.times import shown
from fdigen.spec.types import Reading
from tests.support import recording

SIGNALS = ("Q1", "T1")
ROWS = np.array([[50.0, 54.736], [49.75, -0.5], [1234.5, 55.0], [0.0, 1e-3]])
CLEAN = "t,Q1,T1\n0,50,54.736\n1,49.75,-0.5\n2,1234.5,55\n3,0,1e-3\n"
HEAD, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def spec(period=1.0, signals=SIGNALS):
    return SimpleNamespace(signals=signals, sample_time=period, reading=lambda name: Reading())


@pytest.fixture
def read(tmp_path):
    def read(content, period=1.0, signals=SIGNALS, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, spec(period, signals), ReadOptions(**options))

    return read


def timed(times, header="time"):
    return f"{header};Q1;T1\n" + "".join(f"{t};{i};1\n" for i, t in enumerate(times))


ALIKE = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  " + CLEAN.replace(",", "    ").replace("\n", " \n "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234", "1.234"),
    "french thousands": GERMAN.replace("1234", "1\u202f234"),
    "swiss thousands": CLEAN.replace("1234", "1'234"),
    "unicode digits": CLEAN.replace("-0.5", "−0.5").replace("55", "５５"),
    "fortran": CLEAN.replace("1e-3", "1.0D-03"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the data": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "quoted header": '"t", "Q1", " T1 "\n' + BODY,
    "units in names": "Time (s),q1 [%],T1 (degC)\n" + BODY,
    "units in names and spaces": "t (s) Q1 (%) T1 (degC)\n" + BODY.replace(",", " "),
    "wide brackets": "t,Q1（%）,T_1\n" + BODY,
    "titles": "Rig 7, run 12\nLogged:,2024-03-01\nChannels,T1\n\n" + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "units row": HEAD + "\ns,%,°C\n" + BODY,
    "underlined header": HEAD + "\n-,--,--\n" + BODY,
    "units row with a one": HEAD + "\n[s],1,-\n" + BODY,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": "# Q1, T1, t\n" + CLEAN.replace("\n2,", '\n# 5" pipe, 1, 2, 3\n% x\n// y\n2,'),
    "header as a comment": "# " + CLEAN,
    "header as a comment, spaces": "# " + CLEAN.replace(",", " "),
    "repeated header": CLEAN.replace("\n2,", f"\n{HEAD}\n2,"),
    "index column": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "notes": 't,Q1,T1,note\n0,50,54.736,"a, b\nc"\n1,49.75,-0.5,5" x\n2,1234.5,55,"\n3,0,1e-3\n',
    "no last newline": CLEAN[:-1],
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("T1", "T1 (°C)").encode("cp1252"),
    "zeros at the end": CLEAN + "\0" * 500,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("form", ALIKE)
def test_every_spelling_reads_alike(read, form):
    found = read(ALIKE[form])
    np.testing.assert_array_equal(found.rows, ROWS)
    assert found.times.tolist() == [0, 1, 2, 3]
    assert found.warnings == ()


def test_one_column(read):
    assert read("T1\n1,5\n2,25\n", signals=("T1",)).rows.tolist() == [[1.5], [2.25]]


def test_switches_are_ones_and_zeros(read):
    assert read("Q1,T1\nTRUE,1\noff,2\nOn,3\n").rows[:, 0].tolist() == [1, 0, 1]


def test_a_fraction_or_thousands_is_asked_about(read):
    text = "Q1\tT1\n1\t1,234\n2\t5,678\n"
    with pytest.raises(DataError, match=r"log.csv:2: '1,234' in column 'T1'.*--decimal"):
        read(text)
    assert read(text, decimal=",").rows[0, 1] == 1.234
    assert read(text, decimal=".").rows[0, 1] == 1234


def test_a_name_matches_only_when_unambiguous(read):
    assert read("Q1,t1,T1\n1,2,3\n").rows.tolist() == [[1, 3]]
    with pytest.raises(DataError, match=r"2 'T1 \(C\)' or 3 'T1 \(F\)'.*--map T1=2"):
        read("Q1,T1 (C),T1 (F)\n1,2,3\n")
    with pytest.raises(DataError, match=r"no column for 'T1'.*2 'Temp'.*--map T1=COLUMN"):
        read("Q1,Temp\n1,2\n")
    assert read("Q1,Temp\n1,2\n", mapping={"T1": "temp"}).rows.tolist() == [[1, 2]]


def test_the_time_is_not_taken_for_a_temperature(read):
    with pytest.raises(DataError, match="no column for 'T'"):
        read("t,Temp\n0,20\n", signals=("T",))
    assert read("t,T (K)\n0,20\n", signals=("T",)).rows.tolist() == [[20]]
    assert read("Q1,T1,T,T_h\n1,2,20,5\n1,2,20,5\n").times is None


def test_no_header_is_never_guessed(read):
    with pytest.raises(DataError, match=r"no header.*--map Q1=NUMBER --map T1=NUMBER"):
        read("1,2\n3,4\n")
    found = read("A title\n" + BODY, mapping={"Q1": "2", "T1": "3"}, time="1")
    np.testing.assert_array_equal(found.rows, ROWS)
    found = read("Bad,Bad\n1,\n3,4\n5,6\n", mapping={"Q1": "1", "T1": "2"})
    assert len(found.rows) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mapping": {"T2": "1"}}, "'T2' is not a signal"),
        ({"mapping": {"T1": "0"}}, "no column 0. They count from 1"),
        ({"mapping": {"T1": "x"}}, "no column is called 'x'"),
        ({"time_format": "fortnight"}, "neither a unit"),
        ({"time_format": "%Y-%Q"}, "log.csv"),
        ({"encoding": "hex"}, "--encoding"),
        ({"decimal": ";"}, "--decimal"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(DataError, match=message):
        read(CLEAN, **options)


@pytest.mark.parametrize("word", ["", "NaN", "NA", "#N/A", "Bad", "I/O Timeout", "#DIV/0!", "-"])
def test_missing_cells_are_counted(read, word):
    found = read(f"Q1,T1\n{word},2\n3,{word}\n{word},6\n7,8\n")
    np.testing.assert_array_equal(found.rows, [[np.nan, 2], [3, np.nan], [np.nan, 6], [7, 8]])
    assert "log.csv:2: 3 missing values from here on (Q1: 2, T1: 1)" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Q1,T1\n1,20 °C\n2,21 °C\n3,0\n", "log.csv:2: column 'T1' holds text such as '20 °C'"),
        ("Q1,T1\n1,2\n\n1,5,2,5\n3,4\n5,6\n", "log.csv:4: this line has 4 cells for 2 columns"),
        ("t Q1 T1\n0 1 2\n1 2\n2 3 4\n", "log.csv:3: this line has 2 cells for 3 columns"),
        ("", "no header and no data"),
        (bytes(range(256)), "binary data"),
        (b"PAR1 cut short", "cannot read"),
        (b"PK\x03\x04 cut short", "cannot read"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot read"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize("tail", ["4,5", "Total,1334,109\n", "End of report\n"])
def test_a_last_line_that_is_no_sample_is_left_out(read, tail):
    found = read(CLEAN + tail, time=None if tail.startswith("End") else "none")
    np.testing.assert_array_equal(found.rows, ROWS)
    assert "log.csv:6:" in found.warnings[0]


def test_no_rows(read):
    found = read(HEAD + "\n")
    assert found.rows.shape == (0, 2) and "no rows" in found.warnings[0]


@pytest.mark.parametrize("jitter", [0.0, 0.05, 0.2])
@pytest.mark.parametrize("clock", [1.0, 1.01])
def test_gaps_are_found_through_jitter_and_drift(read, monkeypatch, jitter, clock):
    random = np.random.default_rng(0)
    kept = np.flatnonzero((random.random(3000) > 0.05) | (np.arange(3000) == 0))
    kept = kept[(kept < 1000) | (kept > 1020)]
    times = 0.5 * clock * (kept + random.uniform(-jitter, jitter, len(kept)))
    text = "t,Q1,T1\n" + "".join(f"{t},{k},1\n" for t, k in zip(times, kept, strict=True))
    whole = read(text, 0.5)
    assert np.flatnonzero(np.isfinite(whole.rows[:, 0])).tolist() == kept.tolist()
    np.testing.assert_allclose(whole.times[kept], times)
    assert f"read as {kept[-1] + 1 - len(kept)} missing samples" in whole.warnings[0]
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 997)
    pieces = read(text, 0.5)
    np.testing.assert_array_equal(pieces.rows, whole.rows)
    np.testing.assert_array_equal(pieces.times, whole.times)
    assert pieces.warnings == whole.warnings


def test_a_long_gap_comes_in_bounded_chunks(tmp_path):
    (tmp_path / "a.csv").write_text(timed([0, 1, 2, 1_000_000, 1_000_001]))
    sizes = [len(chunk.rows) for chunk in read_chunks(tmp_path / "a.csv", spec(), None, print)]
    assert sum(sizes) == 1_000_002 and max(sizes) <= 100_000


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("%Y-%m-%d %H:%M:%S", "2024-03-01T00:00:00"),
        ("%Y-%m-%dT%H:%M:%S.%f", "2024-03-01T00:00:00"),
        ("%Y-%m-%dT%H:%M:%SZ", "2024-03-01T00:00:00Z"),
        ("%Y-%m-%d %H:%M:%S+02:00", "2024-02-29T22:00:00Z"),
        ("%d.%m.%Y %H:%M:%S,000", "2024-03-01T00:00:00"),
        ("%d/%m/%Y %H:%M", "2024-03-01T00:00:00"),
        ("%m/%d/%y %I:%M:%S %p", "2024-03-01T00:00:00"),
        ("%d-%b-%Y %H:%M:%S", "2024-03-01T00:00:00"),
        ("%b %d, %Y %H:%M", "2024-03-01T00:00:00"),
        ("%Y-%m-%d;%H:%M:%S", "2024-03-01T00:00:00"),
        ("%H:%M:%S", "00:00:00"),
        ("%I:%M %p", "00:00:00"),
    ],
)
def test_dates_across_midnight_with_a_gap(read, pattern, expected):
    start = datetime.datetime(2024, 2, 29, 23, 58)
    stamps = [(start + datetime.timedelta(minutes=m)).strftime(pattern) for m in (0, 1, 3, 4)]
    found = read(
        timed(stamps, "date;time" if ";" in pattern else "stamp" if "Y" in pattern else "time"), 60
    )
    np.testing.assert_array_equal(found.rows[:, 0], [0, 1, np.nan, 2, 3])
    assert shown(found.times[2], found.time_kind) == expected


def test_day_or_month_first_is_not_guessed_in_silence(read):
    text = timed([f"01/02/2024 10:00:0{s}" for s in range(3)])
    assert "month first" in read(text).warnings[0]
    found = read(text, time_format="%d/%m/%Y %H:%M:%S")
    assert (shown(found.times[0], "date"), found.warnings) == ("2024-02-01T10:00:00", ())


def test_time_units(read):
    for text, options in (
        (timed([0, 500, 1000], "Time (ms)"), {}),
        (timed([0, 500, 1000], "time_ms"), {}),
        (timed([0, 500, 1000]).replace("T1\n", "T1\nms;%;K\n"), {}),
        (timed([0, 500, 1000]), {"time_format": "ms"}),
    ):
        assert read(text, 0.5, **options).times.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.arange(50) * 3, "3 s apart, but the spec's sample_time is 1 s"),
        (np.arange(50) * 0.5, "0.5 s apart"),
        (np.arange(50) * 1.1, "1.1 s apart"),
        ([0, 2, 4], "2 s apart"),
        ([*range(400), *range(400, 1200, 2)], "log.csv:403: the rows here are 2 s apart"),
        ([0, 1, 1, 2], "log.csv:4: the time 1.0 repeats"),
        ([0, 1, 2, 1], "log.csv:5: the time goes back from 2.0 to 1.0"),
        ([0, 1, 2, 1e12], "log.csv:5: the time jumps"),
        (["noon", "later", "late"], "'noon' in column 'time' is not a time"),
    ],
)
def test_wrong_times_are_errors(read, times, message):
    with pytest.raises(DataError, match=message):
        read(timed(times))
    assert len(read(timed(times), time="none").rows) == len(times)


def test_each_asset_has_its_own_times(tmp_path):
    path = tmp_path / "fleet.csv"
    text = "unit,t,Q1,T1\n#2,0,9,9\n007,0,1,1\nЦех,5,2,2\n# a, b\n007,2,3,3\nЦех,6,4,4\n007,3,5,5\n"
    path.write_bytes(text.encode("cp1251"))
    third, first, second = read_recordings(path, spec(), ReadOptions(by="unit", encoding="cp1251"))
    assert (first.asset, second.asset, third.asset) == ("007", "Цех", "#2")
    np.testing.assert_array_equal(first.rows[:, 0], [1, np.nan, 3, 5])
    assert second.times.tolist() == [5, 6]
    assert "--encoding" in read_recordings(path, spec(), ReadOptions(by="unit"))[0].warnings[0]


def _hdf5(path, columns):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, column in columns.items():
            file[name] = column[None, :]
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "a [1].parquet": lambda path, columns: pl.DataFrame(columns).write_parquet(path),
    "a.xlsx": lambda path, columns: pl.DataFrame(columns).write_excel(path, position="B3"),
    "a.npz": lambda path, columns: np.savez(path, gain=2.0, **columns),
    "a.npy": lambda path, c: np.save(path, np.rec.fromarrays(list(c.values()), names=list(c))),
    "a.mat": lambda path, columns: scipy.io.savemat(path, columns | {"note": "rig", "k": 2}),
    "struct.mat": lambda path, columns: scipy.io.savemat(path, {"log": columns}, oned_as="column"),
    "v4.mat": lambda path, columns: scipy.io.savemat(path, columns, format="4"),
    "v73.mat": _hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
def test_binary_formats(tmp_path, name):
    SAVERS[name](tmp_path / name, {"T1": ROWS[:, 1] / 3, "t": np.arange(4.0), "Q1": ROWS[:, 0]})
    found = read_recording(tmp_path / name, spec())
    np.testing.assert_allclose(found.rows, ROWS / [1, 3], rtol=1e-15)
    assert (found.times.tolist(), found.warnings) == ([0, 1, 2, 3], ())


def test_parquet_types(tmp_path):
    start = datetime.datetime(2024, 3, 31, 0, 59, 59, tzinfo=datetime.UTC)
    moments = pl.Series([start + datetime.timedelta(seconds=s) for s in range(2)])
    columns = {"when": moments.dt.convert_time_zone("Europe/Berlin"), "Q1": [True, None]}
    pl.DataFrame(columns | {"T1": np.float32([0.5, 2])}).write_parquet(tmp_path / "a.parquet")
    found = read_recording(tmp_path / "a.parquet", spec())
    np.testing.assert_array_equal(found.rows, [[1, 0.5], [np.nan, 2]])
    assert shown(found.times[1], found.time_kind) == "2024-03-31T01:00:00Z"


def test_a_bare_matrix_is_read_in_order_with_a_warning(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(ROWS.astype(">f8")))
    found = read_recording(tmp_path / "a.npy", spec())
    np.testing.assert_array_equal(found.rows, ROWS)
    assert "read as 'Q1' and 'T1'" in found.warnings[0]
    swapped = read_recording(tmp_path / "a.npy", spec(), {"Q1": 2, "T1": 1})
    np.testing.assert_array_equal(swapped.rows, ROWS[:, ::-1])


def test_pickles_and_unequal_vectors_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", Q1=np.array([{}, {}]), T1=np.ones(2))
    with pytest.raises(DataError, match="allow_pickle"):
        read_recording(tmp_path / "a.npz", spec())
    np.savez(tmp_path / "a.npz", Q1=np.ones(3), T1=np.ones(2))
    with pytest.raises(DataError, match="have 3, 2 samples"):
        read_recording(tmp_path / "a.npz", spec())


def test_a_workbook_as_people_lay_it_out(tmp_path):
    path, start = tmp_path / "a.xlsx", datetime.datetime(2024, 1, 1, 23, 59, 59)
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy hh:mm:ss"}) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Run", 7])
        for name in ("Monday", "Tuesday"):
            rows = [["Heater log"], [], ["Time", "Q1", "T1"], ["", "%", "K"]]
            rows += [
                [start + datetime.timedelta(seconds=s), s, t] for s, t in enumerate([1, "Bad", 3])
            ]
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    with pytest.raises(DataError, match="'Monday' or 'Tuesday'. Choose with --sheet"):
        read_recording(path, spec())
    found = read_recording(path, spec(), ReadOptions(sheet="Tuesday"))
    np.testing.assert_array_equal(found.rows, [[0, 1], [1, np.nan], [2, 3]])
    assert shown(found.times[1], found.time_kind) == "2024-01-02T00:00:00"
    assert "row 6: 1 missing value" in found.warnings[0]


LOGS = {"energy_balance_data.txt": 1, "gekko_data.txt": 3, "mhe_linear_data.txt": 2}


@pytest.mark.parametrize("name", LOGS)
def test_real_logs_are_read_as_they_are(name):
    path, headless = recording(f"logs/{name}"), name.startswith("mhe")
    columns = "2345" if headless else ("Heater 1", "Heater 2", "Temperature 1", "Temperature 2")
    signals = ("Q1", "Q2", "T1", "T2")
    options = ReadOptions(dict(zip(signals, columns, strict=True)), "1" if headless else None)
    found = read_recording(path, spec(LOGS[name], signals), options)
    expected = np.loadtxt(path, delimiter=",", skiprows=int(not headless))
    np.testing.assert_array_equal(np.column_stack([found.times, found.rows]), expected[:, :5])
    assert found.warnings == ()
    with pytest.raises(DataError, match="sample_time is 1.5 s"):
        read_recording(path, spec(1.5, signals), options)
