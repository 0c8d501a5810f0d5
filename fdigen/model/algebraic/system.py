"""Implicit equations on their way to explicit ones, and the errors that name them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from fdigen.errors import Place, SpecError, quoted
from fdigen.model.algebraic import structure
from fdigen.model.jacobian import VectorFunction
from fdigen.spec.symbols import derivative


@dataclass(frozen=True)
class System:
    """`equations` are zero, and are to give the states' derivatives and the `variables`.

    `shares` says how much of each of the spec's states a state holds. `places` are by label.
    """

    equations: Mapping[str, sp.Expr]
    outputs: Mapping[str, sp.Expr]
    shares: Mapping[str, Mapping[str, sp.Expr]]
    variables: tuple[str, ...]
    parameters: Mapping[sp.Symbol, float]
    continuous: bool
    place: Place
    places: Mapping[str, Place]
    notes: tuple[str, ...] = ()

    @property
    def states(self) -> list[str]:
        return list(self.shares)

    @cached_property
    def unknowns(self) -> list[sp.Symbol]:
        return [*map(derivative, self.shares), *map(sp.Symbol, self.variables)]

    @cached_property
    def incidence(self) -> list[list[int]]:
        columns = {unknown: i for i, unknown in enumerate(self.unknowns)}
        return structure.incidence(self.equations.values(), columns)

    @cached_property
    def blocks(self) -> list[tuple[list[int], list[int]]] | None:
        return structure.sorted_blocks(self.incidence)

    @cached_property
    def singular_block(self) -> tuple[list[int], list[int]] | None:
        """Equations, and the unknowns in them, that keep the system from having one solution."""
        if self.blocks is None:
            return structure.overdetermined(self.incidence, len(self.unknowns))
        equations = list(self.equations.values())
        for rows, columns in self.blocks:
            block = slopes([equations[i] for i in rows], [self.unknowns[j] for j in columns])
            ranks = (
                len(structure.independent_columns(structure.numeric(there, self.parameters)))
                for there in structure.sampled(block, self.parameters)
            )
            if len(rows) not in ranks:
                return rows, columns
        return None

    def named(self, rows: Iterable[int]) -> str:
        labels = [list(self.equations)[row] for row in rows]
        return f"equation{'s' * (len(labels) > 1)} {listed(labels)}"

    def error(self, rows: list[int], message: str) -> SpecError:
        """At the last of the equations."""
        return (self.places[list(self.equations)[rows[-1]]] if rows else self.place).error(message)

    def check_counts(self) -> None:
        """A state and its derivative count as one unknown."""
        names = [*self.states, *self.variables]
        columns = {s: i for i, n in enumerate(names) for s in (sp.Symbol(n), derivative(n))}
        links = structure.incidence(self.equations.values(), columns)
        spare, crowded = structure.overdetermined(links, len(names))
        few, loose = structure.underdetermined(links, len(names))
        problems = []
        if spare:
            held = f"only {listed(names[i] for i in crowded)}" if crowded else "no unknown"
            problems.append(
                f"too many equations: there is {held} to solve for in {self.named(spare)}. "
                f"Remove {len(spare) - len(crowded)}, or write a measurement under 'outputs'"
            )
        if loose:
            where = f"only {self.named(few)}" if few else "no equation"
            problems.append(
                f"too few equations: there is {where} for {listed(names[i] for i in loose)}. "
                f"Add {len(loose) - len(few)}, or move what comes from outside to 'inputs' or "
                "'disturbances'"
            )
        if problems:
            raise self.error(spare, ". And ".join(problems))


def slopes(expressions: Iterable[sp.Expr], symbols: list[sp.Symbol]) -> sp.Matrix:
    function = VectorFunction(list(expressions), symbols)
    return sp.Matrix(sp.SparseMatrix(len(function.expressions), len(symbols), function.slopes))


def listed(names: Iterable[object]) -> str:
    names = list(names)
    return quoted(names) if len(names) <= 12 else f"{quoted(names[:12])} and more"
