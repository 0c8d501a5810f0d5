"""The generated module's interface."""

import collections
import copy
import json
import math
import pickle

import numba
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numba.core.runtime import _nrt_python as runtime

from fdigen.emit.model.signals import Signals
from fdigen.monitoring.simulator import Simulator
from tests.kalman.textbook import white
from tests.support import example, example_design, example_module, interpreted

pytestmark = pytest.mark.numba


@pytest.fixture(scope="module")
def module():
    return example_module("gas_pipeline")


@pytest.fixture(scope="module")
def rows():
    return Simulator(example_design("gas_pipeline").spec, "inlet").run()


def columns(module, rows):
    return dict(zip(module.SIGNALS, rows.T, strict=True))


def test_every_kind_of_table_gives_the_same(module, rows):
    named = columns(module, rows)
    frozen = rows.copy()
    frozen.flags.writeable = False
    tables = [named, pd.DataFrame(named), pl.DataFrame(named), pd.DataFrame(named).to_records()]
    tables += [rows.tolist(), np.asfortranarray(rows), np.repeat(rows, 2, axis=0)[::2], frozen]
    expected = module.Detector().run(rows).statistic
    for table in tables:
        np.testing.assert_array_equal(module.Detector().run(table).statistic, expected)
    assert len(module._run.signatures) == 1, "no kind of table may cause another compilation"


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_other_number_types_are_converted(module, rows, dtype):
    narrow = rows.astype(dtype)
    found, expected = (
        module.Detector().run(table).statistic for table in (narrow, narrow.astype(float))
    )
    np.testing.assert_array_equal(found, expected)


def test_no_rows_give_an_empty_result(module):
    for table in (np.empty((0, 3)), [], dict.fromkeys(module.SIGNALS, [])):
        result = module.Detector().run(table, detail=True)
        assert (len(result), result.events, result.active.shape, len(result.fault)) == (
            0,
            [],
            (0, 3),
            0,
        )


def test_every_way_to_give_a_sample(module):
    expected, sample = module.Detector().step(1.0, 0.5, 2.0), {"inflow": 1, "p": 0.5, "outflow": 2}
    assert module.Detector().step(**sample) == expected
    assert module.Detector().step(sample | {"other": 3}) == expected
    assert module.Detector().step(pd.Series(sample)) == expected
    assert module.Detector().step(np.array([1, 0.5, 2])) == expected
    assert module.Detector().step(np.int64(1), outflow=2, p=np.float32(0.5)) == expected
    assert module.Detector().step(1, 0.5, None).status == module.Status.MISSING


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda d: d.step(1, 2), TypeError, "each of"),
        (lambda d: d.step(inflow=1, p=0, outfow=2), TypeError, "outfow"),
        (lambda d: d.step(1, 0, "high"), TypeError, "'outflow' must be a number"),
        (lambda d: d.run({"inflow": [1], "p": [0]}), KeyError, "'outflow' is missing"),
        (lambda d: d.run({"inflow": [1], "p": [0], "outflow": [1, 2]}), ValueError, "one length"),
        (lambda d: d.run(np.zeros((4, 2))), ValueError, r"\(4, 2\)"),
        (lambda d: d.run([["a", 1, 2]]), ValueError, "must hold numbers"),
        (lambda d: type(d)(threshold=math.nan), ValueError, "threshold"),
    ],
)
def test_bad_calls_are_refused_and_lose_nothing(module, call, error, words):
    detector = module.Detector()
    with pytest.raises(error, match=words):
        call(detector)
    assert detector.save() == module.Detector().save()


def test_copies_are_independent_and_carry_on(module, rows):
    detector = module.Detector(threshold=40.0)
    detector.run(rows[:350])
    copies = [copy.copy(detector), copy.deepcopy(detector), pickle.loads(pickle.dumps(detector))]
    expected = detector.run(rows[350:])
    for other in copies:
        result = other.run(rows[350:])
        np.testing.assert_array_equal(result.statistic, expected.statistic)
        assert (other.threshold, result.events) == (40.0, expected.events)
    detector.reset()
    np.testing.assert_array_equal(detector.run(rows).statistic[350:], expected.statistic)


