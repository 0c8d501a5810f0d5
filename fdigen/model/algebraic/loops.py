"""A nonlinear algebraic loop's solution as a function like any other, with exact derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import sympy as sp

from fdigen.model.algebraic.linear import InverseOrZero, shared
from fdigen.model.algebraic.newton import Vector, newton
from fdigen.scalar import ops
from fdigen.scalar.program import Scalar
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.functions import Function
from fdigen.spec.normal_form import digest
from fdigen.spec.symbols import symbols_in


@dataclass(frozen=True)
class Loop:
    """`residuals` are zero at the `unknowns`, from which the `results` follow."""

    unknowns: tuple[sp.Symbol, ...]
    scales: tuple[float, ...]
    residuals: tuple[sp.Expr, ...]
    results: tuple[sp.Expr, ...]

    def solutions(self, guesses: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The results, in terms of the loop's inputs alone."""
        return [_solved(self, i, *guesses, *self.inputs) for i in range(len(self.results))]

    @cached_property
    def inputs(self) -> list[sp.Symbol]:
        return [s for s in symbols_in(*self.residuals, *self.results) if s not in self.unknowns]

    @cached_property
    def jacobian(self) -> list[sp.Expr]:
        return [residual.diff(unknown) for residual in self.residuals for unknown in self.unknowns]

    def slope_number(self, which: int, by: int) -> int:
        """Quantities are numbered: the results, then each one's slope by each input, and so on."""
        return len(self.results) + which * len(self.inputs) + by

    def quantity(self, which: int) -> sp.Expr:
        """In the unknowns and the inputs. Slopes come from the implicit function theorem."""
        if which not in self._quantities:
            of, by = divmod(which - len(self.results), len(self.inputs))
            quantity, symbol = self.quantity(of), self.inputs[by]
            pushes = [residual.diff(symbol) for residual in self.residuals]
            self._quantities[which] = quantity.diff(symbol) - sp.Add(*(
                slope * InverseOrZero(i, j, *self.jacobian) * push
                for i, slope in enumerate(map(quantity.diff, self.unknowns))
                for j, push in enumerate(pushes)
                if slope != 0 and push != 0
            ))  # fmt: skip
        return self._quantities[which]

    @cached_property
    def _quantities(self) -> dict[int, sp.Expr]:
        return dict(enumerate(self.results))


class Solution(Function):
    """`(which, *guesses, *inputs)`: one of its loop's quantities. Each loop has a subclass."""

    loop: ClassVar[Loop]

    @classmethod
    def compute(cls, which: Any, *args: Scalar) -> Scalar:
        return Evaluator(shared(cls._point, *args))(cls.loop.quantity(int(which)))

    @classmethod
    def _point(cls, *args: Scalar) -> dict[sp.Symbol, Scalar]:
        loop, count = cls.loop, len(cls.loop.unknowns)
        inputs = dict(zip(loop.inputs, args[count:], strict=True))

        def equations(trial: Vector) -> tuple[Vector, Vector]:
            at = Evaluator(inputs | dict(zip(loop.unknowns, trial, strict=True)))
            return list(map(at, loop.residuals)), list(map(at, loop.jacobian))

        root = newton(equations, args[:count], loop.scales, ops.program_of(args))
        return inputs | dict(zip(loop.unknowns, root, strict=True))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        which, *args = self.args
        return sp.Add(*(
            type(self)(self.loop.slope_number(int(which), by), *args) * slope
            for by, value in enumerate(args[len(self.loop.unknowns) :])
            if (slope := value.diff(symbol)) != 0
        ))  # fmt: skip

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _solved, (self.loop, *self.args)


def _solved(loop: Loop, *args: Any) -> sp.Expr:
    return _function(loop)(*args)


@cache
def _function(loop: Loop) -> Any:
    # SymPy orders and hashes functions by name, so each loop needs its own.
    return type(
        f"solution_{digest(sp.srepr((loop.residuals, loop.results)))}", (Solution,), {"loop": loop}
    )


def unfolded(
    expressions: Sequence[sp.Expr],
) -> tuple[list[sp.Expr], list[dict[sp.Symbol, sp.Expr]]]:
    """The expressions in terms of their loops' unknowns, and each loop's roots, in order.

    Code can then solve each loop once, and write all else as the equations have it.
    """
    roots: dict[tuple[Any, ...], dict[sp.Symbol, sp.Expr]] = {}

    @cache
    def opened(node: sp.Expr) -> sp.Expr:
        args = [opened(arg) for arg in node.args]
        if not isinstance(node, Solution):
            return node if tuple(args) == node.args else node.func(*args)
        loop, (which, *given) = node.loop, args
        if (key := (loop, *given)) not in roots:
            again = "'" * sum(other[0] == loop for other in roots)
            roots[key] = {
                sp.Symbol(unknown.name + again): node.func(i, *given)
                for i, unknown in enumerate(loop.unknowns)
            }
        inside = [*roots[key], *given[len(loop.unknowns) :]]
        names = dict(zip((*loop.unknowns, *loop.inputs), inside, strict=True))
        return loop.quantity(int(which)).xreplace(names)

    return [opened(expression) for expression in expressions], list(roots.values())
