"""Where the filter starts, and the ranges that its estimate keeps to."""

from fractions import Fraction

import numpy as np
import pytest

from fdigen.design.derive import derive
from fdigen.pipeline import load
from tests.c.native import native
from tests.kalman.test_sensors import lag, log, run


def test_a_noise_level_that_looks_back_costs_no_prior():
    rows = log(np.random.default_rng(1).uniform(0, 9, 40))
    rows[1:, 1] += 1
    spec = lag(state={"initial": 0, "std": 0.01})
    blank = rows.copy()
    blank[0, 1] = np.nan
    expected = run(spec, blank)
    spec["noise"]["measurement"]["y"]["std"] = "0.1 + 1e-12*abs(u[k-1])"
    result = run(spec, rows)
    np.testing.assert_allclose(result.statistic, expected.statistic, rtol=1e-8)
    assert result.alarm[1] and list(result.status[:2]) == [4 | 8, 0]


@pytest.mark.parametrize(("current", "gap"), [("u[k-2]", 0), ("u", 3)])
def test_a_late_start_keeps_the_prior_of_a_slow_state_alone(current, gap):
    spec = lag(outputs={"y": "charge + x"})
    spec["model"]["states"] = {name: {"initial": 0, "std": 0.02} for name in ("x", "charge")}
    spec["model"]["equations"] = {
        "x": f"0.9*x + 0.1*{current}",
        "charge": f"charge + 1e-5*{current}",
    }
    rows = log(np.full(30, 8.0))
    rows[:, 1] += 3 * 0.9 ** np.arange(30)
    rows[:gap, 0] = np.nan
    result = run(spec, rows)
    assert not result.alarm.any() and np.abs(result.state[3:, 1]).max() < 0.05


@pytest.mark.parametrize(
    ("offset", "speed", "noise", "method"),
    [(6.4e6, 0, 0.002, "glr"), (0, 3e8, 1, "kitanidis"), (1e13, -1e10, 1e4, "glr")],
)
def test_a_state_with_no_prior_may_be_anywhere(offset, speed, noise, method):
    spec = {
        "model": {
            "kind": "difference",
            "states": ["north", "v"],
            "equations": {"north": "north + v", "v": "v"},
            "outputs": {"gps": "north"},
        },
        "noise": {"process": {"v": {"std": noise / 100}}, "measurement": {"gps": {"std": noise}}},
        "faults": {"jump": {"output": "gps"}},
        "detector": {"method": method, "confirm": 2},
    }
    k, module = np.arange(200), native(spec)
    errors = np.random.default_rng(0).normal(0, noise, 200) + 20 * noise * (k >= 150)
    errors[0] = np.nan
    result = module.Detector().run(offset + speed * k + errors)
    np.testing.assert_allclose(result.statistic, module.Detector().run(errors).statistic, 0.01, 0.1)
    assert np.flatnonzero(result.alarm)[0] == 151


@pytest.mark.parametrize("first", [{"initial": 1, "std": 1}, {"initial": 1e-9}, {"initial": 900}])
def test_a_range_keeps_a_logarithm_alive(first):
    spec = lag(outputs={"y": "log(x)"}, state=first | {"range": [0, "inf"]})
    spec["noise"] = {"process": {"x": {"std": 1e-3}}, "measurement": {"y": {"std": 0.02}}}
    y = np.log(0.2) + np.random.default_rng(0).normal(0, 0.02, 120) + 0.2 * (np.arange(120) >= 100)
    rows = np.column_stack([np.full(120, 0.2), y])
    result = run(spec, rows)
    assert not result.status.any() and result.state.min() > 0
    assert np.flatnonzero(result.alarm)[0] == 100
    np.testing.assert_allclose(
        native(spec).Detector().run(rows).statistic, result.statistic, 1e-6, 1e-9
    )


