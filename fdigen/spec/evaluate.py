"""Gives expressions their values: floats from floats, a traced program from nodes."""

from collections.abc import Mapping
from functools import lru_cache, reduce
from operator import add, mul

import sympy as sp

from fdigen.scalar import ops
from fdigen.scalar.program import Node, Scalar
from fdigen.spec.functions import Function

Values = Mapping[sp.Symbol, Scalar]
Operands = tuple[sp.Expr | float, ...]
LONG_SUM = 24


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
        if expression.is_Mul:
            return self._product(*_operands(expression))
        if expression.is_Add:
            if (
                len(expression.args) > LONG_SUM
                and (total := self._long_sum(expression)) is not None
            ):
                return total
            constant, traced = self._split(_operands(expression)[0])
            return reduce(add, traced, 0.0) + sum(constant)
        if expression.is_Number:
            return float(expression)
        if expression is sp.zoo:
            return float("nan")
        if expression.is_Pow:
            return ops.power(*self._values(_operands(expression)[0]))
        if isinstance(expression, Function):
            return type(expression).compute(*self._values(_operands(expression)[0]))
        raise KeyError(f"{expression} has no value here")

    def _long_sum(self, expression: sp.Add) -> float | None:
        """A matrix's row times known numbers, in one pass. None if any of them is traced."""
        coefficients, factors = _terms(expression)
        values = [*map(self, factors)]
        return None if ops.program_of(values) else float(sum(map(mul, coefficients, values)))

    def _product(self, factors: Operands, divisors: Operands) -> Scalar:
        above, traced_above = self._split(factors)
        below, traced_below = self._split(divisors) if divisors else ([], [])
        value: Scalar = reduce(mul, traced_above, 1.0) * reduce(mul, above, 1.0)
        if below:
            value = ops.divide(value, reduce(mul, below))
        return ops.divide(value, reduce(mul, traced_below)) if traced_below else value

    def _values(self, operands: Operands) -> list[Scalar]:
        return [part if isinstance(part, float) else self(part) for part in operands]

    def _split(self, operands: Operands) -> tuple[list[float], list[Scalar]]:
        known: list[float] = []
        traced: list[Scalar] = []
        for operand in operands:
            value = operand if isinstance(operand, float) else self(operand)
            if isinstance(value, Node):
                traced.append(value)
            else:
                known.append(value)
        return known, traced


@lru_cache(maxsize=1 << 15)
def _operands(expression: sp.Expr) -> tuple[Operands, Operands]:
    """The arguments, and apart from them a product's divisors. SymPy is slow to tell these."""
    divisors = [f for f in expression.args if expression.is_Mul and f.is_Pow and f.exp.is_negative]
    others = [part for part in expression.args if part not in divisors]
    above, below = (
        tuple(float(part) if part.is_Number else part for part in parts)
        for parts in (others, [f.base**-f.exp for f in divisors])
    )
    return above, below


@lru_cache(maxsize=1 << 10)
def _terms(expression: sp.Add) -> tuple[list[float], list[sp.Expr]]:
    pairs = [term.as_coeff_Mul() for term in expression.args]
    return [float(coefficient) for coefficient, _ in pairs], [factor for _, factor in pairs]


def constant(expression: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    """The value of an expression whose every symbol has a known number."""
    value = Evaluator({s: values[s] for s in expression.free_symbols if s in values})(expression)
    assert not isinstance(value, Node)
    return float(value)
