"""The types of the subset, and C expressions that know theirs."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fdigen.emit.c.text import number


class OutsideSubset(Exception):
    """A compiled function uses Python that has no translation: fdigen's fault, not the user's."""

    located = False


class Scalar(enum.Enum):
    """Each holds the values of those before it."""

    BOOL = "bool"
    INT = "int64_t"
    BITS = "uint64_t"
    FLOAT = "double"


BOOL, INT, BITS, FLOAT = Scalar


@dataclass(frozen=True)
class Tuple:
    items: tuple["Type", ...]

    @property
    def uniform(self) -> bool:
        return len(set(self.items)) == 1

    def member(self, index: int) -> str:
        return f"at[{index}]" if self.uniform else f"at{index}"


@dataclass(frozen=True)
class Array:
    """Flat in C, row by row. `stored` is an entry's C type. A size of None is known at run time."""

    sizes: tuple[int | None, ...]
    stored: str = "double"
    const: bool = False
    holds_flags: bool = False

    @property
    def element(self) -> Scalar:
        if self.holds_flags:
            return BOOL
        return {"double": FLOAT, "bool": BOOL}.get(self.stored, INT)


@dataclass(frozen=True)
class Stored:
    """A record of the state, or an array in it that has records or several axes."""

    dtype: np.dtype


Type = Scalar | Tuple | Array | Stored | None

# How tightly C's operators bind.
CHOICE, EITHER, BOTH, BITWISE, COMPARE, SUM, PRODUCT, UNARY, ATOM = range(9)


@dataclass(frozen=True)
class Value:
    """`reads` and `writes` say whether evaluating it does so to memory that can change."""

    text: str
    type: Type
    rank: int = ATOM
    reads: bool = False
    writes: bool = False
    constant: float | None = None
    # A tuple's entries, where it is written out; an array's sizes, where C can tell them.
    items: tuple["Value", ...] | None = None
    shape: tuple["Value | None", ...] = ()
    # For a part of an array: the whole, and the offset in it.
    within: tuple["Value", "Value"] | None = None
    # For a float that is zero unless a condition holds: the condition, and the float.
    masked: tuple["Value", "Value"] | None = None

    def at(self, rank: int) -> str:
        return self.text if self.rank >= rank else f"({self.text})"

    def size(self, axis: int) -> "Value":
        size = self.shape[axis] if axis < len(self.shape) else None
        if size is None:
            raise OutsideSubset("this size is not known in C")
        return size


def made(text: str, type: Type, rank: int, parts: Iterable[Value]) -> Value:
    """An expression that evaluates `parts`."""
    parts = list(parts)
    return Value(text, type, rank, any(p.reads for p in parts), any(p.writes for p in parts))


def literal(value: float) -> Value:
    text = number(value)
    type = BOOL if isinstance(value, bool) else INT if isinstance(value, int) else FLOAT
    return Value(text, type, UNARY if text[0] == "-" else ATOM, constant=value)


def named(name: str, type: Type) -> Value:
    sizes = type.sizes if isinstance(type, Array) else ()
    return Value(name, type, shape=tuple(None if n is None else literal(n) for n in sizes))


def joined(*types: Type) -> Type:
    """The narrowest type that holds them all."""
    first = types[0]
    if all(type == first for type in types):
        return first
    if all(isinstance(type, Scalar) for type in types):
        return next(scalar for scalar in reversed(Scalar) if scalar in types)
    tuples = [type.items for type in types if isinstance(type, Tuple)]
    if len(tuples) == len(types) and len(set(map(len, tuples))) == 1:
        return Tuple(tuple(joined(*column) for column in zip(*tuples, strict=True)))
    arrays = [type for type in types if isinstance(type, Array)]
    if len(arrays) == len(types) and len({(a.stored, a.sizes[1:]) for a in arrays}) == 1:
        return Array((None, *arrays[0].sizes[1:]), arrays[0].stored, any(a.const for a in arrays))
    raise OutsideSubset("one name or result holds values of different shapes")


def scalar(value: Value) -> Value:
    if not isinstance(value.type, Scalar):
        raise OutsideSubset("only single numbers can be computed with")
    return value


def cast(value: Value, type: Scalar) -> Value:
    if scalar(value).type == type:
        return value
    if type == BOOL:
        zero = "0.0" if value.type == FLOAT else "0"
        return made(f"{value.at(SUM)} != {zero}", BOOL, COMPARE, [value])
    if type == FLOAT and value.text.lstrip("-").isdigit():
        return literal(float(value.text))
    if (value.type, type) == (FLOAT, INT):
        return made(f"whole_of({value.text})", INT, ATOM, [value])
    return made(f"({type.value}){value.at(UNARY)}", type, UNARY, [value])


def whole(value: Value) -> Value:
    """For an index. A name that holds a float elsewhere in its function is a double throughout."""
    return cast(value, INT) if scalar(value).type == FLOAT else value
