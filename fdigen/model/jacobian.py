"""A vector of expressions with its symbolic Jacobian."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from fdigen.model.corners import off_corners
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Batch, Evaluator


def gradient(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> dict[int, sp.Expr]:
    """The non-zero derivatives by variable index. Term by term, so that long sums stay quick."""
    columns = {variable: i for i, variable in enumerate(variables)}
    parts: dict[int, list[sp.Expr]] = defaultdict(list)
    for term in sp.Add.make_args(expression):
        coefficient, rest = term.as_coeff_Mul()
        for variable in rest.free_symbols & columns.keys():
            slope = coefficient if rest == variable else term.diff(variable)
            parts[columns[variable]].append(slope)
    sums = {column: sp.Add(*parts[column]) for column in sorted(parts)}
    # Asking a number `is_zero` sets off SymPy's whole inference.
    return {column: s for column, s in sums.items() if (s if s.is_Number else not s.is_zero)}


class VectorFunction:
    """`kind` and the rows' `names` are for generated code. `sided` may start on a corner."""

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        variables: Sequence[sp.Symbol],
        kind: str = "",
        names: Sequence[str] = (),
        sided: Collection[sp.Symbol] = (),
    ) -> None:
        self.expressions, self.variables = list(expressions), list(variables)
        self.kind, self.names, self.sided = kind, names, sided

    @cached_property
    def slopes(self) -> dict[tuple[int, int], sp.Expr]:
        return {
            (row, column): off_corners(expression, variable, slope)
            if variable in self.sided
            else slope
            for row, expression in enumerate(self.expressions)
            for column, slope in gradient(expression, self.variables).items()
            for variable in [self.variables[column]]
        }

    def value(self, at: Evaluator, space: Space) -> Matrix:
        if (space.looped or space.program is None) and self.is_dense:
            point = matrix.array([at(variable) for variable in self.variables])
            return space.times(self._linear_part[0], point) + matrix.array(self._rests(at))
        return matrix.array(self._values(at))

    def jacobian(self, at: Evaluator) -> Matrix:
        numbers, others = self._numeric_slopes
        values = matrix.array(self._other_slopes(at))
        entries = numbers.astype(values.dtype)
        entries.put([row * len(self.variables) + column for row, column in others], values)
        return entries

    @cached_property
    def _values(self) -> Batch:
        return Batch(self.expressions)

    @cached_property
    def _rests(self) -> Batch:
        return Batch(self._linear_part[1])

    @cached_property
    def _other_slopes(self) -> Batch:
        return Batch(list(self._numeric_slopes[1].values()))

    @cached_property
    def _numeric_slopes(self) -> tuple[Matrix, dict[tuple[int, int], sp.Expr]]:
        """The slopes that are numbers, as a matrix, and the others."""
        numbers = np.zeros((len(self.expressions), len(self.variables)))
        for index, slope in self.slopes.items():
            numbers[index] = slope if slope.is_Number else 0.0
        return numbers, {index: s for index, s in self.slopes.items() if not s.is_Number}

    @cached_property
    def is_dense(self) -> bool:
        """Whether it is mostly a matrix of numbers, which a loop multiplies best."""
        return bool(np.count_nonzero(self._linear_part[0]) > 8 * len(self.expressions))

    @cached_property
    def _linear_part(self) -> tuple[Matrix, list[sp.Expr]]:
        """The terms that are a number times a variable, as a matrix, and what is left."""
        columns = {variable: i for i, variable in enumerate(self.variables)}
        coefficients, rests = np.zeros((len(self.expressions), len(columns))), []
        for row, expression in enumerate(self.expressions):
            others = []
            for term in sp.Add.make_args(expression):
                coefficient, rest = term.as_coeff_Mul()
                if rest in columns:
                    coefficients[row, columns[rest]] = float(coefficient)
                else:
                    others.append(term)
            rests.append(sp.Add(*others))
        return coefficients, rests
