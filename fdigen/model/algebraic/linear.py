"""Solves linear equations whose coefficients are expressions."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from math import isqrt
from typing import Any

import numpy as np
import sympy as sp

from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Scalar
from fdigen.spec.functions import Function
from fdigen.spec.symbols import number

Rows = Sequence[Sequence[sp.Expr]]


def shared(compute: Callable[..., Any], *args: Hashable) -> Any:
    """`compute(*args)`, once for all the entries of its result that are asked for."""
    program = ops.program_of(args)
    if program is None:
        return _remembered(compute, *args)
    return program.once((compute, *args), lambda: compute(*args))


@lru_cache(maxsize=64)
def _remembered(compute: Callable[..., Any], *args: Hashable) -> Any:
    return compute(*args)


def _inverse(*entries: Scalar) -> Matrix:
    size = isqrt(len(entries))
    with np.errstate(all="ignore"):
        return matrix.solve(matrix.array(entries).reshape(size, size), np.eye(size))


class Inverse(Function):
    """`Inverse(row, column, *entries)`. Its pivots are chosen once the entries have values."""

    @staticmethod
    def compute(row: Any, column: Any, *entries: Scalar) -> Scalar:
        return shared(_inverse, *entries).item(int(row), int(column))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        (row, column, *entries), inverse = self.args, type(self)
        size = isqrt(len(entries))
        return -sp.Add(*(
            inverse(row, i // size, *entries) * slope * inverse(i % size, column, *entries)
            for i, entry in enumerate(entries)
            if (slope := entry.diff(symbol)) != 0
        ))  # fmt: skip


class InverseOrZero(Inverse):
    """For slopes, which are 0 where they would be infinite, as a root's is at zero."""

    @staticmethod
    def compute(row: Any, column: Any, *entries: Scalar) -> Scalar:
        value = Inverse.compute(row, column, *entries)
        return ops.select(ops.is_finite(value), value, 0.0)


def solve_linear(left: Rows, right: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The x for which `left @ x = right`."""
    if len(left) == 1:
        return [right[0] / left[0][0]]
    entries = [entry for row in left for entry in row]
    if all(entry.is_Number for entry in entries):
        inverse = np.linalg.inv(np.array(left, dtype=float))
        return [_dot(list(map(number, row)), right) for row in inverse]
    if len(left) == 2:
        a, b, c, d = entries
        return [_dot(row, right) / (a * d - b * c) for row in ((d, -b), (-c, a))]
    return [
        sp.Add(*(Inverse(i, j, *entries) * value for j, value in enumerate(right) if value != 0))
        for i in range(len(left))
    ]


def _dot(a: Sequence[sp.Expr], b: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(x * y for x, y in zip(a, b, strict=True)))
