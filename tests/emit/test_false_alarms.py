"""The generated test of the false-alarm rate passes a sound module, and fails unsound ones."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import fdigen
from fdigen.design.derive import derive
from fdigen.emit.suite.test_file import emit_tests
from tests.c.native import native, native_text
from tests.support import example_design

# At this length the test makes 200 runs.
SCENARIOS = {"healthy": {"samples": 2000, "signals": {"u": "2 + sin(k/7)"}}}
LAG = {
    "inputs": ["u"],
    "model": {
        "kind": "difference",
        "states": {"x": {"initial": 0, "std": 0.1}},
        "equations": {"x": "0.8*x + 0.2*u"},
        "outputs": {"y": "x"},
    },
    "noise": {"process": {"x": {"std": 0.02}}, "measurement": {"y": {"std": 0.1}}},
    "faults": {"gauge": {"output": "y"}},
    "scenarios": SCENARIOS,
}
UNGUARANTEED = LAG | {
    "unknowns": {"gain": {"initial": 1, "bound": 0.5, "drift": 0.001}},
    "model": {"kind": "regression", "outputs": {"y": "gain*u"}},
    "noise": {"equation": {"y": {"bound": 0.1}}},
    "detector": {"method": "set_membership", "update": "conditional"},
}


def lag(rate, **settings):
    return LAG | {"detector": {"window": 10, "false_alarm_rate": rate, **settings}}


SPECS = {
    "rare": lag(1e-6),
    "frequent": lag(1e-3),
    "tracked": lag(1e-6, after_alarm="track"),
    "known onset": lag(1e-6, onset=5),
    "unguaranteed": UNGUARANTEED,
}


@cache
def built(name):
    design = derive(fdigen.load(SPECS[name]))
    return native(design), native_text(emit_tests(design))


def run_test(module, tests, spoil=lambda run, result: None, threshold=None):
    """Runs the generated test on results that `spoil` has changed in place, and counts the runs."""
    runs = itertools.count()

    def run(rows, detail):
        result = module.Detector(threshold).run(rows, detail)
        spoil(next(runs), result)
        return result

    spoilt = SimpleNamespace(**vars(module) | {"Detector": lambda: SimpleNamespace(run=run)})
    tests.test_false_alarm_rate(spoilt, "healthy")
    return next(runs)


def check(name, *spoil, threshold=None):
    assert run_test(*built(name), *spoil, threshold=threshold) == 200


def threshold_for(rate):
    return derive(fdigen.load(lag(rate))).threshold.value


@pytest.mark.parametrize("name", SPECS)
def test_a_sound_module_passes(name):
    check(name)


# `generated/` runs the same test on every example.
@pytest.mark.parametrize("name", ["unstable_loop", "drifting_actuator", "vehicle_physical", "yuan"])
def test_an_example_passes_until_a_few_runs_alarm_throughout(name):
    design = example_design(name)
    pair = native(design), native_text(emit_tests(design))
    assert run_test(*pair) >= 30
    with pytest.raises(AssertionError, match="in one run"):
        run_test(*pair, lambda run, result: run < 8 and result.alarm.fill(True))


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("name", SPECS)
def test_runs_that_alarm_throughout_fail(name, count):
    with pytest.raises(AssertionError, match="2000 in one run"):
        check(name, lambda run, result: run < count and result.alarm.fill(True))


@pytest.mark.parametrize("count", [1, 8])
def test_runs_that_stay_over_the_lax_threshold_fail(count):
    with pytest.raises(AssertionError, match=r"rate of 0\.014 .* 2000 in one run"):
        check("rare", lambda run, result: run < count and result.statistic.fill(20))


def test_a_few_brief_alarms_fail_a_rate_that_allows_none():
    with pytest.raises(AssertionError, match=r"samples: \d+ events"):
        check("rare", lambda run, result: run < 8 and result.alarm.put(500, True))


def test_three_times_the_rate_fails():
    with pytest.raises(AssertionError, match=r"rate of 0\.0014 .* \d+ alarms"):
        check("frequent", threshold=threshold_for(3e-3))


@pytest.mark.parametrize(("factor", "words"), [(3, r"rate of 0\.014 "), (1 / 3, "too few")])
def test_a_rate_three_times_off_at_the_lax_threshold_fails(factor, words):
    scale = threshold_for(1e-2) / threshold_for(factor * 1e-2)
    with pytest.raises(AssertionError, match=words):
        check("rare", lambda run, result: np.multiply(result.statistic, scale, result.statistic))


@pytest.mark.parametrize(("trials", "rate"), [(20, 0.3), (200, 0.014), (400_000, 1.4e-6)])
def test_the_bound_is_just_above_the_binomial_chance(trials, rate):
    bound = built("rare")[1].chance_of_at_least
    for count in range(21):
        exact = stats.binom.sf(count - 1, trials, rate)
        assert 0.999 * exact <= bound(count / trials, rate, trials) <= 12 * exact
