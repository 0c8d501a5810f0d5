"""Carries a matrix from one traced function to another."""

from functools import partial
from typing import Any

import numpy as np

from fdigen.scalar import ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program
from fdigen.scalar.space import LoopedSpace, Space, Stored


class Handoff:
    """Every entry is stored, for loops to read. Traced code gets back what is constant in it."""

    def __init__(
        self, space: Space, values: Any, offset: int, stride: int, handed: dict[Node, int]
    ) -> None:
        """It lies in rows that are `stride` apart. Handoffs that share `handed` share loads."""
        assert space.program is not None
        self.offset, self.stride, self.shape = offset, stride, values.shape
        self.known = np.full(self.shape, None, dtype=object)
        self.offsets = offset + np.add.outer(stride * np.arange(len(values)), range(self.shape[1]))
        if isinstance(space, LoopedSpace):
            space.assemble(self.held(space), [[values]])
            return
        for index in np.ndindex(self.shape):
            value = values[index]
            if not ops.is_zero(value):  # the state starts as zeros
                space.program.store(int(self.offsets[index]), value)
            if isinstance(value, Node):
                self.offsets[index] = handed.setdefault(value, int(self.offsets[index]))
            else:
                self.known[index] = value

    def held(self, space: LoopedSpace) -> Stored:
        return Stored(space, self.offset, self.shape, self.stride)

    def load(self, program: Program) -> Matrix:
        loaded = self.known.copy()
        for index in np.ndindex(self.shape):
            if loaded[index] is None:
                word = int(self.offsets[index])
                loaded[index] = program.once(("handed", word), partial(program.load, word))
        return loaded
