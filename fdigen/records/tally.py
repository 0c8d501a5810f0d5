"""Counts what a recording lacks, for its warnings."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import polars as pl

from fdigen.errors import DataError, quoted
from fdigen.records.cells import MISSING
from fdigen.records.columns import Columns
from fdigen.records.table import ROW, Table
from fdigen.records.timeline import Timeline
from fdigen.scalar.matrix import Floats

# Enough rows to tell a wrong column from a bad start.
_ENOUGH = 1000


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Tally:
    def __init__(self, table: Table, signals: Sequence[str], columns: Columns) -> None:
        self.table, self.signals, self.columns = table, signals, columns
        self.rows = self.untimed = 0
        self.missing = np.zeros(len(signals), dtype=int)
        self.first_missing = 0
        self.first_untimed = (0, "")
        # By signal: a few of the words found in place of numbers, each with its row.
        self.words: list[dict[str, int]] = [{} for _ in signals]

    def note(self, batch: pl.DataFrame, rows: Floats) -> None:
        lacking = ~np.isfinite(rows)
        self.rows += len(rows)
        if not lacking.any():
            return
        self.missing += lacking.sum(axis=0)
        if not self.first_missing:
            self.first_missing = batch[ROW][int(lacking.any(axis=1).argmax())]
            if self.table.live:  # whose count may be long in coming
                place = self.table.place(self.first_missing)
                self.table.warnings.append(f"{place}: a value is missing. More will be counted")
        for signal, column in enumerate(self.columns.signals):
            cells = batch.filter(lacking[:, signal]).select(
                pl.col(str(column)).cast(pl.String).str.strip_chars().str.head(30), ROW
            )
            distinct = cells.drop_nulls().unique(str(column), keep="first", maintain_order=True)
            for word, row in distinct.head(4).iter_rows():
                if word and len(self.words[signal]) < 4:
                    self.words[signal].setdefault(word, row)
        if self.rows >= _ENOUGH:
            self._refuse_text()

    def note_untimed(self, batch: pl.DataFrame, timed: np.ndarray) -> None:
        at = int(timed.argmin())
        if not self.untimed:
            self.first_untimed = batch[ROW][at], batch[str(self.columns.time[0])][at] or ""
        self.untimed += int((~timed).sum())
        if self.untimed >= _ENOUGH:
            self._refuse_untimed(self.rows + int(timed.sum()))

    def summary(self, timelines: Collection[Timeline]) -> Iterator[str]:
        self._refuse_untimed(self.rows)
        self._refuse_text()
        place = self.table.place
        if not self.rows:
            yield f"{self.table.source}: there are no rows of data"
        if self.missing.any():
            counts = zip(self.signals, self.missing, strict=True)
            words = list(dict.fromkeys(word for words in self.words for word in words))[:5]
            yield (
                f"{place(self.first_missing)}: {counted(self.missing.sum(), 'missing value')} from "
                f"here on ({', '.join(f'{name}: {count:,}' for name, count in counts if count)})"
                + (f", written as {quoted(words, 'or')}" if words else "")
            )
        if self.untimed:
            row, text = self.first_untimed
            rows = counted(self.untimed, "row")
            yield f"{place(row)}: left out {rows} from here on with no time, such as '{text}'"
        if gaps := sum(line.gaps for line in timelines):
            row = min(line.first_gap for line in timelines if line.gaps)
            skipped = counted(sum(line.skipped for line in timelines), "missing sample")
            yield f"{place(row)}: {counted(gaps, 'gap')} in time from here on, read as {skipped}"

    def _refuse_untimed(self, timed: int) -> None:
        if self.untimed > timed:
            row, text = self.first_untimed
            raise DataError(
                f"{self.table.place(row)}: '{text}' in column "
                f"{self.table.label(self.columns.time[0])} is not a time. Give --time-format "
                "PATTERN, another column with --time COLUMN, or --time none"
            )

    def _refuse_text(self) -> None:
        """A column mostly of unknown text is a mistake, and would leave the detector blind."""
        for signal, words in enumerate(self.words):
            strange = [word for word in words if not MISSING.fullmatch(word)]
            numeric = [word for word in strange if any(map(str.isdigit, word))]
            lacking = self.missing[signal]
            if (strange and lacking == self.rows) or (numeric and 2 * lacking > self.rows):
                word = (numeric or strange)[0]
                raise DataError(
                    f"{self.table.place(words[word])}: column "
                    f"{self.table.label(self.columns.signals[signal])} holds text such as "
                    f"'{word}'. Save plain numbers, or give --map {self.signals[signal]}=COLUMN"
                )
