"""A part of a detector: settings, a state with names and shapes, and methods that work on both.

Python runs a part as it stands. The emitter copies its methods into a module, with the settings
as constants and the state as members of one record.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Counts = NDArray[np.int64]
Flags = NDArray[np.int64]
Shape = int | tuple[int, ...]
REAL, COUNT = np.dtype(np.float64), np.dtype(np.int64)
FLAG = np.dtype(np.int64, metadata={"flag": True})
# A sample that does not come. Saved states have it as infinity.
NEVER = 2**62

# A saved state holds the `saved` members by name, so renaming or reshaping one needs a migration.
# An older state may lack one that was `added`, which then starts at zero. The `latest` ones were
# added last, and are laid out after the others. A `detail` is a row of a detailed result. A
# `scratch` member matters only within a sample.
Role = Literal["saved", "added", "latest", "detail", "scratch"]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclasses.dataclass(frozen=True)
class Member:
    """A module calls it `name`, and saved states `saved_as`, which neighbours may share.

    Both are its attribute's name unless they are given.
    """

    dtype: np.dtype
    shape: tuple[int, ...]
    role: Role
    meaning: str
    name: str | None = None
    saved_as: str | None = None
    aligned: bool = False
    grown: int = 0  # of records: so many words at the end of each count as `added`

    @property
    def is_saved(self) -> bool:
        return self.role in ("saved", "added", "latest")

    def zero(self) -> Any:
        zeros = np.zeros(self.shape, self.dtype)
        return zeros.view(np.recarray) if self.dtype.names else zeros if self.shape else zeros[()]


def _declared(dtype: np.dtype, shape: Shape, *about: Any, **options: Any) -> Any:
    return Member(dtype, (shape,) if isinstance(shape, int) else shape, *about, **options)


def real(role: Role, meaning: str = "", **options: Any) -> float:
    return cast(float, _declared(REAL, (), role, meaning, **options))


def count(role: Role, meaning: str = "", **options: Any) -> int:
    return cast(int, _declared(COUNT, (), role, meaning, **options))


def flag(role: Role, meaning: str = "", **options: Any) -> bool:
    return cast(bool, _declared(FLAG, (), role, meaning, **options))


def reals(shape: Shape, role: Role, meaning: str = "", **options: Any) -> Reals:
    return cast(Reals, _declared(REAL, shape, role, meaning, **options))


def counts(shape: Shape, role: Role, meaning: str = "", **options: Any) -> Counts:
    return cast(Counts, _declared(COUNT, shape, role, meaning, **options))


def flags(shape: Shape, role: Role, meaning: str = "", **options: Any) -> Flags:
    return cast(Flags, _declared(FLAG, shape, role, meaning, **options))


def records(dtype: np.dtype, shape: Shape, role: Role, meaning: str = "", **options: Any) -> Any:
    return _declared(dtype, shape, role, meaning, **options)


def supplied() -> Any:
    """For a setting that comes after the part is made, such as a function of the model.

    The emitter supplies such a function as a traced program, and the reference in NumPy.
    """
    return dataclasses.field(default=None, repr=False)


def declared() -> Any:
    """For a member that each subclass declares."""
    return dataclasses.field(init=False)


def supply(part: "Part", **functions: Any) -> None:
    assert all(hasattr(part, name) for name in functions), functions
    vars(part).update(functions)


def _compiled_as(decorator: str) -> Callable[[Function], Function]:
    def mark(function: Function) -> Function:
        vars(function)["decorator"] = decorator
        return function

    return mark


# For a thin layer of calls, for a function that Python calls, and for sums in any order.
inline, entry_point, summing = map(_compiled_as, ("_inline", "_entry_point", "_summing"))


@dataclass_transform(eq_default=False, kw_only_default=True)
@dataclasses.dataclass(eq=False, kw_only=True, repr=False)
class Part:
    """In a module, `label` begins the names of its code, and `prefix` those of its members."""

    label: str = ""
    prefix: str = ""
    # For whoever supplies its arithmetic: what it was made from.
    design: Any = None

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(eq=False, kw_only=True, repr=False)(cls)

    def __post_init__(self) -> None:
        self.declare()
        self.members = {name: v for name, v in vars(self).items() if isinstance(v, Member)}
        vars(self).update({name: member.zero() for name, member in self.members.items()})

    def declare(self) -> None:
        """Assigns the members of its state, by `real`, `counts` and the like."""


def parts_of(root: Part) -> Iterator[Part]:
    """The part, and all that it refers to, once each."""
    waiting, seen = [root], {root}
    while waiting:
        yield (part := waiting.pop())
        for value in vars(part).values():
            for other in value if isinstance(value, tuple) else (value,):
                if isinstance(other, Part) and other not in seen:
                    seen.add(other)
                    waiting.append(other)
