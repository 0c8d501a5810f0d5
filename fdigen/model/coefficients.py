"""Turns the numbers that the model stage computed from parameters back into symbols.

A zero-order hold, a tangent, a realized block diagram and a covariance's factor all leave numbers
where the parameters were. With those numbers as run-time values, one compiled filter serves every
trial: the model stage is run again, and only the numbers are passed on.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.model.plant import Noise, Plant
from fdigen.spec.symbols import number
from fdigen.spec.types import Spread

# Which expression a term is in, what it looks like without its numbers, and which such term it is.
Key = tuple[Hashable, str, int]
# The term without its coefficient, and its numbers, the coefficient first.
Term = tuple[sp.Expr, tuple[float, ...]]


def terms_of(plant: Plant) -> dict[Key, Term]:
    """The terms of all the plant's expressions."""
    terms: dict[Key, Term] = {}
    for slot, expression in _slots(plant):
        seen: Counter[str] = Counter()
        for term in sp.Add.make_args(expression):
            coefficient, rest = term.as_coeff_Mul()
            if not coefficient.is_zero:
                shape = _shape(rest)
                numbers = (float(coefficient), *map(float, _floats(rest)))
                terms[slot, shape, seen[shape]] = (rest, numbers)
                seen[shape] += 1
    return terms


class Coefficients:
    """Plants with the same states as one plant, with a symbol wherever their numbers differ."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self.plants = tuple(plants)
        tables = [terms_of(plant) for plant in plants]
        self._terms = {key: term for table in tables for key, term in table.items()}
        self._symbols: dict[tuple[Key, int], sp.Symbol] = {}
        differs = {
            key: np.any(
                np.array([self._numbers(table, key) for table in tables]) != numbers, axis=0
            )
            for key, (_, numbers) in self._terms.items()
        }
        any_differs = any(flags.any() for flags in differs.values())
        for key, flags in differs.items():
            # A coefficient may stay the same nearby and yet jump further off, as a scaling does.
            flags[0] = any_differs
            for i in np.flatnonzero(flags):
                self._symbols[key, int(i)] = sp.Symbol(f"@number{len(self._symbols)}")
        self.symbols = list(self._symbols.values())

    def values(self, plant: Plant) -> list[float] | None:
        """The symbols' values in this plant. None if it differs in more than those."""
        table = terms_of(plant)
        if not table.keys() <= self._terms.keys():
            return None
        for key, (_, numbers) in self._terms.items():
            for i, (old, new) in enumerate(zip(numbers, self._numbers(table, key), strict=True)):
                if (key, i) not in self._symbols and abs(new - old) > 1e-12 * abs(old):
                    return None
        return [self._numbers(table, key)[i] for key, i in self._symbols]

    def plant(self) -> Plant:
        sums: dict[Hashable, list[sp.Expr]] = {}
        for key, (rest, numbers) in self._terms.items():
            parts = (self._symbols.get((key, i), number(n)) for i, n in enumerate(numbers))
            sums.setdefault(key[0], []).append(next(parts) * _refilled(rest, parts))

        def total(*slot: Hashable) -> sp.Expr:
            return sp.Add(*sums.get(slot, ()))

        def spread(old: Spread, *slot: Hashable) -> Spread:
            return replace(old, size=total(*slot))

        first = self.plants[0]
        noises = {noise.symbol: noise for plant in self.plants for noise in plant.noises}
        return replace(
            first,
            states=tuple(
                replace(s, initial=total("x0", i), spread=s.spread and spread(s.spread, "p0", i))
                for i, s in enumerate(first.states)
            ),
            flows=tuple(total("flow", i) for i in range(len(first.flows))),
            updates=tuple(total("update", i) for i in range(len(first.updates))),
            outputs=tuple(total("output", i) for i in range(len(first.outputs))),
            noises=tuple(
                Noise(noise.name, symbol, spread(noise.spread, "noise", symbol))
                for symbol, noise in noises.items()
            ),
        )

    def _numbers(self, table: dict[Key, Term], key: Key) -> tuple[float, ...]:
        return table[key][1] if key in table else (0.0, *self._terms[key][1][1:])


def _slots(plant: Plant) -> Iterator[tuple[Hashable, sp.Expr]]:
    groups = {"flow": plant.flows, "update": plant.updates, "output": plant.outputs}
    for name, expressions in groups.items():
        yield from (((name, i), sp.S(e)) for i, e in enumerate(expressions))
    for i, state in enumerate(plant.states):
        yield ("x0", i), sp.S(state.initial)
        if state.spread:
            yield ("p0", i), sp.S(state.spread.size)
    yield from ((("noise", noise.symbol), sp.S(noise.spread.size)) for noise in plant.noises)


def _ordered(expression: sp.Basic) -> Sequence[sp.Basic]:
    """SymPy's own order of a sum depends on its numbers."""
    commutes = expression.is_Add or expression.is_Mul
    return sorted(expression.args, key=_shape) if commutes else expression.args


def _shape(expression: sp.Basic) -> str:
    if not expression.args:
        return "#" if expression.is_Float else getattr(expression, "name", None) or str(expression)
    shapes = [_shape(argument) for argument in expression.args]
    commutes = expression.is_Add or expression.is_Mul
    return f"{type(expression).__name__}({','.join(sorted(shapes) if commutes else shapes)})"


def _floats(expression: sp.Basic) -> Iterator[sp.Float]:
    if expression.is_Float:
        yield expression
    for argument in _ordered(expression):
        yield from _floats(argument)


def _refilled(expression: sp.Basic, parts: Iterator[sp.Expr]) -> sp.Expr:
    if expression.is_Float:
        return next(parts)
    if not expression.has(sp.Float):
        return expression
    return expression.func(*(_refilled(argument, parts) for argument in _ordered(expression)))
