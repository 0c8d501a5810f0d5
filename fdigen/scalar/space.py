"""Matrix algebra that is written once and emitted two ways: unrolled, or as calls to loops."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import WORDS, Node, Program, Scalar

# The loops take so many rows at a time, and so many entries of a row make a SIMD vector.
BLOCK, LANES_PER_VECTOR = 4, 8

# Matrices side by side, in rows one above the other.
Blocks = Sequence[Sequence[Any]]


def in_blocks(count: int, block: int = BLOCK) -> int:
    return -(-count // block) * block


class Space:
    """Every entry is a scalar of its own. With no program, this is plain NumPy."""

    looped = False

    def __init__(self, program: Program | None = None) -> None:
        self.program = program
        # Where a module has the model's equations as functions: an `emit.physics.Physics`.
        self.physics: Any = None

    def hold(self, entries: Any) -> Any:
        """Marks a matrix that is about to take part in heavy algebra."""
        return entries

    def entries(self, held: Any) -> Matrix:
        return held

    def block(self, rows: Blocks) -> Any:
        return matrix.array(np.block([list(row) for row in rows]))

    def workspace(self, rows: Blocks) -> Any:
        return self.block(rows)

    def times(self, held: Any, vector: Matrix) -> Matrix:
        """A held matrix times a vector of scalars."""
        return matrix.array(self.entries(self.hold(held) @ vector.reshape(-1, 1))[:, 0])

    def variances(self, rows: Any, weights: Matrix) -> Matrix:
        """Of each row, as a combination of independent variables whose variances are `weights`."""
        return matrix.array([matrix.dot(row * weights, row) for row in rows])

    def solve(self, left: Any, right: Any) -> Any:
        return matrix.solve(left, right)

    def orthogonalize(
        self, rows: Blocks, weights: Matrix, count: int, floors: Sequence[Scalar] | None = None
    ) -> tuple[Any, Matrix, Any]:
        return matrix.orthogonalize(self.block(rows), weights, count, floors)


@dataclass(frozen=True)
class Stored:
    """A row-major matrix in the state, times `factor`. An operation is one call to a loop."""

    space: "LoopedSpace"
    offset: int
    shape: tuple[int, int]
    stride: int
    # Scaling waits, so that `a + b * c` is a single pass.
    factor: Scalar = 1.0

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
        return replace(self, offset=offset, shape=(len(rows), len(columns)))

    def __matmul__(self, other: Any) -> "Stored":
        product = self.space.new((in_blocks(len(self)), other.shape[1]))[: len(self)]
        if self.shape[1] and not _is_zero(other):
            right = self.space.hold(other)
            loop = "_times_vector" if right.stride == 1 else "_multiply"
            self.space.call(loop, product, self, right)
        return product * self.factor

    def __rmatmul__(self, other: Matrix) -> "Stored":
        return self.space.hold(other) @ self

    def __mul__(self, factor: Scalar) -> "Stored":
        return replace(self, factor=self.factor * factor)

    __rmul__ = __mul__

    def __add__(self, other: Any) -> "Stored":
        if _is_zero(other):
            return self
        other = other if isinstance(other, Stored) else self.space.hold(other)
        result = self.space.new(self.shape)
        self.space.call("_combine", result, self, self.factor, other, other.factor)
        return result

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Stored":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Stored":
        return self * -1.0 + other

    def assign(self, source: Any) -> None:
        held = source if isinstance(source, Stored) else self.space.hold(source)
        self.space.call("_combine", self, held, held.factor, held, 0.0)


def _is_zero(value: Any) -> bool:
    return not isinstance(value, Stored) and not matrix.pattern(value).any()


class LoopedSpace(Space):
    """Held matrices live in the state. The loops are in `kernels/loops.py`."""

    looped = True
    program: Program

    def __init__(self, program: Program, reserve: Callable[[int], int]) -> None:
        super().__init__(program)
        self._reserve = reserve

    def call(self, function: str, *args: Any) -> None:
        """A loop writes no further than its matrices. `_scatter` fills one that is new."""
        held = [a for a in args if isinstance(a, Stored)]
        writes = tuple(range(a.offset, a.offset + len(a) * a.stride) for a in held)
        views = (a.view if isinstance(a, Stored) else a for a in args)
        self.program.call(function, WORDS, *views, writes=writes)

    def at(self, offset: int, shape: tuple[int, int]) -> Stored:
        return Stored(self, offset, shape, shape[1])

    def new(self, shape: tuple[int, int]) -> Stored:
        """Zeros, wherever nothing is ever written: the state starts so."""
        return self.at(self._reserve(shape[0] * shape[1]), shape)

    def hold(self, entries: Any) -> Stored:
        plain = isinstance(entries, Stored) and entries.factor == 1
        return entries if plain else self.block([[entries]])

    def entries(self, held: Any) -> Matrix:
        if not isinstance(held, Stored):
            return held
        loaded = np.empty(held.shape, dtype=object)
        for i, j in np.ndindex(held.shape):
            loaded[i, j] = self.program.load(held.offset + i * held.stride + j) * held.factor
        return loaded

    def block(self, rows: Blocks) -> Stored:
        """Always a copy, with no gaps between its rows, and only to be read."""
        return self.assemble(self.new(_shape(rows)), rows)

    def variances(self, rows: Any, weights: Matrix) -> Matrix:
        if not isinstance(rows, Stored):
            return super().variances(rows, weights)
        found = self.new((1, len(rows)))
        self.call("_row_variances", found, self.hold(rows), self.hold(weights.reshape(1, -1)))
        return self.entries(found)[0]

    def solve(self, left: Any, right: Any) -> Any:
        vector = not isinstance(right, Stored) and right.ndim == 1
        joined = self.workspace([[left, right.reshape(-1, 1) if vector else right]])
        self.call("_eliminate", joined)
        solution = joined[:, len(left) :]
        return self.entries(solution)[:, 0] if vector else solution

    def orthogonalize(
        self,
        rows: Blocks,
        weights: Matrix,
        count: int,
        floors: Sequence[Scalar] | None = None,
        into: tuple[Stored, Stored] | None = None,
    ) -> tuple[Stored, Matrix, Stored]:
        """`into` may hold the shares, of which the upper triangle stays, and the variances."""
        height, width = _shape(rows)
        padded = self.new((height + BLOCK - 1, in_blocks(width, LANES_PER_VECTOR)))
        rest = self._rewritten(padded, rows)
        shares, variances = into or (self.new((height, count)), self.new((1, count)))
        lowest = self.hold(matrix.array([floors or [ops.NEGLIGIBLE] * count]))
        held = self.hold(matrix.array([[*weights, *[0.0] * (padded.stride - width)]]))
        self.call("_orthogonalize", rest, held, lowest, shares, variances, self.new(held.shape))
        return shares, self.entries(variances)[0], rest[count:]

    def workspace(self, rows: Blocks) -> Stored:
        """A block that will be overwritten, so that its zeros too are written each time."""
        return self._rewritten(self.new(_shape(rows)), rows)

    def _rewritten(self, room: Stored, rows: Blocks) -> Stored:
        # Padding is cleared too, or one NaN would stay in it for good.
        self.call("_clear_matrix", room)
        height, width = _shape(rows)
        return self.assemble(room[:height, :width], rows)

    def assemble(self, whole: Stored, rows: Blocks) -> Stored:
        for target, part in _parts(whole, rows):
            if isinstance(part, Stored):
                target.assign(part)
            else:
                self._fill(target, part)
        return whole

    def _fill(self, target: Stored, entries: Matrix) -> None:
        slots = {
            target.offset + i * target.stride + j: entries.item(i, j)
            for i, j in np.argwhere(matrix.pattern(entries)).tolist()
        }
        known = {slot: value for slot, value in slots.items() if not isinstance(value, Node)}
        if len(known) > 8:
            name = f"{self.program.name.upper()}_{len(self.program.tables)}"
            self.call("_scatter", self.program.table(name, list(known.items())))
            slots = {slot: value for slot, value in slots.items() if slot not in known}
        for slot, value in slots.items():
            self.program.store(slot, value)


def _shape(rows: Blocks) -> tuple[int, int]:
    return sum(len(row[0]) for row in rows), sum(part.shape[1] for part in rows[0])


def _parts(whole: Stored, rows: Blocks) -> Iterator[tuple[Stored, Any]]:
    top = 0
    for row in rows:
        left = 0
        for part in row:
            height, width = part.shape
            if height * width:
                yield whole[top : top + height, left : left + width], part
            left += width
        top += len(row[0])