def test_an_unknown_that_would_have_to_leave_its_range_is_an_alarm():
    spec = lag(outputs={"y": "x + offset"})
    rows = log(np.zeros(300))
    rows[:, 1] += np.linspace(0, 2, 300)
    for ends, alarms in ((None, False), ([-1, 1], True)):
        spec["unknowns"] = {"offset": {"initial": 0, "std": 0.1, "drift": 0.05, "range": ends}}
        result = run(spec, rows)
        assert result.alarm.any() == alarms and (result.state[:, 1].max() <= 1) == alarms


@pytest.mark.parametrize(
    ("outputs", "detector"),
    [(14, {}), (1, {"after_alarm": "track"}), (1, {"method": "kitanidis", "confirm": 2})],
)
def test_a_model_with_no_states(outputs, detector):
    names = [f"y{i}" for i in range(outputs)]
    spec = {
        "inputs": ["u"],
        "model": {"kind": "static", "outputs": dict.fromkeys(names, "2*u")},
        "noise": {"measurement": {name: {"std": 0.1} for name in names}},
        "faults": {"gain": {"input": "u", "effect": "gain"}},
        "detector": detector,
    }
    u = np.linspace(1, 2, 60)
    y = 2 * u * (1 + 0.5 * (u > u[39])) + np.random.default_rng(0).normal(0, 0.1, (outputs, 60))
    result = native(derive(load(spec))).Detector().run(np.column_stack([u, *y]), detail=True)
    assert result.events[0].onset == 40 and result.events[0].magnitude == pytest.approx(0.5, 0.1)
    np.testing.assert_allclose(result.whitened[:40], (y - 2 * u).T[:40] / 0.1)


def test_a_flaw_that_scenarios_inherit_is_told_once():
    scenarios = {"first": {"samples": 9}, "second": {"like": "first"}, "third": {"like": "first"}}
    (warning,) = derive(load(lag() | {"scenarios": scenarios})).warnings
    assert "first: nothing drives 'u'" in warning and "2 more scenarios" in warning


@pytest.mark.parametrize(("ends", "alarms"), [(None, 100), ([0, 1], 0)])
def test_a_range_undoes_what_an_impossible_input_did(ends, alarms):
    spec = lag(outputs={"y": "10*x"}, state={"initial": 0.6, "std": 0.01, "range": ends})
    spec["model"]["equations"], spec["noise"]["process"] = {"x": "x + u/1000"}, {}
    rows = np.column_stack([np.zeros(200), np.random.default_rng(0).normal(6, 0.1, 200)])
    rows[99, 0] = -9999
    assert run(spec, rows).alarm.sum() == alarms


@pytest.mark.parametrize("prior", [1.0, 1e7])
def test_a_wide_prior_costs_no_digits(prior):
    """Five states, for which the covariance takes a shortcut, against exact fractions."""
    A, names = np.eye(5) * 0.75 + np.eye(5, k=1) / 2, [f"x{i}" for i in range(5)]
    spec = {
        "model": {
            "kind": "state_space",
            "time": "discrete",
            "states": {name: {"initial": 0, "std": prior} for name in names},
            "outputs": ["y"],
            "A": A.tolist(),
            "C": [[1] * 5],
        },
        "noise": {
            "process": {name: {"std": 0.125} for name in names},
            "measurement": {"y": {"std": 0.25}},
        },
        "faults": {"bias": {"output": "y"}},
    }
    y, exact = np.random.default_rng(0).normal(0, 0.25, 15), np.frompyfunc(Fraction, 1, 1)
    A, x, P, expected = exact(A), exact(np.zeros(5)), exact(np.eye(5) * prior**2), []
    for reading in exact(y):
        cross, variance, error = P.sum(axis=1), P.sum() + Fraction(1, 16), reading - x.sum()
        expected.append(float(error) / float(variance) ** 0.5)
        x = A @ (x + cross * error / variance)
        P = A @ (P - np.outer(cross, cross) / variance) @ A.T + exact(np.eye(5) / 64)
    whitened = native(spec).Detector().run(y, detail=True).whitened[:, 0]
    np.testing.assert_allclose(whitened, expected, rtol=1e-7, atol=1e-9)
