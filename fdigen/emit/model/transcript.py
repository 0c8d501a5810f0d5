"""Writes expressions into a program as their author would: with names, and nothing folded."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import sympy as sp

from fdigen.scalar import ops
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.spec.evaluate import Evaluator, Values, constant
from fdigen.spec.functions import Power
from fdigen.spec.symbols import symbols_in

# Finding names again takes time in proportion to their number times the expressions' size.
MOST_LETS = 200


class Lets:
    """Gives the `let` names back to expressions in which they were written out.

    SymPy merges a sum into the sum around it, and a product likewise, so parts of those are
    matched too. Only equal things are exchanged, and what is not found stays written out.
    """

    def __init__(self, written_out: Mapping[str, sp.Expr]) -> None:
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        for name, expression in list(written_out.items())[:MOST_LETS]:
            definition = self.named(expression)
            if not definition.is_Atom:
                self.definitions[sp.Symbol(name)] = definition

    def named(self, expression: sp.Expr) -> sp.Expr:
        symbols = expression.free_symbols
        for symbol, definition in self.definitions.items():
            if definition.free_symbols <= symbols:
                expression = _exchanged(expression, definition, symbol, {})
                symbols = expression.free_symbols
        return expression

    def needed_by(self, expressions: list[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """The definitions that these use, each after those that it uses."""
        used = set(symbols_in(*expressions))
        for symbol, definition in reversed(self.definitions.items()):
            used |= definition.free_symbols if symbol in used else set()
        return {symbol: found for symbol, found in self.definitions.items() if symbol in used}


def _exchanged(
    node: sp.Expr, definition: sp.Expr, name: sp.Symbol, seen: dict[sp.Expr, sp.Expr]
) -> sp.Expr:
    if node == definition:
        return name
    if node.args and node not in seen:
        args = [_exchanged(arg, definition, name, seen) for arg in node.args]
        inner = node if tuple(args) == node.args else node.func(*args)
        if inner.is_Add and definition.is_Add:
            inner = _in_sum(inner, definition, name)
        elif inner.is_Mul and definition.is_Mul:
            inner = _in_product(inner, definition, name)
        seen[node] = inner
    return seen.get(node, node)


def _in_sum(whole: sp.Expr, part: sp.Expr, name: sp.Symbol) -> sp.Expr:
    have, need = (dict(t.as_coeff_Mul()[::-1] for t in e.args) for e in (whole, part))
    if not need.keys() <= have.keys():
        return whole
    first = next(iter(need))
    ratio = have[first] / need[first]
    if any(abs(float(have[term] / (ratio * need[term])) - 1) > 4e-16 for term in need):
        return whole
    return sp.Add(ratio * name, *(have[term] * term for term in have if term not in need))


def _in_product(whole: sp.Expr, part: sp.Expr, name: sp.Symbol) -> sp.Expr:
    (size, have), (own, need) = (e.as_coeff_mul(rational=False) for e in (whole, part))
    if not set(need) <= set(have) or (len(need) == 1 and abs(size) != abs(own)):
        return whole
    return sp.Mul(size / own, name, *(factor for factor in have if factor not in need))


class Transcript(Evaluator):
    """`numbers` are the values of the symbols that stand for constants.

    Constant factors and terms come first, so that a compiler folds what is not folded here.
    """

    def __init__(
        self, program: Program, values: Values, numbers: Mapping[sp.Symbol, float]
    ) -> None:
        super().__init__(values)
        self.program, self.numbers = program, numbers

    def _compute(self, expression: sp.Expr) -> Scalar:
        if expression.is_Add:
            return self._sum(expression)
        if expression.is_Mul:
            return self._term(expression)
        if isinstance(expression, Power) and self._is_constant(expression.args[1]):
            return self._fractional_power(*expression.args)
        whole = expression.is_Pow and expression.exp.is_Integer and expression.exp > 1
        if whole and isinstance(base := self(expression.base), Node):
            return self.program.apply("whole_power", base, int(expression.exp))
        return super()._compute(expression)

    def _sum(self, expression: sp.Expr) -> Scalar:
        terms = sorted(expression.args, key=lambda t: (_is_negative(t), self._is_constant(t)))
        if sum(map(self._is_constant, terms)) > 1:
            terms.sort(key=lambda term: not self._is_constant(term))
        total: Scalar = 0.0
        for term in terms:
            value = self(term)
            # A number would go last, and `1 - x` would read `-x + 1`.
            if isinstance(value, Node) and not isinstance(total, Node) and _is_negative(term):
                total = total - -value
            else:
                total = total + value
        return total

    def _term(self, expression: sp.Mul) -> Scalar:
        coefficient, factors = expression.as_coeff_mul(rational=False)
        size, divisor = _as_fraction(abs(float(coefficient)))
        above: list[list[Scalar]] = [[size], []]
        below: list[list[Scalar]] = [[divisor], []]
        for factor in factors:
            divides = factor.is_Pow and factor.exp.is_negative
            value = self(factor.base**-factor.exp if divides else factor)
            (below if divides else above)[not self._is_constant(factor)].append(value)
        (scale, top), (unit, bottom) = ([_multiplied(g) for g in side] for side in (above, below))
        if scale == 1.0 and unit != 1.0 and isinstance(top, Node):
            # A compiler keeps a division by a constant, which is slow.
            value = top * self.program.apply("div", 1.0, unit)
        else:
            value = _multiplied([self._divided(scale, unit), *above[1]])
        value = self._divided(value, bottom)
        return -value if coefficient.is_negative else value

    def _divided(self, a: Scalar, b: Scalar) -> Scalar:
        if isinstance(a, Node) and b != 1.0:
            return self.program.apply("div", a, b)
        return ops.divide(a, b)

    def _fractional_power(self, base: sp.Expr, exponent: sp.Expr) -> Scalar:
        """As `ops.power`, with those of its tests left out that constants decide."""
        size, x, n = constant(exponent, self.numbers), self(base), self(exponent)
        positive = self._is_constant(base) and constant(base, self.numbers) > ops.NEGLIGIBLE
        if size.is_integer() or positive:
            return ops.call("sqrt", x) if n == 0.5 else ops.call("power", x, n)
        if not isinstance(n, Node):
            return ops.power(x, n)
        floor = ops.NEGLIGIBLE if size < 0 else 0.0
        return ops.select(ops.at_most(x, floor), 0.0, ops.call("power", x, n))

    def _is_constant(self, expression: sp.Expr) -> bool:
        return bool(expression.free_symbols <= self.numbers.keys())


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _as_fraction(size: float) -> tuple[float, float]:
    """`x / 3600` has become a product, with a reciprocal that nobody would recognise."""
    divisor = float(f"{1 / size:.7g}") if size else 1.0
    return (
        (1.0, divisor) if len(repr(size)) > 12 and divisor and 1 / divisor == size else (size, 1.0)
    )


def _multiplied(factors: list[Scalar]) -> Any:
    return reduce(lambda a, b: a * b, factors, 1.0)
