"""How sensors read: wrapping, clipping, slow and held readings, and impossible inputs."""

import numpy as np
import pytest

from fdigen.design.derive import derive
from fdigen.errors import SpecError
from fdigen.pipeline import load
from fdigen.reference.verdicts import verdicts
from tests.c.native import native
from tests.support import interpreted

MISSING, NOT_TESTED = 1, 8


def lag(signals=None, outputs=None, state=None, **detector):
    """x follows u, and every output reads x with a deviation of 0.1."""
    outputs = outputs or {"y": "x"}
    return {
        "inputs": ["u"],
        "signals": signals or {},
        "model": {
            "kind": "difference",
            "states": {"x": state or {"initial": 0, "std": 1}},
            "equations": {"x": "0.9*x + 0.1*u"},
            "outputs": outputs,
        },
        "noise": {
            "process": {"x": {"std": 0.002}},
            "measurement": {name: {"std": 0.1} for name in outputs},
        },
        "faults": {f"{name}_bias": {"output": name} for name in outputs},
        "detector": detector if "method" in detector else {"window": 20, **detector},
    }


def log(u, outputs=1, seed=0):
    random, x = np.random.default_rng(seed), [0.0]
    for value in u[:-1]:
        x.append(0.9 * x[-1] + 0.1 * value + random.normal(0, 0.002))
    return np.column_stack([u, *(x + random.normal(0, 0.1, (outputs, len(u))))])


def run(spec, rows):
    """The module's result, which the NumPy verdicts must share."""
    design = derive(load(spec))
    result = interpreted(design).Detector().run(rows, detail=True)
    expected = list(verdicts(design, rows))
    assert [verdict.status for verdict in expected] == list(result.status)
    np.testing.assert_allclose(result.statistic, [v.statistic for v in expected], 1e-6, 1e-7)
    return result


@pytest.mark.parametrize("written", ["x", "mod(x, 7)"])
def test_a_period_gives_the_statistic_of_the_unwrapped_log(written):
    rows = log(10 * np.sin(np.arange(120) / 10))
    rows[100:, 1] += 0.5
    expected = run(lag(), rows).statistic
    rows[:, 1] %= 7
    result = run(lag({"y": {"period": 7}}, {"y": written}), rows)
    np.testing.assert_allclose(result.statistic, expected, atol=1e-6)
    assert not result.alarm[:100].any() and result.alarm[100:].any()


@pytest.mark.parametrize(
    ("output", "period"),
    [("mod(x, 360)", "360"), ("(x + 5) % 10 - 5", "10"), ("atan2(x, u)", "6.28"), ("floor(x)", "")],
)
def test_an_output_that_wraps_with_no_period_is_warned_of(output, period):
    found = [w for w in derive(load(lag(outputs={"y": output, "z": "x"}))).warnings if "wraps" in w]
    assert [f"period: {period}" in warning for warning in found] == [True] * bool(period)


@pytest.mark.parametrize("written", ["x", "min(x, 1)"])
def test_a_plant_at_or_past_its_sensors_limit_is_quiet(written):
    spec = lag({"y": {"range": [-5, 1]}}, {"y": written}, false_alarm_rate=1e-3, window=50)
    module = native(spec)
    for level in (0.8, 0.9, 1.0, 1.1, 3.0):
        rows = log(np.full(100_000, level))
        rows[:, 1] = np.minimum(rows[:, 1], 1)
        assert module.Detector().run(rows).alarm.mean() < 2e-3, level


@pytest.mark.parametrize("confirm", [1, 3])
def test_a_reading_at_the_limit_is_evidence_against_a_prediction_well_inside(confirm):
    rows = log(np.repeat([3.0, -2.0], 100))
    rows[:, 1] = np.minimum(rows[:, 1], 1)
    rows[170:, 1] = 99
    result = run(lag({"y": {"range": [-5, 1]}}, confirm=confirm), rows)
    assert np.all(result.status[20:100] == NOT_TESTED) and not result.status[130:170].any()
    assert np.flatnonzero(result.alarm)[0] == 169 + confirm
    assert result.events[0].magnitude == pytest.approx(3, abs=0.1)


