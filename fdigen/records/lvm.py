"""Reads LabVIEW's measurement text: segments of rows, each of which may have its own header."""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.cells import MISSING, NUMBER
from fdigen.records.header import width
from fdigen.records.table import ROW, Batch, Table
from fdigen.records.times import rounded

SIGNATURE = "LabVIEW Measurement"
_X = "X_Value"

Line = tuple[int, list[str]]


@dataclass
class _Segment:
    """`tags` are the header's lines by their first cell. A channel's entry is in its column."""

    tags: dict[str, list[str]]
    names: list[str]
    rows: list[Line]
    # How many of the segment's rows came before these.
    done: int = 0

    def entry(self, tag: str, column: int) -> str:
        cells = self.tags.get(tag, [])
        return next(filter(None, (*cells[column : column + 1], *cells[1:2])), "").replace(",", ".")

    def began(self, column: int) -> float:
        """Seconds from some fixed day, or NaN."""
        try:
            day = datetime.datetime.strptime(self.entry("Date", column), "%Y/%m/%d").toordinal()
            hours, minutes, seconds = map(float, self.entry("Time", column).split(":"))
        except ValueError:
            return np.nan
        return (day - 730_000) * 86_400 + 3600 * hours + 60 * minutes + seconds


def lvm_table(blocks: Iterator[str], source: str, share: Callable[[], float | None]) -> Table:
    warnings: list[str] = []
    segments = _segments(blocks, source, warnings)
    first = next(segments, None)
    if first is None:
        raise DataError(f"{source}: this LabVIEW file has no line of names that starts with {_X}")
    names = first.names

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        channels = [column for column in columns if names[column] != _X]
        clocks = {column: _Clock(column, names) for column in channels}
        segment: _Segment | None = first
        while segment:
            if segment.rows:
                if segment.names != names:
                    raise DataError(
                        f"{source}:{segment.rows[0][0]}: this segment has other channels than the "
                        "first. Split the file here"
                    )
                times = {column: clock(segment) for column, clock in clocks.items()}
                yield _frame(segment, columns, times), share()
            segment = next(segments, None)

    live = share() is None
    return Table(
        source, names, [None] * len(names), batches, (), "\t", live=live, warnings=warnings
    )


def _lines(blocks: Iterator[str], source: str, warnings: list[str]) -> Iterator[list[Line]]:
    """The cells of a block's lines, without empty lines and special blocks."""
    number, separator, special, needed = 0, "", False, 0
    for block in blocks:
        separator = separator or ("," if re.search("^Separator.Comma", block, re.M) else "\t")
        lines: list[Line] = []
        for text in block.removesuffix("\n").split("\n"):
            number += 1
            cells = [cell.strip() for cell in text.split(separator)]
            if special or cells[0] == "***Start_Special***":
                special = cells[0] != "***End_Special***"
            elif any(cells):
                lines.append((number, cells))
                needed = width(cells) - ("Comment" in cells) if cells[0] == _X else needed
        if lines and not block.endswith("\n") and len(lines[-1][1]) < needed:
            cut = lines.pop()[0]
            warnings.append(f"{source}:{cut}: the last line is cut short, and is left out")
        yield lines


def _segments(blocks: Iterator[str], source: str, warnings: list[str]) -> Iterator[_Segment]:
    """In pieces, none longer than a block."""
    tags: dict[str, list[str]] = {}
    segment, opened, told = _Segment({}, [], []), 0, False
    for lines in _lines(blocks, source, warnings):
        for number, cells in lines:
            tag = cells[0]
            if tag in (_X, "***End_of_Header***"):
                if segment.rows:
                    yield segment
                names = cells[: width(cells)] if tag == _X else segment.names
                segment, opened = _Segment(dict(tags), names, []), 0
            elif segment.names and (NUMBER.fullmatch(tag) or MISSING.fullmatch(tag)):
                segment.rows.append((number, cells))
                if opened and not told:
                    warnings.append(f"{source}:{opened}: lines that are no data are left out")
                    told = True
            else:
                tags[tag], opened = cells, opened or number
        if segment.rows:
            yield segment
            segment = _Segment(segment.tags, segment.names, [], segment.done + len(segment.rows))
    if opened and not told:
        warnings.append(f"{source}:{opened}: lines that are no data are left out")
    if segment.names:
        yield segment


class _Clock:
    """A channel's times: in the X column before it, or else as its segment's header counts them."""

    def __init__(self, column: int, names: Sequence[str]) -> None:
        self.column, self.x = column, max(i for i in range(column) if names[i] == _X)
        self.latest, self.shift, self.began, self.first = -np.inf, 0.0, np.nan, 0.0

    def __call__(self, segment: _Segment) -> np.ndarray:
        times = _numbers(_cells(segment, self.x))
        if np.isnan(times).all() and not self.x:
            start, step = _numbers([segment.entry(tag, self.column) for tag in ("X0", "Delta_X")])
            times = np.nan_to_num(start) + step * (segment.done + np.arange(len(times)))
        if not segment.done:
            # Where each segment counts from zero again, its date says how long after it came.
            began = segment.began(self.column)
            if times[0] + self.shift <= self.latest and began > self.began:
                self.shift = self.first + began - self.began - times[0]
            self.began, self.first = began, times[0] + self.shift
        times = rounded(times + self.shift)
        self.latest = np.fmax.reduce(times, initial=self.latest)
        return times


def _cells(segment: _Segment, column: int) -> list[str]:
    return [cells[column] if column < len(cells) else "" for _, cells in segment.rows]


def _numbers(cells: list[str]) -> np.ndarray:
    texts = pl.Series(cells, dtype=pl.String).str.replace(",", ".", literal=True)
    return texts.cast(pl.Float64, strict=False).to_numpy()


def _frame(segment: _Segment, columns: Sequence[int], times: dict[int, np.ndarray]) -> pl.DataFrame:
    """Channels whose times differ get rows of their own."""
    frames: dict[bytes, pl.DataFrame] = {}
    lines = pl.Series([line for line, _ in segment.rows])
    for column, own in times.items():
        clocks = {str(j): own for j in columns if j not in times}
        frame = frames.get(own.tobytes(), pl.DataFrame({ROW: lines, **clocks}))
        # LabVIEW writes no marks of thousands.
        cells = pl.Series(str(column), _cells(segment, column)).str.replace(",", ".", literal=True)
        frames[own.tobytes()] = frame.with_columns(cells)
    parts = list(frames.values())
    if parts[1:]:
        parts = [part.filter(pl.any_horizontal(pl.col(pl.String) != "")) for part in parts]
    return pl.concat(parts, how="diagonal").select(ROW, *map(str, columns))
