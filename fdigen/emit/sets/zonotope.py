"""A zonotope's generators in the buffer, with the compiled twins of `design.sets.zonotope`."""

from dataclasses import dataclass

import numpy as np

from fdigen.design.sets.zonotope import CANCELLED, SLANT_SHARE, TIE_BREAK, Ranking
from fdigen.emit.source import Source
from fdigen.emit.state.layout import Field
from fdigen.scalar.matrix import Floats


@dataclass(frozen=True)
class Zonotope:
    """A row for each coordinate, so that loops over generators are contiguous.

    `_reduce_NAME(s)` reads every column, leaves the set in the first `limit`, and zeroes the rest.
    `_hull_NAME(s)` reads every column and writes the hull's half-widths to `radii`.
    """

    generators: Field
    radii: Field
    limit: int

    @property
    def reduce(self) -> str:
        return f"_reduce_{self.generators.name}"

    @property
    def hull(self) -> str:
        return f"_hull_{self.generators.name}"


def add_zonotope(
    source: Source,
    name: str,
    size: int,
    limit: int,
    spare: int,
    weights: Floats | None = None,
    ranking: Ranking = "length",
) -> Zonotope:
    """Adds a saved field of `size` rows and `limit + spare` columns, and its functions.

    New generators go into the spare columns. With none, no reduction is emitted.
    """
    assert limit >= size
    add, columns = source.layout.add, limit + spare
    zonotope = Zonotope(
        add(name, (size, columns), "saved", "generators: a row for each coordinate", aligned=True),
        add(f"{name}_radii", size, "scratch", "the half-widths of their hull"),
        limit,
    )
    if spare:
        add(f"{name}_scores", columns, "scratch", "how much each is worth keeping", aligned=True)
    source.template(
        "sets/zonotope.py.j2",
        name=name,
        size=size,
        limit=limit,
        columns=columns,
        weights=np.ones(size) if weights is None else np.asarray(weights, dtype=float),
        ranking=ranking,
        tie_break=TIE_BREAK,
        slant_share=SLANT_SHARE,
    )
    return zonotope


def add_oblique_zonotope(source: Source, name: str, size: int, limit: int, spare: int) -> Zonotope:
    """With `_reduce_NAME_obliquely(s)` as well, the twin of `reduced_obliquely`."""
    zonotope = add_zonotope(source, name, size, limit, spare, ranking="slant")
    if spare:
        source.layout.add(f"{name}_basis", (size, size), "scratch", "their main directions")
        source.layout.add(f"{name}_inner", (size, limit), "scratch", "and them in that basis")
        source.template(
            "sets/zonotope_oblique.py.j2",
            name=name,
            size=size,
            limit=limit,
            columns=limit + spare,
            tie_break=TIE_BREAK,
            cancelled=CANCELLED,
        )
    return zonotope