def test_an_impossible_input_counts_as_missing():
    rows = log(np.ones(400))
    rows[150:300, 1], rows[300:, 0] = np.nan, 2
    blank = rows.copy()
    rows[[0, 50], 0], rows[150:300, 0] = 1e9, -999
    blank[[0, 50], 0] = blank[150:300, 0] = np.nan
    result, expected = run(lag({"u": {"range": [0, 2]}}), rows), run(lag(), blank)
    np.testing.assert_array_equal(result.status, expected.status)
    np.testing.assert_allclose(result.statistic, expected.statistic, atol=1e-8)


@pytest.mark.parametrize("confirm", [1, 2])
def test_slow_and_held_readings_are_gaps_that_set_no_flag(confirm):
    outputs, rows = {"y": "x", "z": "x"}, log(np.sin(np.arange(200) / 9), 2)
    rows[103, 2] += 5 * (confirm > 1)
    held, sparse = rows.copy(), rows.copy()
    held[3:, 2], held[:3, 2] = np.repeat(rows[3::10, 2], 10)[:197], np.nan
    sparse[np.arange(200) % 10 != 3, 2] = np.nan
    expected = run(lag(None, outputs, confirm=confirm), sparse).statistic
    for reading, table in (({"every": 10}, sparse), ({"held": True}, held)):
        result = run(lag({"z": reading}, outputs, confirm=confirm), table)
        np.testing.assert_allclose(result.statistic, expected, atol=1e-8)
        assert list(np.flatnonzero(result.status[3:]) + 3) == [103] * (confirm > 1)
    sparse[53, 2] = np.nan
    status = run(lag({"z": {"every": 10}}, outputs), sparse).status
    assert list(np.flatnonzero(status == MISSING)) == list(range(53, 63))


def test_slow_sensors_that_never_meet_still_start_the_filter():
    signals = {"y": {"every": 10}, "z": {"every": 10}}
    spec = lag(signals, {"y": "x", "z": "x"}, {"initial": "(y + z)/2", "std": 0.1})
    rows, k = log(np.full(80, 20.0), 2), np.arange(80)
    rows[k % 10 != 2, 1] = rows[k % 10 != 7, 2] = np.nan
    result = run(spec, rows)
    assert not result.status[7:].any() and not result.alarm.any() and result.statistic[17] > 0


@pytest.mark.parametrize("method", ["uio", "suio"])
def test_an_observer_leaves_out_a_clipped_reading(method):
    spec = lag({"z": {"range": [-1, 1]}}, {"y": "x", "z": "x"}, method=method)
    if method == "suio":
        spec["model"]["states"]["x"] = {"initial": 0, "bound": 1}
        spec["noise"] = {"measurement": {"y": {"bound": 0.6}, "z": {"bound": 0.6}}}
    rows = log(np.full(60, 3.0), 2)
    rows[:, 2] = np.minimum(rows[:, 2], 1)
    result = run(spec, rows)
    assert not result.alarm.any() and np.all(result.status[20:] == NOT_TESTED)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (lag({"y": {"period": 7}}, method="uio"), "signals.y.period.*'uio' cannot.*'y'"),
        (lag({"y": {"held": True}}, method="suio"), "signals.y.held.*'suio' cannot.*'y'"),
        (lag(state={"initial": 1, "range": [0, 2]}, method="uio"), "x.range.*'uio' cannot.*'x'"),
        (lag({"y": {"every": 4}}, {"y": "x + y[k-1]/2"}), "signals.y.every.*'y' in a row"),
        (
            lag(method="suio") | {"faults": {"frozen": {"output": "y", "effect": "stuck"}}},
            "frozen.effect.*'suio' cannot.*'frozen'",
        ),
    ],
)
def test_what_a_method_cannot_honour_is_refused_by_name(spec, words):
    with pytest.raises(SpecError, match=words):
        derive(load(spec))
