"""Solves a regular system block by block: by formula where it is linear, else as a `Loop`."""

from collections.abc import Mapping
from itertools import islice

import sympy as sp

from fdigen.model.affine import split
from fdigen.model.algebraic.linear import solve_linear
from fdigen.model.algebraic.loops import Loop
from fdigen.model.algebraic.system import System, listed
from fdigen.model.plant import Guess
from fdigen.spec import maxima
from fdigen.spec.evaluate import constant
from fdigen.spec.sizes import count_terms

# Inside a loop, an unknown is not written out in terms of the others past this many terms.
LONGEST_CHAIN = 300

Solutions = dict[sp.Symbol, sp.Expr]


class Solver:
    """`firsts` are first guesses. `faults` are zero in the nominal plant."""

    def __init__(
        self, system: System, firsts: Mapping[sp.Symbol, float], faults: list[sp.Symbol]
    ) -> None:
        self.system, self.firsts = system, firsts
        self.nominal = {**system.parameters, **dict.fromkeys(faults, 0.0)}
        self.solutions: Solutions = {}
        self.guesses: dict[sp.Symbol, Guess] = {}
        self.notes: list[str] = []
        for rows, columns in system.blocks or ():
            solved = self._block(rows, [system.unknowns[column] for column in columns])
            self.solutions |= {unknown: self.written_out(e) for unknown, e in solved.items()}
        self.guesses = {
            symbol: Guess(guess.first, self.solutions[guess.solution])
            for symbol, guess in self.guesses.items()
        }

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        result = sp.S(expression.xreplace(self.solutions))
        count_terms(result, self.system.place, "its variables")
        return result

    def _block(self, rows: list[int], unknowns: list[sp.Symbol]) -> Solutions:
        everything = list(self.system.equations.values())
        residuals = [everything[row] for row in rows]
        known: Solutions = {}
        parts = [split(residual, unknowns) for residual in residuals]
        if rows[1:] and any(p.culprits or any(s.free_symbols for s in p.slopes) for p in parts):
            unknowns, known, residuals = self._torn(residuals, unknowns)
            parts = [split(residual, unknowns) for residual in residuals]
            if len(unknowns) > maxima.LOOP:
                raise self.system.error(
                    rows,
                    f"the unknowns of {self.system.named(rows)} that must be solved for together "
                    f"pass the limit of {maxima.LOOP}. Break the loop with a short lag",
                )
        # The formula for a large matrix that moves with the states has enormous derivatives.
        moving = {*self.solutions, *map(sp.Symbol, self.system.states)}
        large = len(parts) > 2 and any(s.free_symbols & moving for p in parts for s in p.slopes)
        if large or any(part.culprits for part in parts):
            return self._iterated(rows, unknowns, known, residuals)
        values = solve_linear([part.slopes for part in parts], [-part.offset for part in parts])
        solved = dict(zip(unknowns, values, strict=True))
        return solved | {unknown: value.xreplace(solved) for unknown, value in known.items()}

    def _iterated(
        self, rows: list[int], unknowns: list[sp.Symbol], known: Solutions, residuals: list[sp.Expr]
    ) -> Solutions:
        firsts = [self.firsts.get(unknown, 0.0) for unknown in unknowns]
        starts = [sp.Symbol(f"@guess_{unknown.name}") for unknown in unknowns]
        self.guesses |= zip(starts, map(Guess, firsts, unknowns), strict=True)
        self.notes.append(
            f"Newton's method solves {self.system.named(rows)} for {listed(unknowns)}."
        )
        scales = tuple(abs(first) or 1.0 for first in firsts)
        loop = Loop(tuple(unknowns), scales, tuple(residuals), (*unknowns, *known.values()))
        return dict(zip((*unknowns, *known), loop.solutions(starts), strict=True))

    def _torn(
        self, residuals: list[sp.Expr], unknowns: list[sp.Symbol]
    ) -> tuple[list[sp.Symbol], Solutions, list[sp.Expr]]:
        """Few unknowns from which the others follow in turn; those; and the equations left."""
        held = [residual.free_symbols & set(unknowns) for residual in residuals]
        formulas = [
            {
                u: f
                for u in unknowns
                if u in symbols and (f := self._formula(residual, u)) is not None
            }
            for residual, symbols in zip(residuals, held, strict=True)
        ]

        def following(given: set[sp.Symbol]) -> dict[sp.Symbol, int]:
            """The unknowns that follow from the given ones, each with its equation."""
            found: dict[sp.Symbol, int] = {}
            while True:
                before = len(found)
                for row, symbols in enumerate(held):
                    rest = symbols - given - found.keys()
                    if len(rest) == 1 and rest <= formulas[row].keys():
                        found[rest.pop()] = row
                if len(found) == before:
                    return found

        torn: list[sp.Symbol] = []
        known: Solutions = {}
        left = dict(enumerate(residuals))
        while waiting := [u for u in unknowns if u not in torn and u not in known]:
            given = {*torn, *known}
            # Only a torn unknown's first guess is used, so one that has a guess goes first.
            tear = max(
                waiting[: 2 * maxima.LOOP],
                key=lambda u: (len(following(given | {u})), bool(self.firsts.get(u))),
            )
            torn.append(tear)
            if len(torn) > maxima.LOOP:
                break
            for unknown, row in following(given | {tear}).items():
                value = formulas[row][unknown].xreplace(known)
                if any(True for _ in islice(sp.preorder_traversal(value), LONGEST_CHAIN, None)):
                    torn.append(unknown)
                else:
                    known[unknown] = value
                    del left[row]
        return torn, known, [residual.xreplace(known) for residual in left.values()]

    def _formula(self, residual: sp.Expr, unknown: sp.Symbol) -> sp.Expr | None:
        """The unknown from this equation alone, if that divides by nothing that can become 0."""
        part = split(residual, [unknown])
        slope = part.slopes[0]
        if part.culprits or not slope.free_symbols <= self.nominal.keys():
            return None
        return -part.offset / slope if constant(slope, self.nominal) else None
