"""How traced code, which knows the state by offsets, spells its members."""

from collections.abc import Sequence

import numpy as np

from fdigen.emit.state.layout import Layout
from fdigen.kernels.part import COUNT, REAL


class StateNames:
    """With no layout, `s` is a plain array of floats."""

    def __init__(self, layout: Layout | None = None) -> None:
        self.layout, self.words = layout, "s.words" if layout else "s"
        # The members at whose words a loop is pointed.
        self._pointed: dict[str, None] = {}

    def is_whole(self, offset: int) -> bool:
        return self.layout is not None and self.layout.field_at(offset).dtype != REAL

    def is_count(self, offset: int) -> bool:
        dtype = self.layout.field_at(offset).dtype if self.layout else REAL
        return dtype == COUNT and not dtype.metadata

    def entry(self, offset: int, terms: Sequence[str]) -> str:
        if self.layout is None:
            return f"s[{' + '.join([str(offset), *terms])}]"
        field = self.layout.field_at(offset)
        if not field.shape:
            return f"s.{field.name}"
        entry = (offset - field.offset) // field.stride
        indices = [str(i) for i in np.unravel_index(entry, field.shape)]
        assert len(terms) <= len(indices), field.name
        for axis, term in enumerate(terms, len(indices) - len(terms)):
            indices[axis] = term if indices[axis] == "0" else f"{indices[axis]} + {term}"
        return f"s.{field.name}[{', '.join(indices)}]"

    def start(self, offset: int) -> str:
        if self.layout is None:
            return str(offset)
        field = self.layout.field_at(offset)
        self._pointed[field.name] = None
        return f"_AT_{field.name.upper()}" + f" + {offset - field.offset}" * (offset > field.offset)

    def definitions(self) -> str:
        """Of the constants that `start` gave out."""
        return "\n".join(f'_AT_{name.upper()} = _first_word("{name}")' for name in self._pointed)
