"""`after_alarm: track`, on the heater rig and on simulated plants of other kinds."""

import json
from functools import cache

import numpy as np
import pytest

import fdigen
from fdigen.monitoring.simulator import Simulator
from tests.kalman.textbook import white
from tests.plants import plant
from tests.support import example, interpreted, recording

pytestmark = pytest.mark.vectorized
TRACK = {"after_alarm": "track", "confirm": 3}


@cache
def heater():
    return fdigen.compile(example("tclab", **TRACK))


def table(name):
    return np.genfromtxt(recording(f"tclab/{name}.csv"), delimiter=",", names=True)


@pytest.mark.parametrize("name", ["faulty_0", "faulty_1"])
def test_heater_faults_are_followed_to_their_ends(name):
    rows = table(name)
    result = heater().Detector().run(rows, detail=True)
    truth = np.column_stack([rows[f"f_{signal}"] for signal in ("Q1", "Q2", "T1", "T2")])
    assert np.mean(np.all(result.active == (truth != 0), axis=1)) >= 0.9
    sensors = (truth != 0) & result.active & [False, False, True, True]
    np.testing.assert_allclose(result.magnitudes[sensors], truth[sensors], rtol=0.1)
    assert len(result.events) == 12, "each of four single and four double faults has its own"
    for event in result.events:
        assert event.end is not None
        assert truth[event.start, heater().FAULTS.index(event.fault)] != 0


@pytest.mark.parametrize("threshold", [34, 40, 50, 60, 120])
@pytest.mark.parametrize("name", ["faulty_0", "faulty_1"])
def test_no_ended_heater_fault_stays_reported(name, threshold):
    events = heater().Detector(threshold).run(table(name)).events
    assert all(event.end is not None and event.end - event.start < 480 for event in events)


def test_a_remainder_is_not_reported_but_a_new_fault_on_top_of_it_is():
    y = np.r_[np.zeros(20), np.full(40, 100.0), np.full(100, 8.0), np.full(40, 60.0)]
    assert [(e.start, e.end) for e in follow(None, y).events] == [(20, 60), (160, None)]


@pytest.mark.parametrize("name", ["healthy_0", "healthy_1", "healthy_2", "healthy_4", "spike"])
def test_healthy_heater_runs_give_no_event(name):
    assert heater().Detector().run(table(name)).events == []


def test_chunks_and_saved_states_change_nothing():
    rows = Simulator(fdigen.load(example("tclab")), "weak_heater").run()[700:1300]
    rows[330:400, 3] += 3
    whole, detector, statistics = heater().Detector().run(rows), heater().Detector(), []
    for chunk in np.array_split(rows, 41):
        statistics.extend(detector.run(chunk).statistic)
        detector = heater().Detector.restore(json.dumps(detector.save()))
    np.testing.assert_array_equal(statistics, whole.statistic)
    assert detector.events == whole.events
    assert [event.fault for event in whole.events] == ["heater1", "sensor2"]


@pytest.mark.parametrize(
    ("dynamics", "fault"),
    [("0.9*x + 5000", {"effect": "gain"}), ("0.9*x + 5000 + 0.01*sin(x)", {})],
)
def test_a_state_with_no_prior_starts_as_widely_as_without_tracking(dynamics, fault):
    faults = {"sensor": {"output": "y", **fault}}
    spec = plant({"x": dynamics}, "difference", states=["x"], faults=faults)
    rows = np.tile([0.0, 50_000.0], (20, 1))
    plain, tracked = (
        interpreted(spec | {"detector": {"after_alarm": mode}}).Detector().run(rows)
        for mode in ("continue", "track")
    )
    assert not tracked.alarm.any()
    np.testing.assert_allclose(tracked.statistic, plain.statistic, atol=1e-6)


def timetable(name, samples, sizes, spans, **detector):
    """A spec with a scenario in which the faults come and go, and which are present when."""
    document = example(name, **TRACK, **detector)
    truth = np.zeros((samples, len(document["faults"])))
    faults = {}
    for fault, size in sizes.items():
        during = " or ".join(f"{at} <= k < {until}" for at, until in spans[fault])
        faults[fault] = {"at": 0, "size": f"{size} if {during} else 0"}
        for at, until in spans[fault]:
            truth[at:until, list(document["faults"]).index(fault)] = size
    document["scenarios"]["timetable"] = {"like": "healthy", "samples": samples, "faults": faults}
    return fdigen.load(document), truth


