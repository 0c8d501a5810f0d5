"""Places everything that a detector remembers in one buffer of doubles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fdigen.scalar import matrix
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import LoopedSpace, Space

CACHE_LINE = 8

# `saved` fields make up a saved state, by name: renaming or reshaping one needs a migration.
# `detail` fields are rows of a detailed result. The others matter only within a sample.
Role = Literal["saved", "detail", "scratch"]


@dataclass(frozen=True)
class Field:
    name: str
    offset: int
    shape: tuple[int, ...]
    role: Role
    meaning: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, *index: int) -> int:
        """The offset of an entry, or of the start of a row."""
        return self.offset + sum(
            i * math.prod(self.shape[axis + 1 :]) for axis, i in enumerate(index)
        )

    def get(self, program: Program, name: str | None = None) -> Node:
        return program.load(self.offset, name or self.name)

    def load(self, program: Program, prefix: str, *axes: Sequence[str]) -> Matrix:
        loaded = np.empty(self.shape, dtype=object)
        for index in np.ndindex(self.shape):
            loaded[index] = program.load(self.at(*index))
        return matrix.label(loaded, prefix, *axes)

    def store(self, program: Program, values: Matrix | Sequence[Scalar] | Scalar) -> None:
        entries = np.array(values, dtype=object).ravel()
        for offset, value in zip(range(self.offset, self.offset + self.size), entries, strict=True):
            program.store(offset, value if isinstance(value, Node) else float(value))


class Layout:
    def __init__(self) -> None:
        self.fields: dict[str, Field] = {}
        self.size = 0

    def __getitem__(self, name: str) -> Field:
        return self.fields[name]

    def add(
        self,
        name: str,
        shape: int | tuple[int, ...],
        role: Role,
        meaning: str,
        aligned: bool = False,
    ) -> Field:
        """The module calls its offset `_NAME`."""
        assert name not in self.fields, name
        shape = (shape,) if isinstance(shape, int) else shape
        self.fields[name] = Field(
            name, self.reserve(math.prod(shape), aligned), shape, role, meaning
        )
        return self.fields[name]

    def reserve(self, size: int, aligned: bool = False) -> int:
        offset = self.size + (-self.size % CACHE_LINE if aligned else 0)
        self.size = offset + size
        return offset

    def spans(self, role: Role) -> list[tuple[int, int]]:
        """The offset and size of each field of a role, with neighbours joined."""
        spans: list[tuple[int, int]] = []
        for field in (field for field in self.fields.values() if field.role == role):
            start = spans.pop()[0] if spans and sum(spans[-1]) == field.offset else field.offset
            spans.append((start, field.offset + field.size - start))
        return spans

    def space(self, program: Program, looped: bool) -> Space:
        return LoopedSpace(program, self.reserve) if looped else Space(program)


class Handoff:
    """Carries a matrix from one function to another, and keeps what is constant in it."""

    def __init__(self, layout: Layout, space: Space, values: Any, dense: bool = False) -> None:
        """With `dense`, every entry is stored, row by row from `offset`, for loops to read."""
        assert space.program is not None
        self.shape = values.shape
        self.known = np.full(self.shape, None, dtype=object)
        self.offsets = np.zeros(self.shape, dtype=int)
        if isinstance(space, LoopedSpace) and len(self.shape) == 2:
            self.offset = space.block([[values]]).offset
            self.offsets = self.offset + np.arange(self.offsets.size).reshape(self.shape)
            return
        self.offset = layout.size
        for index in np.ndindex(self.shape):
            if dense or isinstance(values[index], Node):
                self.offsets[index] = layout.reserve(1)
                space.program.store(int(self.offsets[index]), values[index])
            else:
                self.known[index] = values[index]

    def load(self, program: Program) -> Matrix:
        loaded = self.known.copy()
        for index in np.ndindex(self.shape):
            if loaded[index] is None:
                loaded[index] = program.load(int(self.offsets[index]))
        return loaded

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.known != 0))
