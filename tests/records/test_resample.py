"""Resampling, against values worked out by hand and a plant simulated between its samples."""

import numpy as np
import polars as pl
import pytest

from fdigen import DataError
from fdigen.records import decoding, uneven
from fdigen.records.options import ReadOptions
from fdigen.records.read import read_chunks, read_recordings
from tests.c.native import native
from tests.records.support import lines, plant, read
from tests.records.uneven_plant import SPEC, uneven_log

LONG = {"tag": "tag", "value": "value"}
NAN = np.nan


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def long(**signals):
    rows = [(t, name, v) for name, readings in signals.items() for t, v in readings]
    return lines("time,tag,value", rows)


def each(count, value=0):
    return [(t, value) for t in range(count)]


def test_an_output_takes_its_nearest_reading_or_none(log):
    y = [*each(20), (20.3, 1), (19.9, 2), (20.6, 3), (23.1, "Bad"), (23.4, 4), (24, "Bad"), (25, 5)]
    found = read(log, content=long(u=each(26), y=y), **LONG)
    np.testing.assert_array_equal(found.rows[20:, 1], [2, 3, NAN, 4, NAN, 5])
    np.testing.assert_allclose(found.times, np.arange(26))
    assert "resampled 53 readings to 26 samples of 1 s. Averaged: u" in found.warnings[-1]


def test_an_input_is_averaged_over_time_unless_an_output_follows_it_at_once(log):
    text = long(u=[(0, 0), (2.25, 4), (4.5, 0), (4.75, 8), (7, "Bad"), (9, 1)], y=each(10))
    means = read(log, content=text, **LONG).rows[:, 0]
    np.testing.assert_array_equal(means, [0, 0, 3, 4, 4, 8, 8, NAN, NAN, 1])
    held = read(log, plant(1, "x + 2*u"), **LONG).rows[:, 0]
    np.testing.assert_array_equal(held, [0, 0, 0, 4, 4, 8, 8, NAN, NAN, 1])


def test_angles_are_not_averaged_across_their_wrap(log):
    u = [(k / 4, (350, 20)[k % 2]) for k in range(20)]
    spec = plant(u={"period": 360, "range": [0, 360]}, y={"period": 360})
    found = read(log, spec, long(u=u, y=u), **LONG)
    assert found.rows[:4].tolist() == [[5, 350]] * 4


def test_an_impossible_input_does_not_enter_the_mean(log):
    u = [(k / 4, -999 if k == 5 else 2) for k in range(12)]
    found = read(log, plant(u={"range": [0, 5]}), long(u=u, y=each(3)), **LONG)
    assert found.rows[:3, 0].tolist() == [2, 2, 2]


@pytest.mark.parametrize("output", ["x", "x + u"])
def test_jitter_moves_no_value_to_another_sample(log, output):
    random = np.random.default_rng(0)
    values, k = random.normal(size=(500, 2)), np.arange(500)
    times = 1.7e9 + 0.1 * (k[:, None] + random.uniform(-0.3, 0.3, (500, 2)))
    text = long(
        u=zip(times[:, 0], values[:, 0], strict=True), y=zip(times[:, 1], values[:, 1], strict=True)
    )
    np.testing.assert_array_equal(read(log, plant(0.1, output), text, **LONG).rows, values)


def test_inputs_are_unknown_while_the_logger_is_off(log):
    rows = [(t, t, t) for t in (0, 1, 2, 8, 9)]
    found = read(log, content=lines("t,u,y", rows), resample=True)
    np.testing.assert_array_equal(found.rows[:, 0], [0, 1, 2, 2, NAN, NAN, NAN, NAN, 8, 9])


@pytest.mark.parametrize("order", ["time", "tag", "reversed", "nearly"])
def test_neither_order_nor_chunks_change_the_samples(log, monkeypatch, order):
    table = uneven_log(600, seed=1)
    table.write_csv(log)
    whole = read(log, SPEC, **LONG)
    shaken = pl.col("time") + np.random.default_rng(0).uniform(0, 9, len(table))
    keys = {"time": "time", "tag": "tag", "reversed": -pl.col("time"), "nearly": shaken}
    table.sort(keys[order], maintain_order=True).write_csv(log)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 9000)
    monkeypatch.setattr(uneven, "SORTED_WHOLE", 100)
    chunks = list(read_chunks(log, SPEC, ReadOptions(**LONG), lambda message: None))
    np.testing.assert_array_equal(np.concatenate([c.rows for c in chunks]), whole.rows)
    np.testing.assert_array_equal(np.concatenate([c.times for c in chunks]), whole.times)
    if order in ("time", "nearly"):  # samples leave as the file is read
        assert max(len(chunk.rows) for chunk in chunks) < 300


def test_a_jittered_log_at_mixed_rates_keeps_the_stated_rate_and_shows_a_fault(tmp_path):
    module, path = native(SPEC), tmp_path / "a.parquet"
    uneven_log(150_000, seed=0).write_parquet(path)
    alarms = module.Detector().run(read(path, SPEC, **LONG).rows).alarm
    assert 1 / 1.4 < alarms.mean() / SPEC.detector.false_alarm_rate < 1.4
    uneven_log(600, seed=0, bias=0.5).write_parquet(path)
    result = module.Detector(threshold=40).run(read(path, SPEC, **LONG).rows)
    assert (result.events[0].fault, result.events[0].start // 10) == ("bias", 30)


def test_tags_are_found_as_columns_are_and_each_asset_has_its_grid(log):
    rows = [
        (tag, asset, start + t, value)
        for t in range(3)
        for asset, start in (("a", 0), ("b", 100.5))
        for tag, value in (("%IW0", t), ("Y (m)", start), ("mode", "auto"))
    ]
    log.write_text(lines("tag,unit,time,value", rows))
    options = ReadOptions(by="unit", **LONG)
    first, second = read_recordings(log, plant(u={"column": "%IW0"}), options)
    assert first.rows.tolist() == [[0, 0], [1, 0], [2, 0]]
    assert second.times.tolist() == [100.5, 101.5, 102.5]
    assert "left out 6 rows with other tags" in first.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (long(u=each(3), y=each(3)), {}, "give --tag tag --value value"),
        (long(u=each(3), z=each(3)), LONG, "no row has the tag 'y'. The tags are 'u' and 'z'"),
        (long(u=each(3), **{"y (m)": each(3), "y (ft)": each(3)}), LONG, "'y' could be the tag"),
        (long(u=each(3), y=each(3, "open")), LONG, "holds text such as 'open'"),
        (long(u=each(3), y=[(1e12, 1)]), LONG, "log.csv:5: the time jumps"),
        ("u,y\n1,2\n", {"resample": True}, "resampling needs times"),
    ],
)
def test_errors(log, text, options, message):
    with pytest.raises(DataError, match=message):
        read(log, content=text, **options)


def test_two_readings_at_one_time_are_told(log):
    found = read(log, content=long(u=each(3), y=[*each(3), *each(3, 1)]), **LONG)
    assert "goes back 1 time" in found.warnings[0] and "give --by" in found.warnings[1]
