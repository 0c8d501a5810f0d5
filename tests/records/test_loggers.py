"""Text as instruments lay it out: no row is lost, and no text is read, in silence."""

import datetime
import gzip

import numpy as np
import polars as pl
import pytest

from fdigen import DataError
from fdigen.errors import OutputError
from fdigen.records import decoding
from fdigen.records.times import shown
from fdigen.records.write import table_writer
from tests.records.support import lines, plant, read

ROWS = [[k % 3, k + 0.5] for k in range(30)]
TIMED = [[k, *row] for k, row in enumerate(ROWS)]
CLEAN = lines("time,u,y", TIMED)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def test_settings_beside_the_samples_are_no_header(log):
    notes = ["Length,30", "Source,U", ",", "Format,Y", "Model,X1"] + [","] * 25
    text = "".join(f"{note},,{t},{u},{y},\n" for note, (t, u, y) in zip(notes, TIMED, strict=True))
    assert read(log, content=text, mapping={"u": "5", "y": "6"}, time="4").rows.tolist() == ROWS
    with pytest.raises(DataError, match="no header"):
        read(log)


def test_a_units_row_may_hold_settings(log):
    text = lines("X,A,B,Start,Increment,\nSequence,Volt,Volt,-1e-3,1e-4", TIMED)
    found = read(log, content=text, mapping={"u": "A", "y": "B"})
    assert found.rows.tolist() == ROWS
    assert "no time column, so the rows are taken to be 1 s apart" in found.warnings[0]
    assert read(log, mapping={"u": "A", "y": "B"}, time="none").warnings == ()


def test_a_column_named_by_a_number_keeps_its_rows(log):
    found = read(log, content=lines("time,1,y", TIMED), mapping={"u": "1"})
    assert found.rows.tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n1,1,2\n" + CLEAN, "log.csv:1: left out 2 rows of numbers above the header"),
        (CLEAN + "#7,1,2\n", "log.csv:32: lines such as '#7,1,2' are taken for comments"),
        (
            "Samples,15\n" + CLEAN.replace("\n15,", "\nSamples,15\ntime,u,y\n15,"),
            "log.csv:18: lines that repeat those above the data are left out",
        ),
    ],
)
def test_what_is_left_out_is_told(log, text, message):
    found = read(log, content=text, time="none")
    assert found.rows.tolist() == ROWS and message in found.warnings[0]


