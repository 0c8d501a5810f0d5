"""The text that declares a layout in a module, and the tables by which it is saved."""

from typing import Any

import numpy as np

from fdigen.emit.python.literals import INDENT, WIDTH
from fdigen.emit.state.layout import WORD, Field, Layout, Span, joined
from fdigen.kernels.part import REAL


def declaration(layout: Layout) -> str:
    """`_STATE`, and the types of the records in it."""
    types, lines, end = dict[np.dtype, str](), [], 0
    for field in layout.fields.values():
        if field.offset > end:
            lines.append(f"before_{field.name}=(_REAL, {field.offset - end}),  # to a cache line")
        if field.dtype.names:
            types.setdefault(field.dtype, f"_{field.name.upper()}")
        kind = types.get(field.dtype) if field.dtype.names else _kind(field.dtype)
        lines.append(_remarked(f"{field.name}={_shaped(kind, field.shape)},", field.meaning))
        end = field.offset + field.size
    records = [
        _record(name, [f"{n}={_shaped(_kind(dtype[n].base), dtype[n].shape)}," for n in names])
        for dtype, name in types.items()
        for names in [dtype.names or ()]
    ]
    return "\n".join([*records, _record("_STATE", lines)])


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


def _record(name: str, lines: list[str]) -> str:
    return f"{name} = _record(\n" + "".join(f"{INDENT}{line}\n" for line in lines) + ")"


def whole_words(layout: Layout) -> list[Span]:
    """The words of saved members that hold integers, snapshots and events included."""
    whole = np.zeros(layout.size, dtype=bool)
    for field in (f for f in layout.fields.values() if f.is_saved):
        own = [whole[at : at + size] for at, size in field.copies] or [_is_whole(field.dtype)]
        whole[field.offset : field.offset + field.size] = np.resize(np.concatenate(own), field.size)
    return joined((int(word), 1) for word in np.flatnonzero(whole))


def _is_whole(dtype: np.dtype) -> Any:
    if dtype.names:
        return np.concatenate([_is_whole(dtype[name]) for name in dtype.names])
    return np.full(dtype.itemsize // WORD, dtype.base != REAL)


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
