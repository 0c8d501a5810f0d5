"""The expression parser and its functions, against Python's own arithmetic."""

import math
import random

import numpy as np
import pytest
import sympy as sp

from fdigen.errors import Place, SpecError
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import FUNCTIONS
from fdigen.spec.scope import Scope
from fdigen.spec.symbols import added

X, Y, M = sp.symbols("x y m")


def parsed(text):
    scope = Scope({}, {M: 2.0}, {"x": X, "y": Y, "m": M})
    return scope.expression(text, Place("test"))


def value(expression, x=0.7, y=-1.3):
    return constant(expression, {X: x, Y: y, M: 2.0})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-3", 0.001),
        ("1.0e3", 1000),
        (".5", 0.5),
        ("5.", 5),
        ("010", 10),
        ("1/3", 1 / 3),
        ("3/10", 0.3),
        ("−0.5", -0.5),
        ("1e−3", 0.001),
        ("2×3÷4", 1.5),
        ("m^-2", 0.25),
        ("10^20*x", 1e20 * 0.7),
        ("0.30000000000000004", 0.1 + 0.2),
        ("-2^2", -4),
        ("2^3**2", 512),
        ("8/4/2", 1),
        ("-7 % 3", 2),
        ("y^m", 1.3 * 1.3),
        ("0 < x <= 1 and not y > 0", 1),
        ("1 if y > 0 else 2 if x > 1 else 3", 3),
        ("1/(m - 2) if m != 2 else 4", 4),
        ("sqrt(y) if y > 0 else 0", 0),
        ("y^1.5", 0),
    ],
)
def test_known_values(text, expected):
    assert value(parsed(text)) == expected


def random_expression(draw, depth):
    if not depth:
        return draw.choice(["x", "y", "m", "2", "0.25", "3.5"])
    forms = ["{} + {}", "{} - {}", "{}*{}", "{}/(2 + ({})**2)", "-{}", "({})", "sin({})"]
    forms += ["({})**2", "max({}, {})", "min({}, {})", "abs({})", "({} if {} < 0.123 else {})"]
    return draw.choice(forms).format(*(random_expression(draw, depth - 1) for _ in range(3)))


def test_random_expressions_mean_what_they_do_in_python():
    draw = random.Random(0)
    for _ in range(200):
        text = random_expression(draw, 3)
        expected = eval(text, {"x": 0.7, "y": -1.3, "m": 2.0, "sin": math.sin})
        assert value(parsed(text)) == pytest.approx(expected, rel=1e-12, abs=1e-12), text


REFERENCES = {
    "abs": abs,
    "ln": math.log,
    "min": min,
    "max": max,
    "clip": np.clip,
    "mod": np.mod,
    "heaviside": lambda x: np.heaviside(x, 1),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_and_its_slopes(name):
    count = FUNCTIONS[name][1]
    reference = REFERENCES.get(name) or getattr(math, name, None) or getattr(np, name)
    expression = parsed(f"{name}({', '.join(['x', 'y', '2'][:count])})")
    x, y, step = 1.7 if "cosh" in name else 0.7, 0.3, 1e-6

    def exact(x, y):
        return reference(*[x, y, 2][:count])

    assert value(expression, x, y) == pytest.approx(exact(x, y), rel=1e-14)
    for symbol, dx, dy in ((X, step, 0), (Y, 0, step)):
        slope = (exact(x + dx, y + dy) - exact(x - dx, y - dy)) / (2 * step)
        assert value(expression.diff(symbol), x, y) == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        *("2*sign(x)", "x*abs(x)", "clip(x, 0, 1)", "clip(x, -1, 0)", "sqrt(x)", "x^1.5", "x^0.3"),
        *("sqrt(abs(x))*sign(x)", "hypot(x, y)", "atan2(x, y)", "cbrt(x)", "asin(1 - x)", "x^y"),
        *("max(log(x), -5)", "min(1/x, 5)", "log(x) if x > 0 else 0", "sqrt(x^2 + y^2)"),
    ],
)
def test_corners_have_finite_values_and_slopes(text):
    expression = parsed(text)
    assert all(math.isfinite(value(e, 0.0, 0.0)) for e in (expression, expression.diff(X)))


@pytest.mark.parametrize("points", [2, 4, 30])
def test_tables_are_numpys(points):
    xs, ys = np.linspace(-1, 1, points) ** 3, np.cos(np.arange(points))
    table = parsed(f"interp(2*x, {xs.tolist()}, {ys.tolist()})")
    for x in (-3, -0.5, -0.21, 0.013, 0.37, 0.5, 3):
        assert value(table, x) == pytest.approx(np.interp(2 * x, xs, ys), abs=1e-12)
        slope = (np.interp(2 * x + 2e-9, xs, ys) - np.interp(2 * x, xs, ys)) / 1e-9
        assert value(table.diff(X), x) == pytest.approx(slope, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "column 2.*Write a product with"),
        ("x y", "column 3"),
        ("x.real", "column 2"),
        ('open("f")', "unknown function 'open'"),
        ("__import__('os')", "unknown function"),
        ("0,5", "decimals with a point"),
        ("y = x", "right-hand side"),
        ("(x", r"expected '\)' but found the end"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sin", r"write sin\(...\)"),
        ("atan2(x)", "takes 2 arguments"),
        ("interp(x, [1, 0], [1, 2])", "must rise"),
        ("interp(x, [0, 1], [1])", "one length"),
        ("normal(0, 1)", "is for scenarios"),
        ("x[k+1]", "samples back"),
        *((t, "no finite value") for t in ("1/0", "x/(m - 2)", "1 % 0", "sqrt(-m)", "9^9^9^9")),
        *((t, "no finite value") for t in ("max(1, log(-1))", "x if sqrt(-1) > 0 else y")),
    ],
)
def test_refusals(text, message):
    with pytest.raises(SpecError, match=message):
        parsed(text)


def test_a_long_sum_is_the_one_that_sympy_would_make():
    xs = sp.symbols("x:30")
    terms = [sp.Float(0.1 * i - 1.05) * x for i, x in enumerate(xs)]
    for more in ([], [xs[0] * xs[1] - xs[2] ** 2, sp.S.Zero], [xs[3]], [sp.Float(2)]):
        assert added(*more, *terms[::-1]).args == sp.Add(*terms, *more).args
