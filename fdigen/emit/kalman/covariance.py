"""A covariance that the buffer holds as L D Lᵀ, with L unit lower triangular."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdigen.emit.layout import Field
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import Blocks, LoopedSpace, Space, Stored


class Covariance:
    """`add` is as `Layout.add`. If it gives a larger matrix, this is its first block."""

    def __init__(
        self, add: Callable[..., Field], name: str, states: Sequence[str], meaning: str
    ) -> None:
        self.states, size = states, len(states)
        self.lower = add(f"{name}_l", (size, size), "saved", f"{meaning}, as L D L^T")
        self.diagonal = add(f"{name}_d", size, "saved", "")

    def reset(self, program: Program, variances: Sequence[Scalar]) -> None:
        self.diagonal.store(program, variances)
        with program.loop("i", self.lower.size) as i:
            program.store(program.index(self.lower.offset, i), 0.0)
        for row in range(len(self.states)):
            program.store(self.lower.at(row, row), 1.0)

    def load(self, space: Space) -> tuple[Any, Matrix]:
        size, program = len(self.states), space.program
        assert program is not None
        diagonal = self.diagonal.load(program, "D", self.states)
        if isinstance(space, LoopedSpace):
            return self._held(space), diagonal
        stored = self.lower.load(program, "L", self.states, self.states)
        return np.where(np.tri(size, k=-1, dtype=bool), stored, np.eye(size)), diagonal

    def store(self, space: Space, rows: Blocks, weights: Matrix) -> Matrix:
        """Becomes the covariance of `rows` times variables of variance `weights`. Returns D."""
        size, program = len(self.states), space.program
        assert program is not None
        if isinstance(space, LoopedSpace):
            _, diagonal, _ = space.orthogonalize(rows, weights, size, shares=self._held(space))
        else:
            lower, diagonal, _ = space.orthogonalize(rows, weights, size)
            matrix.label(lower, "next_L", self.states, self.states)
            for i, j in zip(*np.tril_indices(size, -1), strict=True):
                program.store(self.lower.at(int(i), int(j)), lower[i, j])
        self.diagonal.store(program, matrix.label(diagonal, "next_D", self.states))
        return diagonal

    def _held(self, space: LoopedSpace) -> Stored:
        size, width = len(self.states), self.lower.shape[-1]
        return space.at(self.lower.offset, (width, width))[:size, :size]
