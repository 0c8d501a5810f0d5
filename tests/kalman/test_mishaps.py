"""Single mishaps that once misled a detector, and the names that it gives."""

import numpy as np
import pytest

from tests.c.native import native
from tests.kalman import lag

MISSING = 1
LINEAR = {name: lag.FAULTS[name] for name in ("bias_a", "bias_b")} | {"push": {"input": "u"}}
MODES = ["continue", "track"]


def run(faults, rows, **detector):
    module = native(lag.spec(faults, window=20, false_alarm_rate=1e-8, **detector))
    return module.Detector().run(rows)


def healthy(samples=600, seed=0):
    return lag.rows(lag.command(samples), seed=seed)


def test_a_flickering_last_digit_does_not_free_a_stuck_sensor():
    rows = np.round(healthy(), 2)
    rows[200:, 1] = rows[199, 1]
    rows[400, 1] += 0.01
    (event,) = run(["stuck_a", "bias_b", "weak"], rows, after_alarm="track").events
    assert (event.fault, event.onset, event.end) == ("stuck_a", 200, None)


def test_a_sensor_that_fails_and_dies_leaves_the_gate_on_for_the_other():
    rows = healthy()
    rows[200:210, 1] += 3
    rows[210:, 1], rows[400, 2] = np.nan, 50
    assert [event.fault for event in run(LINEAR, rows, confirm=3).events] == ["bias_a"]


def test_an_outage_adds_no_fault_to_a_tracked_one():
    rows = lag.rows(np.where(np.arange(900) < 350, 2.0, 9.0))
    rows[200:, 2] += 1
    rows[300:500] = np.nan
    result = run(LINEAR, rows, after_alarm="track")
    assert {event.fault for event in result.events} == {"bias_b"} and result.alarm[-1]


@pytest.mark.parametrize("marker", [-9.9e37, 3.4e38, 1e20])
def test_a_lasting_overload_marker_is_missing_data(marker):
    rows = healthy()
    rows[200:400, 2] = marker
    result = run(LINEAR, rows)
    assert np.all(result.status[201:400] & MISSING)
    assert not result.status[400:].any() and not result.alarm[400:].any()


@pytest.mark.parametrize("mode", MODES)
def test_a_burst_is_no_lasting_fault(mode):
    rows = healthy()
    rows[200:205, 1] += [300, -80, 500, 20, -250]
    result = run(LINEAR, rows, after_alarm=mode)
    assert result.alarm[200] and not result.alarm[205 + 3 * 20 :].any()
    assert all(event.end is not None for event in result.events)


@pytest.mark.parametrize("mode", MODES)
def test_a_burst_does_not_rename_a_lasting_fault(mode):
    rows = healthy()
    rows[100:, 2] += 0.5
    rows[300:303, 1] += [300, -80, 500]
    result = run(LINEAR, rows, after_alarm=mode)
    assert (result.events[0].fault, result.fault[-1]) == ("bias_b", "bias_b")


@pytest.mark.parametrize("mode", MODES)
def test_a_burst_near_its_onset_does_not_keep_a_fault_nameless(mode):
    for at in range(70, 160, 5):
        rows = healthy()
        rows[100:, 1] += 1
        rows[at : at + 3, 2] += [300, -80, 500]
        assert run(LINEAR, rows, after_alarm=mode).fault[-1] == "bias_a", at


def test_a_tracked_fault_that_rose_gradually_is_named_and_so_is_the_next():
    rows = healthy(900)
    rows[100:, 1] += 3 * np.minimum(np.arange(800) / 15, 1)
    rows[600:, 2] -= 2
    events = run(LINEAR, rows, after_alarm="track").events
    assert [event.fault for event in events if event.end is None] == ["bias_a", "bias_b"]


@pytest.mark.parametrize("setting", [{}, {"after_alarm": "track"}, {"isolation": "minmax"}])
@pytest.mark.parametrize("size", [-0.3, -2.0])
def test_no_fault_is_named_with_a_sign_that_its_range_rules_out(setting, size):
    faults = {"bias_a": {"output": "a", "range": [0, 10]}, "bias_b": LINEAR["bias_b"]}
    rows = healthy()
    rows[200:, 1] += size
    result = run(faults, rows, **setting)
    assert result.alarm[250:].mean() > 0.9 and "bias_a" not in set(result.fault)
    rows[200:, 1] -= 2 * size
    assert run(faults, rows, **setting).fault[-1] == "bias_a"


def test_an_open_event_takes_the_name_that_most_of_its_samples_give():
    rows = healthy()
    rows[200:230, 1] += 3
    rows[230:, 2] += 0.5
    detector = native(lag.spec(LINEAR, window=20, false_alarm_rate=1e-8)).Detector()
    assert [event.fault for event in detector.run(rows[:230]).events] == ["bias_a"]
    assert [(e.start, e.fault) for e in detector.run(rows[230:]).events] == [(200, "bias_b")]


def with_fault(name, seed):
    """Of about five times the detectable size, from sample 200 on."""
    u, size = lag.command(400), (-1) ** seed * (1.0 + seed % 5 / 4)
    rows = lag.rows(u, u + 2 * size * (np.arange(400) >= 200) * (name == "push"), seed)
    rows[200:, 1:] += size * np.equal(["bias_a", "bias_b"], name)
    return rows


@pytest.mark.parametrize("mode", MODES)
def test_undeclared_faults_are_unexplained_and_declared_ones_are_not(mode):
    declared, undeclared = [], []
    for name in LINEAR:
        others = {other: fault for other, fault in LINEAR.items() if other != name}
        modules = [
            native(lag.spec(faults, window=20, false_alarm_rate=1e-8, after_alarm=mode))
            for faults in (LINEAR, others)
        ]
        for seed in range(40):
            known, unknown = (m.Detector().run(with_fault(name, seed)).events for m in modules)
            declared.append(any(event.unexplained for event in known))
            undeclared.append(bool(unknown) and all(e.unexplained and not e.fault for e in unknown))
    assert np.mean(declared) <= 0.02 and np.mean(undeclared) >= 0.9


def test_recurring_wild_readings_leave_a_lasting_faults_event_its_name():
    rows = healthy(1500)
    rows[100:, 1] += 1
    rows[160::150, 1] += 10.0 ** np.arange(2, 11)
    assert run(LINEAR, rows).events[0].fault == "bias_a"
