"""What every file format is turned into."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from fdigen.errors import DataError

ROW = "row"
BATCH = 100_000
_TOTAL = r"(?i)^\s*(?:(?:grand |sub)?totals?|sum|summe|mean|average|minimum|maximum):?\s*$"

# The wanted columns, named by their index, and ROW; and the share of the file that is done.
Batch = tuple[pl.DataFrame, float | None]


@dataclass
class Table:
    """`names` are empty where there is no header. `first` shows what a column holds."""

    source: str
    names: Sequence[str]
    first: Sequence[object]
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    units: Sequence[str] = ()
    separator: str | None = None
    # A bare matrix, which cannot have a header.
    matrix: bool = False
    live: bool = False
    # Channels, each at its own times. A null is then no cell at all, and not an empty one.
    channels: bool = False
    warnings: list[str] = field(default_factory=list)
    # What the file holds besides its columns, by name, and why that is none.
    unread: Mapping[str, str] = field(default_factory=dict)
    told: set[str] = field(default_factory=set)

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self.told:
            self.told.add(kind)
            self.warnings.append(message)

    def place(self, row: int) -> str:
        return f"{self.source}:{row}" if self.separator else f"{self.source}: row {row}"

    def label(self, column: int) -> str:
        return f"'{self.names[column]}'" if self.names[column] else str(column + 1)


def unreadable(source: str, error: BaseException) -> DataError:
    cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
    return DataError(f"{source}: cannot read: {cause or type(error).__name__}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def without_totals(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """A report's last rows hold numbers, but no sample. All cells are text."""
    totals = frame["0"].str.contains(_TOTAL).fill_null(False)
    if not totals.any():
        return frame
    row, word = frame.filter(totals).select(ROW, "0").row(0)
    table.warnings.append(f"{table.place(row)}: rows such as '{word.strip()}' are left out")
    return frame.filter(~totals)


def frame_batches(frame: pl.DataFrame, columns: Sequence[int]) -> Iterator[Batch]:
    """For a table that is in memory already."""
    for first in range(0, frame.height, BATCH):
        batch = frame.slice(first, BATCH).select(ROW, *map(str, columns))
        yield batch, (first + batch.height) / frame.height
