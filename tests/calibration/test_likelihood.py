"""The compiled likelihood and its maximum, on plants that NumPy simulates."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg, signal, stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from fdigen import load
from fdigen.calibration.fit.estimation import fitted_values
from fdigen.calibration.fit.likelihood import Likelihood
from fdigen.calibration.fit.search import cost_of
from fdigen.calibration.fit.variables import Variables
from fdigen.design.kalman.filter import run_filter
from fdigen.model.build import detector_model
from tests.calibration.plants import screened_fit as fitted
from tests.support import example

LAGS = {
    "parameters": {"tau": 9, "rate": "1/tau", "gain": 1},
    "sample_time": 1,
    "inputs": ["u"],
    "model": {
        "kind": "ode",
        "states": {"a": {"std": 1}, "b": {"std": 1}},
        "equations": {"a": "rate*(gain*u - a)", "b": "(a - b)/3"},
        "outputs": ["a", "b"],
    },
    "noise": {"process": {"a": {"density": 1}}, "measurement": [[1, 0.3], [0.3, 1]]},
    "faults": {"bias": {"output": "b"}},
}
# tau, gain, and the factors on the density and on the two measurement variances.
TRUTH = np.array([5, 2, 0.01, 0.04, 0.0025])

TANK = {
    "parameters": {"outlet": 0.14},
    "inputs": ["q"],
    "unknowns": {"leak": {"std": 0.001, "drift": 0.01}},
    "model": {
        "kind": "difference",
        "states": {"h": {"initial": "h", "std": 1}},
        "equations": {"h": "h + q - outlet*sqrt(h) - leak"},
        "outputs": ["h"],
    },
    "noise": {"process": {"h": {"std": 1e-4}}, "measurement": {"h": {"std": "1 + q"}}},
    "faults": {"pump": {"input": "q"}},
}


def lag_matrices(x):
    tau, gain, density, *variances = x
    dynamics = np.array([[-1 / tau, 0], [1 / 3, -1 / 3]])
    transition = linalg.expm(dynamics)
    response = np.linalg.solve(dynamics, (transition - np.eye(2)) @ [gain / tau, 0])
    steady = linalg.solve_continuous_lyapunov(dynamics, -np.diag([density, 0]))
    errors = np.array([[1, 0.3], [0.3, 1]]) * np.sqrt(np.outer(variances, variances))
    return transition, response, steady - transition @ steady @ transition.T, errors


def lag_rows(seed, samples):
    random = np.random.default_rng(seed)
    transition, response, kicks, errors = lag_matrices(TRUTH)
    u = np.repeat(random.normal(size=samples), 15)[:samples]
    w, v = (random.multivariate_normal([0, 0], c, samples) for c in (kicks, errors))
    x = np.zeros((samples, 2))
    for k in range(samples - 1):
        x[k + 1] = transition @ x[k] + response * u[k] + w[k]
    return np.column_stack([u, x + v])


def tank_rows(seed, samples):
    random, h, rows = np.random.default_rng(seed), 4.0, []
    for k in range(samples):
        q = 0.2 + 0.1 * np.sin(k / 30)
        rows.append([q, h + 0.05 * (1 + q) * random.normal()])
        h += q - 0.1 * np.sqrt(h) + 0.02 * random.normal()
    return np.array(rows)


@cache
def lag_variables():
    return Variables(load(LAGS), ["tau", "gain"])


def test_a_zero_order_hold_has_statsmodels_likelihood_at_any_trial_and_compiles_once():
    likelihood, rows = Likelihood(lag_variables()), lag_rows(0, 200)
    rows[[5, 6, 90], 1] = rows[[6, 50], 2] = np.nan
    for x in (TRUTH, TRUTH * [3, -1, 1e-3, 7, 1e3], lag_variables().start):
        transition, response, kicks, errors = lag_matrices(x)
        other = KalmanFilter(2, 2, design=np.eye(2), obs_cov=errors, tolerance=0)
        other.bind(rows[:, 1:].copy())
        other["transition"], other["selection"], other["state_cov"] = transition, np.eye(2), kicks
        other["state_intercept"] = np.outer(response, rows[:, 0])
        other.initialize_known(np.zeros(2), np.eye(2))
        z, log_deviation, tested = likelihood.innovations(x, [rows])
        ours = stats.norm.logpdf(z[tested]).sum() - log_deviation.sum()
        assert ours == pytest.approx(other.loglike(), rel=1e-9)
    assert likelihood.compilations == 1


def test_estimates_are_within_their_standard_errors_despite_gaps_and_glitches():
    recordings = [lag_rows(1, 2000), lag_rows(2, 700), lag_rows(3, 90)]
    recordings[0][np.random.default_rng(0).random(2000) < 0.1, 2] = np.nan
    recordings[0][[400, 401, 1500], 1] += [30, 30, -1e6]
    fit = fitted(lag_variables(), *recordings)
    assert [(s.signal, s.start, s.end, s.kind) for s in fit.stretches] == [
        ("a", 400, 402, "glitch"),
        ("a", 1500, 1501, "glitch"),
    ]
    assert np.all(np.abs(fit.estimate.x - TRUTH) < 3.5 * fit.estimate.errors)
    assert np.all(fit.estimate.errors < 0.1 * TRUTH)
    assert fit.estimate.converged and fit.likelihood.compilations == 1


def test_standard_errors_are_the_scatter_of_a_nonlinear_plants_estimates():
    variables, runs = Variables(load(TANK | {"unknowns": {"leak": {"std": 0}}}), ["outlet"]), 30
    truth = np.array([0.1, (0.02 / 1e-4) ** 2, 0.05**2])
    estimates = [fitted(variables, tank_rows(seed, 1500)).estimate for seed in range(runs)]
    misses = np.array([(found.x - truth) / found.errors for found in estimates])
    assert np.all(np.abs(misses.mean(axis=0)) < 3.5 / np.sqrt(runs))
    assert np.all((misses.std(axis=0) > 0.6) & (misses.std(axis=0) < 1.4))


def test_a_drift_that_is_not_there_goes_to_nearly_zero_and_is_reported_so():
    variables = Variables(load(TANK), ["outlet"])
    outlet, _, sensor, drift = fitted_values(fitted(variables, tank_rows(0, 4000)))
    assert 0 < drift.after < drift.upper < 1e-4 and "too small" in drift.remark
    assert sensor.is_factor and sensor.after == pytest.approx(0.05, abs=3.5 * sensor.error)
    assert outlet.after == pytest.approx(0.1, abs=3.5 * outlet.error)


@pytest.mark.parametrize(
    "change",
    [
        {"model": TANK["model"] | {"linearize": {"at": {"q": 0.2}}}},
        {
            "model": {
                "kind": "transfer",
                "equations": {"h": "q*exp(-0.4*s)/(s + outlet)"},
                "outputs": ["h"],
            },
            "sample_time": 1,
            "unknowns": {},
            "noise": {"measurement": {"h": {"variance": 1}}},
        },
    ],
    ids=["tangent", "diagram"],
)
def test_numbers_that_the_model_stage_computes_follow_the_trial(change):
    variables, rows = Variables(load(TANK | change), ["outlet"]), tank_rows(0, 40)
    likelihood = Likelihood(variables)
    for factor in (0.5, 2.0):
        x = variables.start * factor
        steps = run_filter(detector_model(variables.trial(x)), rows)
        expected = [step.whitened for step in steps if step.k >= 5]
        found = likelihood.innovations(x, [rows]).whitened
        np.testing.assert_allclose(found[5:], expected, rtol=1e-6, atol=1e-9)
    assert likelihood.compilations == 1


def test_a_dead_time_is_found_from_round_numbers_at_which_the_model_has_fewer_states():
    random, samples = np.random.default_rng(0), 1500
    u = np.repeat(random.normal(size=samples), 20)[:samples]
    # A dead time of 3.4 s is 17 steps of a grid five times finer.
    pole, slow = np.exp(-0.2 / 8), np.exp(-1 / 5)
    y = signal.lfilter([*np.zeros(18), 2 * (1 - pole)], [1, -pole], np.repeat(u, 5))[::5]
    y += signal.lfilter([0, 1 - slow], [1, -slow], random.normal(0, 0.2, samples))
    equations = {"y": "K*exp(-T*s)/(tau*s + 1)*u + w/(5*s + 1)"}
    spec = LAGS | {
        "parameters": {"T": 2, "tau": 5, "K": 1},
        "model": {"kind": "transfer", "equations": equations, "outputs": ["y"]},
        "noise": {"sources": {"w": {"std": 1}}, "measurement": {"y": {"std": 1}}},
        "faults": {"bias": {"output": "y"}},
    }
    rows = np.column_stack([u, y + random.normal(0, 0.05, samples)])
    found = fitted(Variables(load(spec), ["T", "tau", "K"]), rows).estimate
    assert np.all(np.abs(found.x - [3.4, 8, 2, 0.05**2, 0.2**2]) < 3.5 * found.errors)


@pytest.mark.parametrize("guess", [2, 4, 9])
def test_a_dead_time_is_found_though_each_trial_starts_testing_at_another_sample(guess):
    random = np.random.default_rng(guess)
    u, pole = np.repeat(random.uniform(30, 70, 40), 30), np.exp(-1 / 20)
    y = signal.lfilter([*np.zeros(7), 1.5 * (1 - pole)], [1, -pole], u)[200:]
    equations = {"y": "K*exp(-T*s)/(tau*s + 1)*u + c"}
    spec = LAGS | {
        "parameters": {"T": guess, "tau": 14, "K": 1, "c": 80},
        "model": {"kind": "transfer", "equations": equations, "outputs": ["y"]},
        "noise": {"measurement": {"y": {"std": 1}}},
        "faults": {"bias": {"output": "y"}},
    }
    rows = np.column_stack([u[200:], y + 100 + random.normal(0, 0.1, len(y))])
    fit = fitted(Variables(load(spec), ["T", "tau", "K", "c"]), rows)
    assert fit.estimate.converged and not fit.is_inexact() and not fit.stretches
    assert np.all(np.abs(fit.estimate.x - [6, 20, 1.5, 100, 0.01]) < 4 * fit.estimate.errors)
    assert fit.estimate.errors[0] < 0.05


def load_rows(load_size):
    random, x, rows = np.random.default_rng(0), np.zeros(3), []
    for k in range(3000):
        u, load_now = 2 * np.sin(k / 7), load_size * np.sin(k / 20)
        rows.append([u, *(x[:2] + random.normal(0, np.sqrt(0.02), 2))])
        x = np.array([[0.9, 0.1, 0], [0, 0.7 + 0.1 * np.sin(k / 25), 0.2], [0.1, 0, 0.7]]) @ x
        x += np.array([load_now, 0.5 * load_now + u, 0]) + random.normal(0, 0.1, 3)
    return np.array(rows)


def test_the_fit_is_blind_to_an_unknown_input_where_the_data_hold_one():
    variables = Variables(load(example("unknown_load")))
    quiet, loaded = (fitted(variables, load_rows(size)) for size in (0, 50))
    assert not quiet.doubts and np.all(np.abs(quiet.estimate.x - 1) < 3.5 * quiet.estimate.errors)
    assert "'load' seems to act" in loaded.doubts[0]
    costs = [
        cost_of(loaded.likelihood.innovations(variables.start, [load_rows(s)])) for s in (0, 50)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)
    assert np.all(np.abs(loaded.estimate.x - 1) < 3.5 * loaded.estimate.errors)
