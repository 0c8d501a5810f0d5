"""Parameters that are set at run time, and all that follows from them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp

from fdigen.model.plant import Plant
from fdigen.scalar.program import Scalar
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import number, replaced
from fdigen.spec.types import Spec


@dataclass(frozen=True)
class HeldPlant(Plant):
    """The zero-order hold of dynamics that can be tuned. Its matrices' entries are symbols.

    `model.tuned_hold.hold_tables` makes their `tables` from the `dynamics`, the places of
    `couplings` in those, and the `noisy` rows. `entries` has the defaults.
    """

    dynamics: sp.ImmutableMatrix = sp.ImmutableMatrix()  # noqa: RUF009
    couplings: tuple[tuple[int, int], ...] = ()
    noisy: tuple[int, ...] = ()
    tables: tuple[sp.ImmutableMatrix, ...] = ()
    entries: Mapping[sp.Symbol, float] = field(default_factory=dict, compare=False)

    @cached_property
    def values(self) -> dict[sp.Symbol, float]:
        return super().values | dict(self.entries)


def dependents(spec: Spec, names: Collection[str]) -> list[sp.Symbol]:
    """These parameters and those that are defined from them, each after the ones that it uses."""
    found: list[sp.Symbol] = []
    for symbol, definition in spec.parameters.items() if names else ():
        if symbol.name in names or not definition.free_symbols.isdisjoint(found):
            found.append(symbol)
    return found


def tuned_parameters(spec: Spec) -> list[sp.Symbol]:
    return dependents(spec, spec.tunable)


def tuned_values(spec: Spec, given: Mapping[str, Scalar]) -> dict[sp.Symbol, Scalar]:
    """Of the tuned parameters. A tunable one that is not given has its default."""
    values: dict[sp.Symbol, Scalar] = {}
    tuned = tuned_parameters(spec)
    at = Evaluator(spec.values if tuned else {})
    for symbol in tuned:
        at[symbol] = values[symbol] = given.get(symbol.name, at(spec.parameters[symbol]))
    return values


def range_ends(spec: Spec) -> Iterator[dict[sp.Symbol, Scalar]]:
    """The values with each tunable parameter at an end of its range, and then with all of them."""
    ranges = {name: ends for name, ends in spec.parameter_ranges.items() if name in spec.tunable}
    for side in (0, 1) if ranges else ():
        ends = {name: ends[side] for name, ends in ranges.items() if np.isfinite(ends[side])}
        for given in (*({name: end} for name, end in ends.items()), ends):
            yield tuned_values(spec, given)


class Running:
    """As `Plant.nominal`, but what can change at run time stays a symbol."""

    def __init__(self, plant: Plant) -> None:
        self.kept = {*tuned_parameters(plant.spec), *getattr(plant, "entries", ())}
        numbers = {s: number(value) for s, value in plant.values.items() if s not in self.kept}
        self._numbers = numbers | dict.fromkeys(plant.drivers, sp.S.Zero)

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        return replaced(expression, self._numbers)