@pytest.mark.parametrize(
    ("name", "sizes", "spans"),
    [
        (
            "four_tank_ode",
            {"pump1": -0.15, "leak2": 0.01, "sensor1": 0.8},
            {
                "pump1": [(200, 500), (1700, 2000)],
                "leak2": [(700, 1000), (1800, 2200)],
                "sensor1": [(1200, 1500), (1700, 2000)],
            },
        ),
        (
            "gas_pipeline",
            {"inlet_leak": -0.08, "outlet_leak": 0.6},
            {"inlet_leak": [(400, 900), (2400, 3000)], "outlet_leak": [(1400, 1900), (2700, 3300)]},
        ),
    ],
)
def test_simulated_plants(name, sizes, spans):
    spec, truth = timetable(
        name, max(until for s in spans.values() for _, until in s) + 300, sizes, spans
    )
    module, simulator = fdigen.compile(spec), Simulator(spec, "timetable")
    for seed in range(5):
        result = module.Detector().run(simulator.run(seed), detail=True)
        assert np.mean(np.all(result.active == (truth != 0), axis=1)) >= 0.9
        for column, fault in enumerate(module.FAULTS):
            found = result.magnitudes[result.active[:, column] & (truth[:, column] != 0), column]
            assert fault not in sizes or np.median(found) == pytest.approx(sizes[fault], rel=0.1)
    assert module.Detector().run(Simulator(spec, "healthy").run()).events == []


def follow(faults, rows, outputs=("y",), **detector):
    spec = white(faults, outputs, after_alarm="track", window=12, **detector)
    return interpreted(spec).Detector().run(rows, detail=True)


def test_equal_simultaneous_faults_each_get_an_event():
    rows = np.zeros((70, 2))
    rows[20:50, 0], rows[20:40, 1] = 10, -10
    result = follow({"on_a": {"output": "a"}, "on_b": {"output": "b"}}, rows, "ab")
    assert [(e.fault, e.start, e.end, round(e.magnitude)) for e in result.events] == [
        ("on_a", 20, 50, 10),
        ("on_b", 20, 40, -10),
    ]
    np.testing.assert_array_equal(result.active, rows != 0)


def test_a_change_of_size_stays_one_event():
    result = follow(None, np.r_[np.zeros(20), np.full(30, 10.0), np.full(20, 25.0)])
    assert [(e.start, e.end) for e in result.events] == [(20, None)]
    np.testing.assert_allclose(result.magnitudes[[49, 69], 0], [10, 25], rtol=1e-3)


def test_a_wrong_first_diagnosis_is_revised():
    faults = {"step": {"output": "y"}, "ramp": {"output": "y", "profile": "ramp"}}
    # Noise makes the first two samples of a ramp look like a step.
    result = follow(faults, np.r_[np.zeros(20), 9, 9, 6.0 * np.arange(3, 20)])
    assert (result.fault[21], result.fault[-1]) == ("step", "ramp")
    assert [(e.start, e.fault, e.onset) for e in result.events] == [(20, "ramp", 20)]


def test_a_ramp_is_followed_until_it_is_mended():
    y = np.r_[np.zeros(20), 2.0 * np.arange(1, 61), np.zeros(20)]
    (event,) = follow({"ramp": {"output": "y", "profile": "ramp"}}, y).events
    assert (event.onset, event.end, event.magnitude) == (20, 80, pytest.approx(2, rel=1e-3))


def test_the_gate_expects_a_tracked_ramp_to_rise():
    y = np.r_[np.zeros(20), 10.0 * np.arange(1, 41)]
    y[50] += 100
    result = follow({"ramp": {"output": "y", "profile": "ramp"}}, y, confirm=2)
    assert np.flatnonzero(result.status[25:]).tolist() == [25]
    assert result.magnitude[-1] == pytest.approx(10, rel=1e-3)


def test_impulses_end_by_themselves():
    y = np.zeros(70)
    y[20], y[45] = 10, -12
    events = follow({"blip": {"output": "y", "profile": "impulse"}}, y).events
    assert [(e.start, e.end, round(e.magnitude)) for e in events] == [(20, 21, 10), (45, 46, -12)]


def test_twins_are_compensated_but_never_named():
    y = np.r_[np.zeros(20), np.full(60, 10.0), np.zeros(20)]
    result = follow({"one": {"output": "y"}, "other": {"output": "y"}}, y)
    (event,) = result.events
    assert (event.start, event.end, event.fault, set(event.candidates)) == (
        20,
        80,
        None,
        {"one", "other"},
    )
    assert not result.active.any()


def test_kitanidis_follows_a_fault_and_still_sees_an_arbitrary_one():
    faults = {"bias": {"output": "a"}, "odd": {"output": "b", "profile": "arbitrary"}}
    rows = np.zeros((110, 2))
    rows[20:90, 0], rows[50:60, 1] = 4.5, 20
    events = follow(faults, rows, "ab", method="kitanidis", energy_window=3).events
    assert [(e.fault, e.onset, e.end) for e in events] == [("bias", 20, 90), ("odd", 50, 62)]
