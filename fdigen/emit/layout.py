"""Places everything that a detector remembers in one buffer of doubles."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import LoopedSpace, Space

CACHE_LINE = 8
_WORKSPACE = "workspace"
# The field that a user sets. It is saved, but going back to a checkpoint leaves it alone.
SETTINGS = "parameters"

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
    # So many entries at the end of each row are newer than the format of saved states.
    added: int = 0
    # What the entries stand for, by offset, as far as anybody has said.
    labels: dict[int, str] = dataclasses.field(default_factory=dict, compare=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, *index: int) -> int:
        """The offset of an entry, or of the start of a row."""
        return self.offset + sum(
            i * math.prod(self.shape[axis + 1 :]) for axis, i in enumerate(index)
        )

    def old_and_added(self) -> list[tuple[tuple[int, int], tuple[int, int]]]:
        """For each row, the offset and size of both parts."""
        width = self.shape[-1] if self.added else self.size
        starts = range(self.offset, self.offset + self.size, width or 1)
        old = width - self.added
        return [((start, old), (start + old, self.added)) for start in starts]

    def get(self, program: Program, name: str | None = None) -> Node:
        return program.load(self.offset, name or self.name)

    def load(self, program: Program, prefix: str, *axes: Sequence[str]) -> Matrix:
        """As far as the `axes` have names."""
        loaded = np.empty(np.minimum(self.shape, [len(axis) for axis in axes]), dtype=object)
        for index in np.ndindex(loaded.shape):
            loaded[index] = program.load(self.at(*index))
            label = "_".join(axis[i] for axis, i in zip(axes, index, strict=True))
            self.labels.setdefault(self.at(*index), label)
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
        added: bool | int = False,
    ) -> Field:
        """The module calls its offset `_NAME`.

        An older saved state may lack what is `added`, which then starts at zero: the whole field
        for True, or so many entries at the end of each row.
        """
        assert name not in self.fields, name
        shape = (shape,) if isinstance(shape, int) else shape
        offset = self.size + (-self.size % CACHE_LINE if aligned else 0)
        self.size = offset + math.prod(shape)
        newer = shape[-1] if added is True else int(added)
        self.fields[name] = Field(name, offset, shape, role, meaning, newer)
        return self.fields[name]

    def reserve(self, size: int) -> int:
        """Room for intermediate results. Neighbouring ones share a field."""
        last = next(reversed(self.fields.values()), None)
        if last is None or not last.name.startswith(_WORKSPACE):
            last = self.add(self.numbered(_WORKSPACE), 0, "scratch", "intermediate matrices")
        room = size + -self.size % CACHE_LINE * (size >= CACHE_LINE)
        self.fields[last.name] = replace(last, shape=(last.size + room,))
        self.size += room
        return self.size - size

    def numbered(self, name: str) -> str:
        """The name, with a number if that is needed to make it new."""
        copies = (f"{name}_{copy}" for copy in range(2, len(self.fields) + 2))
        return next(found for found in (name, *copies) if found not in self.fields)

    def slot(self, offset: int) -> str:
        """An offset as a template writes it: the constant of its field, and the place in that."""
        field = [f for f in self.fields.values() if f.offset <= offset][-1]
        return f"_{field.name.upper()}" + f" + {offset - field.offset}" * (offset > field.offset)

    def spans(self, role: Role) -> list[tuple[int, int]]:
        """The offset and size of each field of a role, with neighbours joined.

        What is `added` comes last, so that a saved copy of them all only grows at its end.
        """
        spans: list[tuple[int, int]] = []
        for part in (0, 1):
            for field in (f for f in self.fields.values() if f.role == role and f.name != SETTINGS):
                for offset, size in (row[part] for row in field.old_and_added() if row[part][1]):
                    start = spans.pop()[0] if spans and sum(spans[-1]) == offset else offset
                    spans.append((start, offset + size - start))
        return spans

    def added_in(self, spans: Sequence[tuple[int, int]]) -> int:
        """How many of their entries are `added`, which a field that copies them must declare."""
        parts = (added for field in self.fields.values() for _, added in field.old_and_added())
        return sum(size for at, size in parts if any(0 <= at - start < n for start, n in spans))


class Handoff:
    """Carries a matrix from one function to another, and keeps what is constant in it."""

    def __init__(
        self,
        layout: Layout,
        space: Space,
        values: Any,
        dense: bool = False,
        name: str = "handoff",
        handed: dict[Node, int] | None = None,
    ) -> None:
        """With `dense`, every entry has a slot, row by row from `offset`, for loops to read.

        Otherwise a value has one slot, among all the handoffs that share `handed`.
        """
        handed = {} if handed is None else handed
        assert space.program is not None
        self.shape = values.shape
        self.known = np.full(self.shape, None, dtype=object)
        self.offsets = np.zeros(self.shape, dtype=int)
        if isinstance(space, LoopedSpace) and len(self.shape) == 2:
            self.offset = space.block([[values]]).offset
            self.offsets = self.offset + np.arange(self.offsets.size).reshape(self.shape)
        else:
            traced = [i for i in np.ndindex(self.shape) if isinstance(values[i], Node)]
            new = {values[i]: i for i in reversed(traced) if values[i] not in handed}
            stored = list(np.ndindex(self.shape)) if dense else sorted(new.values())
            self.known[...] = values
            self.offset = layout.size
            if stored:
                meaning = "" if dense else "its entries that are neither constant nor repeated"
                field = layout.add(layout.numbered(name), len(stored), "scratch", meaning)
                field.labels.update(enumerate(("_".join(map(str, i)) for i in stored), self.offset))
            for offset, index in enumerate(stored, self.offset):
                self.offsets[index] = handed[values[index]] = offset
                if not ops.is_zero(values[index]):  # the buffer starts as zeros
                    space.program.store(offset, values[index])
            for index in traced:
                self.known[index] = None
                self.offsets[index] = self.offsets[index] if dense else handed[values[index]]
        # For templates.
        self.slot = layout.slot(self.offset)

    def load(self, program: Program) -> Matrix:
        loaded = self.known.copy()
        for index in np.ndindex(self.shape):
            if loaded[index] is None:
                loaded[index] = program.load(int(self.offsets[index]))
        return loaded
