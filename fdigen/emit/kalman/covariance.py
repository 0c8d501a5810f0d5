"""A covariance that the state holds as L D Lᵀ, with L unit lower triangular."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdigen.design.kalman.blocks import Blocks, Indices
from fdigen.emit.source import Source
from fdigen.emit.state.layout import Field
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import Blocks as Rows
from fdigen.scalar.space import LoopedSpace, Space, Stored

# From so many states, Cholesky's method is tried first.
SMALLEST_SHORTCUT, LEAST_KEPT = 5, 1e-4
# Above so many states, a filter that seldom runs factors in loops, which compile much sooner.
LARGEST_SELDOM = 6


class Covariance:
    """`add` is as `Layout.add`. If it gives a larger matrix, this is its first block.

    A tracker's filter runs `seldom`, so its code is kept short.
    """

    def __init__(
        self,
        add: Callable[..., Field],
        name: str,
        states: Sequence[str],
        blocks: Blocks,
        meaning: str,
        seldom: bool,
    ) -> None:
        self.states, self.seldom, size = states, seldom, len(states)
        self.blocks, self.packing = blocks.states, blocks.covariance
        shape = size, self.packing.width
        self.lower = add(f"{name}_l", shape, "saved", f"{meaning}, as L D L^T")
        self.diagonal = add(f"{name}_d", size, "saved", "")

    def reset(self, program: Program, variances: Sequence[Scalar]) -> None:
        self.diagonal.store(program, variances)
        size = len(self.states)
        if self.packing.tight:
            self.lower.store(program, self.packing.packed(np.eye(size)))
        elif size:
            with program.loop("i", size) as i, program.loop("j", size) as j:
                entry = ops.select(ops.equal(i, j), 1.0, 0.0)
                program.store(program.index(self.lower.offset, i, j), entry)

    def load(self, space: Space) -> tuple[Any, Matrix]:
        size, program = len(self.states), space.program
        assert program is not None
        diagonal = self.diagonal.load(program, "D", self.states)
        if isinstance(space, LoopedSpace):
            return self._held(space), diagonal
        lower = np.eye(size).astype(object)
        for i, j in np.argwhere(np.tril(self.packing.pattern, -1)).tolist():
            lower[i, j] = program.load(self._at(i, j), f"L_{self.states[i]}_{self.states[j]}")
        return lower, diagonal

    def store(self, source: Source, space: Space, rows: Rows, weights: Matrix) -> Matrix:
        """Becomes the covariance of `rows` times variables of variance `weights`. Returns D."""
        program, size = space.program, len(self.states)
        assert program is not None
        if isinstance(space, LoopedSpace):
            return self._store_looped(space, rows, weights)
        if self.seldom and size > LARGEST_SELDOM:
            return self._store_looped(source.looped_space(program), rows, weights)
        whole = space.block(rows)
        matrix.label(whole, "root", self.states, [str(i) for i in range(len(weights))])
        program.comment("Its entries P, from that root and its columns' weights, and their L D L^T")
        diagonal = np.zeros(size, dtype=object)
        for block in np.unique(self.blocks):
            states = np.flatnonzero(self.blocks == block)
            diagonal[states] = self._factor(source, program, states, whole[states], weights)
        return diagonal

    def _factor(
        self, source: Source, program: Program, states: Indices, root: Matrix, weights: Matrix
    ) -> Matrix:
        size, names = len(states), [self.states[state] for state in states]
        if self.seldom or size < SMALLEST_SHORTCUT or not _each_has_noise(root, weights):
            return self._store(program, states, *matrix.orthogonalize(root, weights, size)[:2])

        used = matrix.pattern(root).any(axis=0)
        root, weights = root[:, used], weights[used]
        lower, diagonal, variances = matrix.cholesky(root, weights)
        self._store(program, states, lower, diagonal)
        reason = "Cholesky's method stands if each pivot keeps this share of its row's variance."
        least = np.array(program.constant("_LEAST_KEPT", LEAST_KEPT, reason))
        kept = ops.all_of(map(ops.less, variances[1:] * least, diagonal[1:]))
        matrix.label(variances, "variance", names)
        with program.when(program.apply("not", kept)):
            program.comment("Digits were lost, as after a wide prior: use the square root")
            loops = source.looped_space(program)
            stacked = loops.block([[root], [weights.reshape(1, -1)]])
            if size == len(self.states):
                into = self._held(loops), loops.at(self.diagonal.offset, (1, size))
                loops.call("_factor", stacked, *into)
            else:
                into = loops.new((size, size)), loops.new((1, size))
                loops.call("_factor", stacked, *into)
                self._store(program, states, loops.entries(into[0]), loops.entries(into[1])[0])
        loaded = [program.load(self.diagonal.at(state)) for state in states.tolist()]
        return matrix.label(np.array(loaded), "next_D", names)

    def _store(self, program: Program, states: Indices, lower: Matrix, diagonal: Matrix) -> Matrix:
        names = [self.states[state] for state in states]
        matrix.label(lower, "next_L", names, names)
        for i, j in zip(*np.tril_indices(len(lower), -1), strict=True):
            program.store(self._at(states[i], states[j]), lower[i, j])
        for state, value in zip(states, matrix.label(diagonal, "next_D", names), strict=True):
            program.store(self.diagonal.at(int(state)), value)
        return diagonal

    def _at(self, row: int, column: int) -> int:
        return self.lower.at(int(row), int(self.packing.places[row, column]))

    def _store_looped(self, space: LoopedSpace, rows: Rows, weights: Matrix) -> Matrix:
        size = len(self.states)
        into = self._held(space), space.at(self.diagonal.offset, (1, size))
        _, diagonal, _ = space.orthogonalize(rows, weights, size, None, into)
        return matrix.label(diagonal, "next_D", self.states)

    def _held(self, space: LoopedSpace) -> Stored:
        size, width = len(self.states), self.lower.shape[-1]
        return space.at(self.lower.offset, (width, width))[:size, :size]


def _each_has_noise(rows: Matrix, weights: Matrix) -> bool:
    """Whether every row has a variable to itself, so that no pivot is likely to vanish."""
    used = matrix.pattern(rows) & matrix.pattern(weights)
    return bool(used[:, used.sum(axis=0) == 1].any(axis=1).all())
