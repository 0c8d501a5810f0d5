"""Ball arithmetic: how far an expression can move when its symbols move within their radii.

The result is an expression too. It is infinite or NaN where a ball holds a pole or leaves a
function's domain, and nothing here turns that back into a number.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import sympy as sp

from fdigen.spec.functions import (
    ELEMENTARY,
    AtMost,
    Equal,
    Less,
    Maximum,
    Minimum,
    Power,
    Reciprocal,
    Table,
    Where,
)
from fdigen.spec.symbols import number

size_of = ELEMENTARY["abs"]
_MONOTONE = {
    *("cbrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sinh", "tanh"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh", "sign", "floor", "ceil", "round"),
}


def deviation(expression: sp.Expr, radii: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    @cache
    def radius(node: sp.Expr) -> sp.Expr:
        if not node.free_symbols & radii.keys():
            return sp.S.Zero
        if node.is_Symbol:
            return radii[node]
        if isinstance(node, Power) and node.args[1].free_symbols & radii.keys():
            return radius(ELEMENTARY["exp"](node.args[1] * ELEMENTARY["log"](node.args[0])))
        return _rule(node, [radius(arg) for arg in node.args])

    return radius(sp.S(expression))


def _rule(node: sp.Expr, radii: list[sp.Expr]) -> sp.Expr:
    args, name = node.args, type(node).__name__
    if node.is_Add or name in ("abs", "hypot"):
        return sp.Add(*radii)
    if node.is_Mul:
        center, total = args[0], radii[0]
        for factor, radius in zip(args[1:], radii[1:], strict=True):
            total = size_of(center) * radius + (size_of(factor) + radius) * total
            center *= factor
        return total
    if node.is_Pow or isinstance(node, Power | Reciprocal):
        return _power(args[0], radii[0], sp.S.NegativeOne if len(args) == 1 else args[1])
    if isinstance(node, Minimum | Maximum):
        return _larger(*radii)
    if isinstance(node, Less | AtMost | Equal):
        return _may_be_zero(args[0] - args[1], radii[0] + radii[1])
    if isinstance(node, Where):
        either = size_of(args[1] - args[2]) + _larger(*radii[1:])
        return Where(_may_be_zero(args[0], radii[0]), either, Where(args[0], *radii[1:]))
    if isinstance(node, Table):
        xs, ys = np.array(args[2:], dtype=float).reshape(2, -1)
        steepest = np.abs(np.diff(ys) / np.diff(xs)).max()
        return number(2 * steepest) if args[1] else number(steepest) * radii[0]
    if name == "atan2":
        (y, x), reach = args, sp.Add(*radii)
        distance = ELEMENTARY["hypot"](y, x)
        clear_of_the_cut = Maximum(Less(reach, x), Less(reach, size_of(y)))
        return Where(clear_of_the_cut, ELEMENTARY["asin"](reach / distance), 2 * math.pi)
    return _unary(name, args[0], radii[0])


def _unary(name: str, x: sp.Expr, radius: sp.Expr) -> sp.Expr:
    function = ELEMENTARY[name]
    if name in ("sin", "cos"):
        slope = size_of(ELEMENTARY["cos" if name == "sin" else "sin"](x))
        return radius * Minimum(1, slope + radius / 2)
    if name == "cosh":
        return function(size_of(x) + radius) - function(x)
    if name == "tan":
        no_pole = Less(radius, size_of(ELEMENTARY["cos"](x)))
        return Where(no_pole, _at_the_ends(function, x, radius), sp.oo)
    assert name in _MONOTONE, name
    return _at_the_ends(function, x, radius)


def _power(base: sp.Expr, radius: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    def raised(x: sp.Expr) -> sp.Expr:
        return Power(x, exponent)

    size = size_of(base)
    if exponent.is_Number and float(exponent).is_integer():
        if exponent > 0:
            return raised(size + radius) - raised(size)
        return Where(Less(radius, size), raised(size - radius) - raised(size), sp.oo)
    ends = _at_the_ends(raised, base, radius)
    # A fractional power is zero under zero, so it rises everywhere.
    return ends if exponent.is_Number and exponent > 0 else Where(Less(radius, size), ends, sp.oo)


def _at_the_ends(function: Callable[[sp.Expr], sp.Expr], x: sp.Expr, radius: sp.Expr) -> sp.Expr:
    return _larger(*(size_of(function(end) - function(x)) for end in (x - radius, x + radius)))


def _larger(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Unlike `Maximum`, this keeps a NaN."""
    return a + b if a.is_zero or b.is_zero else (a + b + size_of(a - b)) / 2


def _may_be_zero(x: sp.Expr, radius: sp.Expr) -> sp.Expr:
    """1 if the ball is more than a point and may touch zero."""
    return Where(Equal(radius, 0), 0, 1 - Less(radius, size_of(x)))
