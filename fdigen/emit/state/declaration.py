"""The text that declares a layout in a module, and the tables by which it is saved."""

import numpy as np
from numpy.typing import NDArray

from fdigen.emit.python.literals import INDENT, WIDTH
from fdigen.emit.state.layout import Field, Layout, Span, joined
from fdigen.kernels.part import REAL


def declaration(layout: Layout, name: str = "_STATE") -> str:
    """The record of that name, after the types of the records in it."""
    types, lines, end = dict[np.dtype, str](), [], 0
    for field in layout.fields.values():
        if field.offset > end:
            lines.append(f"padding_{field.name}=(_REAL, {field.offset - end}),  # aligns the next")
        if field.dtype.names:
            types.setdefault(field.dtype, f"_{field.name.upper()}")
        kind = types.get(field.dtype) if field.dtype.names else _kind(field.dtype)
        lines.append(_remarked(f"{field.name}={_shaped(kind, field.shape)},", field.meaning))
        end = field.offset + field.size
    records = [declaration(layout.record(dtype), inner) for dtype, inner in types.items()]
    own = f"{name} = _record(\n" + "".join(f"{INDENT}{line}\n" for line in lines) + ")"
    return "\n".join([*records, own])


def _kind(dtype: np.dtype) -> str:
    return "_FLAG" if dtype.metadata else "_REAL" if dtype == REAL else "_COUNT"


def _shaped(kind: str | None, shape: tuple[int, ...]) -> str:
    sizes = tuple(map(int, shape))
    return (
        f"({kind}, ({', '.join(map(str, sizes))}{',' * (len(sizes) == 1)}))" if sizes else f"{kind}"
    )


def _remarked(line: str, meaning: str) -> str:
    if len(f"{INDENT}{line}  # {meaning}") <= WIDTH:
        return f"{line}  # {meaning}" if meaning else line
    return f"# {meaning}\n{INDENT}{line}"


def whole_words(layout: Layout) -> list[Span]:
    """The words of saved members that hold 64-bit integers, snapshots and events included."""
    return joined((int(word), 1) for word in np.flatnonzero(_are_whole(layout)))


def _are_whole(layout: Layout) -> NDArray[np.bool_]:
    whole = np.zeros(layout.size, dtype=bool)
    for field in (f for f in layout.fields.values() if f.is_saved):
        own = np.array([field.dtype != REAL and field.stride * layout.word == 8])
        if field.copies:
            own = np.concatenate([whole[at : at + size] for at, size in field.copies])
        elif field.dtype.names:
            own = _are_whole(layout.record(field.dtype))
        whole[field.offset : field.offset + field.size] = np.resize(own, field.size)
    return whole


def saved_entries(layout: Layout) -> tuple[dict[str, Span], dict[str, tuple[int, int]]]:
    """By name in saved states: where each lies; and the width of a row, with its new words."""
    groups: dict[str, list[Field]] = {}
    for field in (
        f
        for f in layout.fields.values()
        if f.is_saved and (f.size or f.role == "saved" or f.saved_as)
    ):
        groups.setdefault(field.saved_as or field.name, []).append(field)
    spans, added = {}, {}
    for name, (first, *others) in groups.items():
        spans[name] = (first.offset, first.size + sum(other.size for other in others))
        assert all(other.offset <= sum(spans[name]) for other in others), name
        if first.role == "added":
            added[name] = (spans[name][1],) * 2
        elif first.grown:
            added[name] = (first.width, first.grown)
    return spans, added
