"""`interp` and `interp2`: look-up tables that are linear between their points and flat outside."""

import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from fdigen.errors import Place
from fdigen.scalar import ops
from fdigen.scalar.matrix import Floats
from fdigen.scalar.program import Node, Scalar
from fdigen.spec import maxima
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import Function, interpolate
from fdigen.spec.parser import Argument

Numbers = Mapping[sp.Symbol, float]


class Grid(Function):
    """`Grid(x, y, in_x, in_y, len(xs), len(ys), *xs, *ys, *zs)`, of numbers.

    `in_x` and `in_y` are 1 where it is differentiated in that direction.
    """

    @staticmethod
    def compute(x: Scalar, y: Scalar, in_x: Any, in_y: Any, *table: Any) -> Scalar:
        xs, ys, cells = _cells(table)
        name = f"_GRID_{zlib.crc32(repr(table).encode()):08X}"
        (row, dx), (column, dy) = _located(x, xs, f"{name}_X"), _located(y, ys, f"{name}_Y")
        program = ops.program_of([x, y])
        level, along_x, along_y, twist = (
            program.read(program.table(f"{name}_{key}", cell), row, column)
            if program
            else float(cell[row, column])
            for key, cell in cells.items()
        )
        start, slope = (along_x, twist) if in_x else (level + along_x * dx, along_y + twist * dx)
        return slope if in_y else start + slope * dy

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        x, y, in_x, in_y, *table = self.args
        along_x = 0 if in_x else Grid(x, y, 1, in_y, *table) * x.diff(symbol)
        along_y = 0 if in_y else Grid(x, y, in_x, 1, *table) * y.diff(symbol)
        return sp.S(along_x + along_y)


@lru_cache(maxsize=64)
def _cells(table: tuple[float, ...]) -> tuple[Floats, Floats, dict[str, Floats]]:
    """The breakpoints, and each cell's coefficients. A ring of flat cells surrounds the table."""
    rows, columns = int(table[0]), int(table[1])
    xs, ys, zs = np.split(np.array(table[2:]), [rows, rows + columns])
    zs = np.pad(zs.reshape(rows, columns), 1, mode="edge")
    widths, heights = (np.pad(np.diff(points), 1, constant_values=1) for points in (xs, ys))
    along_x = np.diff(zs, axis=0) / widths[:, None]
    cells = {
        "Z": zs[:-1, :-1],
        "ALONG_X": along_x[:, :-1],
        "ALONG_Y": np.diff(zs[:-1]) / heights,
        "TWIST": np.diff(along_x) / heights,
    }
    return xs, ys, cells


def _located(x: Scalar, points: Floats, name: str) -> tuple[Any, Scalar]:
    """The cell that holds x, and how far into it x lies."""
    starts = [points[0], *points]
    if not isinstance(x, Node):
        cell = int(np.searchsorted(points, x, side="right"))
        return cell, x - float(starts[cell])
    program = x.program
    found = program.apply("search", program.table(name, points), x)
    return found, x - program.read(program.table(f"{name}_START", starts), found)


def interp(arguments: list[Argument], numbers: Numbers, place: Place) -> sp.Expr:
    if list(map(_depth, arguments)) != [0, 1, 1]:
        raise place.error("write a look-up table as interp(x, [x1, x2, ...], [y1, y2, ...])")
    x, xs, ys = arguments
    if len(xs) != len(ys) or len(xs) < 2:
        raise place.error(
            f"interp() needs two lists of one length, at least 2, not {len(xs)} and {len(ys)}"
        )
    _check_breakpoints(xs, "interp", numbers, place)
    return interpolate(x, xs, ys)


def interp2(arguments: list[Argument], numbers: Numbers, place: Place) -> sp.Expr:
    if list(map(_depth, arguments)) != [0, 0, 1, 1, 2]:
        raise place.error(
            "write a table in two variables as "
            "interp2(x, y, [x1, x2, ...], [y1, y2, ...], [[z11, z12, ...], [z21, z22, ...], ...])"
        )
    x, y, xs, ys, rows = arguments
    if min(len(xs), len(ys)) < 2 or len(xs) * len(ys) > maxima.TABLE:
        raise place.error(
            f"interp2() takes at least 2 breakpoints each way, and the limit is {maxima.TABLE} "
            f"values, not {len(xs)} x {len(ys)}"
        )
    widths = sorted({len(row) for row in rows})
    if len(rows) != len(xs) or widths != [len(ys)]:
        raise place.error(
            f"interp2() needs a row for each x: {len(xs)} rows of {len(ys)} values, not "
            f"{len(rows)} of {' or '.join(map(str, widths[:3]))}"
        )
    for points in (xs, ys):
        _check_breakpoints(points, "interp2", numbers, place)
    table = [*xs, *ys, *(z for row in rows for z in row)]
    if all(entry.is_Number for entry in table):
        return Grid(x, y, 0, 0, len(xs), len(ys), *table)
    return interpolate(x, xs, [interpolate(y, ys, row) for row in rows])


TABLES = {"interp": interp, "interp2": interp2}


def _depth(argument: Argument) -> int | None:
    """How deep its lists are nested, or None if unevenly."""
    if not isinstance(argument, list):
        return 0
    depth, *others = {_depth(item) for item in argument}
    return None if others or depth is None else depth + 1


def _check_breakpoints(
    points: Sequence[sp.Expr], name: str, numbers: Numbers, place: Place
) -> None:
    if any(not point.free_symbols <= numbers.keys() for point in points):
        raise place.error(f"the breakpoints of {name}() must be numbers or parameters")
    if not all(a < b for a, b in pairwise(constant(point, numbers) for point in points)):
        raise place.error(f"the breakpoints of {name}() must rise from each to the next")
