"""`--truth`, `--healthy` and `--exclude`, on logs whose incidents are known to the sample."""

import datetime
import json
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
import scipy.io
import yaml

import fdigen
from fdigen.evaluation.labelled import gather_labelled
from fdigen.records.options import ReadOptions
from tests.support import fdigen as command

METER = {
    "name": "meter",
    "sample_time": 2,
    "inputs": ["u"],
    "model": {"kind": "static", "outputs": {"y": "u", "v": "2*u"}},
    "noise": {"measurement": {"y": {"std": 0.1}, "v": {"std": 0.1}}},
    "faults": {"bias": {"output": "y"}, "drift": {"output": "v"}},
    "detector": {"window": 1, "threshold": 25},
}
# Its start is known closely, and it is driven by the time.
LAG = {
    "fdigen": 1,
    "inputs": ["u"],
    "model": {
        "kind": "difference",
        "states": {"x": {"initial": 0, "std": 0.01}},
        "equations": {"x": "0.9*x + u[k-1] + sin(t/7)"},
        "outputs": {"y": "x"},
    },
    "noise": {"process": {"x": {"std": 0.05}}, "measurement": {"y": {"std": 0.1}}},
    "faults": {"bias": {"output": "y"}},
    "detector": {"window": 10},
}
TRUTH = ("--truth", "state")


def meter(labels, biased=(), well=""):
    """400 exact readings. `labels` are by stretch of samples."""
    u, y, state = np.arange(400.0) % 7, np.zeros(400), [well] * 400
    for (start, end), label in labels.items():
        state[start:end] = [label] * (end - start)
    for start, end in biased:
        y[start:end] = 5
    return pl.DataFrame(
        {"t": 100 + 2.0 * np.arange(400), "u": u, "y": u + y, "v": 2 * u}
    ).with_columns(state=pl.Series(state))


def lag(noise):
    """A fault from 500 to 700 moves the state, and spoils the readings."""
    u, x, rows = 1 + np.sin(np.arange(1500) / 30), 0.0, []
    for k in range(1500):
        faulty = 500 <= k < 700
        rows.append((k, u[k], x + noise(0.1) + 9 * faulty, "bias" * faulty))
        x = 0.9 * x + u[max(k - 1, 0)] + np.sin(k / 7) + noise(0.05) + 3 * faulty
    return pl.DataFrame(rows, ["t", "u", "y", "state"], orient="row")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meter.yaml").write_text(yaml.safe_dump(METER, sort_keys=False))
    return tmp_path


def evaluated(log, *options):
    log.write_csv("log.csv")
    return command("evaluate", "meter.yaml", "log.csv", "--runs", 2, *options)


def labels_of(data, healthy=(), exclude=(), **options):
    marks = "state", healthy, exclude, ReadOptions(**options)
    return gather_labelled(fdigen.load(METER), data, lambda warning: None, *marks)


def test_each_incident_is_answered_for():
    labels = {(50, 70): "bias", (100, 120): "007", (150, 170): "drift", (200, 220): "bias"}
    log = meter(labels | {(390, 400): "bias"}, [(53, 74), (150, 170), (195, 220), (395, 400)])
    found = json.loads(evaluated(log, *TRUTH, "--json").out)
    keys = "start", "end", "truth", "found", "delay", "named", "right", "cleared"
    assert [tuple(one[key] for key in keys) for one in found["incidents"]] == [
        (50, 70, "bias", True, 3, "bias", True, 4),
        (100, 120, "007", False, None, None, None, 0),
        (150, 170, "drift", True, 0, "bias", False, 0),
        (200, 220, "bias", False, None, None, None, 0),
        (390, 400, "bias", True, 5, "bias", True, None),
    ]
    assert (found["false_events"], found["samples"], found["alarm_share"]) == (1, 310, 9 / 310)
    assert found["incidents"][0]["start_time"] == 200 and not found["passed"]
    in_memory = fdigen.evaluate(METER, data=log, runs=2, truth="state").as_data()["incidents"]
    assert [[one[k] for k in keys] for one in in_memory] == [
        [one[k] for k in keys] for one in found["incidents"]
    ]


def test_the_text_and_the_page_keep_labels_as_text(folder):
    log = meter({(50, 70): "<b>$x$</b>, #1", (200, 220): "bias"}, [(50, 70), (195, 220)], "Normal")
    done = evaluated(log, *TRUTH, "--healthy", "Normal", "--report", "page.html")
    page = (folder / "page.html").read_text()
    for text in (" ".join(done.out.split()), page):
        assert "It finds 1 of 2 incidents. 360 healthy samples" in text
        assert "1 false event, and 1.4% of them alarm" in text and "no, already on" in text
    assert "<b>$x$</b>" in done.out and "&lt;b&gt;$x$" in page and "<b>$x$" not in page


