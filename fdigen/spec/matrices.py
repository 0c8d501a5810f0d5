"""Reads a matrix of expressions, and checks its shape."""

import sympy as sp

from fdigen.errors import Place
from fdigen.spec.scope import Scope

# A length, and what is counted along it.
Axis = tuple[int, str]


def read_matrix(
    rows: list[list[str]], down: Axis, across: Axis, scope: Scope, place: Place
) -> sp.ImmutableMatrix:
    wanted = (down[0], across[0])
    widths = sorted({len(row) for row in rows})
    if len(widths) > 1:
        raise place.error(
            f"rows have from {widths[0]} to {widths[-1]} entries, but each needs {across[0]} "
            f"({across[1]})"
        )
    found = (len(rows), widths[0] if rows else 0)
    flat_column = wanted[1] == 1 and found == (1, wanted[0])
    if found != wanted and not flat_column:
        raise place.error(
            f"expected a {wanted[0]}x{wanted[1]} matrix ({down[1]} by {across[1]}) "
            f"but found {found[0]}x{found[1]}"
        )
    entries = [
        scope.expression(text, place / i / j)
        for i, row in enumerate(rows)
        for j, text in enumerate(row)
    ]
    return sp.ImmutableMatrix(*wanted, entries)
