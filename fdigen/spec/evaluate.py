"""Gives expressions their values: floats from floats, a traced program from nodes."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any

import sympy as sp

from fdigen.scalar import ops
from fdigen.scalar.program import Node, Scalar
from fdigen.spec.functions import AtMost, Equal, Function, Less, Where

Values = Mapping[sp.Symbol, Scalar]
Operands = tuple[sp.Expr | float, ...]
LONG_SUM = 24
# Writing a function pays only after about this many points.
WARM = 10
_FORMS = {
    Where: "{1} if {0} else {2}",
    Less: "float({} < {})",
    AtMost: "float({} <= {})",
    Equal: "float({} == {})",
}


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

    def _values(self, parts: Operands) -> list[Scalar]:
        return [part if isinstance(part, float) else self(part) for part in parts]

    def _split(self, parts: Operands) -> tuple[list[float], list[Scalar]]:
        known: list[float] = []
        traced: list[Scalar] = []
        for operand in parts:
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


class Batch:
    """Many expressions at many points.

    Once warm, it runs a plain function with the evaluator's arithmetic, in the same order.
    """

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        self.expressions, self._calls = expressions, 0
        self._plain: Callable[[Evaluator], list[Scalar]] | None = None

    def __call__(self, at: Evaluator) -> list[Scalar]:
        self._calls += 1
        if self._calls == WARM:
            self._plain = _written(self.expressions)
        try:
            if self._plain:
                return self._plain(at)
        except (TypeError, ZeroDivisionError):  # a traced value, or what only IEEE rules allow
            pass
        return [at(expression) for expression in self.expressions]

    def __reduce__(self) -> tuple[type, tuple[Sequence[sp.Expr]]]:
        return Batch, (self.expressions,)


def _written(expressions: Sequence[sp.Expr]) -> Callable[[Evaluator], list[Scalar]]:
    """Its text has numbered names alone, so none of the spec's."""
    names: dict[sp.Expr, str] = {}
    scope: dict[str, Any] = {}
    lines: list[str] = []

    def given(value: Any) -> str:
        scope[name := f"c{len(scope)}"] = value
        return name

    def named(part: sp.Expr | float) -> str:
        if isinstance(part, float) or part.is_Number:
            return given(float(part))
        if part not in names:
            text = computed(part)
            names[part] = f"v{len(names)}"
            lines.append(f"    {names[part]} = {text}")
        return names[part]

    def computed(part: sp.Expr) -> str:
        if not (part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, Function)):
            return f"float(at({given(part)}))"
        above, below = (list(map(named, side)) for side in _operands(part))
        if part.is_Add:
            return f"sum(({', '.join(above)}))"
        if part.is_Mul:
            return (" * ".join(above) or "1.0") + f" / ({' * '.join(below)})" * bool(below)
        if type(part) in _FORMS:
            return _FORMS[type(part)].format(*above)
        return f"{given(ops.power if part.is_Pow else type(part).compute)}({', '.join(above)})"

    results = ", ".join(map(named, expressions))
    exec("\n".join(["def plain(at):", *lines, f"    return [{results}]"]), scope)
    plain: Callable[[Evaluator], list[Scalar]] = scope["plain"]
    return plain
