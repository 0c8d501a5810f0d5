"""`interp2` against SciPy, as numbers and in a generated detector."""

import numpy as np
import pytest
import sympy as sp
from scipy.interpolate import RegularGridInterpolator

from fdigen.errors import SpecError
from fdigen.spec.evaluate import constant
from fdigen.spec.load import load
from fdigen.spec.symbols import signal
from tests.c.native import native
from tests.plants import plant

XS, YS = [-1, 0, 0.5, 3], [1, 2, 4]
ZS = np.random.default_rng(0).uniform(-2, 2, (4, 3)).round(3).tolist()
POINTS = np.random.default_rng(1).uniform([-2, 0], [4, 5], (60, 2))


def table(x, y):
    inside = np.stack([np.clip(x, XS[0], XS[-1]), np.clip(y, YS[0], YS[-1])], axis=-1)
    return RegularGridInterpolator((XS, YS), ZS)(inside)


@pytest.mark.parametrize("corner", [ZS[0][0], "c"])
def test_values_and_slopes(corner):
    rows = str(ZS).replace(str(ZS[0][0]), str(corner), 1)
    spec = load(plant({"x": f"interp2(x, u, {XS}, {YS}, {rows})"}, parameters={"c": ZS[0][0]}))
    z, x, u = spec.model.equations["x"], sp.Symbol("x"), signal("u")
    forms = [z, z.diff(x), z.diff(u)]
    for a, b in POINTS:
        found = [constant(form, spec.values | {x: a, u: b}) for form in forms]
        here, right, above = table([a, a + 1e-7, a], [b, b, b + 1e-7])
        assert found == pytest.approx(
            [here, (right - here) / 1e-7, (above - here) / 1e-7], abs=1e-6
        )


def test_a_static_model_reads_a_table():
    points = f"{XS}, {YS}, {ZS}"
    module = native({
        "inputs": ["a", "b"],
        "model": {
            "kind": "static",
            "outputs": {"y": f"interp2(a, b, {points}) + interp2(0.2, b, {points})"},
        },
        "noise": {"measurement": {"y": {"std": 0.01}}},
        "faults": {"shift": {"input": "a"}, "bias": {"output": "y"}},
    })  # fmt: skip
    a, b = POINTS.T
    y = table(a + 0.02 * (np.arange(60) >= 30), b) + table(np.full(60, 0.2), b)
    result = module.Detector().run({"a": a, "b": b, "y": y}, detail=True)
    np.testing.assert_allclose(result.residual[:30], 0, atol=1e-14)
    assert result.fault[-1] == "shift" and result.magnitude[-1] == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x, [0, 1], [0, 1], [[1, 2], [3, 4]]", "write a table in two variables"),
        ("x, u, [0, 1], [0, 1], [[1, 2], 3]", "write a table in two variables"),
        ("x, u, [0, 1], [0, 1, 2], [[1, 2], [3, 4], [5, 6]]", "2 rows of 3 values, not 3 of 2"),
        ("x, u, [0], [0, 1], [[1, 2]]", "at least 2 breakpoints"),
        ("x, u, [0, 1], [1, 0], [[1, 2], [3, 4]]", "must rise"),
        ("x, u, [0, x], [0, 1], [[1, 2], [3, 4]]", "numbers or parameters"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(SpecError, match=message):
        load(plant({"x": f"interp2({arguments})"}))