def test_a_state_fits_the_same_model_with_another_threshold_and_no_other(module, rows):
    detector = module.Detector()
    detector.run(rows[:50])
    saved = json.dumps(detector.save())
    retuned = interpreted(
        example("gas_pipeline", threshold=77, false_alarm_rate=None, threshold_from=None)
        | {"scenarios": {}}
    )
    restored = retuned.Detector.restore(saved)
    assert restored.threshold == 77
    assert restored.step(*rows[50]).statistic == pytest.approx(detector.step(*rows[50]).statistic)
    changed = example("gas_pipeline", threshold_from=None)
    changed["model"]["A"][1][1] = "0.71"
    with pytest.raises(ValueError, match="another model"):
        interpreted(changed).Detector.restore(saved)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda saved: saved | {"format": 99}, "newer fdigen"),
        (lambda saved: saved | {"fields": saved["fields"] | {"scores": [0.0]}}, "damaged"),
        (lambda saved: saved | {"fields": saved["fields"] | {"sample": [-5.0]}}, "damaged"),
        (lambda saved: [saved], "no saved detector state"),
    ],
)
def test_damaged_states_are_refused(module, damage, words):
    with pytest.raises(ValueError, match=words):
        module.Detector.restore(damage(module.Detector().save()))


def test_missing_inputs_are_held_and_ranges_are_watched(module, rows):
    broken, held = rows[:20].copy(), rows[:20].copy()
    broken[10, 0], held[10, 0] = np.inf, rows[9, 0]
    broken[15, 1] = held[15, 1] = 1.5
    result = module.Detector().run(broken)
    np.testing.assert_array_equal(result.statistic, module.Detector().run(held).statistic)
    assert {k: result.status[k] for k in np.flatnonzero(result.status)} == {
        10: module.Status.MISSING,
        15: module.Status.OUT_OF_RANGE,
    }


def test_the_start_waits_for_the_signals_that_it_needs():
    heater = interpreted(example_design("tclab"))
    rows = Simulator(example_design("tclab").spec, "healthy").run(samples=30)
    late = np.vstack([[50, 50, np.nan, 48], [50, 50, 54, np.nan], rows])
    result, status = heater.Detector().run(late), heater.Status
    assert list(result.status[:3]) == [
        status.MISSING | status.WARMING_UP | status.NOT_TESTED
    ] * 2 + [0]
    np.testing.assert_allclose(result.statistic[2:], heater.Detector().run(rows).statistic)


def test_a_breakdown_is_flagged_and_the_next_fault_is_still_found(module, rows):
    broken = rows.copy()
    broken[50, 2] = 1e200
    result = module.Detector().run(broken)
    assert list(np.flatnonzero(result.status & module.Status.NUMERICAL)) == [50]
    assert np.isfinite(result.statistic).all()
    assert not result.alarm[51:300].any() and result.alarm[300:].any()


def test_a_long_gap_in_an_unstable_plant_raises_no_alarm():
    loop = example_module("unstable_loop")
    rows = Simulator(example_design("unstable_loop").spec, "healthy").run(samples=9000)
    rows[100:300, 1] = rows[1000:8000, 1] = np.nan
    result = loop.Detector(threshold=45).run(rows)
    assert not result.alarm.any() and result.statistic[-1] > 0


def test_events():
    detector = interpreted(white(window=1, threshold=20)).Detector()
    y = np.zeros(60)
    y[[10, 12, 15]], y[[11, 13, 14]], y[40], y[58] = (5, 7, 5), 4, -6, 9
    first, second = detector.run(y[:14]).events, detector.run(y[14:]).events
    assert [(e.start, e.end) for e in first] == [(10, None)]
    assert [(e.start, e.end, e.peak) for e in second] == [
        (10, 16, 49),
        (40, 41, 36),
        (58, None, 81),
    ]
    assert (second[0].magnitude, second[0].onset) == (5, 10), "from the event's first window"
    assert detector.events == second


def test_any_number_of_events_fits_in_a_run_and_the_detector_keeps_the_latest():
    detector = interpreted(white(window=1, threshold=20)).Detector()
    y = np.tile([9.0, 0, 0, 0, 0, 0], 1100)
    result = detector.run(y)
    assert [event.start for event in result.events] == list(range(0, len(y), 6))
    np.testing.assert_array_equal(result.statistic, y**2)
    assert detector.events == result.events[-1000:]


