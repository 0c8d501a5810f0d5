"""Tunable parameters: a module that is told a value does what one built with it does."""

import copy
import json

import numpy as np
import pytest

from fdigen.design.derive import derive
from fdigen.errors import SpecError
from fdigen.pipeline import load
from tests.c.native import native
from tests.emit.generated import reference
from tests.support import interpreted

DEFAULTS = {"R": 2.0, "gain": 0.0, "level": 0.1, "start": 1.0}
OTHER = {"R": 0.03, "gain": 0.7, "level": 0.3, "start": -2.0}


def rig(values, tunable, kind="ode", states=2, bent="x0", **detector):
    """A chain of lags, whose parameters reach the dynamics, a prior and the noises."""
    given = {name: {"value": value, "tunable": tunable} for name, value in values.items()}
    given["R"]["range"] = [0.01, 100]
    rates = {"x0": f"(gain*u - {bent})/tau"}
    rates |= {f"x{i}": f"(x{i - 1} - x{i})/{i + 1}" for i in range(1, states)}
    if kind == "difference":
        rates = {name: f"{name} + ({rate})/100" for name, rate in rates.items()}
    return {
        "sample_time": 0.5,
        "parameters": given | {"C": 1.5, "tau": {"value": "R*C", "range": [0, 120]}},
        "inputs": ["u"],
        "model": {
            "kind": kind,
            "states": dict.fromkeys(rates, {"initial": "start", "std": "3*level"}),
            "equations": rates,
            "outputs": {"y": f"x{states - 1} + gain*u", "z": "x0"},
        },
        "noise": {
            "process": {"x0": {"density" if kind == "ode" else "std": "level/10"}},
            "measurement": {"y": {"std": "level"}, "z": {"std": 0.2}},
        },
        "faults": {"bias": {"output": "y"}, "aged": {"parameter": "R", "effect": "gain"}},
        "detector": {"window": 10, "threshold": 30, **detector},
    }


def stepped(spec):
    spec["model"]["discretization"] = {"method": "sdirk", "substeps": 2}
    return spec


ROWS = np.random.default_rng(0).normal(size=(60, 3)) * [2, 0.4, 0.4]


@pytest.mark.parametrize(
    "make",
    [
        lambda *given: rig(*given),
        lambda *given: rig(*given, states=5, method="kitanidis"),
        lambda *given: rig(*given, "difference", confirm=2, after_alarm="track"),
        lambda *given: stepped(rig(*given, bent="x0 - x0^3")),
    ],
    ids=["held", "held in loops", "tracked", "nonlinear"],
)
def test_setting_a_parameter_is_building_with_it(make):
    tuned = native(make(DEFAULTS, True)).Detector(parameters=OTHER).run(ROWS, detail=True)
    built = native(make(OTHER, False)).Detector().run(ROWS, detail=True)
    np.testing.assert_allclose(tuned.statistic, built.statistic, rtol=1e-8)
    np.testing.assert_allclose(tuned.state, built.state, rtol=1e-8, atol=1e-12)


@pytest.fixture(scope="module")
def module():
    return native(rig(DEFAULTS, True))


def test_the_defaults_match_the_numpy_reference(module):
    assert list(module.PARAMETERS.items()) == list(DEFAULTS.items())
    expected = reference(derive(load(rig(DEFAULTS, False))), ROWS)["statistic"]
    tuned = reference(derive(load(rig(DEFAULTS, True))), ROWS)["statistic"]
    for found in (tuned, module.Detector().run(ROWS).statistic):
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_they_outlive_a_reset_a_copy_and_a_saved_state(module):
    detector = module.Detector(parameters={"R": 7})
    expected = detector.run(ROWS).statistic
    detector.reset()
    detector.run(ROWS[:30])
    for twin in (copy.deepcopy(detector), module.Detector.restore(json.dumps(detector.save()))):
        assert twin.parameters == DEFAULTS | {"R": 7}
        np.testing.assert_array_equal(twin.run(ROWS[30:]).statistic, expected[30:])
    saved = detector.save()
    saved["fields"]["parameters"][0] = -1
    with pytest.raises(ValueError, match=r"damaged.*'R'"):
        module.Detector.restore(saved)


def test_each_asset_of_a_fleet_has_its_own(module):
    fleet = module.run_fleet([ROWS] * 3, parameters={"R": [1, 5, 1], "gain": 2}, workers=1)
    for asset, value in enumerate([1, 5, 1]):
        alone = module.Detector(parameters={"R": value, "gain": 2}).run(ROWS)
        np.testing.assert_array_equal(fleet.statistic[asset], alone.statistic)
    for values, words in (([1, 2], "one value or 3"), ([1, 2, np.nan], "asset 2.*'R'")):
        with pytest.raises(ValueError, match=words):
            module.run_fleet([ROWS] * 3, parameters={"R": values})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"R": 1e-3}, "'R' is 0.001"),
        ({"R": 90}, "'tau', from .* is 135"),
        ({"gain": np.inf}, "'gain' is inf"),
        ({"C": 1}, "'C'.* cannot be set"),
        ({"R": "high"}, "'R' must be a number"),
        ([2], "must map names"),
    ],
)
def test_bad_values_are_named(module, given, words):
    with pytest.raises((ValueError, TypeError), match=words):
        module.Detector(parameters=given)


def test_a_module_with_none_says_so():
    plain = interpreted(rig(DEFAULTS, False))
    assert plain.PARAMETERS == plain.Detector(parameters={}).parameters == {}
    with pytest.raises(ValueError, match="cannot be set"):
        plain.Detector(parameters={"R": 1})


DIAGRAM = {"kind": "transfer", "equations": {"y": "u/(tau*s + 1)"}, "outputs": ["y"]}


def changed(path, value):
    spec = section = rig(DEFAULTS, True)
    for key in path[:-1]:
        section = section[key]
    section[path[-1]] = value
    return spec


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (changed(["sample_time"], "tau/10"), "'R' at run time: 'sample_time'"),
        (changed(["detector", "window"], "10*start"), "'start' at run time: .*exact value"),
        (changed(["faults", "bias", "profile"], "exp(-age/tau)"), "'R' at run time: .*profile"),
        (changed(["model", "linearize"], {"at": {"u": 1}}), "'R' at run time: 'linearize"),
        (changed(["noise", "measurement"], [["level", 0.01], [0.01, 1]]), "'level'.*covariance"),
        (changed(["parameters", "start", "value"], "level"), "'start'.*defined from 'level'"),
        (changed(["detector"], {"method": "uio"}), "'uio' cannot follow.*'R'"),
        (changed(["detector"], {"method": "whitening"}), "'whitening' cannot follow 'R'"),
        (
            changed(["model"], DIAGRAM)
            | {"noise": {"measurement": {"y": {"std": "level"}}}}
            | {"faults": {"bias": {"output": "y"}}},
            "'R' at run time: a diagram",
        ),
    ],
)
def test_what_the_build_would_fix_is_refused_by_name(spec, words):
    with pytest.raises(SpecError, match=words):
        derive(load(spec))
