"""`fdigen run` and `fdigen simulate`, against the module's own `run` on whole arrays."""

import csv
import io
import json
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import yaml

from fdigen.cli import progress
from fdigen.monitoring import monitor
from fdigen.monitoring.simulator import Simulator
from fdigen.records import decoding
from fdigen.records.read import read_recording
from tests.support import (
    SPECS,
    example,
    example_design,
    example_module,
    fdigen,
    interpreted,
    recording,
)

TCLAB = SPECS / "tclab.yaml"
SIGNALS = ["Q1", "Q2", "T1", "T2"]


def simulated(scenario="biased_sensor", seed=0):
    rows = Simulator(example_design("tclab").spec, scenario).run(seed)
    return pl.DataFrame(rows, SIGNALS, orient="row").with_columns(t=100.0 + np.arange(len(rows)))


def events(*arguments, spec=TCLAB):
    done = fdigen("run", spec, *arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)["events"]


def key(event):
    event = event if isinstance(event, dict) else event._asdict()
    return [event[name] for name in ("start", "end", "peak", "fault", "onset", "magnitude")]


def test_the_real_rig_has_eight_faults_found_and_four_quiet_runs():
    found = events(recording("tclab/faulty_0.csv"))
    firsts = [next(e for e in found if at <= e["start"] < at + 300) for at in range(300, 5100, 600)]
    assert [firsts[i]["fault"] for i in (0, 1, 4, 5)] == [
        "sensor1",
        "sensor2",
        "heater1",
        "heater2",
    ]
    assert found[0]["start"] == 300
    healthy = [recording(f"tclab/healthy_{run}.csv") for run in (0, 1, 2, 4)]
    done = fdigen("run", TCLAB, *healthy, "--fail-on-alarm")
    assert (done.status, done.out.count("no events in 5,100 samples"), done.err) == (0, 4, "")


def test_a_scenario_says_what_was_injected_and_found():
    done = fdigen("run", TCLAB, "--scenario", "biased_sensor", "--fail-on-alarm")
    lines = done.out.splitlines()
    assert (done.status, lines[0]) == (1, "Injected: sensor2 of size 3, from sample 900 on")
    assert lines[3].split()[2] == "900" and lines[3].endswith("sensor2")
    assert events("--scenario", "biased_sensor", "--threshold", "1e9") == []


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "parquet", "xlsx", "npy", "npz", "mat"])
def test_what_simulate_writes_reads_back(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    assert fdigen("simulate", TCLAB, "--scenario", "healthy", "--seed", 3, "-o", path).status == 0
    found = read_recording(path, example_design("tclab").spec)
    expected = simulated("healthy", 3).select(SIGNALS).to_numpy()
    np.testing.assert_allclose(found.rows, expected, rtol=1e-15 if suffix == "xlsx" else 0)
    assert found.times[-1] == 1999 and [p.name for p in tmp_path.iterdir()] == [path.name]


def test_chunks_give_the_rows_and_events_of_one_run(tmp_path, monkeypatch):
    frame = simulated("weak_heater")
    frame.filter(~pl.col("t").is_between(600, 609)).write_csv(tmp_path / "a.csv")
    rows = frame.select(SIGNALS).to_numpy().copy()
    rows[500:510] = np.nan
    expected = example_module("tclab").Detector().run(rows)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 3000)
    found = events(tmp_path / "a.csv", "-o", tmp_path / "out.csv")
    assert found and list(map(key, found)) == list(map(key, expected.events))
    for name in ("start", "end", "onset"):
        assert found[0][f"{name}_time"] == 100 + found[0][name]
    out = pl.read_csv(tmp_path / "out.csv", infer_schema_length=None)
    released = ["sample", "alarm", "statistic", "fault", "onset", "magnitude", "time"]
    assert out.columns == [*released, "tested", "unexplained", "extrapolated"]
    assert out["sample"].to_list() == list(range(2000))
    for name in (*released[1:-1], "unexplained", "extrapolated"):
        np.testing.assert_array_equal(out[name].to_numpy(), getattr(expected, name))


def test_overlapping_events_are_each_reported_once(tmp_path, monkeypatch):
    document = example("tclab", after_alarm="track", window=10)
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    frame, k = simulated("healthy")[:400], pl.int_range(400)
    frame = frame.with_columns(
        T1=pl.col("T1") + 5 * k.is_between(100, 250), T2=pl.col("T2") - 5 * (k >= 180)
    )
    frame.write_csv(tmp_path / "a.csv")
    module = interpreted(document)
    monkeypatch.setattr(monitor, "compile_design", lambda design: module)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 500)
    found = events(tmp_path / "a.csv", spec=tmp_path / "a.yaml")
    assert list(map(key, found)) == list(map(key, module.Detector().run(frame).events))
    assert [(e["fault"], e["start_time"]) for e in found] == [("sensor1", 200), ("sensor2", 280)]


