"""Finds the header, and where the data begin, among the first rows of a text file or a sheet."""

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fdigen.records.cells import MISSING, is_value
from fdigen.records.columns import squeezed
from fdigen.records.table import counted

SAMPLE_ROWS = 300
_UNIT_ROWS = 3
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
COMMENT = r"(?:#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t])|%|//)"
_COMMENT = re.compile(rf"{COMMENT}+\s*")

_STATES = ("true", "false", "on", "off")

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    """`matches` counts the wanted names in it. `start` is the index of the first row of data.

    `titles` are the first cells of the lines above that, and `lost` those that look like data.
    """

    names: list[str]
    units: list[str]
    first: list[str]
    start: int
    matches: int
    row: int | None
    titles: frozenset[str] = frozenset()
    lost: tuple[int, ...] = ()

    def warnings(self, place: Callable[[int], str]) -> list[str]:
        if not self.lost:
            return []
        rows = counted(len(self.lost), "row")
        return [f"{place(self.lost[0] + 1)}: left out {rows} of numbers above the header"]


def is_comment(row: Row) -> bool:
    return bool(row and _COMMENT.match(row[0]))


def width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def find_header(rows: Sequence[Row], wanted: set[str]) -> Header:
    values = [0 if is_comment(row) else sum(map(is_value, row)) for row in rows]
    data = [i for i, count in enumerate(values) if count]
    late = data[len(data) // 2 :]
    usual = statistics.median_high([width(rows[i]) for i in late]) if data else 0
    numeric = {j for i in late for j, cell in enumerate(rows[i]) if is_value(cell)}

    filled = {j for i in late for j, cell in enumerate(rows[i]) if cell}

    def is_sample(row: Row) -> bool:
        """Whatever its other cells say: they may be an instrument's settings, or tags."""
        cells = [cell for j, cell in enumerate(row) if j in numeric]
        return not is_comment(row) and any(map(is_value, cells)) and _is_plain(cells)

    def is_label(row: Row) -> bool:
        """Words above columns of numbers. A unit may be '1'."""
        cells = [cell for j, cell in enumerate(row) if j in numeric or not data]
        return not any(is_value(cell) and cell != "1" for cell in cells) and not all(
            is_value(cell) or MISSING.fullmatch(cell) or cell.lower() in _STATES for cell in cells
        )

    def rank(i: int) -> tuple[int, bool, bool]:
        names = _names(rows[i], usual)
        if is_sample(rows[i]) or (is_comment(rows[i]) and width(names) != usual):
            return 0, False, False
        return (
            len(wanted & set(map(squeezed, names))),
            width(names) >= usual,
            not is_comment(rows[i]),
        )

    at = max(range(len(rows)), key=rank, default=None)
    matches = 0 if at is None else rank(at)[0]
    if at is None or not matches:
        full = (i for i in data if 2 * values[i] > len(numeric) and not is_label(rows[i]))
        start = next(full, data[0] if data else len(rows))
        above = [i for i in range(start) if is_label(rows[i]) and not is_comment(rows[i])]
        at = max(above, key=lambda i: sum(map(bool, rows[i])), default=None)
        if at is not None and 2 * sum(map(bool, rows[at])) <= usual:
            at = None
        if at is None:
            # Samples with missing cells are data too.
            while start and width(rows[start - 1]) and _is_plain(rows[start - 1]):
                start -= 1
            count = max([width(row) for row in rows[start:] if not is_comment(row)], default=0)
            return Header([""] * count, [], _first(rows[start:], count), start, 0, None)
    start, labels = len(rows), list[Row]()
    for i, row in enumerate(rows[at + 1 :], at + 1):
        if width(row) and not is_comment(row):
            if len(labels) == _UNIT_ROWS or not (
                _is_rule(row) or (is_label(row) and _are_units(row, filled))
            ):
                start = i
                break
            labels.append(row)
    units = list(labels[0]) if labels else []
    names = _names(rows[at], usual)
    earlier = [(i, row) for i, row in enumerate(rows[:start]) if i != at and width(row)]
    whole = [(i, row) for i, row in earlier if sum(map(is_value, row)) >= len(numeric)]
    lost = tuple(i for i, row in whole if is_sample(row) and width(row) == usual)
    # Only in a column of numbers can a word not be a sample's.
    words = [row[0] for _, row in earlier if not is_comment(row) and not _is_plain(row[:1])]
    titles = frozenset(words if 0 in numeric else ())
    first = _first(rows[start:], len(names))
    return Header(names, units, first, start, matches, at, titles, lost)


def _is_rule(row: Row) -> bool:
    return not "".join(row).strip("-=")


def _are_units(row: Row, filled: set[int]) -> bool:
    """And not a sample with units in its cells, such as '20 °C'."""
    cells = [cell for j, cell in enumerate(row) if j in filled or not filled]
    amounts = [cell for cell in cells if re.match(r"[-+]?\d", cell) and not cell.startswith("1/")]
    return set(amounts) <= {"1"} and 2 * len(amounts) < width(row)


def _is_plain(row: Row) -> bool:
    return all(is_value(cell) or MISSING.fullmatch(cell) for cell in row)


def _names(row: Row, usual: int) -> list[str]:
    """NumPy and MATLAB users write the header as a comment."""
    names = [" ".join(cell.split()).strip("'\"") for cell in row]
    if is_comment(row):
        names[0] = _COMMENT.sub("", names[0], count=1)
        if not names[0] and width(names) > usual:
            del names[0]
    return names[: width(names)]


def _first(rows: Sequence[Row], count: int) -> list[str]:
    rows = [row for row in rows if not is_comment(row)]
    return [next((row[j] for row in rows if j < len(row) and row[j]), "") for j in range(count)]
