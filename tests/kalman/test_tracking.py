import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.monitoring.simulator import Simulator
from tests.kalman.textbook import white
from tests.support import example_design, example_module, interpreted


def test_follows_the_papers_recursion():
    forgetting, random = 0.95, np.random.default_rng(0)
    spec = white({"offset": {}, "slope": {}}, method="tracking", forgetting=forgetting)
    spec["inputs"], spec["model"]["outputs"] = ["u"], {"y": "x + offset + slope*u"}
    u = random.normal(size=400)
    y = 0.01 * np.arange(400) + 2 * u + random.normal(size=400)
    estimate, P, expected = np.zeros(2), 1e6 * np.eye(2), []
    for regressor, value in zip(np.column_stack([np.ones(400), u]), y, strict=True):
        gain = P @ regressor / (forgetting + regressor @ P @ regressor)
        estimate = estimate + gain * (value - regressor @ estimate)
        P = (P - np.outer(gain, regressor @ P)) / forgetting
        expected.append(estimate)
    result = interpreted(spec).Detector().run({"u": u, "y": y}, detail=True)
    # The floor against wind-up holds back a thousandth of each step.
    np.testing.assert_allclose(result.magnitudes[20:], expected[20:], atol=3e-3)
    assert not result.alarm.any(), "with no limit, drift never alarms"


def test_alarms_when_the_estimate_passes_the_limit():
    rows = Simulator(example_design("drifting_actuator").spec, "fading").run()
    result = example_module("drifting_actuator").Detector().run(rows, detail=True)
    estimate = result.magnitudes[:, 0]
    truth = np.minimum(0, -0.25 * (np.arange(3000) - 500) / 2500)
    assert np.abs(estimate - truth)[300:].max() < 0.04
    np.testing.assert_array_equal(result.alarm[300:], np.abs(estimate[300:]) > 0.15)
    assert [event.fault for event in result.events] == ["fading"]


def test_does_not_wind_up_without_excitation():
    spec = example_design("drifting_actuator").spec
    document = dict(spec.document)
    document["scenarios"] = {
        "idle": {
            "samples": 204_000,
            "signals": {"current": "sin(3*t) if k < 2000 or k >= 202000 else 1e-6"},
            "faults": {"fading": {"at": 203_000, "size": "-0.3*min(1, (k - 203000)/400)"}},
        }
    }
    rows = Simulator(fdigen.load(document), "idle").run()
    result = example_module("drifting_actuator").Detector().run(rows, detail=True)
    assert np.abs(result.magnitudes[300:203_000, 0]).max() < 0.15
    assert result.statistic[:203_000].max() < example_module("drifting_actuator").THRESHOLD
    assert result.fault[-1] == "fading"


def test_one_wild_input_does_not_freeze_the_estimate():
    rows = Simulator(example_design("drifting_actuator").spec, "healthy").run(samples=8000)
    rows[500, 0] = 1e6
    rows[7000:, 0] /= 0.7
    result = example_module("drifting_actuator").Detector().run(rows, detail=True)
    assert not result.alarm[5000:7000].any()
    assert result.magnitudes[-1, 0] == pytest.approx(-0.3, abs=0.03)


@pytest.mark.parametrize(
    ("fault", "detector", "words"),
    [
        ({"profile": "ramp"}, {}, "takes no profile"),
        ({"profile": "arbitrary"}, {}, "nothing to follow"),
        ({"profile": "arbitrary", "limit": 1}, {}, "has no limit"),
        ({}, {"threshold": 20}, "no fault has a 'limit'"),
    ],
)
def test_refusals(fault, detector, words):
    with pytest.raises(fdigen.SpecError, match=words):
        derive(fdigen.load(white({"bias": {"output": "y"} | fault}, method="tracking", **detector)))