def test_a_fleet_is_one_detector_for_each_asset(module, rows):
    fleet = np.stack([rows, rows[::-1], rows + 0.01])
    result = module.run_fleet(fleet, detail=True)
    assert (len(result), result.alarm.shape, result.state.shape) == (3, (3, 700), (3, 700, 2))
    for asset, table in enumerate(fleet):
        alone = module.Detector().run(table)
        np.testing.assert_array_equal(result.statistic[asset], alone.statistic)
        assert (result[asset].events, list(result[asset].fault)) == (
            alone.events,
            list(alone.fault),
        )


def test_nothing_is_allocated_per_sample(module, rows):
    runtime.memsys_enable_stats()
    try:
        counts = []
        for table in (rows[:10], np.tile(rows, (20, 1))):
            before = runtime.memsys_get_stats_alloc()
            module.Detector(threshold=1e9).run(table)
            counts.append(runtime.memsys_get_stats_alloc() - before)
        before = runtime.memsys_get_stats_alloc()
        numba.njit(lambda: np.zeros(3))()
        assert runtime.memsys_get_stats_alloc() > before, "allocations are not being counted"
    finally:
        runtime.memsys_disable_stats()
    assert counts == [0, 0]


def test_named_tuples_go_by_name_and_masks_are_gaps(module, rows):
    rows = rows[:60]
    Reversed = collections.namedtuple("Reversed", module.SIGNALS[::-1])
    expected = module.Detector().run(rows).statistic
    detector, samples = module.Detector(), [Reversed(*row[::-1]) for row in rows]
    np.testing.assert_array_equal([detector.step(one).statistic for one in samples], expected)
    for table in (samples, Reversed(*rows.T[::-1])):
        np.testing.assert_array_equal(module.Detector().run(table).statistic, expected)

    masked = np.ma.masked_array(rows.copy())
    masked[30, -1] = 1e9
    masked[30, -1] = np.ma.masked
    expected = module.Detector().run(masked.filled(np.nan)).statistic
    for fleet in (masked[None], [masked]):
        np.testing.assert_array_equal(module.run_fleet(fleet).statistic[0], expected)
    detector = module.Detector()
    np.testing.assert_array_equal([detector.step(row).statistic for row in masked], expected)


def test_diagnoses_are_no_part_of_the_tuples(module, rows):
    event = module.Detector().run(rows).events[0]
    assert len(event) == 9
    assert event._replace(faults=("a", "b")).diagnoses == (("a", "b"),)
    assert event._replace(faults=(), candidates=("a", "b")).diagnoses == (("a",), ("b",))
    assert module.Detector().step(*rows[0]).diagnoses == ()

    module = example_module("yuan")
    sets, detector = (("a",), ("b", "c")), module.Detector()
    detector._ended.append(module.Event(*event[:-1], module._Candidates("abc", sets)))
    assert module.Detector.restore(json.dumps(detector.save())).events[0].diagnoses == sets
    assert pickle.loads(pickle.dumps(detector.events))[0].diagnoses == sets


def test_a_state_from_before_a_field_was_added_opens(monkeypatch, rows):
    spec = example("gas_pipeline", confirm=3)
    old = interpreted(spec).Detector()
    old.run(rows[:20])
    plain = Signals.__init__

    def with_a_new_field(self, plant, source, intake):
        source.layout.add("novel", 2, "added", "")
        plain(self, plant, source, intake)

    monkeypatch.setattr(Signals, "__init__", with_a_new_field)
    newer, saved = interpreted(spec), old.save()
    restored = newer.Detector.restore(saved)
    assert restored.save()["fields"]["novel"] == [0, 0]
    np.testing.assert_array_equal(*(d.run(rows[20:30]).statistic for d in (restored, old)))
    del saved["fields"]["prediction"]
    with pytest.raises(ValueError, match="damaged"):
        newer.Detector.restore(saved)


@pytest.mark.parametrize("mark", ["unexplained", "extrapolated"])
def test_the_marks_of_an_event_are_kept(module, rows, mark):
    detector = module.Detector()
    result = detector.run(rows)
    assert detector.events[-1].end is None
    assert getattr(result, mark).shape == result.alarm.shape
    assert getattr(module.Detector().step(*rows[0]), mark) is False

    detector._named["event"][mark] = True
    detector._ended.append(detector.events[-1]._replace(start=0, end=1))
    restored = module.Detector.restore(json.dumps(detector.save()))
    for events in (restored.events, pickle.loads(pickle.dumps(detector.events))):
        assert getattr(events[0], mark) is getattr(events[-1], mark) is True
        assert len(events[0]) == 9
