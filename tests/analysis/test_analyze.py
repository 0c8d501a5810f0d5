"""`analyze` on plants whose answers are known."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from fdigen.analysis import analyze
from fdigen.analysis.power import alarming_sizes
from fdigen.analysis.wording import describe
from fdigen.design.derive import derive
from fdigen.spec.load import load
from tests.support import SPECS, example_design, fdigen


def plant(equations, outputs, faults, detector=None, spread="std", **more):
    spec = {
        "name": "plant",
        "model": {
            "kind": "difference",
            "states": {name: {"initial": 0, spread: 1} for name in equations},
            "equations": equations,
            "outputs": outputs,
        },
        "noise": {
            "process": {name: {spread: 0.01} for name in equations},
            "measurement": {name: {spread: 0.1} for name in outputs},
        },
        "faults": faults,
        "detector": {"window": 12} if detector is None else detector,
    }
    return derive(load(spec | more))


def test_a_known_onset_and_one_sample_give_the_textbook_size():
    design = plant({"x": "0"}, {"y": "x + f"}, {"f": {}}, {"window": 1, "onset": 5})
    expected = math.hypot(0.1, 0.01) * (math.sqrt(design.threshold.value) + stats.norm.ppf(0.9))
    (found,) = analyze(design).faults
    assert found.size == pytest.approx(expected, rel=0.02)
    assert (found.detectable, found.delay) == ("lastingly", 0)


def test_the_size_from_which_a_draw_alarms_is_the_root():
    parts = np.random.default_rng(0).normal(0, 0.2, (7, 4, 2))
    sizes = alarming_sizes([parts], 5)[..., 0]
    moved = parts[None, :5] + sizes[:, :, None, None] * parts[5:, None]
    np.testing.assert_allclose(np.linalg.norm(moved, axis=3).max(axis=2), 1)


@pytest.mark.parametrize(
    ("detector", "spread"),
    [({"window": 12}, "std"), ({"method": "uio"}, "std"), ({"method": "suio"}, "bound")],
)
def test_an_integrator_absorbs_a_sensors_bias_but_not_a_leak(detector, spread):
    faults = {"bias": {"output": "y"}, "leak": {"state": "x"}}
    result = analyze(plant({"x": "x"}, {"y": "x"}, faults, detector, spread))
    assert [found.detectable for found in result.faults] == ["in passing", "lastingly"]
    assert result.modes.plant_radius == pytest.approx(1) and result.modes.error_radius < 1


def test_a_hidden_state_and_its_fault_are_named():
    design = plant({"x": "0.5*x + f", "w": "0.8*w + g"}, {"y": "x"}, {"f": {}, "g": {}})
    result = analyze(design)
    assert result.modes.unobservable == ("w",)
    assert result.modes.plant_radius == pytest.approx(0.8)
    assert [found.detectable for found in result.faults] == ["lastingly", "no"]
    assert any("'g' reaches no output" in warning for warning in design.warnings)


TWINS = {"a": "0.5*a + f", "b": "0.5*b + g", "c": "0.7*c + a + b"}


@pytest.mark.parametrize(
    "detector",
    [
        {"window": 12},
        {"method": "whitening", "window": 12},
        {"method": "kitanidis", "window": 12},
        {"method": "tracking", "forgetting": 0.9},
    ],
)
def test_twins_are_named_with_the_sensor_that_parts_them(detector):
    faults = {"f": {}, "g": {}}
    design = plant(TWINS, {"y": "c"}, faults, detector)
    (pair,) = analyze(design).pairs
    assert pair.confused and set(pair.sensors) == {"a", "b"}
    assert "'f' and 'g' cannot be told apart" in pair.sentence
    assert any("cannot be told apart" in warning for warning in design.warnings)
    mended = plant(TWINS, {"y": "c", "more": pair.sensors[0]}, faults, detector)
    assert not analyze(mended).pairs[0].confused and not mended.warnings


def test_a_bank_of_observers_needs_the_advised_sensor():
    equations, faults = {"a": "0.5*a + f", "b": "0.6*b + g"}, {"f": {}, "g": {}}
    detector = {"method": "suio", "isolation": "bank"}
    design = plant(equations, {"y": "a + b", "v": "a + b"}, faults, detector, "bound")
    (pair,) = analyze(design).pairs
    assert pair.confused and design.warnings and set(pair.sensors) == {"a", "b"}
    mended = plant(equations, {"y": "a + b", "v": "a"}, faults, detector, "bound")
    assert not analyze(mended).pairs[0].confused


def test_a_diagrams_sensor_goes_on_a_signal():
    equations = {"first": "(w + f)/(z - 0.5)", "y": "(first + g/(z - 0.5))/(z - 0.7)"}
    spec = {
        "name": "chain",
        "model": {"kind": "transfer", "equations": equations, "outputs": ["y"]},
        "noise": {"sources": {"w": {"std": 1}}, "measurement": {"y": {"std": 0.1}}},
        "faults": {"f": {}, "g": {}},
        "detector": {"window": 12},
    }
    assert analyze(derive(load(spec))).pairs[0].sensors == ("first",)


def test_build_warns_of_faults_that_differ_only_by_a_delay_or_are_a_mix():
    late = plant({"x": "f"}, {"y": "x + g"}, {"f": {}, "g": {}})
    assert any("'f' and 'g' have one signature" in warning for warning in late.warnings)
    assert analyze(late).pairs[0].confused
    faults, detector = {"f": {}, "g": {}, "h": {}}, {"window": 12, "isolation": "minmax"}
    mixed = plant({"x": "0"}, {"y": "x + f + h", "v": "x + g + h"}, faults, detector)
    assert any("'f', 'g' and 'h' looks like a mix" in warning for warning in mixed.warnings)


def test_arbitrary_faults_share_the_energy_test():
    faults = {name: {"profile": "arbitrary"} for name in "fg"}
    design = plant({"x": "0"}, {"y": "x + f", "v": "x + g"}, faults, {"method": "kitanidis"})
    assert "'f' and 'g' share the energy test" in design.warnings[0]
    assert analyze(design).pairs[0].confused


@pytest.mark.parametrize(
    ("decouple", "method", "factor"),
    # One sensor of two is spent; or its variance grows from 0.01 to 0.04.
    [({"decouple": True}, "kitanidis", 2**0.5), ({"bound": 0.3}, "glr", (200 / 125) ** 0.5)],
)
def test_a_disturbance_costs_the_information_that_it_takes(decouple, method, factor):
    outputs, detector = {"y": "0.01*x + f + d", "v": "f"}, {"method": method, "onset": 3}
    design = plant({"x": "0"}, outputs, {"f": {}}, detector, disturbances={"d": decouple})
    (cost,) = analyze(design).disturbances
    assert cost.factors["f"] == pytest.approx(factor, rel=1e-3)


@pytest.mark.parametrize("name", ["sewer", "reactor"])
def test_set_based_sizes_are_the_guaranteed_ones(name):
    result = analyze(example_design(name))
    assert {found.fault: found.size for found in result.faults} == example_design(name).sizes
    assert "for certain" in describe(result)


def test_the_command_prints_text_or_json():
    text, data = (fdigen("analyze", SPECS / "four_tank.yaml", *more) for more in ([], ["--json"]))
    assert (text.status, data.status) == (0, 0)
    assert "'outlet' and 'valve' act differently, but cannot be told apart" in text.out
    assert [found["fault"] for found in json.loads(data.out)["faults"]] == ["outlet", "valve"]
