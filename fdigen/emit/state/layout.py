"""Places all that a detector remembers in one record, which is a row of words."""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdigen.emit.precision import DOUBLE, SINGLE, WORD
from fdigen.emit.state.increments import updated
from fdigen.kernels.part import REAL, Member, Part, Role, Shape
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar

CACHE_LINE = 8
_WORKSPACE = "workspace"
# The member that a user sets. It is saved, but going back to a snapshot leaves it alone.
SETTINGS = "parameters"
# The members that begin so are estimates of the state, which add up changes from sample to sample.
_ESTIMATES = ("prediction", "nominal")
# The first word, and how many.
Span = tuple[int, int]


@dataclass(frozen=True)
class Field:
    """A member in its place. `offset` and `size` count words."""

    name: str
    offset: int
    shape: tuple[int, ...]
    role: Role
    meaning: str
    dtype: np.dtype = REAL
    saved_as: str | None = None
    # Of a snapshot: the spans that each row copies.
    copies: tuple[Span, ...] = ()
    # How many words at the end of each row, or of each record, were `added`.
    grown: int = 0
    # The words of an entry.
    stride: int = 1
    # Of an estimate in single precision: where what rounding took lies, and the states that wrap.
    remainders: int | None = None
    periods: Mapping[str, float] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.stride

    @property
    def width(self) -> int:
        """Of the rows in which an older saved state may be narrower."""
        if not self.grown:
            return self.size
        return self.stride * (1 if self.dtype.names else self.shape[-1])

    @property
    def is_saved(self) -> bool:
        return self.role in ("saved", "added")

    def at(self, *index: int) -> int:
        """The offset of an entry, or of the start of a row."""
        return self.offset + self.stride * sum(
            i * math.prod(self.shape[axis + 1 :]) for axis, i in enumerate(index)
        )

    def old_and_added(self) -> list[tuple[Span, Span]]:
        """Both parts of each row."""
        width = self.width
        old = 0 if self.role == "added" else width - self.grown
        starts = range(self.offset, self.offset + self.size, width or 1)
        return [((start, old), (start + old, width - old)) for start in starts]

    def get(self, program: Program, name: str | None = None) -> Node:
        return program.load(self.offset, name or self.name)

    def load(self, program: Program, prefix: str, *axes: Sequence[str]) -> Matrix:
        """As far as the `axes` have names."""
        loaded = np.empty(np.minimum(self.shape, [len(axis) for axis in axes]), dtype=object)
        for index in np.ndindex(loaded.shape):
            loaded[index] = program.load(self.at(*index))
        return matrix.label(loaded, prefix, *axes)

    def store(self, program: Program, values: Matrix | Sequence[Scalar] | Scalar) -> None:
        entries = np.array(values, dtype=object).ravel()
        for i, value in zip(range(0, self.size, self.stride), entries, strict=True):
            if self.remainders is not None:
                remainder = program.load(self.remainders + i, "left_over")
                value, left = updated(self.offset + i, value, remainder, self.periods or {})
                program.store(self.remainders + i, left)
            program.store(self.offset + i, value if isinstance(value, Node) else float(value))


class Layout:
    """Snapshots copy the saved members in this order, so new ones must come after the others."""

    def __init__(self, precision: str = DOUBLE, periods: Mapping[str, float] | None = None) -> None:
        self.precision, self.word, self.periods = precision, WORD[precision], periods
        self.fields: dict[str, Field] = {}
        self.size = 0
        # By a part and its attribute: the name of the field.
        self.members: dict[tuple[Part, str], str] = {}
        self._latest: list[tuple[Part, str, Member]] = []
        self._starts: list[int] = []
        self._names: list[str] = []

    def __getitem__(self, name: str) -> Field:
        return self.fields[name]

    def add(self, name: str, shape: Shape, role: Role, meaning: str, **options: Any) -> Field:
        """A member that only traced code uses. `options` are those of `Field`, and `aligned`."""
        # Where Python runs a module, an attribute of NumPy's record would hide the member.
        assert name not in self.fields and not hasattr(np.record, name), name
        stride = self.words_of(options.get("dtype", REAL))
        boundary = CACHE_LINE if options.pop("aligned", False) else min(stride, 8 // self.word)
        offset = self.size + -self.size % boundary
        shape = (shape,) if isinstance(shape, int) else shape
        if summed := self.precision == SINGLE and name.startswith(_ESTIMATES):
            options |= {"remainders": offset + math.prod(shape), "periods": self.periods}
        field = Field(name, offset, shape, role, meaning, stride=stride, **options)
        self.fields[name], self.size = field, offset + field.size
        self._starts.append(offset)
        self._names.append(name)
        if summed:
            self.add(f"remainders_of_{name}", shape, role, "what rounding has left out of that")
        return field

    def words_of(self, dtype: np.dtype) -> int:
        """A count has eight bytes in any precision, so that it lasts. Others have one word."""
        if dtype.names:
            return self.record(dtype).size
        return 1 if dtype == REAL or dtype.metadata else 8 // self.word

    def record(self, dtype: np.dtype) -> "Layout":
        """Of the members of a record within the state."""
        inner = Layout(self.precision)
        for name in dtype.names or ():
            inner.add(name, dtype[name].shape, "saved", "", dtype=dtype[name].base)
        inner.close()
        return inner

    def close(self) -> None:
        """Pads the end as a C compiler would, so that all compilers agree on the size."""
        if spare := -self.size % (8 // self.word):
            self.add("padding", spare, "scratch", "")

    def place(self, part: Part) -> None:
        for attribute, member in part.members.items():
            if member.role == "latest":
                self._latest.append((part, attribute, replace(member, role="added")))
            else:
                self._add_member(part, attribute, member)

    def place_latest(self) -> None:
        """Once the method is laid out, before any snapshot of the whole state."""
        while self._latest:
            self._add_member(*self._latest.pop(0))

    def _add_member(self, part: Part, attribute: str, member: Member) -> None:
        name = part.prefix + (member.name or attribute)
        # Saved states know a part's members by the first word of its prefix.
        owner = part.prefix.removesuffix("lasting_")
        self.members[part, attribute] = name
        self.add(
            *(name, member.shape, member.role, member.meaning),
            dtype=member.dtype,
            saved_as=member.saved_as and owner + member.saved_as,
            aligned=member.aligned,
            grown=member.grown,
        )

    def bind(self, part: Part, **fields: Field) -> None:
        """Makes fields that are laid out already a part's members."""
        self.members |= {(part, attribute): field.name for attribute, field in fields.items()}

    def of(self, part: Part, attribute: str) -> Field:
        return self.fields[self.members[part, attribute]]

    def field_at(self, offset: int) -> Field:
        return self.fields[self._names[bisect.bisect_right(self._starts, offset) - 1]]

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

    def saved_spans(self, start: int = 0) -> tuple[list[Span], int]:
        """What a snapshot of the fields from `start` copies, and how many words were `added`.

        Those come last, so that a saved snapshot only grows at its end.
        """
        saved = (f for f in self.fields.values() if f.is_saved and f.name != SETTINGS)
        rows = [row for field in saved if field.offset >= start for row in field.old_and_added()]
        return joined(row[part] for part in (0, 1) for row in rows), sum(n for _, (_, n) in rows)


def joined(spans: Iterable[Span]) -> list[Span]:
    """With neighbours made one, and empty ones left out."""
    found: list[Span] = []
    for offset, size in (span for span in spans if span[1]):
        start = found.pop()[0] if found and sum(found[-1]) == offset else offset
        found.append((start, offset + size - start))
    return found
