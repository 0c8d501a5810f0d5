"""Small matrices of scalars: NumPy arrays of floats, or of objects where an entry is traced."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdigen.scalar import ops
from fdigen.scalar.program import Scalar

Matrix = NDArray[Any]
Floats = NDArray[np.float64]


def array(entries: Any) -> Matrix:
    """An array of floats if every entry is known, else of objects."""
    try:
        return np.array(entries, dtype=float)
    except TypeError:  # a traced entry is no number
        return np.array(entries, dtype=object)


def is_constant(matrix: Matrix) -> bool:
    return ops.program_of(matrix.flat) is None


def pattern(matrix: Matrix) -> NDArray[np.bool_]:
    """Where the entries are not known to be zero."""
    return np.array([not ops.is_zero(v) for v in matrix.flat], dtype=bool).reshape(matrix.shape)


def label(matrix: Matrix, prefix: str, *axes: Sequence[str]) -> Matrix:
    """Names the entries after their rows and columns, for whoever reads the generated code."""
    for index in np.ndindex(matrix.shape):
        parts = (axis[i] for axis, i in zip(axes, index, strict=True))
        ops.named(matrix.item(index), "_".join([prefix, *parts]))
    return matrix


def each(function: Callable[..., Scalar], *operands: Any) -> Matrix:
    """Applies a scalar function entry by entry, with broadcasting."""
    operands = tuple(np.array(operand, dtype=object) for operand in operands)
    return array(np.frompyfunc(function, len(operands), 1)(*operands))


def dot(a: Matrix, b: Matrix) -> Scalar:
    return sum((x * y for x, y in zip(a, b, strict=True)), 0.0)


def solve(left: Matrix, right: Matrix) -> Matrix:
    """Gaussian elimination with partial pivoting, which a program does by selecting rows."""
    size = len(left)
    rows = list(np.column_stack([left, right]).astype(object))
    for i in range(size):
        for j in range(i + 1, size):
            if ops.is_zero(rows[j][i]):
                continue
            swap = ops.less(ops.call("abs", rows[i][i]), ops.call("abs", rows[j][i]))
            rows[i], rows[j] = (
                each(ops.select, swap, rows[j], rows[i]).astype(object),
                each(ops.select, swap, rows[i], rows[j]).astype(object),
            )
        rows[i] = rows[i] * ops.divide(1.0, rows[i][i])
        for j in range(i + 1, size):
            rows[j] = rows[j] - rows[i] * rows[j][i]
            rows[j][i] = 0.0
    for i in reversed(range(size)):
        for j in range(i):
            rows[j][size:] = rows[j][size:] - rows[i][size:] * rows[j][i]
    return array([row[size:] for row in rows]).reshape(np.shape(right))


def orthogonalize(
    rows: Matrix, weights: Matrix, count: int, floors: Sequence[Scalar] | None = None
) -> tuple[Matrix, Matrix, Matrix]:
    """Weighted Gram-Schmidt on the first `count` rows: conditioning, in square-root form.

    Each row is a random variable, as a combination of independent ones whose variances are
    `weights`. Returns how much of each pivot every row holds (unit lower trapezoidal), the
    pivots' variances, and what is left of the other rows. A pivot at or under its floor is skipped.
    """
    rest = rows.astype(object)
    shares = np.eye(len(rows), count).astype(object)
    variances = np.zeros(count, dtype=object)
    for i in range(count):
        weighted = rest[i] * weights
        variances[i] = dot(weighted, rest[i])
        inverse = ops.reciprocal(variances[i], ops.NEGLIGIBLE if floors is None else floors[i])
        for j in range(i + 1, len(rows)):
            shares[j, i] = dot(weighted, rest[j]) * inverse
            rest[j] = rest[j] - rest[i] * shares[j, i]
    return array(shares), array(variances), array(rest[count:])


def cholesky(rows: Matrix, weights: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The shares and variances of `orthogonalize`, sooner, from the rows' covariance.

    Also returns each row's whole variance: where a pivot is far below it, digits were lost.
    """
    size = len(rows)
    shares, rest = np.eye(size).astype(object), np.zeros((size, size), dtype=object)
    for i in range(size):
        weighted = label(rows[i] * weights, f"weighted_{i}", list(map(str, range(len(weights)))))
        rest[i:, i] = [dot(weighted, row) for row in rows[i:]]
    whole = np.diag(rest).copy()
    for i in range(size):
        inverse = ops.named(ops.divide(1.0, rest[i, i]), f"inverse_{i}")
        for j in range(i + 1, size):
            shares[j, i] = ops.named(rest[j, i], f"P_{j}_{i}") * inverse
            rest[j, i + 1 : j + 1] -= rest[i + 1 : j + 1, i] * shares[j, i]
    return array(shares), array(np.diag(rest)), array(whole)


def forward_substitute(lower: Matrix, right: Matrix) -> Matrix:
    """Solves `lower @ x = right` for a unit lower triangular matrix."""
    solution = right.astype(object)
    for i in range(len(lower)):
        for j in range(i):
            solution[i] = solution[i] - solution[j] * lower[i, j]
    return array(solution)
