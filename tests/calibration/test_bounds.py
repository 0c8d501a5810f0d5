"""Fitting noise bounds and drifts to healthy recordings."""

import numpy as np
import pytest

import fdigen
from fdigen.design.bound_calibration import calibrate_bounds
from fdigen.errors import DataError
from tests.model.test_regression import at_the_bounds, tanks
from tests.sets.test_set_membership import linear
from tests.support import interpreted


def with_bounds(spec, point):
    for key, bounds in point.noise.items():
        spec["noise"][key] = spec["noise"].get(key, {}) | {
            name: spec["noise"].get(key, {}).get(name, {}) | {"bound": bound}
            for name, bound in bounds.items()
        }
    for name, drift in point.drift.items():
        spec["unknowns"][name]["drift"] = drift
    return spec


def recording(random, first, second):
    slopes = random.uniform(-1, 1, (len(first), 2))
    output = slopes[:, 0] * first + slopes[:, 1] * second + random.uniform(-0.05, 0.05, len(first))
    output[17] = np.nan
    return np.column_stack([slopes, output])


def test_constant_unknowns_give_the_true_noise_bound():
    random, spec = np.random.default_rng(0), fdigen.load(linear([(0, 1, 0)] * 2, (7.0,)))
    recordings = [recording(random, np.full(200, value), 0.3) for value in (0.5, -0.5)]
    fit = calibrate_bounds(spec, recordings, margin=1, shares=())
    assert fit.chosen.noise == {"equation": {"y0": pytest.approx(0.05, rel=0.03)}}
    assert not any(fit.chosen.drift.values())
    assert not any("end of its range" in note for note in fit.notes)


def test_a_range_that_misses_the_truth_is_pointed_out():
    rows = recording(np.random.default_rng(0), np.full(100, 1.5), 0.3)
    fit = calibrate_bounds(fdigen.load(linear([(0, 1, 0)] * 2)), [rows], shares=())
    assert "'p0' is at the end of its range" in fit.notes[0]


def test_a_bound_that_follows_the_signals_is_kept():
    spec = linear([(0, 1, 1), (0, 1, 0)], ("0.05 + 0.01*abs(u0_0)",))
    rows = recording(np.random.default_rng(0), np.linspace(-0.4, 0.4, 100), 0.3)
    point = calibrate_bounds(fdigen.load(spec), [rows]).chosen
    assert not point.noise
    assert not interpreted(with_bounds(spec, point)).Detector().run(rows).alarm.any()


@pytest.mark.parametrize("update", ["always", "conditional"])
def test_drift_is_traded_for_noise_and_every_point_is_quiet(update):
    spec = linear([(0, 1, 0.5), (0, 1, 0)], update=update)
    rows = recording(np.random.default_rng(0), np.linspace(-0.4, 0.4, 200), 0.3)
    fit = calibrate_bounds(fdigen.load(spec), [rows], shares=(0.5, 0.2))
    assert len(fit.curve) == 3
    assert np.all(np.diff([point.noise["equation"]["y0"] for point in fit.curve]) < 0)
    assert np.all(np.diff([point.drift["p0"] for point in fit.curve]) > 0)
    assert list(fit.chosen.drift) == ["p0"]
    assert fit.chosen.detectable["y0"] < 0.6 * fit.curve[0].detectable["y0"]
    if update == "always":
        assert fit.curve[-1].drift["p0"] == pytest.approx(0.004, rel=0.5)
    for point in fit.curve:
        assert not interpreted(with_bounds(spec, point)).Detector().run(rows).alarm.any()


def test_a_model_with_states_gets_process_noise():
    spec = tanks(discretization={"method": "euler"})
    spec["noise"]["process"] = {"lower": {"bound": 0.1}}
    rows = at_the_bounds(fdigen.load(spec), "healthy", 100)[0]
    del spec["noise"]["process"]
    assert interpreted(spec).Detector().run(rows).alarm.any()
    point = calibrate_bounds(fdigen.load(spec), [rows], shares=()).chosen
    assert 0.07 < point.noise["process"]["lower"] < 0.15
    assert not interpreted(with_bounds(spec, point)).Detector().run(rows).alarm.any()


@pytest.mark.parametrize("rows", [np.ones((2, 3)), np.full((50, 3), np.nan), np.ones((50, 2))])
def test_unusable_recordings_are_refused(rows):
    with pytest.raises(DataError, match=r"too few samples|a column for each"):
        calibrate_bounds(fdigen.load(linear([(0, 1, 0)] * 2)), [rows])
