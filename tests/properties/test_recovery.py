"""After any mishap a detector recovers, and it does not do so by forgetting a fault."""

import numpy as np
import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from tests.c.native import native, native_text
from tests.kalman import lag
from tests.properties.mishaps import KINDS, Mishaps
from tests.support import example, example_design

BIASES = ["bias_a", "bias_b", "weak"]
TRACK, SLOW, CONFIRM = {"after_alarm": "track"}, {"slow": {"stride": 4}}, {"confirm": 3}
EXAMPLES = """
    armax_chain drifting_actuator four_tank pump reactor tclab unknown_load vehicle_physical yuan
"""
TANKS = {
    "sample_time": 1,
    "inputs": ["pump"],
    "model": {
        "kind": "ode",
        "states": {"h": {"initial": "upper", "std": 0.05}, "g": {"initial": "lower", "std": 0.05}},
        "equations": {"h": "pump - 0.09*sqrt(h)", "g": "0.09*sqrt(h) - (0.1 + leak)*sqrt(g)"},
        "outputs": {"upper": "h", "lower": "g"},
    },
    "noise": {
        "process": {"h": {"std": 0.001}, "g": {"std": 0.001}},
        "measurement": {"upper": {"std": 0.01}, "lower": {"std": 0.01}},
    },
    "faults": {"leak": {}, "weak": {"input": "pump"}, "offset": {"output": "upper"}},
    "detector": {"window": 20, "false_alarm_rate": 1e-8},
    "scenarios": {
        "healthy": {
            "samples": 300,
            "initial": {"h": 1.2, "g": 1},
            "signals": {"pump": "0.1 + 0.02*sin(t/20)"},
        }
    },
}


def lagging(faults, **detector):
    scenario = {"samples": 300, "initial": {"x": 5}, "signals": {"u": "5 + 2*sin(k/9)"}}
    document = lag.spec(faults, window=20, false_alarm_rate=1e-8, **detector)
    return document | {"scenarios": {"healthy": scenario}}


def with_settings(document, **settings):
    return document | {"detector": document["detector"] | settings}


SETTINGS = {
    "slow": lagging(BIASES, **SLOW),
    "confirm": lagging(BIASES, **CONFIRM),
    "minmax": lagging(BIASES, isolation="minmax"),
    "track": lagging(BIASES, **TRACK),
    "every test": lagging(lag.FAULTS, **SLOW, **CONFIRM),
    "every test, tracked": lagging(lag.FAULTS, **SLOW, **CONFIRM, **TRACK),
    "tanks": TANKS,
    "tanks, tracked": with_settings(TANKS, **TRACK),
    "tclab, tracked": example("tclab", **TRACK),
}


NAMES = [*EXAMPLES.split(), *SETTINGS]


def design_of(name):
    return derive(fdigen.load(SETTINGS[name])) if name in SETTINGS else example_design(name)


@pytest.mark.parametrize("name", NAMES)
def test_a_detector_recovers_from_any_mishap(name):
    design = design_of(name)
    assert not list(Mishaps(design, native(design)).failures(2 * len(KINDS)))


def test_the_property_fails_for_a_detector_that_takes_no_trial():
    design = design_of("tanks, tracked")
    text = emit_module(design)
    assert text.count("and _trial_refutes(s)") == 1
    stubborn = native_text(text.replace("and _trial_refutes(s)", "and False"))
    assert list(Mishaps(design, stubborn).failures(2 * len(KINDS)))


@pytest.mark.parametrize("size", [0.15, 1.0, 50.0])
@pytest.mark.parametrize("mishap", [None, 999.0, np.nan])
def test_a_tracked_fault_is_not_forgotten(size, mishap):
    rows = lag.rows(lag.command(4000))
    rows[200:, 1] += size
    if mishap is not None:
        rows[1000:1006, 2] = mishap * np.cos(np.arange(6))
    result = native(SETTINGS["track"]).Detector().run(rows)
    # The weakest is under the detectable size, and takes a while to be found.
    found = result.alarm.argmax()
    assert 200 <= found < 1000 and result.alarm[found:].all()
    assert set(result.fault[1200:]) == {"bias_a"}


def test_a_bias_that_only_its_onset_shows_is_not_forgotten():
    level = {
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": "y", "std": 0.1}},
            "equations": {"x": "x"},
            "outputs": {"y": "x"},
        },
        "noise": {"process": {"x": {"std": 0.01}}, "measurement": {"y": {"std": 0.05}}},
        "faults": {"bias": {"output": "y"}},
        "detector": TRACK,
    }
    random = np.random.default_rng(0)
    rows = np.cumsum(random.normal(0, 0.01, 3000)) + random.normal(0, 0.05, 3000)
    rows[500:2500] += 20
    (event,) = native(level).Detector().run(rows).events
    assert (event.fault, event.start, event.end) == ("bias", 500, 2500)


def test_a_heaters_sensor_bias_outlasts_the_trials():
    document = example("tclab", **TRACK)
    rows = fdigen.simulate(document, "healthy")
    rows = np.column_stack([rows[name] for name in ("Q1", "Q2", "T1", "T2")])
    rows[200:, 3] += 3
    assert set(native(document).Detector().run(rows).fault[210:]) == {"sensor2"}
