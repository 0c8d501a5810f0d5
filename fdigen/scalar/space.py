"""Matrix algebra that is written once and emitted two ways: unrolled, or as calls to loops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar


class Space:
    """Every entry is a scalar of its own. With no program, this is plain NumPy."""

    looped = False

    def __init__(self, program: Program | None = None) -> None:
        self.program = program

    def hold(self, entries: Any) -> Any:
        """Marks a matrix that is about to take part in heavy algebra."""
        return entries

    def entries(self, held: Any) -> Matrix:
        return held

    def block(self, rows: Sequence[Sequence[Any]]) -> Any:
        return matrix.array(np.block([list(row) for row in rows]))

    def times(self, held: Any, vector: Matrix) -> Matrix:
        """A held matrix times a vector of scalars."""
        return matrix.array(self.entries(self.hold(held) @ vector.reshape(-1, 1))[:, 0])

    def solve(self, left: Any, right: Any) -> Any:
        return matrix.solve(left, right)

    def orthogonalize(
        self, rows: Any, weights: Matrix, count: int, floors: Sequence[Scalar] | None = None
    ) -> tuple[Any, Matrix, Any]:
        return matrix.orthogonalize(rows, weights, count, floors)


@dataclass(frozen=True)
class Stored:
    """A row-major matrix in the buffer. Each operation is one call to a loop."""

    space: "LoopedSpace"
    offset: int
    shape: tuple[int, int]
    stride: int

    # NumPy then leaves `array @ stored` to this class.
    __array_ufunc__ = None

    @property
    def view(self) -> tuple[int, ...]:
        return (self.offset, *self.shape, self.stride)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: slice | tuple[slice, slice]) -> "Stored":
        down, across = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = range(self.shape[0])[down], range(self.shape[1])[across]
        offset = self.offset + rows.start * self.stride + columns.start
        return Stored(self.space, offset, (len(rows), len(columns)), self.stride)

    def __matmul__(self, other: Any) -> "Stored":
        right = self.space.hold(other)
        product = self.space.new((self.shape[0], right.shape[1]))
        self.space.call("_multiply", product, self, right)
        return product

    def __rmatmul__(self, other: Matrix) -> "Stored":
        return self.space.hold(other) @ self

    def __mul__(self, factor: Scalar) -> "Stored":
        return self._combined(factor, self, 0.0)

    __rmul__ = __mul__

    def __add__(self, other: Any) -> "Stored":
        return self._combined(1.0, other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Stored":
        return self._combined(1.0, other, -1.0)

    def __rsub__(self, other: Any) -> "Stored":
        return self._combined(-1.0, other, 1.0)

    def assign(self, source: Any) -> None:
        held = self.space.hold(source)
        self.space.call("_combine", self, held, 1.0, held, 0.0)

    def _combined(self, own: Scalar, other: Any, theirs: float) -> "Stored":
        result = self.space.new(self.shape)
        self.space.call("_combine", result, self, own, self.space.hold(other), theirs)
        return result


class LoopedSpace(Space):
    """Held matrices live in the buffer. The loops are in `templates/loops.py.j2`."""

    looped = True
    program: Program

    def __init__(self, program: Program, reserve: Callable[[int], int]) -> None:
        super().__init__(program)
        self._reserve = reserve

    def call(self, function: str, *args: Any) -> None:
        self.program.call(function, "s", *(a.view if isinstance(a, Stored) else a for a in args))

    def at(self, offset: int, shape: tuple[int, int]) -> Stored:
        return Stored(self, offset, shape, shape[1])

    def new(self, shape: tuple[int, int]) -> Stored:
        return self.at(self._reserve(shape[0] * shape[1]), shape)

    def hold(self, entries: Any) -> Stored:
        if isinstance(entries, Stored):
            return entries
        held = self.new(entries.shape)
        flat = list(entries.flat)
        known = {i: v for i, v in enumerate(flat) if not isinstance(v, Node) and v != 0}
        # Zeros are never written: the scratch area starts as zeros, and this part stays so.
        if len(known) > 8:
            name = f"{self.program.name.upper()}_{len(self.program.tables)}"
            self.call("_scatter", (held.offset,), self.program.table(name, list(known.items())))
        for i, value in enumerate(flat):
            if isinstance(value, Node) or (len(known) <= 8 and i in known):
                self.program.store(held.offset + i, value)
        return held

    def entries(self, held: Any) -> Matrix:
        if not isinstance(held, Stored):
            return held
        loaded = np.empty(held.shape, dtype=object)
        for i, j in np.ndindex(held.shape):
            loaded[i, j] = self.program.load(held.offset + i * held.stride + j)
        return loaded

    def block(self, rows: Sequence[Sequence[Any]]) -> Stored:
        whole = self.new((sum(len(row[0]) for row in rows), sum(m.shape[1] for m in rows[0])))
        top = 0
        for row in rows:
            left = 0
            for part in row:
                height, width = part.shape
                if height * width:
                    whole[top : top + height, left : left + width].assign(part)
                left += width
            top += height
        return whole

    def solve(self, left: Any, right: Any) -> Any:
        vector = not isinstance(right, Stored) and right.ndim == 1
        joined = self.block([[left, right.reshape(-1, 1) if vector else right]])
        self.call("_eliminate", joined)
        solution = joined[:, len(left) :]
        return self.entries(solution)[:, 0] if vector else solution

    def orthogonalize(
        self, rows: Any, weights: Matrix, count: int, floors: Sequence[Scalar] | None = None
    ) -> tuple[Stored, Matrix, Stored]:
        rest = self.block([[rows]])
        shares, variances = self.new((len(rest), count)), self.new((1, count))
        pivots = self.hold(matrix.array([floors or [ops.NEGLIGIBLE] * count]))
        weighted = self.hold(weights.reshape(1, -1))
        self.call(
            "_orthogonalize", rest, weighted, pivots, shares, variances, self.new(weighted.shape)
        )
        return shares, self.entries(variances)[0], rest[count:]
