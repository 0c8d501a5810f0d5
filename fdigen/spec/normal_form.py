"""Spells an expression one way, however it was written and however SymPy arranged it."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from fdigen.scalar import ops

# Factors' names with their powers, sorted. The empty product is 1.
Product = tuple[tuple[str, int], ...]
# Each product's coefficient.
Sum = dict[Product, float]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


class NormalForm:
    """Folds constants, collects like terms and sorts. Products of sums are not multiplied out."""

    def __init__(self) -> None:
        self._known: dict[sp.Expr, Sum] = {}
        self._sums: dict[str, Sum] = {}

    def define(self, symbol: sp.Symbol, value: sp.Expr) -> None:
        self._known[symbol] = self._sum(value)

    def spelled(self, expression: sp.Expr) -> str:
        return _spelled(self._sum(expression))

    def _sum(self, expression: sp.Expr) -> Sum:
        if expression not in self._known:
            self._known[expression] = {p: c for p, c in self._convert(expression).items() if c}
        return self._known[expression]

    def _convert(self, expression: sp.Expr) -> Sum:
        if expression.is_Symbol:
            return {((expression.name, 1),): 1.0}
        if not expression.args:
            return {(): float(expression) if expression.is_Number else float("nan")}
        parts = [self._sum(argument) for argument in expression.args]
        if expression.is_Add:
            total: Sum = defaultdict(float)
            for product, coefficient in (term for part in parts for term in part.items()):
                total[product] += coefficient
            return total
        if expression.is_Mul:
            return self._product([(part, 1) for part in parts])
        name, numbers = type(expression).__name__, [_number(part) for part in parts]
        if name in ("Pow", "Power") and numbers[1] is not None and numbers[1].is_integer():
            return self._product([(parts[0], int(numbers[1]))])
        if name == "Where" and numbers[0] is not None:
            return parts[1] if numbers[0] else parts[2]
        if None not in numbers:
            compute: Callable[..., Any] = getattr(expression, "compute", ops.power)
            return {(): float(compute(*numbers))}
        return {((digest(f"{name}({','.join(map(_spelled, parts))})"), 1),): 1.0}

    def _product(self, factors: list[tuple[Sum, int]]) -> Sum:
        scale, powers = 1.0, defaultdict[str, int](int)
        for factor, exponent in factors:
            product = min(factor, default=())
            lead = factor.get(product, 0.0)
            if len(factor) > 1:
                # A sum stands as one factor, scaled so that its first coefficient is 1.
                monic = {p: c / lead for p, c in factor.items()}
                product = ((digest(_spelled(monic)), 1),)
                self._sums[product[0][0]] = monic
            scale *= float(ops.power(lead, float(exponent)))  # type: ignore[arg-type]
            for name, power in product:
                powers[name] += power * exponent
        product = tuple(sorted(item for item in powers.items() if item[1]))
        if len(product) == 1 and product[0][1] == 1 and product[0][0] in self._sums:
            return {p: c * scale for p, c in self._sums[product[0][0]].items()}
        return {product: scale}


def _number(terms: Mapping[Product, float]) -> float | None:
    return terms.get((), 0.0) if terms.keys() <= {()} else None


def _spelled(terms: Mapping[Product, float]) -> str:
    """Twelve digits, so that neither the order of a sum nor a machine's last bit matters."""
    return "+".join(
        f"{terms[product]:.12g}" + "".join(f"*{name}^{power}" for name, power in product)
        for product in sorted(terms)
    )
