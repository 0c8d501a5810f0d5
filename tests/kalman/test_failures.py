"""Sensors that stick or turn noisy, and actuators that stick."""

import json
from functools import cache

import numpy as np
import pytest

import fdigen
from tests.c.native import native
from tests.kalman import lag

A, B = 1, 2
SETTINGS = {
    "glr": {},
    "track": {"after_alarm": "track", "confirm": 3},
    "minmax": {"isolation": "minmax"},
    "whitening": {"method": "whitening"},
    "kitanidis": {"method": "kitanidis"},
    "tracking": {"method": "tracking"},
}


@cache
def module(settings):
    faults = [name for name in lag.FAULTS if (settings, name) != ("whitening", "weak")]
    return native(lag.spec(faults, **SETTINGS[settings]))


def failing(fault, seed, at=300, until=500):
    u = lag.command(800)
    received = u.copy()
    if fault in ("jammed", "jammed low"):
        received[at:until] = u[at - 1] if fault == "jammed" else 1
    if fault == "weak":
        received[at:until] *= 0.7
    rows = lag.rows(u, received, seed)
    span = rows[at:until]
    if fault in ("stuck_a", "stuck_a at zero"):
        span[:, A] = rows[at - 1, A] if fault == "stuck_a" else 0
    if fault == "bias_a":
        span[:, A] += 1
    if fault in ("noisy_a", "noisy_b"):
        span[:, A + (fault == "noisy_b")] += np.random.default_rng(99 + seed).normal(
            0, 0.4, len(span)
        )
    return rows


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize(
    "fault", ["stuck_a", "stuck_a at zero", "noisy_a", "noisy_b", "jammed", "jammed low"]
)
def test_each_failure_is_named_for_what_it_is(settings, fault):
    named = 0
    for seed in range(20):
        rows = failing(fault, seed, until=800)
        events = module(settings).Detector().run(rows).events
        assert 300 <= events[0].start < 400
        if [event.fault for event in events] == [fault.split()[0]]:
            named += 1
            size = {"stuck_a": rows[299, A], "jammed": rows[299, 0], "jammed low": 1}.get(fault, 0)
            size = 0.4 if "noisy" in fault else size
            assert events[0].magnitude == pytest.approx(size, abs=0.12 if "noisy" in fault else 0.2)
    assert named >= 18


@pytest.mark.parametrize("settings", ["glr", "track"])
@pytest.mark.parametrize("fault", ["weak", "bias_a"])
def test_other_faults_keep_their_names(settings, fault):
    for seed in range(10):
        events = module(settings).Detector().run(failing(fault, seed, until=800)).events
        assert [event.fault for event in events] == [fault]


@pytest.mark.parametrize("fault", ["stuck_a", "stuck_a at zero", "noisy_a", "jammed"])
def test_tracking_finds_a_further_fault_and_both_ends(fault):
    for seed in range(5):
        rows = failing(fault, seed, 200, 600)
        rows[400:500, B] += 3
        result = module("track").Detector().run(rows, detail=True)
        first, second = result.events
        assert (first.fault, second.fault) == (fault.split()[0], "bias_b")
        assert 600 <= first.end < 720
        assert (second.onset, second.end) == (400, pytest.approx(500, abs=3))
        assert second.magnitude == pytest.approx(3, rel=0.1)


def test_saved_states_carry_the_tests_on():
    rows = failing("noisy_a", 0)
    rows[600:, A] = 1
    for settings in ("glr", "track"):
        detector, statistics = module(settings).Detector(), []
        for chunk in np.array_split(rows, 53):
            statistics.extend(detector.run(chunk).statistic)
            detector = module(settings).Detector.restore(json.dumps(detector.save()))
        whole = module(settings).Detector().run(rows)
        np.testing.assert_array_equal(statistics, whole.statistic)
        assert detector.events == whole.events


@pytest.mark.parametrize("stated", [0.15, 0.3, 0.5])
@pytest.mark.parametrize("moves_first", [True, False])
def test_a_coarse_sensor_on_a_steady_plant_is_not_stuck_until_the_plant_moves(stated, moves_first):
    detector = native(lag.spec(["stuck_a", "bias_b"], stated)).Detector()
    u = np.r_[lag.command(300) if moves_first else [], np.full(5000, 5.0), lag.command(200)]
    rows = lag.rows(u)
    rows[:, A] = np.round(lag.lfilter([0, 0.1], [1, -0.9], u - u[0]) * 2 + 2 * u[0]) / 2
    rows[-200:, A] = 5
    assert not detector.run(rows[:-200]).alarm.any()
    assert [event.fault for event in detector.run(rows[-200:]).events] == ["stuck_a"]


def test_an_actuator_whose_command_rests_is_not_stuck():
    rows = lag.rows(np.r_[lag.command(200), np.full(20_000, 5.0)])
    assert module("glr").Detector().run(rows).events == []


