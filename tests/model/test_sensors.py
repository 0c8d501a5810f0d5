"""Scenarios read signals as real sensors do, and fail them as real ones fail."""

import numpy as np
import pytest

from fdigen.emit.model.simulator import emit_simulator
from fdigen.model.simulation import Simulation
from fdigen.spec.load import load
from tests.c.native import native_text

SAMPLES = 120
K = np.arange(SAMPLES)
COMMAND = 1 + np.sin(K / 5)


def lag(u):
    x = np.zeros(len(u))
    for k in range(1, len(u)):
        x[k] = 0.9 * x[k - 1] + u[k - 1]
    return x


def simulation(reading=None, faults=None, output="x", std=0, **scenario):
    spec = load({
        "inputs": ["u"],
        "signals": {"y": reading or {}},
        "model": {
            "kind": "difference",
            "states": ["x"],
            "equations": {"x": "0.9*x + u"},
            "outputs": {"y": output},
        },
        "noise": {"measurement": {"y": {"std": std}}},
        "faults": {
            "weak": {"input": "u", "effect": "gain"},
            "jammed": {"input": "u", "effect": "stuck"},
            "frozen": {"output": "y", "effect": "stuck"},
            "noisy": {"output": "y", "effect": "noise"},
        },
        "scenarios": {
            "run": {"samples": SAMPLES, "signals": {"u": "1 + sin(k/5)"}, "faults": faults}
            | scenario
        },
    })  # fmt: skip
    return Simulation(spec, spec.scenarios["run"])


def outputs(*args, **keys):
    return simulation(*args, **keys).run(SAMPLES)[:, 1]


@pytest.mark.parametrize("every", [7, 49])
def test_a_slow_output_has_gaps_or_repeats(every):
    x = lag(COMMAND)
    np.testing.assert_allclose(outputs({"every": every}), np.where(K % every, np.nan, x))
    np.testing.assert_allclose(outputs({"every": every, "held": True}), x[K - K % every])


def test_a_gap_is_no_runaway_but_a_missing_reading_is():
    rows = np.ones((4, 2))
    rows[1:, 1] = np.nan
    assert simulation({"every": 3}).finite(rows, 3).tolist() == [True, True, True, False]


def test_an_output_clips_and_wraps():
    x = lag(COMMAND)
    np.testing.assert_allclose(outputs({"range": [2, 12]}), np.clip(x, 2, 12))
    np.testing.assert_allclose(outputs({"range": [-np.inf, 12]}), np.minimum(x, 12))
    for output in ("x", "mod(x, 4)"):
        np.testing.assert_allclose(outputs({"period": 4}, output=output), x % 4)
    centred = outputs({"period": "2*pi"}, output="atan2(sin(x), cos(x))", std=0.5)
    assert -np.pi <= centred.min() < -2 and 2 < centred.max() < np.pi


def test_a_stuck_output_stays_exactly_and_recovers():
    healthy = outputs(std=0.1)
    frozen = outputs(faults={"frozen": {"at": 30, "until": 60}}, std=0.1)
    during = (K >= 30) & (K < 60)
    np.testing.assert_array_equal(frozen, np.where(during, healthy[29], healthy))
    dead = outputs(faults={"frozen": {"at": 30, "until": 60, "value": 0}}, std=0.1)
    np.testing.assert_array_equal(dead, np.where(during, 0, healthy))
    np.testing.assert_array_equal(outputs(faults={"frozen": {"at": 0}}, std=0.1), healthy[0])


@pytest.mark.parametrize(("value", "level"), [(None, 0.5 * COMMAND[29]), (0, 0), (3, 3)])
def test_a_stuck_input_reaches_the_plant_but_not_the_log(value, level):
    faults = {"weak": {"at": 0, "size": -0.5}, "jammed": {"at": 30, "until": 60, "value": value}}
    rows = simulation(faults=faults).run(SAMPLES)
    np.testing.assert_allclose(rows[:, 0], COMMAND)
    received = np.where((K >= 30) & (K < 60), level, 0.5 * COMMAND)
    np.testing.assert_allclose(rows[:, 1], lag(received))


def test_a_noise_fault_adds_its_deviation_to_the_same_run():
    runs = [
        simulation(faults=faults, std="0.1 + 0.001*abs(y)", samples=1000).run(1000)[:, 1]
        for faults in ({}, {"noisy": {"at": 100, "size": 2}})
    ]
    added = runs[1] - runs[0]
    assert not added[:100].any()
    assert added[100:].std() == pytest.approx(2, rel=0.1)
    assert abs(np.corrcoef(added[100:-1], added[101:])[0, 1]) < 0.15


def test_a_controller_reads_the_true_state_and_its_past():
    law = "u[k-1] + 0.2*(5 - x) - 0.3*(x - x[k-1])"
    rows = simulation(std=10, signals={"u": law}, initial={"x": 2}).run(SAMPLES)
    x, before, u = 2.0, 2.0, 0.0
    for row in rows:
        u += 0.2 * (5 - x) - 0.3 * (x - before)
        assert row[0] == pytest.approx(u)
        x, before = 0.9 * x + u, x


def test_a_controller_sees_the_last_reading_and_the_compiled_run_is_the_same():
    faults = {
        "noisy": {"at": 10, "size": 0.1},
        "jammed": {"at": 30, "until": 40},
        "frozen": {"at": 70, "until": 90},
    }
    signals = {"u": "1 - 0.05*y - 0.01*x[k-2]"}
    plant = simulation({"every": 3, "period": 5}, faults, std=0.1, signals=signals)
    rows, module = plant.run(SAMPLES), native_text(emit_simulator(plant))
    assert len(rows) == SAMPLES and np.isfinite(rows[:, 0]).all()
    compiled = np.empty_like(rows)
    module.simulate(np.zeros(module.SIZE), 0, *plant.draw(SAMPLES, 0), compiled)
    np.testing.assert_allclose(compiled, rows, rtol=1e-12)
