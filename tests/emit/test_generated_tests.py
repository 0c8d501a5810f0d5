"""The generated tests fail when a module's verdicts are wrong, and say how."""

import re
from functools import cache

import pytest

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.emit.suite.test_file import emit_tests
from tests.c.native import native_text
from tests.emit.generated import check_verdicts, generated_tests
from tests.kalman import lag

TANKS = {
    "sample_time": 1,
    "inputs": ["u"],
    "model": {
        "kind": "difference",
        "states": {"a": {"initial": 1, "std": 0.1}, "b": {"initial": 1, "std": 0.1}},
        "equations": {"a": "0.8*a + 0.2*u", "b": "0.7*b + 0.3*a"},
        "outputs": ["a", "b"],
    },
    "noise": {"measurement": {"a": {"std": 0.05}, "b": {"std": 0.05}}},
    "faults": {"pump": {"input": "u"}, "gauge": {"output": "b"}},
}
SETTINGS = {
    "minmax": {"window": 12, "isolation": "minmax"},
    "track": {"window": 12, "after_alarm": "track", "confirm": 2},
}
SLOW = {"stride": 2, "stiffness": 0.3}
BEFORE_EVENTS = r"(?m)^( +)(_events_follow\(s, k\))"
# Each is a pattern, its replacement, and what the failure must speak of.
ERRORS = {
    "flips the size's sign": (BEFORE_EVENTS, r"\1s.magnitude *= -1.0\n\1\2", "magnitude"),
    "reports onset 0": (BEFORE_EVENTS, r"\1s.onset = min(s.onset, 0)\n\1\2", "onset"),
    "names the wrong fault": (
        BEFORE_EVENTS,
        r"\1s.fault = 1 - s.fault if s.fault >= 0 else -1\n\1\2",
        "fault is",
    ),
    "never closes an event": (r"(?m)^( +)(_events_close\(s, \w+\))", r"\1if k < 0: \2", "event"),
    "reads a missing input as 0": (
        r"(?m)^( +)(_intake_take\(s\))",
        r"\1\2\n\1s.signals[0] *= math.isfinite(s.raw[0])",
        "statistic",
    ),
    "alarms at 1.3 times its threshold": (
        r"> s\.threshold",
        "> 1.3 * s.threshold",
        "magnitude|alarm is",
    ),
}


@cache
def built(setting):
    design = derive(fdigen.load(TANKS | {"detector": SETTINGS[setting]}))
    return design, emit_module(design), generated_tests(design)


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_sound_module_passes(setting):
    design, text, tests = built(setting)
    check_verdicts(design, native_text(text), tests)


@pytest.mark.parametrize("error", ERRORS)
def test_a_wrong_verdict_fails(error):
    (design, text, tests), (pattern, replacement, words) = built("minmax"), ERRORS[error]
    edited, count = re.subn(pattern, replacement, text)
    module = native_text(edited, "-O0")
    assert count and module.Detector()
    with pytest.raises(AssertionError, match=words):
        check_verdicts(design, module, tests)


@pytest.mark.parametrize(
    "detector",
    [
        {"window": 16, "confirm": 2, "slow": SLOW, "limits": {"fast": {"weak": 2}}},
        {"window": 8, "after_alarm": "track", "slow": SLOW},
        {"window": 8, "isolation": "minmax"},
    ],
)
def test_failed_sensors_and_the_slow_test_give_the_expected_verdicts(detector):
    design = derive(fdigen.load(lag.spec(**detector)))
    tests = generated_tests(design)
    check_verdicts(design, native_text(emit_module(design), "-O0"), tests)
    named = {name for r in tests["RECORDINGS"].values() for name in r["changes"]["fault"].values()}
    assert len(named & set(lag.FAULTS)) >= 3


def test_a_failed_scenario_says_what_was_named_instead():
    scenario = {
        "samples": 60,
        "signals": {"u": 1},
        "faults": {"gauge": {"at": 30, "size": 1}},
        "expect": {"fault": "pump", "within": 5},
    }
    design = derive(fdigen.load(TANKS | {"detector": {"window": 12}, "scenarios": {"s": scenario}}))
    tests, module = native_text(emit_tests(design)), native_text(emit_module(design))
    with pytest.raises(AssertionError, match=r"0 of 200 runs gave pump .* Instead, 200 gave gauge"):
        tests.test_scenario_meets_its_expectation(module, "s")
