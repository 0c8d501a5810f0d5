"""Starts each of a DAE's Newton loops from a recent solution, which keeps it on its branch."""

from collections.abc import Callable, Sequence

import sympy as sp

from fdigen.emit.state.layout import Layout
from fdigen.model.plant import Plant
from fdigen.scalar import ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.spec.symbols import symbols_in

Point = Callable[[sp.Symbol], Scalar]


class Guesses:
    """They are kept as distances from the first guesses, so that a cleared state has those."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        self.guesses, self.layout = plant.guesses, layout
        # Off for code that may or may not run, and so must leave no trace.
        self.keeping = True

    def solved(
        self, program: Program, root: sp.Expr, point: Point, solve: Callable[[Point], Matrix]
    ) -> Matrix:
        """The unknowns of the root's loop. A function's first solution is its later guess."""
        count = len(root.loop.unknowns)
        symbols, inputs = root.args[1 : 1 + count], symbols_in(*root.args[1 + count :])

        def trace() -> Matrix:
            first: list[Scalar] = program.once((root.loop,), list)
            starts = dict(zip(symbols, first or self._load(program, symbols), strict=True))
            found = solve(lambda symbol: starts[symbol] if symbol in starts else point(symbol))
            if not first:
                first += list(found)
                if self.keeping:
                    self._store(program, symbols, first)
            return found

        return program.once((root, *map(point, inputs)), trace)

    def _slot(self, symbol: sp.Symbol) -> int:
        if "guesses" not in self.layout.fields:
            meaning = "Newton's last solutions, less its first guesses"
            self.layout.add("guesses", len(self.guesses), "saved", meaning)
        return self.layout["guesses"].at(list(self.guesses).index(symbol))

    def _load(self, program: Program, symbols: Sequence[sp.Symbol]) -> list[Scalar]:
        return [
            ops.named(program.load(self._slot(s)) + self.guesses[s].first, s.name[1:])
            for s in symbols
        ]

    def _store(self, program: Program, symbols: Sequence[sp.Symbol], found: list[Scalar]) -> None:
        solved = ops.is_finite(found[0])
        for symbol, value in zip(symbols, found, strict=True):
            moved = value - self.guesses[symbol].first
            program.store(self._slot(symbol), ops.select(solved, moved, 0.0))
        # A limit or a switch in the equations could hide the failure from the filter.
        failed = ops.differs(found[0], found[0])
        if "status" in self.layout.fields and isinstance(failed, Node):
            with program.when(failed):
                program.call("_verdict_flag", "s", program.argument("_NUMERICAL"))
