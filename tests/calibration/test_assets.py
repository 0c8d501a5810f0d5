"""One spec for assets that differ."""

import json

import numpy as np
import polars as pl
import pytest
import yaml

from tests.calibration.test_physics import LAG, stepped
from tests.support import fdigen

GAINS = {"north": 0.7, "=south": 1.0, "007": 1.4}


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tunable = {"tau": 12, "gain": {"value": 1.3, "tunable": True}}
    (tmp_path / "lag.yaml").write_text(yaml.safe_dump(LAG | {"parameters": tunable}))
    parts = []
    for seed, (asset, gain) in enumerate(GAINS.items()):
        u, y = stepped(seed, 800).T
        parts.append(pl.DataFrame({"unit": asset, "t": np.arange(800), "u": u / gain, "y": y}))
    pl.concat(parts).write_parquet("fleet.parquet")
    return "lag.yaml", "fleet.parquet", "--by", "unit", "-o", "new.yaml"


def test_each_asset_gets_its_own_value_and_they_share_the_rest(fleet):
    options = "--fit", "tau,gain", "--false-alarm-rate", 1e-6, "--parameters-out", "own.csv"
    run = fdigen("calibrate", *fleet, *options, "--json")
    assert run.status == 0, run.err
    found = json.loads(run.out)
    assert {n: own["gain"] for n, own in found["assets"].items()} == pytest.approx(GAINS, rel=0.02)
    tau, _, process, sensor = (entry["after"] for entry in found["fitted"])
    assert (tau, sensor) == pytest.approx((10, 0.05), rel=0.05) and process < 0.005

    def events(*table):
        run = fdigen("evaluate", "new.yaml", *fleet[1:4], "--json", *table)
        return json.loads(run.out)["false_events"]

    assert events("--parameters", "own.csv") == found["verdict"]["false_events"] == 0 < events()
    assert found["simulation"]["pooled"], "so that one fit's error is not held against theirs"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fit", "tau", "--parameters-out", "own.csv"], "Name 'gain' in --fit"),
        (["--fit", "gain", "--parameters-out", "fleet.parquet"], "one of the inputs"),
        (["--fit", "gain", "--parameters-out", "own.yaml"], "cannot write '.yaml' files"),
    ],
)
def test_a_table_that_cannot_be_made_is_refused_and_nothing_is_written(
    fleet, tmp_path, options, message
):
    run = fdigen("calibrate", *fleet, *options)
    assert run.status == 2 and message in run.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fleet.parquet", "lag.yaml"]