def test_a_gap_does_not_hide_an_alarm_that_was_on():
    log = meter({(200, 220): "bias"}, [(190, 220)]).filter(~pl.col("t").is_between(490, 498))
    (incident,) = json.loads(evaluated(log, *TRUTH, "--json").out)["incidents"]
    assert (incident["start"], incident["found"], incident["already_on"]) == (200, False, True)


@pytest.mark.parametrize("kind", ["csv", "parquet", "npz", "mat", "table"])
@pytest.mark.parametrize(
    ("well", "ill", "text"),
    [("0", "leak", "leak"), (0.0, 2.0, "2"), (np.nan, 1.5, "1.5"), (False, True, None)],
)
def test_labels_of_any_type_in_any_file(kind, well, ill, text):
    log, data = meter({(5, 9): ill}, well=well), f"log.{kind}"
    arrays = {name: np.array(log[name].to_list()) for name in log.columns}
    if kind == "npz":
        np.savez(data, **arrays)
    elif kind == "mat":
        scipy.io.savemat(data, arrays)
    elif kind == "table":
        data = arrays
    else:
        getattr(log.fill_nan(None), f"write_{kind}")(data)
    (one,) = labels_of(data)
    assert np.flatnonzero(one.labels != "").tolist() == [5, 6, 7, 8]
    assert text is None or one.labels[5].removesuffix(".0") == text


@pytest.mark.parametrize(("step", "samples"), [(0.5, [10]), (6, [120, 121, 122])])
def test_labels_survive_resampling(step, samples):
    log = meter({(40, 41): "bias"}).with_columns(t=step * np.arange(400))
    log.reverse().write_csv("log.csv")
    (one,) = labels_of("log.csv", resample=True)
    assert np.flatnonzero(one.labels == "bias").tolist() == samples


def test_labels_follow_their_assets_and_long_tables():
    logs = [meter({(n, n + 1): "bias"}).with_columns(unit=n) for n in (3, 8)]
    long = pl.concat(logs).unpivot(["u", "y", "v"], index=["t", "unit", "state"]).sort("t")
    long.write_csv("log.csv")
    found = labels_of("log.csv", by="unit", tag="variable", value="value")
    assert [np.flatnonzero(one.labels != "").tolist() for one in found] == [[3], [8]]


def test_a_slow_channel_of_labels_holds():
    nptdms = pytest.importorskip("nptdms")
    values = dict.fromkeys("uyv", (np.arange(40.0), 2.0)) | {
        "state": (np.array([0, 3, 0, 0]), 20.0)
    }
    with nptdms.TdmsWriter("log.tdms") as file:
        for name, (data, step) in values.items():
            clock = {"wf_increment": step, "wf_start_offset": 0.0}
            file.write_segment([nptdms.ChannelObject("rig", name, data, clock)])
    (one,) = labels_of("log.tdms")
    assert np.flatnonzero(one.labels == "3").tolist() == list(range(10, 20))


def test_excluded_stretches_count_for_nothing():
    log = meter({(50, 70): "bias", (300, 310): "bias"}, [(50, 70), (100, 110), (300, 310)])
    options = "--exclude", "200..238", "--exclude", "5min..318", "--exclude", "690..702"
    found = json.loads(evaluated(log, *TRUTH, *options, "--json").out)
    assert (found["false_events"], found["samples"]) == (0, 355)
    assert [(one["start"], one["delay"]) for one in found["incidents"]] == [(302, 0)]
    result = fdigen.evaluate(METER, data=log, runs=2, exclude=[(100, 220), "600..620"])
    assert result.false_events == 0


def test_dates_are_excluded():
    noon = datetime.datetime(2024, 3, 1, 12)
    times = [noon + datetime.timedelta(seconds=2 * k) for k in range(400)]
    meter({}).with_columns(t=pl.Series(times)).write_csv("log.csv")
    (one,) = labels_of("log.csv", exclude=["2024-03-01 12:01..2024-03-01T12:01:04"])
    assert np.flatnonzero(~one.kept).tolist() == [30, 31, 32]


@pytest.mark.parametrize("verb", [["evaluate"], ["calibrate", "-o", "new.yaml"]])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--truth", "label"], "no column is called 'label'"),
        (["--truth", "y"], "holds a signal"),
        (TRUTH, "no row is healthy. The labels are 'Normal'"),
        (["--healthy", "Normal"], "goes with --truth"),
        *((["--exclude", text], "write FROM..TO") for text in ("5", "a..b", "1..", "1..2..3")),
        (["--exclude", "300..200"], "is empty"),
        (["--exclude", "0..50"], "holds no sample. log.csv runs from 100 s to 898 s"),
        (["--exclude", "0..1h"], "leaves no sample"),
    ],
)
def test_mistakes_are_named(verb, options, words):
    meter({}, well="Normal").write_csv("log.csv")
    done = command(*verb, "meter.yaml", "log.csv", *options)
    assert done.status == 2 and words in done.err


