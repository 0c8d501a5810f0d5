"""Plants that sit on a corner, and readings that choose their own sign."""

import numpy as np
import pytest

from fdigen.model.build import detector_model
from fdigen.model.simulation import Simulation
from fdigen.spec.load import load
from fdigen.spec.symbols import signal
from tests.c.native import native
from tests.plants import plant


@pytest.mark.parametrize(
    ("output", "u", "slope"),
    [
        ("3*(u + f) if u + f > 0 else 0", 0, 3),
        ("3*(u + f) if u + f > 0 else 0", -1e-6, 0),
        ("3*(u + f) if u + f < 2 else 6", 2, 3),
        ("(1 - exp(-1/(u + f)))*(u + f) if u + f else 0", 0, 1),
        ("max(0, u + f)*2", 0, 2),
        ("abs(u + f)", 0, 1),
        ("abs(u + f)", -1, -1),
    ],
)
def test_a_fault_has_the_slope_of_the_side_that_it_moves(output, u, slope):
    model = detector_model(load(plant({"x": "-x"}, outputs={"y": f"x + ({output})"}, faults=["f"])))
    with np.errstate(all="ignore"):
        found = model.measure(np.zeros(1), {signal("u"): float(u)}).faults[0, 0]
    assert found == pytest.approx(slope, abs=1e-9)


def test_a_quaternion_may_change_its_sign():
    spec = load({
        "sample_time": 0.05,
        "inputs": ["r"],
        "let": {"side": "sign(w*qw + z*qz)"},
        "model": {
            "kind": "ode",
            "states": {"w": {"initial": "qw", "std": 0.01}, "z": {"initial": "qz", "std": 0.01}},
            "equations": {"w": "-r*z/2", "z": "r*w/2"},
            "outputs": {"qw": "side*w", "qz": "side*z"},
        },
        "noise": {"measurement": {"qw": {"std": 0.002}, "qz": {"std": 0.002}}},
        "faults": {"gyro": {"input": "r"}},
        "scenarios": {"run": {
            "samples": 400,
            "initial": {"w": 1, "z": 0},
            "signals": {"r": 1},
            "faults": {"gyro": {"at": 300, "size": 0.1}},
        }},
    })  # fmt: skip
    rows, module = Simulation(spec, spec.scenarios["run"]).run(400), native(spec)
    np.testing.assert_allclose(rows[:300, 1], np.cos(0.025 * np.arange(300)), atol=0.01)
    rows[100, 1] = rows[150, 2] = np.nan
    flipped = rows.copy()
    flipped[:, 1:] *= np.random.default_rng(0).choice([-1, 1], (400, 1))
    plain, result = (module.Detector().run(table) for table in (rows, flipped))
    np.testing.assert_allclose(result.statistic, plain.statistic, rtol=1e-9)
    assert 300 < result.alarm.argmax() < 310
