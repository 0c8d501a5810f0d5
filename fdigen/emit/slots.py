"""Gives each slot of the buffer that traced code uses a constant of its own.

Numba compiles `s[_AT_PREDICTION_SPEED]` half again as fast as `s[_PREDICTION + 2]`.
"""

import bisect
import re
import textwrap

import numpy as np

from fdigen.emit.layout import Field, Layout
from fdigen.emit.python.literals import INDENT, WIDTH


class Slots:
    """Make it once the layout is complete."""

    def __init__(self, layout: Layout) -> None:
        self._fields = [field for field in layout.fields.values() if field.size]
        self._starts = [field.offset for field in self._fields]
        self._names: dict[int, str] = {}
        self._taken: set[str] = set()

    def name(self, offset: int) -> str:
        field = self._field(offset)
        if offset == field.offset and (offset not in field.labels or field.size == 1):
            return f"_{field.name.upper()}"
        if offset not in self._names:
            stem, label = f"_AT_{field.name.upper()}_", field.labels.get(offset, "")
            name = stem + label.upper()
            if not re.fullmatch(r"\w{1,30}", label, re.ASCII) or name in self._taken:
                place = np.unravel_index(min(offset - field.offset, field.size - 1), field.shape)
                name = stem + "_".join(map(str, place))
            while name in self._taken:
                name += "X"
            self._names[offset] = name
            self._taken.add(name)
        return self._names[offset]

    def definitions(self) -> list[str]:
        """A statement for each field, of the names that were given out."""
        by_field: dict[str, list[int]] = {}
        for offset in sorted(self._names):
            by_field.setdefault(self._field(offset).name, []).append(offset)
        return [self._definition(offsets) for offsets in by_field.values()]

    def _definition(self, offsets: list[int]) -> str:
        field = self._field(offsets[0])
        start, places = f"_{field.name.upper()}", [offset - field.offset for offset in offsets]
        names = ", ".join(self._names[offset] for offset in offsets)
        if len(places) == 1:
            return f"{names} = {start} + {places[0]}"
        values = f"({start} + place for place in {tuple(places)})"
        if places[-1] - places[0] < len(places):
            values = f"range({start} + {places[0]}, {start} + {places[-1] + 1})"
            values = values.replace(" + 0,", ",")
        if len(line := f"{names} = {values}") < WIDTH:
            return line
        wrapper = textwrap.TextWrapper(WIDTH - 1, subsequent_indent=INDENT, break_long_words=False)
        rows = wrapper.wrap(INDENT + names), wrapper.wrap(f") = {values}")
        return "\n".join(["(", *rows[0], *rows[1]])

    def _field(self, offset: int) -> Field:
        return self._fields[max(0, bisect.bisect_right(self._starts, offset) - 1)]
