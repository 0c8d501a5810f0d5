"""The keys for readings, ranges and failures: what they mean to a saved state, and their errors."""

import math

import pytest

from fdigen.errors import SpecError
from fdigen.spec.evaluate import constant
from fdigen.spec.fingerprint import model_fingerprint
from fdigen.spec.load import load
from fdigen.spec.symbols import signal
from fdigen.spec.types import Reading
from tests.plants import plant

STUCK = {"f": {"output": "y", "effect": "stuck"}}


def spec(equation="u - a*x", state=None, **keys):
    keys = {"parameters": {"a": 2}, "faults": {"f": {"output": "y"}}} | keys
    return load(plant({"x": equation}, model={"states": {"x": state}}, **keys))


def injected(faults, injection):
    return {"faults": faults, "scenarios": {"s": {"samples": 9, "faults": {"f": injection}}}}


def test_values_are_read():
    found = spec(
        state={"range": [0, math.inf]},
        signals={"y": {"period": "a*pi", "every": 4, "held": "yes", "unit": "°"}, "u": None},
        parameters={"a": {"value": 2, "range": ["-.inf", 3], "tunable": True}},
    )
    assert found.reading("y") == Reading(None, "°", 2 * math.pi, None, 4, True)
    assert found.reading("u") == Reading()
    assert found.model.states["x"].range == (0, math.inf)
    assert (found.parameter_ranges, found.tunable) == ({"a": (-math.inf, 3)}, ("a",))


@pytest.mark.parametrize(
    ("keys", "same"),
    [
        ({"signals": {"y": {"column": "Level", "unit": "m", "every": 1}}}, True),
        ({"parameters": {"a": {"value": 2, "range": [0, 9]}}}, True),
        ({"faults": {"f": {"output": "y", "range": [0, 1]}}}, True),
        ({"state": {"range": ["-inf", "inf"]}}, True),
        ({"state": {"range": [0, "inf"]}}, False),
        ({"signals": {"y": {"period": 360}}}, False),
        ({"signals": {"y": {"range": [0, "inf"]}}}, False),
        ({"faults": STUCK}, False),
    ],
)
def test_labels_keep_saved_states_valid(keys, same):
    assert (model_fingerprint(spec(**keys)) == model_fingerprint(spec())) is same


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"signals": {"yy": {}}}, "signals.yy: there is no input.* Did you mean 'y'"),
        ({"signals": {"y": {"period": 0}}}, "period: must be above 0"),
        ({"signals": {"y": {"period": 1, "range": [0, 1]}}}, "wraps does not clip"),
        ({"signals": {"u": {"every": 2}}}, "u.every: this is for outputs"),
        ({"signals": {"y": {"range": [1, 0]}}}, "low under high"),
        ({"signals": {"y": {"unit": "a\nb"}}}, "printable"),
        ({"parameters": {"a": {"value": 2, "range": [3, 4]}}}, "a.value: 2 is outside its range"),
        ({"parameters": {"a": {"range": [3, 4]}}}, "'value' is missing"),
        ({"state": {"range": [1, 2]}}, "initial: 0 is outside its range"),
        ({"faults": {"f": {"input": "u", "effect": "noise"}}}, "'noise' goes with 'output'"),
        ({"faults": {"f": STUCK["f"] | {"profile": "ramp"}}}, "has no profile"),
        ({"faults": STUCK | {"g": STUCK["f"]}}, "'f' is the same fault"),
        (injected(STUCK, {"at": 1, "size": 1}), "a stuck fault has no size"),
        (injected({"f": {"output": "y"}}, {"at": 1, "value": 1}), "only a stuck fault"),
        (injected({"f": {"output": "y"}}, {"at": 1}), "'size' is missing"),
        ({"equation": "u(t - a) - x"}, r"write a lag in whole samples: u\[k-3\]"),
        ({"equation": "der(x)"}, "kind: dae"),
    ],
)
def test_errors(keys, message):
    with pytest.raises(SpecError, match=message):
        spec(**keys)


def test_expressions_may_be_pasted_from_python():
    text = "np.sin(math.pi*u) + numpy.maximum(u, np.e) + np.where(u > 1, 5, np.deg2rad(u)) + pi"
    found = spec(text, parameters={"pi": 7})
    value = constant(found.model.equations["x"], found.values | {signal("u"): 0.25})
    assert value == pytest.approx(math.sin(math.pi / 4) + math.e + math.radians(0.25) + 7)


def test_a_bare_spec_keeps_its_let_names_and_needs_little():
    model = {"kind": "dae", "states": ["x"], "variables": ["a", "b"], "equations": ["der(v) = w"]}
    found = load(
        {"let": {"w": "c*a + f", "v": "2*x", "c": "3"}, "model": model, "faults": ["f"]}, bare=True
    )
    assert {name: str(e) for name, e in found.lets.items()} == {"v": "2.0*x", "w": "3.0*a + f"}
    assert str(found.model.equations["1"]) == "2.0*der(x) - w"