def test_files_and_assets_each_get_their_own_detector(tmp_path):
    frames = {"a": simulated(), "b": simulated("healthy", 1)[:700], "c": simulated("weak_heater")}
    (tmp_path / "logs").mkdir()
    for name, frame in frames.items():
        frame.write_parquet(tmp_path / "logs" / f"{name}.parquet")
    mixed = pl.concat(frame.with_columns(unit=pl.lit(name)) for name, frame in frames.items())
    mixed.sort("t", maintain_order=True).write_csv(tmp_path / "fleet.csv")
    results = {name: example_module("tclab").Detector().run(f) for name, f in frames.items()}
    expected = [[name, *key(e)] for name, result in results.items() for e in result.events]
    statistics = np.concatenate([result.statistic for result in results.values()])

    found = events(tmp_path / "logs", "-j", 3, "-o", tmp_path / "files.csv")
    assert [[e["file"][-9], *key(e)] for e in found] == expected
    np.testing.assert_array_equal(pl.read_csv(tmp_path / "files.csv")["statistic"], statistics)
    found = events(tmp_path / "fleet.csv", "--by", "unit", "-o", tmp_path / "by.parquet")
    assert [[e["asset"], *key(e)] for e in found] == expected
    out = pl.read_parquet(tmp_path / "by.parquet").sort("asset", "sample")
    np.testing.assert_array_equal(out["statistic"], statistics)
    assert "--by COLUMN" in fdigen("run", TCLAB, tmp_path / "fleet.csv").err


def test_text_in_output_is_no_formula(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "a;=1", "{=1}", "plain"]
    frames = [simulated()[:3].with_columns(unit=pl.lit(name)) for name in names]
    pl.concat(frames).write_parquet(tmp_path / "a.parquet")
    for out in ("out.csv", "out.xlsx"):
        events(tmp_path / "a.parquet", "--by", "unit", "-o", tmp_path / out)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))[::3]
    assert [row["asset"] for row in rows] == ["'=1+1", "'+x", "'-x", "'@x", "a;'=1", *names[-2:]]
    assert rows[0]["onset"] == "-1"
    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet1.xml").decode()
    assert "=1+1" in sheet and "<f" not in sheet


def test_a_live_stream_tells_of_an_alarm_before_it_reads_on(tmp_path, monkeypatch):
    lines = simulated()[850:930].write_csv().encode().splitlines(keepends=True)
    lines[20] = lines[20].replace(b"\n", b",7,7\n")
    printed = []

    class Pipe(io.BufferedIOBase):
        def read1(self, size):
            printed.append(sys.stdout.getvalue())
            if not lines:
                raise KeyboardInterrupt
            return lines.pop(0)

    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Pipe()))
    done = fdigen("run", TCLAB, "-", "-o", tmp_path / "out.csv")
    assert printed[51] == "" and printed[52].startswith("alarm since sample 50 (1000 s)")
    assert done.status == 0 and done.out.endswith("standard input: 1 event in 80 samples\n")
    assert "standard input:21: this line has 7 cells" in done.err
    assert pl.read_csv(tmp_path / "out.csv").height == 80


def test_long_work_shows_progress(tmp_path, monkeypatch):
    simulated().write_csv(tmp_path / "a.csv")
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 50_000)
    assert fdigen("run", TCLAB, tmp_path / "a.csv").err == ""
    monkeypatch.setattr(progress, "LINE_EVERY", 0)
    assert "Monitoring: " in fdigen("run", TCLAB, tmp_path / "a.csv").err


def test_no_rows_give_an_empty_result(tmp_path):
    simulated()[:0].write_csv(tmp_path / "a.csv")
    assert events(tmp_path / "a.csv", "-o", tmp_path / "out.csv") == []
    head = "sample,alarm,statistic,fault,onset,magnitude,tested,unexplained,extrapolated\n"
    assert (tmp_path / "out.csv").read_text() == head


def test_arrays_of_any_type_are_converted():
    detector = example_module("tclab").Detector
    whole = np.round(simulated().select(SIGNALS).to_numpy()[:50])
    expected = detector().run(whole).statistic
    for rows in (whole.astype(int), whole.astype("f4"), np.repeat(whole, 2, axis=0)[::2]):
        np.testing.assert_array_equal(detector().run(rows).statistic, expected)
    assert len(detector().run(whole[:0])) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either DATA files or --scenario"),
        ("good.csv --scenario healthy", "either DATA files or --scenario"),
        ("--scenario helthy", "Did you mean 'healthy'"),
        ("good.csv --seed 1", "--seed is for --scenario"),
        ("good.csv --map T1", "SIGNAL=COLUMN"),
        ("good.csv --threshold nan", "--threshold"),
        ("absent.csv", "absent.csv: there is no such file"),
        ("good.csv -o good.csv", "one of the inputs"),
        ("good.csv -o out.docx", "cannot write '.docx'"),
        ("good.csv bad.csv -o kept.csv", "bad.csv:4: the time goes back"),
    ],
)
def test_bad_input_loses_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    simulated()[:5].write_csv("good.csv")
    simulated()[[0, 1, 0]].write_csv("bad.csv")
    (tmp_path / "kept.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = fdigen("run", TCLAB, *arguments.split())
    assert done.status == 2 and message in done.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
