"""The fit on plants that do not obey their model, and on sensors that repeat themselves."""

import numpy as np
import pytest
import yaml
from scipy import optimize, signal

import fdigen
from fdigen.calibration import Recording
from fdigen.calibration.fit.estimation import AT_END, fitted_values
from fdigen.calibration.fit.physics import keep_physics
from fdigen.calibration.fit.variables import Variables
from fdigen.calibration.logs import Logs
from fdigen.calibration.report.wording import describe
from tests.c.native import native
from tests.calibration.plants import screened_fit

LAG = {
    "name": "lag",
    "parameters": {"tau": 12, "gain": 1.3},
    "inputs": ["u"],
    "model": {
        "kind": "difference",
        "states": {"x": {"initial": "y", "std": 1}},
        "equations": {"x": "x + (gain*u - x)/tau"},
        "outputs": {"y": "x"},
    },
    "noise": {"process": {"x": {"std": 0.05}}, "measurement": {"y": {"std": 0.05}}},
    "faults": {"drive": {"input": "u"}},
    "detector": {"window": 10, "false_alarm_rate": 1e-3},
}


def lagged(u, tau):
    return signal.lfilter([0, 1 / tau], [1, 1 / tau - 1], u)


def stepped(seed, samples=3000, noise=0.05):
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1, 1, samples), 40)[:samples]
    return np.column_stack([u, lagged(u, 10) + random.normal(0, noise, samples)])


def two_lags(seed, samples):
    random = np.random.default_rng(seed)
    u = lagged(lagged(random.normal(0, 5, samples), 10), 5)
    return np.column_stack([u, lagged(lagged(u, 10), 5) + random.normal(0, 1e-3, samples)])


def controlled(seed, pole, gain):
    """Under feedback, with so little excitation that a simulation's error would mislead."""
    random, x, rows = np.random.default_rng(seed), 0.0, []
    for target in np.repeat(random.normal(0, 0.3, 30), 100):
        y = x + random.normal(0, 0.02)
        rows.append([4 * (target - y), y])
        x = pole * x + gain * rows[-1][0] + random.normal(0, 0.05)
    return np.array(rows)


def fitted(document, rows, names=("tau", "gain")):
    """The likeliest fit, the one that is delivered, and how that simulates."""
    spec = fdigen.load(document)
    sensors = Logs(spec, [Recording("log", rows)]).sensors
    likeliest = screened_fit(Variables(spec, names, steps={s.name: s.step for s in sensors}), rows)
    return likeliest, (fit := keep_physics(likeliest)), fit.simulated


@pytest.mark.parametrize(("seed", "samples"), [(0, 6000), (1, 6000), (2, 1000)])
def test_one_lag_for_two_is_fitted_by_simulation_where_the_likelihood_bends_it(seed, samples):
    u, y = (rows := two_lags(seed, samples)).T
    likeliest, fit, simulated = fitted(LAG, rows)
    best = optimize.least_squares(lambda p: y - p[1] * lagged(u, p[0]), [15, 1]).x
    assert likeliest.estimate.x[0] > 1.25 * best[0] and simulated.criterion == "simulation"
    assert fit.estimate.x[:2] == pytest.approx(best, rel=0.08)


@pytest.mark.parametrize("pole", [0.95, 1.0, 1.05], ids=["stable", "integrating", "unstable"])
def test_a_right_model_under_feedback_keeps_the_likelihoods_estimate(pole):
    model = LAG["model"] | {"equations": {"x": "a*x + b*u"}}
    document = LAG | {"parameters": {"a": pole + 0.02, "b": 0.14}, "model": model}
    _, fit, simulated = fitted(document, controlled(0, pole, 0.1), ["a", "b"])
    assert simulated.criterion == "likelihood" and not simulated.is_worse
    assert np.all(np.abs(fit.estimate.x[:2] - [pole, 0.1]) < 3.5 * fit.estimate.errors[:2])
    assert (simulated.horizon < 40) == (pole >= 1)


def test_a_load_that_no_simulation_can_know_does_not_spoil_a_fit_that_is_nearly_right():
    random, slopes = np.random.default_rng(0), np.array([0.002, 0.005, 0.009])
    demand = 30 + 10 * np.sin(np.arange(700) / 4) + lagged(random.normal(0, 9, 700), 5)
    level, pump, rows = 3.0, 1.0, []
    for used in demand:
        pump = 1.0 if level < 2 else 0.0 if level > 4.5 else pump
        rows.append([pump, level, *(level - slopes * used**2)])
        level += (60 * pump - used) / 200
    rows = np.array(rows) + random.normal(0, 0.02, (700, 5)) * [0, 1, 1, 1, 1]
    outputs = {"y": "h", "p1": "h - 0.002*d^2", "p2": "h - c2*d^2", "p3": "h - c3*d^2"}
    document = LAG | {
        "parameters": {"area": 150, "c2": 0.007, "c3": 0.007},
        "unknowns": {"d": {"initial": 30, "std": 10, "drift": 2}},
        "model": {
            "kind": "difference",
            "states": {"h": {"initial": "y", "std": 0.1}},
            "equations": {"h": "h + (60*u - d)/area"},
            "outputs": outputs,
        },
        "noise": {"measurement": {name: {"std": 0.1} for name in outputs}},
    }
    _, fit, _ = fitted(document, rows, ["area", "c2", "c3"])
    assert fit.estimate.x[:3] == pytest.approx([200, *slopes[1:]], rel=0.05)


