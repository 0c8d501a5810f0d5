"""The exact zero-order hold of linear dynamics whose parameters are set at run time."""

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from fdigen.model.plant import Plant
from fdigen.model.tunable import HeldPlant
from fdigen.model.zoh import Hold, links
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space

# Over the period halved so often, one Euler step is exact to rounding.
DOUBLINGS = 56


def hold_of(plant: Plant) -> Hold:
    hold = Hold(plant)
    tuned = any(
        not slope.free_symbols.isdisjoint(hold.running.kept) for slope in hold.slopes.values()
    )
    return TunedHold(plant) if tuned else hold


def hold_tables(
    dynamics: Matrix,
    period: float,
    couplings: tuple[tuple[int, int], ...],
    noisy: tuple[int, ...],
    space: Space,
) -> list[Matrix]:
    """The hold's matrices, two by two, found by doubling a tiny step.

    First the transition less the identity, which keeps slow modes' digits, and the response to a
    forcing. Then their derivatives by each coupled entry of the dynamics. Then L and the row D of
    the covariance L D Lᵀ from a unit density in each noisy row.
    """
    size, step = len(dynamics), period / 2**DOUBLINGS
    unit = np.eye(size)
    tables = [dynamics * step, unit * step]
    for row, column in couplings:
        tables += [np.outer(unit[row], unit[column]) * step, np.zeros((size, size))]
    for row in noisy:
        tables += [unit, unit[[row]] * step]

    def doubled(change: Any, response: Any, *rest: Any) -> list[Any]:
        after = [change * 2.0 + change @ change, response * 2.0 + change @ response]
        for index, (first, second) in enumerate(zip(rest[::2], rest[1::2], strict=True)):
            if index < len(couplings):
                after.append(first * 2.0 + first @ change + change @ first)
                after.append(second * 2.0 + first @ response + change @ second)
            else:
                rows = [[first, first + change @ first]]
                weights = np.tile(space.entries(second)[0], 2)
                lower, variances, _ = space.orthogonalize(rows, weights, size)
                after += [lower, variances.reshape(1, -1)]
        return after

    if space.looped and space.program:
        stored = [space.workspace([[table]]) for table in tables]
        with space.program.loop("doubling", DOUBLINGS):
            for target, source in zip(stored, doubled(*stored), strict=True):
                target.assign(source)
        return [space.entries(table) for table in stored]

    def shaped(entries: list[Scalar]) -> list[Matrix]:
        parts = np.split(np.array(entries, dtype=object), np.cumsum([t.size for t in tables])[:-1])
        return [matrix.array(part).reshape(-1, size) for part in parts]

    def body(_: Scalar, entries: list[Scalar]) -> tuple[list[Scalar], Scalar]:
        return [entry for table in doubled(*shaped(entries)) for entry in table.flat], 0.0

    start = [entry for table in tables for entry in table.flat]
    return shaped(ops.repeat(DOUBLINGS, body, start, space.program, "doubling"))


class TunedHold(Hold):
    """Its matrices are symbols, and zero wherever no path can link two states."""

    def discrete_plant(self) -> Plant:
        plant, period = super().discrete_plant(), self.plant.spec.sample_time
        dynamics = {index: self.running(slope) for index, slope in self.slopes.items()}
        numbers = hold_tables(self._matrices[0], period, self._places, self._noisy, Space())
        return HeldPlant(
            **{field.name: getattr(plant, field.name) for field in fields(Plant)},
            dynamics=sp.ImmutableMatrix(*numbers[0].shape, lambda *at: dynamics.get(at, 0)),
            couplings=self._places,
            noisy=self._noisy,
            tables=self._tables,
            entries={
                symbol: float(value)
                for table, found in zip(self._tables, numbers, strict=True)
                for symbol, value in zip(table, found.flat, strict=True)
                if symbol.is_Symbol
            },
        )

    def _step(self) -> tuple[sp.Matrix, sp.Matrix]:
        change, response = self._tables[:2]
        return sp.eye(change.rows) + change, response

    def _effect(self, row: int, column: int) -> sp.Matrix:
        first = 2 + 2 * self._places.index((row, column))
        return sp.Matrix.hstack(*self._tables[first : first + 2])

    def _noise_factors(self) -> list[tuple[str, sp.Matrix, list[sp.Expr]]]:
        tables = self._tables[2 + 2 * len(self._places) :]
        return [
            (f"density{row}", lower, [d * self.running(self.plant.densities[row].size) for d in ds])
            for row, lower, ds in zip(self._noisy, tables[::2], tables[1::2], strict=True)
        ]

    @cached_property
    def _places(self) -> tuple[tuple[int, int], ...]:
        return tuple(dict.fromkeys((row, column) for _, row, column in self.couplings))

    @cached_property
    def _noisy(self) -> tuple[int, ...]:
        return tuple(self.plant.densities)

    @cached_property
    def _tables(self) -> tuple[sp.ImmutableMatrix, ...]:
        size = len(self.moving)
        direct = np.zeros((size, size))
        for index in self.slopes:
            direct[index] = 1.0
        linked = links(direct)
        tables = [_symbols("change", linked), _symbols("response", linked)]
        for row, column in self._places:
            through = np.outer(linked[:, row], linked[column])
            tables += [_symbols(f"{n}_by_{row}_{column}", through) for n in ("change", "response")]
        for row in self._noisy:
            reached = linked[:, row]
            lower = _symbols(f"noise_{row}", np.tril(np.outer(reached, reached), -1))
            tables += [lower + sp.eye(size), _symbols(f"variance_{row}", reached[None])]
        return tuple(tables)


def _symbols(name: str, pattern: Matrix) -> sp.ImmutableMatrix:
    def entry(i: int, j: int) -> sp.Expr:
        return sp.Symbol(f"@{name}_{i}_{j}") if pattern[i, j] else sp.S.Zero

    return sp.ImmutableMatrix(*pattern.shape, entry)
