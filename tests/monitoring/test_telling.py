"""What `fdigen run` says of its data, and how its words reach other systems."""

import io
import json
import shlex
import sys
import zipfile
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
import yaml
from python_calamine import CalamineWorkbook
from scipy.signal import lfilter

from fdigen.cli.main import main
from fdigen.errors import OutputError
from fdigen.host.shell import command_line
from fdigen.monitoring import monitor
from fdigen.records.times import readable
from fdigen.records.write import table_writer
from fdigen.report.ticks import time_ticks
from tests.c.native import native
from tests.records.support import document
from tests.support import fdigen

K = np.arange(400)


def healthy(pole=0.9):
    random, u = np.random.default_rng(0), np.sin(K / 20) + 1
    y = lfilter([0, 1], [1, -pole], u + 0.5 * random.normal(size=400)) + random.normal(size=400)
    return pl.DataFrame({"t": K, "u": u, "y": y})


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(monitor, "compile_design", native)

    def run(spec, frame, *arguments):
        (tmp_path / "a.yaml").write_text(yaml.safe_dump(spec))
        frame.write_csv("log.csv")
        return fdigen("run", "a.yaml", "log.csv", *arguments)

    return run


def test_repeated_readings_are_pointed_out_unless_the_spec_knows(run):
    held = healthy().with_columns(y=pl.col("y").gather(K // 8 * 8))
    assert "'y' repeats each reading for about 8 samples" in run(document(), held).err
    done = run(document(y={"held": True}), held)
    assert (done.out, done.err) == ("log.csv: no events in 400 samples\n", "")
    assert run(document(), healthy().with_columns(pl.col("y").round())).err == ""


def test_the_untested_share(run):
    gappy = healthy().with_columns(y=pl.when(pl.col("t") % 4 == 0).then("y"))
    assert "no events in 400 samples, of which 75% were not tested" in run(document(), gappy).out
    (found,) = json.loads(run(document(), gappy, "--json").out)["recordings"]
    assert (found["untested_samples"], found["untested_share"]) == (300, 0.75)
    done = run(document(y={"every": 4}), gappy)
    assert (done.out, done.err) == ("log.csv: no events in 400 samples\n", "")


def test_units_the_name_and_the_prediction_are_shown(run, tmp_path):
    faulty = healthy().with_columns(y=pl.col("y") + 30 * (pl.col("t") >= 200))
    done = run(document(y={"unit": "m³ <b>"}), faulty, "--plot", "a.svg", "--report", "a.html")
    assert " m³ <b>  f" in done.out and "m³ &lt;b&gt;" in (tmp_path / "a.html").read_text("utf-8")
    words = set(ElementTree.parse("a.svg").getroot().itertext())
    assert {"log.csv", "Output y (m³ <b>)", "predicted", "2 min", "sample 120"} <= words


@pytest.mark.parametrize(
    ("first", "last", "kind", "labels"),
    [
        (0, 0.03, "seconds", ["0 ms", "5 ms"]),
        (0, 1, "seconds", ["0 s", "0.2 s"]),
        (0, 240_000, "seconds", ["0 h", "12 h"]),
        (240_000, 240_300, "seconds", ["18:40\n2 d", "18:41"]),
        (500, 502, "seconds", ["500 s", "500.5 s"]),
        (86_000, 90_000, "clock", ["00:00", "00:10"]),
        (0, 3e6, "date", ["1970-01-01", "1970-01-06"]),
        (1.7e9, 1.7e9 + 30, "seconds", ["22:13:20\n2023-11-14 UTC", "22:13:25"]),
    ],
)
def test_times_are_round_and_readable(first, last, kind, labels):
    assert list(time_ticks(first, last, kind).values())[:2] == labels
    assert [readable(t) for t in (937.5, 7200.0, 240_000.0)] == [
        "937.5 s",
        "2:00:00",
        "2 d 18:40:00",
    ]


def tunable():
    spec = document() | {
        "parameters": {"a": {"value": 0.9, "range": [0, 1], "tunable": True}, "b": 1}
    }
    spec["model"]["equations"]["x"] = "a*x + b*u"
    return spec


def test_each_asset_gets_its_parameters(run, tmp_path):
    poles = {"-x": 0.2, "#2": 0.9, "c": 0.5}
    fleet = pl.concat(healthy(a).with_columns(unit=pl.lit(name)) for name, a in poles.items())
    table = pl.DataFrame({"unit": list(poles), "a": [0.2, 0.9, None]})
    with table_writer(tmp_path / "p.csv", table) as write:
        write(table[:0])
    run(tunable(), fleet, "--by=unit", "--parameters=p.csv", "--set=a=0.5", "-o", "out.csv")
    module = native(tunable())
    expected = [module.Detector(None, {"a": a}).run(healthy(a)).statistic for a in poles.values()]
    np.testing.assert_array_equal(pl.read_csv("out.csv")["statistic"], np.concatenate(expected))
    (tmp_path / "p.csv").write_text("A;file\n0,2;log\n")
    assert "no events" in run(tunable(), healthy(0.2), "--parameters=p.csv").out
    assert "no events" not in run(tunable(), healthy(0.2).with_columns(pl.col("y", "u") * 3)).out


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("file,a\nlag.csv,0.5", "p.csv: no row is for 'log.csv'. Did you mean 'lag.csv'"),
        ("file,a\nlog,2", r"p.csv:2: 'a' is 2, outside its range [0, 1]"),
        ("file,a\nlog,0.5\nb,high", "p.csv:3: 'a' must be a finite number"),
        ("file,a\nlog,0.5\nlog,0.6", "p.csv:3: 'log' has a row already"),
        ("file,b\nlog,1", "'b' is not a tunable parameter. Declare it"),
        ("log,0.5", "the table needs a header"),
    ],
)
def test_a_wrong_table_of_parameters(run, tmp_path, table, message):
    (tmp_path / "p.csv").write_text(table + "\n")
    done = run(tunable(), healthy(), "--parameters=p.csv")
    assert done.status == 2 and message in done.err


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("analyze a.yaml", rb"\u0394p"),
        ("simulate a.yaml --scenario s -o b.csv", rb"Injected: \u0394p"),
        ("run a.yaml log.csv -o -", ",Δp,".encode()),
    ],
)
def test_a_narrow_code_page_harms_no_data(run, monkeypatch, command, expected):
    scenario = {
        "samples": 9,
        "signals": {"u": 0},
        "initial": {"x": 0},
        "faults": {"Δp": {"at": 1, "size": 9}},
    }
    spec = document() | {"faults": {"Δp": {"output": "y"}}, "scenarios": {"s": scenario}}
    assert run(spec, healthy().with_columns(y=pl.col("y") + 30 * (pl.col("t") >= 200))).status == 0
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n") for _ in range(2))
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="0"):
        for name, value in (
            ("argv", ["fdigen", *command.split()]),
            ("stdout", out),
            ("stderr", err),
        ):
            patch.setattr(sys, name, value)
        main()
    out.flush()
    assert expected in out.buffer.getvalue()