@pytest.mark.parametrize("rows", [stepped(0), two_lags(0, 2000)], ids=["right", "wrong"])
def test_a_parameter_stays_inside_its_range(rows):
    ranged = {"tau": 12, "gain": {"value": 1.3, "range": [1.23456789, 1.3]}}
    _, fit, _ = fitted(LAG | {"parameters": ranged}, rows)
    variables = fit.likelihood.variables
    assert fitted_values(fit)[1].remark == AT_END
    written = variables.document(fit.estimate.x)["parameters"]["gain"]
    assert 1.23456789 <= float(written["value"]) < 1.234569 and len(written["range"]) == 2


def test_a_parameter_that_follows_from_a_fitted_one_stays_inside_its_range_too():
    ranged = {"tau": 12, "gain": 1, "rate": {"value": "1/tau", "range": [0, 0.09]}}
    _, fit, _ = fitted(LAG | {"parameters": ranged}, stepped(0), ["tau"])
    assert 1 / 0.09 <= fit.estimate.x[0] < 11.3


def test_a_fit_that_simulates_worse_than_the_given_model_says_so_first():
    # A load that moves with the input in one log, and against it in the other.
    logs = [stepped(seed, 1000) for seed in (0, 1)]
    for rows, share in zip(logs, (0.3, -0.3), strict=True):
        rows[:, 1] += share * lagged(rows[:, 0], 10)
    with pytest.warns(fdigen.DesignWarning, match="worse than the given"):
        result = fdigen.calibrate(
            LAG | {"parameters": {"tau": 10, "gain": 1}}, logs, "gain", tries=1
        )
    assert "simulate left-out data worse" in describe(result).splitlines()[1]
    assert "given ones simulate better" in result.advice[0]
    assert result.tried[0].change.startswith("Leave out --fit")


@pytest.mark.parametrize("stated", [False, True])
def test_a_clipped_sensor_keeps_its_noise_and_gets_its_range(stated):
    rows = stepped(0, noise=0.02)
    rows[:, 1] = np.minimum(rows[:, 1], 0.4)
    signals = {"signals": {"y": {"range": ["-inf", 0.4]}}} if stated else {}
    result = fdigen.calibrate(LAG | signals, rows, ["tau", "gain"])
    tau, gain, _, sensor = (entry.after for entry in result.fitted)
    assert (tau, gain, sensor) == pytest.approx((10, 1, 0.02), rel=0.08)
    assert result.spec.reading("y").range == (-np.inf, 0.4) and len(result.changes) == (not stated)


def test_held_readings_are_written_into_the_spec_and_do_not_bend_the_fit():
    rows = stepped(0, 6000)
    rows[:, 1] = np.repeat(rows[::6, 1], 6)
    result = fdigen.calibrate(LAG, rows, ["tau", "gain"])
    tau, gain, _, sensor = (entry.after for entry in result.fitted)
    assert (tau, gain, sensor) == pytest.approx((10, 1, 0.05), rel=0.08)
    assert yaml.safe_load(result.text)["signals"] == {"u": {"seen": [-1, 1]}, "y": {"held": True}}


def test_a_coarse_sensor_is_not_held_and_has_at_least_the_noise_of_its_steps():
    rows = stepped(0, noise=0.002)
    rows[:, 1] = np.round(rows[:, 1] * 10) / 10
    likeliest, *_ = fitted(LAG, rows)
    (sensor,) = Logs(fdigen.load(LAG), [Recording("log", rows)]).sensors
    assert not sensor.held and sensor.step == pytest.approx(0.1)
    assert 0.05 * likeliest.estimate.x[3] ** 0.5 == pytest.approx(0.1 / 12**0.5, rel=0.1)


def test_a_frozen_stretch_does_not_count_as_quiet():
    rows = stepped(0)
    rows[1000:2200] = rows[1000]
    _, fit, _ = fitted(LAG, rows)
    assert fit.estimate.x[3] ** 0.5 == pytest.approx(1, rel=0.1)


def test_a_spec_for_a_spiky_sensor_keeps_its_rate_as_it_is_written():
    def spiky(seed):
        rows = stepped(seed, 8000)
        rows[np.random.default_rng(seed).random(len(rows)) < 0.01, 1] += 2
        return rows

    result = fdigen.calibrate(LAG, spiky(0), ["tau", "gain"])
    assert result.spec.detector.confirm >= 3 and result.sizes["drive"] < 0.4
    assert native(yaml.safe_load(result.text)).Detector().run(spiky(1)).alarm.mean() < 3e-3


def test_a_static_model_with_repeat_keeps_its_form(tmp_path):
    path = tmp_path / "bank.yaml"
    path.write_text(
        "repeat: {i: 3}\n"
        "parameters:\n  g$i: 1  # a guess\n"
        "inputs: [u]\n"
        "model: {kind: static, outputs: {y$i: g$i*u}}\n"
        "noise:\n  measurement:\n    y$i: {std: 1}\n"
        "faults: {bias$i: {output: y$i}}\n"
        "detector: {window: 5}\n"
    )
    random, gains = np.random.default_rng(0), np.array([0.7, 1.2, 1.9])
    u = random.normal(size=(600, 1))
    result = fdigen.calibrate(
        path, np.hstack([u, gains * (u + random.normal(0, 0.1, (600, 3)))]), "g*"
    )
    assert [entry.after for entry in result.fitted] == pytest.approx(
        [*gains, *0.1 * gains], rel=0.1
    )
    assert "g$i: 1  # a guess" in result.text and "bias$i" in result.text
    path.write_text(result.text)
    assert fdigen.load(path).values == result.spec.values