@pytest.mark.parametrize("end", ["", ";;"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_lines_in_quotes(log, monkeypatch, separator, end):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 100)
    text = CLEAN.replace("y", '""y""').replace(",", separator)
    text = "[Data]\n" + "".join(f'"{line}"{end}\n' for line in text.splitlines())
    assert read(log, content=text).rows.tolist() == ROWS


@pytest.mark.parametrize("stray", [19, 17.5, 500])
def test_a_stray_time_costs_its_row_and_a_warning(log, stray):
    found = read(log, content=CLEAN.replace("\n20,", f"\n{stray},"))
    np.testing.assert_array_equal(found.rows, [*ROWS[:20], [np.nan] * 2, *ROWS[21:]])
    assert "log.csv:22: left out 1 row" in found.warnings[0]


def test_many_repeated_times_are_an_error_that_suggests_resampling(log):
    with pytest.raises(DataError, match="log.csv:3: the time 0.0 repeats.*--resample"):
        read(log, content=lines("time,u,y", [[t // 2, u, y] for t, u, y in TIMED]))
    with pytest.raises(DataError, match="0.5 s apart.*--resample"):
        read(log, content=lines("time,u,y", [[t / 2, u, y] for t, u, y in TIMED]))


def moments(step):
    start = datetime.datetime(2024, 5, 6, 23, 59, 59)
    start = start.replace(minute=0, second=0) if step > 60 else start
    return [start + datetime.timedelta(seconds=step * k) for k in range(30)]


@pytest.mark.parametrize(
    ("pattern", "step"),
    [
        *((f"%d.%m.%Y %H:%M:%S{mark}%f", 0.1) for mark in ".,:"),
        ("%H:%M:%S:%f", 0.1),
        ("%Hh%Mm%Ss", 1),
        ("%Y-%m-%d %H", 3600),
        ("%Y%m%d%H", 3600),
        ("%H", 3600),
    ],
)
def test_time_patterns(log, pattern, step):
    stamps = [m.strftime(pattern)[: -3 if "%f" in pattern else None] for m in moments(step)]
    text = lines("time;u;y", [[t, *row] for t, row in zip(stamps, ROWS, strict=True)], ";")
    found = read(log, plant(step), text, time_format=pattern)
    np.testing.assert_allclose(found.times - found.times[0], step * np.arange(30), atol=1e-6)
    assert moments(step)[0].isoformat().endswith(shown(found.times[0], found.time_kind))


@pytest.mark.parametrize("dated", [False, True])
def test_a_parquet_time_of_day(tmp_path, dated):
    frame = pl.DataFrame(ROWS, ["u", "y"], orient="row")
    stamps = pl.Series(moments(0.1))
    frame = frame.with_columns(at=stamps.dt.time(), **{"day": stamps.dt.date()} if dated else {})
    frame.write_parquet(tmp_path / "a.parquet")
    found = read(tmp_path / "a.parquet", plant(0.1))
    assert found.rows.tolist() == ROWS
    assert shown(found.times[11], found.time_kind) == "2024-05-07T" * dated + "00:00:00.1"


def test_of_two_clocks_the_one_that_resolves_a_sample_is_taken(log):
    rows = [[f"{m:%Y-%m-%d %H:%M:%S}", k / 10, *ROWS[k]] for k, m in enumerate(moments(0.1))]
    found = read(log, plant(0.1), lines("TimeStamp,Time,u,y", rows))
    np.testing.assert_allclose(found.times, np.arange(30) / 10)
    # A counter that fits must not hide a wrong rate.
    rows = [[f"{m:%Y-%m-%d %H:%M:%S}", k, *ROWS[k]] for k, m in enumerate(moments(0.1))]
    with pytest.raises(DataError, match="repeats"):
        read(log, content=lines("TimeStamp,t,u,y", rows))


def test_the_specs_column_is_overridden_by_map_and_gives_way_to_the_name(log):
    spec, text = plant(y={"column": "Level (m)"}), "t,u,y,Level (m),other\n0,1,2,3,4\n"
    assert read(log, spec, text).rows.tolist() == [[1, 3]]
    assert read(log, spec, mapping={"y": "other"}).rows.tolist() == [[1, 4]]
    assert read(log, spec, "t,u,y\n0,1,2\n").rows.tolist() == [[1, 2]]
    with pytest.raises(DataError, match=r"no column for 'y' \(as 'Level \(m\)'\)"):
        read(log, spec, "t,u,z\n0,1,2\n")


def test_blanks_between_a_slow_outputs_readings_are_not_missing(log):
    spec = plant(y={"every": 5})
    text = lines("t,u,y", [[t, u, "" if t % 5 else y] for t, u, y in TIMED])
    assert read(log, spec, text).warnings == ()
    assert "24 missing values" in read(log).warnings[0]
    assert "(y: 1), written as 'Bad'" in read(log, spec, text.replace("10.5", "Bad")).warnings[0]
    assert (
        "has 6 readings, where 'every: 2' would give 15"
        in read(log, plant(y={"every": 2}), text).warnings[0]
    )


def test_packed_text_keeps_its_separator_and_its_name(tmp_path):
    frame = pl.DataFrame({"a": [1], "b": [2]})
    with table_writer(tmp_path / "out.tsv.gz", frame.clear()) as write:
        write(frame)
    packed = (tmp_path / "out.tsv.gz").read_bytes()
    assert gzip.decompress(packed) == b"a\tb\n1\t2\n" and packed[10:18] == b"out.tsv\0"
    with pytest.raises(OutputError, match="only text"), table_writer(tmp_path / "a.npz.gz", frame):
        pass


def lvm(x="One", starts=(0, 15), clocks=(0, 15), decimal=".", separator="\t", step=1.0):
    text = f"LabVIEW Measurement\t\nSeparator\t{'Tab' if separator == chr(9) else 'Comma'}\n"
    text += f"X_Columns\t{x}\nDate\t2024/01/05\nTime\t09:00:00\n***End_of_Header***\t\n"
    for part, (start, clock) in enumerate(zip(starts, clocks, strict=True)):
        text += (
            "\t\n***Start_Special***\n7\t7\t7\n***End_Special***\nChannels\t2\nSamples\t15\t15\n"
        )
        text += f"Date\t2024/01/05\t2024/01/05\nTime\t10:00:{clock:04.1f}\t10:00:{clock:04.1f}\n"
        text += f"X0\t{start:.1f}\t{start:.1f}\nDelta_X\t{step}\t{step}\n***End_of_Header***\t\t\n"
        text += "X_Value\tu\t" + "X_Value\t" * (x == "Multi") + "y\tComment\n"
        for k, (u, y) in enumerate(ROWS[15 * part :][:15]):
            time = "" if x == "No" else start + k * step
            text += f"{time}\t{u}\t" + f"{time}\t" * (x == "Multi") + f"{y}\n"
    return text.replace(".", decimal).replace("\t", separator)


@pytest.mark.parametrize("x", ["One", "No", "Multi"])
@pytest.mark.parametrize("form", [{}, {"starts": (0, 0)}, {"decimal": ","}, {"separator": ","}])
def test_labview_segments(log, monkeypatch, x, form):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 97)
    found = read(log, content=lvm(x, **form))
    assert (found.rows.tolist(), found.times.tolist()) == (ROWS, list(range(30)))
    assert found.warnings == ()
    assert read(log, mapping={"u": "2", "y": "4" if x == "Multi" else "3"}).rows.tolist() == ROWS


def test_labviews_times_are_checked(log):
    with pytest.raises(DataError, match="0.001 s apart, but the spec's sample_time is 1 s"):
        read(log, content=lvm("No", step=0.001))
    assert len(read(log, content=lvm(starts=(0, 0), clocks=(0, 40))).rows) == 55
    assert "cut short" in read(log, content=lvm() + "30.0\t1").warnings[0]
