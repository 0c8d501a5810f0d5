"""How `run` and `watch` tell of unexplained, extrapolated, withdrawn and untested stretches."""

import json
import queue
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import yaml
from matplotlib.colors import to_rgb

from fdigen.cli import events
from fdigen.design.derive import derive
from fdigen.live import watch
from fdigen.monitoring.streams import Follower, Stream
from fdigen.records.read import Chunk
from fdigen.records.times import readable_column
from fdigen.report.drawing import COLOURS
from fdigen.report.run import RunReport
from fdigen.spec.load import load
from tests.c.native import native
from tests.support import fdigen
from tests.test_valid_when import log, plant

DOCUMENT = plant() | {"signals": {"fan": {"seen": [0.5, 1.5], "unit": "kg/s"}}}
TRACKED = plant(after_alarm="track") | {
    "faults": {n: {"output": f"y{n[-1]}"} for n in ("fa", "fb")}
}


@pytest.fixture(scope="module")
def rows():
    rows = log(1000)
    rows[600:700, 1], rows[640:650, 1] = 2.5, np.nan
    rows[645:660, 3] += 1.0
    return rows


def run(folder, rows, *options):
    (folder / "dryer.yaml").write_text(yaml.safe_dump(DOCUMENT, sort_keys=False))
    pl.DataFrame(rows, ["heat", "fan", "ya", "yb"], orient="row").write_csv(folder / "log.csv")
    return fdigen("run", folder / "dryer.yaml", folder / "log.csv", *options)


def test_run_tells_the_shares_and_the_signal_that_was_outside(tmp_path, rows):
    done = run(tmp_path, rows, "-o", tmp_path / "out.csv", "--report", tmp_path / "run.html")
    assert "10% were not tested (10% by 'valid_when'); 10% were well outside" in done.out
    assert "bias; extrapolated: fan = 2.5 kg/s (seen 0.5 to 1.5)" in done.out
    assert "could not be tested" not in done.err
    table = pl.read_csv(tmp_path / "out.csv")
    assert np.flatnonzero(table["tested"] == 0).tolist() == list(range(300, 400))
    assert np.flatnonzero(table["extrapolated"]).tolist() == list(range(600, 700))
    page = (tmp_path / "run.html").read_text()
    for words in ("fan = 2.5 kg/s", ">extrapolated</text>", ">not tested</text>", "by valid_when"):
        assert words in page

    found = json.loads(run(tmp_path, rows, "--json").out)
    assert found["recordings"][0]["invalid_share"] == 0.1
    assert [(e["extrapolated"], e["outside"]) for e in found["events"]] == [(True, {"fan": 2.5})]


def test_run_warns_of_a_condition_that_is_never_true(tmp_path, rows):
    assert "'valid_when' is never true" in run(tmp_path, rows * [1, 0, 1, 1]).err


def test_watch_gives_the_share_and_keeps_the_value_over_a_restart(monkeypatch, tmp_path, rows):
    monkeypatch.setattr(watch, "compile_design", native)
    design, voice = derive(load(DOCUMENT)), watch.Voice(print, print, print)
    settings, saved, notices, statuses = watch.Settings(2.0, state=tmp_path / "s"), None, [], []
    for part in np.split(rows, [350, 643, 655]):
        monitor = watch.Watch(design, settings, voice, queue.Queue(), None, saved)
        notices += monitor._notices(Chunk(part), monitor.bridge.detector.run(part))
        statuses.append(monitor._status())
        saved = json.loads(json.dumps(monitor._state(0.0)))
    assert [s["status"] for s in statuses[::2]] == ["untested", "alarm"]
    assert [s["invalid_share"] for s in statuses] == [0.14, 0.16, 0.15, 0.1]
    assert [s.get("extrapolated") for s in statuses] == [None, True, True, None]
    told = [(notice["status"], notice["outside"]) for notice in notices]
    assert told == [("began", {"fan": 2.5}), ("ended", {"fan": 2.5})]


@pytest.fixture
def script():
    """Plays chunks of ten samples, each with a named fault and `(start, end, fault)` events."""
    design = derive(load(TRACKED))
    module = native(design)
    follower, report = Follower(Stream("log", 0, None), design, module), RunReport(design)
    detector, report.streams = module.Detector(), [follower.stream]

    def play(named, *listed):
        result = detector.run(rows := log(10), detail=True)
        result.fault_index = np.full(10, module.FAULTS.index(named) if named else -1)
        result.events = [
            module.Event(start, end, 50.0, fault or None, start, 7.25, 0.1, (), candidates)
            for start, end, fault in listed
            for candidates in [module._Candidates(("fa", "fb"), unexplained=fault == "")]
        ]
        report(step := follower.take(Chunk(rows), result))
        return [event | {"status": status} for status, event in step.changes]

    return SimpleNamespace(play=play, spec=design.spec, stream=follower.stream, report=report)


def test_each_event_that_began_is_ended(script):
    told = script.play(None, (3, None, None))
    told += script.play("fa", (3, None, None), (12, None, "fa"))
    told += script.play("fb", (3, None, "fb"))
    told += script.play(None, (3, 30, "fb"))
    assert [(e["status"], e["start"], e["fault"], e["withdrawn"]) for e in told] == [
        ("began", 3, None, False),
        ("began", 12, "fa", False),
        ("ended", 12, "fa", True),
        ("changed", 3, "fb", False),
        ("ended", 3, "fb", False),
    ]
    notice = "withdrawn at sample 30: the alarm since sample 12, fa"
    assert events.notice(script.spec, told[2]) == notice
    assert script.stream.withdrawn == [{"fault": "fa", "start": 10, "end": 20}]
    assert (
        "withdrawn: fa from sample 10 to 20" in [*events.report(script.spec, [script.stream])][-1]
    )
    assert b">name withdrawn</text>" in script.report.html()


def test_of_events_that_began_together_one_can_be_withdrawn(script):
    script.play("fa", (3, None, "fa"), (3, None, "fb"))
    (told,) = script.play("fb", (3, None, "fb"))
    assert (told["fault"], told["withdrawn"]) == ("fa", True)


def test_an_unexplained_event_blames_nothing(script):
    script.play(None, (3, None, None))
    (told,) = script.play(None, (3, None, ""))
    assert (told["status"], told["unexplained"], told["diagnoses"]) == ("changed", True, ())
    assert events.notice(script.spec, told).endswith("unexplained: no declared fault fits, onset 3")
    page = script.report.html().decode()
    assert ">fault unexplained</text>" in page
    assert "fa, fb" not in page[: page.index("<svg")]
    assert "7.25" not in page[: page.index("<svg")]


def test_a_column_of_times_has_one_form():
    assert readable_column([5.0, 7122.0]) == ["5 s", "7122 s"]
    assert readable_column([5.0, 7122.0, None, 7283.0]) == ["0:00:05", "1:58:42", "", "2:01:23"]


def test_no_fault_is_green():
    assert not any(green > max(red, blue) for red, green, blue in map(to_rgb, COLOURS))