@pytest.mark.parametrize("marks", [{"truth": "state"}, {"exclude": (500, 699)}])
def test_calibration_resumes_at_the_right_time_from_an_unknown_state(marks):
    random = np.random.default_rng(0)
    log = lag(lambda std: random.normal(0, std))
    result = fdigen.calibrate(LAG, log, **marks)
    assert [one.after for one in result.fitted] == pytest.approx([0.05, 0.1], rel=0.2)
    assert result.validation.peak < 25 and result.on_logs.false_events == 0
    # Beside the incident, three time constants are left out.
    assert result.on_logs.samples == 1500 - 200 - 28 >= result.validation.samples
    assert fdigen.evaluate(result.spec, data=log, runs=2, **marks).false_events == 0


@pytest.mark.parametrize("flow", [False, True])
def test_a_calibrated_spec_keeps_its_name(folder, flow):
    random = np.random.default_rng(1)
    lag(lambda std: random.normal(0, std)).write_csv("log.csv")
    (folder / "tank.yaml").write_text(yaml.safe_dump(LAG, default_flow_style=flow, sort_keys=False))
    done = command(
        "calibrate", "tank.yaml", "log.csv", *TRUTH, "-o", "2.yaml", "--report", "a.html"
    )
    assert done.status == 0 and "Another 228 are left out" in " ".join(done.out.split())
    assert fdigen.load("2.yaml").name == "tank"


@pytest.mark.parametrize(
    ("well", "healthy"),
    [("NaN", []), ("-0,00", []), ("+.0e0", []), ("normal", ["Normal"]), ("-1", ["-1.00"])],
)
def test_a_label_is_healthy_however_it_is_spelt(well, healthy):
    meter({(5, 9): "2.000000"}, well=well).write_csv("log.csv")
    (one,) = labels_of("log.csv", healthy)
    assert one.labels.tolist() == [""] * 5 + ["2"] * 4 + [""] * 391


@pytest.mark.parametrize("resample", [False, True])
def test_the_times_of_a_channel_of_labels_are_no_samples(resample):
    asammdf = pytest.importorskip("asammdf")
    log, warnings = meter({}), []
    with asammdf.MDF() as file:
        file.append([asammdf.Signal(log[c].to_numpy(), log["t"].to_numpy(), name=c) for c in "uyv"])
        file.append([asammdf.Signal([1, 0, 1, 0, 1], [50, 90.5, 110.7, 118.3, 950], name="state")])
        file.save("log.mf4")
    marks = "state", (), (), ReadOptions(resample=resample)
    (one,) = gather_labelled(fdigen.load(METER), "log.mf4", warnings.append, *marks)
    np.testing.assert_array_equal(one.rows, log.select("u", "y", "v"))
    assert np.flatnonzero(one.labels == "1").tolist() == [5, 6, 7, 8]
    assert resample or not warnings


@pytest.mark.parametrize(("start", "false_events"), [(73, 0), (74, 1)])
def test_an_event_is_not_false_while_the_window_holds_an_incident(start, false_events):
    log = meter({(50, 70): "bias"}, [(start, start + 1)])
    spec = METER | {"detector": {"window": 5, "threshold": 25}}
    result = fdigen.evaluate(spec, data=log, runs=2, truth="state")
    assert result.false_events == false_events and result.alarm_share > 0


def test_the_page_plots_incidents_against_alarms(folder):
    labels = {(0, 10): "drift", (50, 70): "<i>$^$\a", (390, 400): "bias"}
    log = meter(labels, [(0, 10), (170, 175)]).with_columns(unit=pl.lit("north"))
    logs = pl.concat([log, meter({}).with_columns(unit=pl.lit("south"))])
    done = evaluated(logs, *TRUTH, "--by", "unit", "--exclude", "700..720", "--report", "a.html")
    assert "It gives 1 incident a wrong name." in " ".join(done.out.split())
    page = (folder / "a.html").read_text()
    (plot,) = re.findall(r'<svg[^>]*"The alarms.*?</svg>', page, re.DOTALL)
    texts = [text.text for text in ElementTree.fromstring(plot).findall(".//{*}text")]
    assert "log.csv (north)" in texts and "\a" not in page
    lanes = ["truth: <i>$^$?", "truth: drift", "truth: bias", "alarm: bias", "a false event starts"]
    assert texts[:6] == [*lanes, "excluded"]
