"""Dirt in a log is found and costs little, and the model's own error stays in."""

import json
from functools import cache

import numpy as np
import polars as pl
import pytest
import yaml

import fdigen
from fdigen.calibration.fit.variables import Variables
from tests.calibration import plants
from tests.support import fdigen as command

DIRT = ("frozen", "code", "bias", "small bias", "noise", "bursts", "mixed bursts", "gaps")


@cache
def variables(plant):
    return Variables(fdigen.load(plants.spec(plant)), ["gain"])


def left_out(fit):
    found = np.zeros(plants.SAMPLES, dtype=bool)
    for one in fit.stretches:
        found[one.start : one.end] |= one.left_out
    return found


@pytest.mark.parametrize("plant", ["lag", "twin", "tank"])
def test_a_clean_log_loses_nothing(plant):
    for seed in range(20, 26):
        assert not plants.screened_fit(variables(plant), plants.rows(plant, seed)).stretches


@pytest.mark.parametrize("kind", DIRT[:-1])
@pytest.mark.parametrize("plant", ["lag", "twin"])
def test_dirt_is_placed_and_named_and_does_not_bend_the_fit(plant, kind):
    for seed in range(20, 23):
        rows, wrong = plants.dirtied(plants.rows(plant, seed), kind, seed)
        fit = plants.screened_fit(variables(plant), rows)
        assert np.sum(left_out(fit) != wrong) < 0.25 * wrong.sum()
        assert {one.signal for one in fit.stretches if one.left_out} == {"b"}
        gain, process, *_, sensor = fit.estimate.x
        assert (gain, 0.2 * sensor**0.5) == pytest.approx((0.1, plants.NOISE), rel=0.15)
        assert 0.05 * process**0.5 == pytest.approx(0.02, rel=0.35)


@cache
def clean_sizes(plant):
    return fdigen.calibrate(plants.spec(plant), plants.rows(plant, 30), "gain").sizes


@pytest.mark.parametrize(
    ("plant", "kind"),
    [
        ("lag", "bias"),
        ("lag", "gaps"),
        ("lag", "wild input"),
        ("tank", "bursts"),
        ("tank", "frozen"),
    ],
)
def test_the_smallest_sizes_stay_near_a_clean_logs(plant, kind):
    rows, _ = plants.dirtied(plants.rows(plant, 30), kind, 30)
    result = fdigen.calibrate(plants.spec(plant), rows, "gain", tries=0)
    assert result.spec.reading("u").seen[1] <= 2
    assert all(result.sizes[fault] < 1.5 * size for fault, size in clean_sizes(plant).items())


@pytest.mark.parametrize("error", [plants.door, plants.saturation])
def test_an_error_of_the_model_that_recurs_is_covered_by_the_limits(error):
    logs = [plants.rows("lag", seed, extra=error) for seed in (20, 21, 22)]
    result = fdigen.calibrate(plants.spec("lag"), logs, "gain", tries=0)
    assert result.left_out == 0
    fresh = plants.rows("lag", 23, extra=error)
    assert not fdigen.compile(result.spec).Detector().run(fresh).events


def test_the_report_gives_the_signal_and_the_times_and_the_user_can_refuse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = plants.rows("twin", 20)
    rows[1000:1500, 2] = rows[999, 2]
    times = pl.Series("time", np.datetime64("2024-05-01T08:00", "ms") + 1000 * np.arange(len(rows)))
    pl.DataFrame(rows, ["u", "a", "b"]).insert_column(0, times).write_csv("log.csv")
    (tmp_path / "twin.yaml").write_text(yaml.safe_dump(plants.spec("twin") | {"sample_time": 1}))
    given = "calibrate", "twin.yaml", "log.csv", "--fit", "gain", "--try", 0, "-o", "new.yaml"
    said = " ".join(command(*given, "--report", "page.html").out.split())
    for text in (said, (tmp_path / "page.html").read_text()):
        assert all(part in text for part in ("1000 to 1499", "08:16:40", "500 samples (17%)"))
    screened = fdigen.load("new.yaml").detector.threshold
    refused = json.loads(command(*given, "--no-screen", "--json").out)
    (stretch,) = refused["stretches"]
    assert (stretch["signal"], stretch["kind"], stretch["left_out"]) == ("b", "frozen", False)
    assert refused["left_out_share"] == 0 and refused["threshold"] > 10 * screened


@pytest.mark.parametrize("length", [1, 100])
def test_a_filter_does_not_start_from_bad_readings(length):
    rows = plants.rows("lag", 30)
    rows[:length, 1] = -999
    result = fdigen.calibrate(plants.spec("lag"), rows, "gain", tries=0)
    assert result.stretches[0].start == 0 and length <= result.left_out < length + 10
    assert result.sizes["bias"] < 1.5 * clean_sizes("lag")["bias"]


def test_a_log_that_is_dirty_throughout_is_left_out_whole_and_not_counted():
    logs = [plants.rows("lag", 30), plants.rows("lag", 31, 300), plants.rows("lag", 32, 300)]
    logs[1][:, 1] = 0.3
    logs[2][:, 1] += 3
    result = fdigen.calibrate(plants.spec("lag"), logs, "gain", tries=0)
    assert [(s.log, s.start) for s in result.stretches] == [(1, 0), (2, 0)]
    # A filter that starts from one of the last few readings has no time to disagree with them.
    assert result.left_out > 590 and result.on_logs.samples == 3600 - result.left_out


@pytest.mark.parametrize("held", [False, True])
def test_a_bias_on_a_slow_sensor_is_one_stretch_and_no_row_of_glitches(held):
    rows = plants.rows("lag", 20, 6000)
    rows[2000:3000, 1] += 1.5
    rows[:, 1] = np.repeat(rows[::10, 1], 10)
    rows[(np.arange(6000) % 10 > 0) & (not held), 1] = np.nan
    fit = plants.screened_fit(variables("lag"), rows)
    (stretch,) = fit.stretches
    assert stretch.kind == "offset" and stretch.left_out
    assert np.isnan(fit.logs.joined[2000:3000, 1]).all() and np.nanmax(np.abs(fit.whitened)) < 5
