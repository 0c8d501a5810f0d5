"""A zonotope that traced code works on."""

from typing import NamedTuple

from fdigen.emit.source import Source
from fdigen.emit.state.layout import Field
from fdigen.kernels.sets.zonotope import Zonotope
from fdigen.scalar.matrix import Floats


class Placed(NamedTuple):
    """Its members, and the names of its kernels."""

    generators: Field
    radii: Field
    reduce: str
    hull: str


def add_zonotope(
    source: Source, name: str, size: int, limit: int, spare: int, weights: Floats | None = None
) -> Placed:
    """New generators go into the `spare` columns, of which there must be some."""
    part = Zonotope(label=name, size=size, limit=limit, columns=limit + spare, weights=weights)
    source.add(part)
    fields = source.layout.of(part, "generators"), source.layout.of(part, "radii")
    return Placed(*fields, source.name_of(part.reduce), source.name_of(part.hull))
