"""Gives expressions their values: floats from floats, a traced program from nodes."""

from collections.abc import Mapping
from functools import reduce
from operator import add, mul

import sympy as sp

from fdigen.scalar import ops
from fdigen.scalar.program import Node, Scalar
from fdigen.spec.functions import Function

Values = Mapping[sp.Symbol, Scalar]


class Evaluator:
    """Evaluates at one point, and each shared subexpression only once."""

    def __init__(self, values: Values) -> None:
        self._known: dict[sp.Expr, Scalar] = dict(values)

    def __setitem__(self, symbol: sp.Symbol, value: Scalar) -> None:
        self._known[symbol] = value

    def __call__(self, expression: sp.Expr) -> Scalar:
        value = self._known.get(expression)
        if value is None:
            value = self._known[expression] = self._compute(expression)
        return value

    def _compute(self, expression: sp.Expr) -> Scalar:
        if expression.is_Number:
            return float(expression)
        if expression is sp.zoo:
            return float("nan")
        if expression.is_Add:
            constant, traced = self._split(expression.args)
            return reduce(add, traced, 0.0) + sum(constant)
        if expression.is_Mul:
            return self._product(expression)
        if expression.is_Pow:
            return ops.power(self(expression.base), self(expression.exp))
        if isinstance(expression, Function):
            return type(expression).compute(*map(self, expression.args))
        raise KeyError(f"{expression} has no value here")

    def _product(self, expression: sp.Mul) -> Scalar:
        divisors = [f for f in expression.args if f.is_Pow and f.exp.is_negative]
        above, traced_above = self._split([f for f in expression.args if f not in divisors])
        below, traced_below = self._split([f.base**-f.exp for f in divisors])
        value: Scalar = reduce(mul, traced_above, 1.0) * reduce(mul, above, 1.0)
        if below:
            value = ops.divide(value, reduce(mul, below))
        return ops.divide(value, reduce(mul, traced_below)) if traced_below else value

    def _split(self, expressions: list[sp.Expr]) -> tuple[list[float], list[Scalar]]:
        values = [self(expression) for expression in expressions]
        return (
            [value for value in values if not isinstance(value, Node)],
            [value for value in values if isinstance(value, Node)],
        )


def constant(expression: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    """The value of an expression whose every symbol has a known number."""
    value = Evaluator({s: values[s] for s in expression.free_symbols if s in values})(expression)
    assert not isinstance(value, Node)
    return float(value)
