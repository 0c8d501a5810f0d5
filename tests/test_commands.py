"""Options that only pass through the command line, to work that other tests check."""

import json

import numpy as np
import pytest
import yaml

from tests.records.support import document, lines
from tests.support import fdigen


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lag.yaml").write_text(yaml.safe_dump(document()))
    return tmp_path


def uneven(folder, form, outputs):
    """Writes a log with a reading of `y` each second and of `u` twice as often: its arguments."""
    rows = [(k, "y", y) for k, y in enumerate(outputs)]
    rows = sorted(rows + [(k / 2 + 0.1, "u", 0) for k in range(2 * len(outputs) - 1)])
    if form == "long":
        (folder / "log.csv").write_text(lines("time,name,reading", rows))
        return "log.csv", "--tag", "name", "--value", "reading"
    wide = [(t, v, "") if name == "u" else (t, "", v) for t, name, v in rows]
    (folder / "log.csv").write_text(lines("time,u,y", wide))
    return "log.csv", "--resample"


@pytest.mark.parametrize("form", ["wide", "long"])
def test_run_resamples(folder, form):
    done = fdigen("run", "lag.yaml", *uneven(folder, form, [0] * 40 + [30] * 20), "--json")
    found = json.loads(done.out)
    assert found["recordings"][0]["samples"] == 60
    assert [(event["onset"], event["onset_time"]) for event in found["events"]] == [(40, 40)]


@pytest.mark.parametrize("form", ["wide", "long"])
def test_calibrate_resamples(folder, form):
    log = uneven(folder, form, np.random.default_rng(0).normal(0, 3, 400).tolist())
    assert fdigen("calibrate", "lag.yaml", *log, "-o", "new.yaml").status == 0
    noise = yaml.safe_load((folder / "new.yaml").read_text())["noise"]
    assert noise["measurement"]["y"]["std"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("alone", [[], ["--structure"]])
def test_analyze_lists_mso_sets_when_asked(alone):
    def structure(*options):
        return json.loads(fdigen("analyze", "lag.yaml", "--json", *options).out)["structure"]

    assert "mso" not in structure(*alone)
    assert structure(*alone, "--mso")["mso"] == [["x", "y"]]


@pytest.mark.parametrize("command", ["run", "watch"])
@pytest.mark.parametrize("threshold", ["-1", "nan"])
def test_a_threshold_is_checked_before_anything_is_opened(command, threshold):
    done = fdigen(command, "absent.yaml", "--threshold", threshold)
    assert (done.status, done.err) == (2, "--threshold must be a number from 0 up\n")