@pytest.mark.parametrize("mode", ["continue", "track"])
def test_a_spec_may_have_no_other_fault(mode):
    only = native(lag.spec(["stuck_a", "noisy_b"], after_alarm=mode))
    for fault in only.FAULTS:
        assert [e.fault for e in only.Detector().run(failing(fault, 0)).events] == [fault]


@pytest.mark.parametrize("step", [0, 0.05, 0.2])
@pytest.mark.parametrize("rate", [1e-3, 1e-4])
def test_the_stated_rate_holds(rate, step):
    noise = (lag.SENSOR_NOISE**2 + step**2 / 12) ** 0.5
    faults = [name for name in lag.FAULTS if name != "weak"]
    detector = native(lag.spec(faults, noise, false_alarm_rate=rate, window=10)).Detector()
    rows = lag.rows(lag.command(round(300 / rate)))
    rows[:, A] = np.round(rows[:, A] / step) * step if step else rows[:, A]
    assert rate / 1.4 < detector.run(rows).alarm.mean() < rate * 1.4


@pytest.mark.parametrize("mode", [{}, {"after_alarm": "track"}, {"isolation": "minmax"}])
def test_a_fault_is_not_named_at_a_size_well_outside_its_range(mode):
    faults = {"weak": lag.FAULTS["weak"] | {"range": [-1, 0]}, "bias_a": lag.FAULTS["bias_a"]}
    ranged, u = native(lag.spec(faults, **mode)), lag.command(400)
    for gain, name in ((0.5, "weak"), (0, "weak"), (2, None)):
        rows = lag.rows(u, u * np.where(np.arange(400) < 300, 1, gain))
        result = ranged.Detector().run(rows)
        assert result.alarm[310:].all()
        assert {event.fault for event in result.events} == {name}


@pytest.mark.parametrize(
    ("detector", "words"),
    [
        ({"limits": {"fast": {"week": 2}}}, "limits.fast.week.*'weak'"),
        ({"limits": {"slow": {"weak": 2}}}, "no test 'slow'"),
        ({"limits": {"fast": {"weak": 0}}}, "outside the limits"),
        ({"isolation": "minmax", "after_alarm": "track"}, "cannot follow the stuck input"),
        ({"slow": {"stride": 4}, "onset": 5}, "no horizon"),
    ],
)
def test_refusals(detector, words):
    with pytest.raises(fdigen.SpecError, match=words):
        fdigen.compile(lag.spec(**detector))


@pytest.mark.numba
@pytest.mark.parametrize("settings", ["track", "minmax"])
def test_numba_compiles_every_test_together_and_agrees_with_c(settings):
    limits = {"slow": {"bias_a": 60}, "repeats": {"stuck_a": 6}}
    faults = ["bias_a", "stuck_a", "noisy_b", "jammed"]
    spec = lag.spec(faults, slow={"stride": 4}, limits=limits, window=16, **SETTINGS[settings])
    spec["faults"]["bias_a"] = {"output": "a", "range": [-5, 5]}
    rows = np.vstack([failing(name, 0, 100, 300)[:565] for name in faults])
    found, expected = (m.Detector().run(rows) for m in (fdigen.compile(spec), native(spec)))
    assert set(faults) <= {event.fault for event in found.events}
    np.testing.assert_array_equal(found.fault_index, expected.fault_index)
    np.testing.assert_allclose(found.statistic, expected.statistic, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_jam_that_outlasts_the_window_is_not_taken_for_noise(seed):
    spec = {
        "inputs": ["u"],
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": 0, "std": 1}},
            "equations": {"x": "x + 10*u"},
            "outputs": {"y": "x"},
        },
        "noise": {"process": {"x": {"std": 0.05}}, "measurement": {"y": {"std": 0.5}}},
        "faults": {
            "noisy": {"output": "y", "effect": "noise"},
            "jam": {"input": "u", "effect": "stuck"},
        },
        "detector": {"window": 20},
    }
    k, random = np.arange(600), np.random.default_rng(seed)
    u = 0.4 + 0.6 * np.sin(k / 20)
    steps = 10 * np.where(k < 300, u, 0.2) + random.normal(0, 0.05, 600)
    y = np.r_[0, np.cumsum(steps[:-1])] + random.normal(0, 0.5, 600)
    result = native(spec).Detector().run(np.column_stack([u, y]))
    assert [event.fault for event in result.events] == ["jam"]
    assert "noisy" not in result.fault


@pytest.mark.parametrize("wild", [1e12, 1e150, -1e200])
def test_a_wild_reading_long_ago_does_not_spoil_the_test_for_noise(wild):
    rows = lag.rows(lag.command(3000))
    rows[2800:, B] += np.random.default_rng(1).normal(0, 0.5, 200)
    detector = native(lag.spec(["bias_b", "noisy_b"])).Detector
    wanted = detector().run(rows).events[-1]
    rows[[101, 300], B] = wild
    found = detector().run(rows).events[-1]
    assert found.fault == wanted.fault == "noisy_b"
    assert found.magnitude == pytest.approx(wanted.magnitude, rel=0.2)
