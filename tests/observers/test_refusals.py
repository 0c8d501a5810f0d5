"""Observers that cannot exist, and specs that they cannot honour, each with its cause and mend."""

import numpy as np
import pytest

from fdigen.design.observers import lmi
from fdigen.errors import DesignError, SpecError
from tests.observers.cases import BOUNDED, DIAGONAL, PRINTED_VEHICLE, designed, small_plant
from tests.support import example

TWO_FAULTS = {"f": {"input": "u"}, "g": {"output": "b"}}
STEPPED_BY_RK4 = example("vehicle_physical")
del STEPPED_BY_RK4["model"]["discretization"]
IMPOSSIBLE = {
    r"direction of 'wind' changes.*euler": STEPPED_BY_RK4,
    r"'d' cannot be decoupled.*rank CE": small_plant({"a": "0.5*a + d", "b": "a + u"}, ["b"]),
    r"'d' cannot.*no single H": small_plant({"a": "0.5*a + u + d", "b": "0.5*b + v*d"}, ["a"]),
    r"'d' cannot.*no residual.*'bound'": small_plant({"a": "0.5*a + u + d"}, ["a"]),
    r"'d' cannot.*invariant zero of modulus 1\.5": small_plant(
        {"a": "0.5*a - b + d", "b": "0.5*b + d", "c": "0.5*c + u"}, ["a", "c"]
    ),
    r"undetectable.*modulus 1\.1": small_plant({"a": "1.1*a + d", "b": "u"}, ["b"], BOUNDED),
    r"LMI is infeasible": small_plant(
        {"a": "1.8*v*b + d", "b": "1.8*(1 - v)*a", "c": "0.5*c + u"}, ["c"], BOUNDED
    ),
    r"faults\.f: .*'d'.*blind.*decouple: auto": small_plant(
        {"a": "0.5*a + u + d", "b": "0.5*b + a"}
    ),
    r"'f' reaches no output": small_plant({"a": "0.5*a + d", "b": "0.5*b + u"}, ["a"], BOUNDED),
    r"blind to 'f' beside 'd'.*isolation: none": small_plant(
        DIAGONAL, faults=TWO_FAULTS, isolation="bank"
    ),
    r"this H removes 'f'": small_plant(DIAGONAL, observer={"H": np.eye(2)}),
    r"lets 0\.5 of 'd' through": small_plant(DIAGONAL, observer={"H": [[0.5, 0], [0, 0]]}),
    r"unstable.*N has": example("vehicle", observer=PRINTED_VEHICLE | {"N": [1.1 * np.eye(2)]}),
    r"no common Lyapunov": example(
        "vehicle",
        observer=PRINTED_VEHICLE | {"N": [[[0, 2], [0, 0]], [[0, 0], [2, 0]], np.eye(2) / 2]},
    ),
    r"generators.*go blind": small_plant(
        {"a": "0.69*a + 0.69*b + d", "b": "0.69*b - 0.69*a + u"},
        disturbance=BOUNDED,
        generators=2,
        observer={"H": np.zeros((2, 2))},
    ),
}
REFUSED = {
    r"linear in its states.*'glr'": small_plant(DIAGONAL | {"b": "0.5*b^2 + u"}),
    r"linear in its states": small_plant(DIAGONAL | {"b": "0.5*b - 0.1*sign(b) + u"}),
    r"multiplies a state": small_plant(DIAGONAL | {"a": "0.5*a*(1 + d)"}, disturbance=BOUNDED),
    r"vary with 'u'.*'schedule'": small_plant(DIAGONAL | {"b": "0.5*b*u"}),
    r"vary with 'u', but": small_plant(DIAGONAL | {"b": "0.5*b*min(u, 0.1) + u"}),
    r"through a constant": small_plant(DIAGONAL, {"y": "a", "w": "b*clip(u, -0.5, 0.5)"}),
    r"vary with 't'": small_plant(DIAGONAL | {"b": "0.5*b*sin(t) + u"}),
    r"constant matrix": small_plant(DIAGONAL, {"y": "a", "w": "(1 + v)*b"}),
    r"not finite at v = 0": small_plant(DIAGONAL | {"b": "0.1*b/v + u"}),
    r"observer\.H: expected 2 x 2": small_plant(DIAGONAL, observer={"H": [[1, 0]]}),
    r"3 vertices": example("vehicle", observer=PRINTED_VEHICLE | {"N": [np.eye(2)] * 2}),
    r"'std'.*'uio'": small_plant(DIAGONAL) | {"noise": {"measurement": {"a": {"std": 1}}}},
    r"no noise reaches": small_plant(DIAGONAL, method="uio") | {"noise": {}},
}


@pytest.mark.parametrize("message", IMPOSSIBLE)
def test_a_design_that_cannot_exist_says_why(message):
    with pytest.raises(DesignError, match=message):
        designed(IMPOSSIBLE[message])


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_honoured_is_refused(message):
    with pytest.raises(SpecError, match=message):
        designed(REFUSED[message])


def test_faults_that_a_bank_cannot_separate_are_reported():
    faults = {"f": {"output": "a"}, "g": {"output": "a", "effect": "gain"}}
    design = designed(small_plant(DIAGONAL, disturbance=BOUNDED, faults=faults, isolation="bank"))
    assert any("'f' cannot be told from 'g'" in warning for warning in design.warnings)
    assert design.separations["f"]["g"] == np.inf


def test_a_solvers_wrong_answer_is_not_believed(monkeypatch):
    def boast(problem):
        for variable in problem.variables():
            variable.value = np.eye(*variable.shape)
        return True

    monkeypatch.setattr(lmi, "_solve", boast)
    assert lmi.certificate(np.array([[[0, 2.0], [0, 0]], [[0, 0], [2.0, 0]]])) is None
