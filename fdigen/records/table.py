"""What every file format is turned into."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

ROW = "row"
BATCH = 100_000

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
    warnings: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"{self.source}:{row}" if self.separator else f"{self.source}: row {row}"

    def label(self, column: int) -> str:
        return f"'{self.names[column]}'" if self.names[column] else str(column + 1)


def frame_batches(frame: pl.DataFrame, columns: Sequence[int]) -> Iterator[Batch]:
    """For a table that is in memory already."""
    for first in range(0, frame.height, BATCH):
        batch = frame.slice(first, BATCH).select(ROW, *map(str, columns))
        yield batch, (first + batch.height) / frame.height