def test_hints_are_quoted_for_the_shell_at_hand(monkeypatch):
    words = "fdigen", r"C:\plants\a.yaml", "my $plant's", "a b\\", "x&y"
    monkeypatch.setenv("SHELL", "/bin/sh")
    assert shlex.split(command_line(*words)) == list(words)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.delenv("SHELL")
        patch.delenv("PROMPT", raising=False)
        powershell = command_line(*words)
        patch.setenv("PROMPT", "$P$G")
        cmd = command_line(*words)
    assert powershell == r"""fdigen C:\plants\a.yaml 'my $plant''s' "a b\\" "x&y" """.strip()
    assert cmd == r"""fdigen C:\plants\a.yaml "my $plant's" "a b\\" "x&y" """.strip()


def test_any_text_stays_text_in_a_workbook(tmp_path):
    raw = '<r><t>a</t></r></is></c><c r="B2"><f>1+1</f></c><c><is><r><t>b</t></r>'
    texts = [
        raw,
        "<r>x</r>",
        "{=1}",
        "_x0041_",
        " a ",
        "a\x01b",
        "http://a.example",
        "&amp;",
        "007",
    ]
    frame = pl.DataFrame({"<r>asset</r>": texts})
    with table_writer(tmp_path / "a.xlsx", frame.clear()) as write:
        write(frame)
    cells = CalamineWorkbook.from_path(tmp_path / "a.xlsx").get_sheet_by_index(0).to_python()
    assert cells == [[text] for text in (*frame.columns, *texts)]
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    with (
        pytest.raises(OutputError, match="32,767"),
        table_writer(tmp_path / "b.xlsx", frame) as write,
    ):
        write(pl.DataFrame({"asset": ["x" * 40_000]}))


@pytest.mark.parametrize("detector", [{}, {"method": "parity", "isolation": "bank"}])
def test_of_many_outputs_the_one_at_fault_is_drawn(run, detector):
    names = [f"y{i}" for i in range(10)]
    spec = document() | {"faults": {"f": {"output": "y9"}, "g": {"output": "y0"}}}
    spec["model"] |= {
        "states": {"x": {"initial": 0, "std": 5}},
        "outputs": dict.fromkeys(names, "x"),
    }
    spec["noise"]["measurement"] = {name: {"std": 1} for name in names}
    spec["detector"] = detector | {"window": 3}
    noise = np.random.default_rng(0).normal(size=(100, 10))
    noise[50:, 9] += 20
    frame = pl.DataFrame(noise, names, orient="row").with_columns(u=0)
    assert run(spec, frame, "--plot", "a.svg").status == 0
    drawn = [text for text in ElementTree.parse("a.svg").getroot().itertext() if "Output" in text]
    assert len(drawn) == 8 and "Output y9" in drawn
