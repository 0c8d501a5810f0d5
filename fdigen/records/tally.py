"""Counts what a recording lacks, for its warnings."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from fdigen.errors import DataError, quoted
from fdigen.records.cells import MISSING
from fdigen.records.table import ROW, Table, counted
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

# Enough rows to tell a wrong column from a bad start.
_ENOUGH = 1000


class Tally:
    """In a `sparse` table, any signal may have blank cells between its readings."""

    def __init__(self, table: Table, spec: Spec, columns: Sequence[int], sparse: bool) -> None:
        self.table, self.columns, self.sparse = table, columns, sparse
        self.signals = signals = spec.signals
        self.every = np.array([spec.reading(name).every for name in signals])
        # `others` are a long table's rows of other signals.
        self.rows = self.untimed = self.others = 0
        self.blank = np.zeros(len(signals), dtype=int)
        self.missing = np.zeros(len(signals), dtype=int)
        self.first_missing = 0
        self.first_untimed = (0, "", 0)
        # By signal: a few of the words found in place of numbers, each with its row.
        self.words: list[dict[str, int]] = [{} for _ in signals]

    def note(self, batch: pl.DataFrame, rows: Floats, blank: np.ndarray) -> None:
        lacking = ~np.isfinite(rows)
        if self.sparse or self.every.max() > 1:
            usual = blank & (self.sparse | (self.every > 1))
            self.blank += usual.sum(axis=0)
            lacking &= ~usual
        self.rows += len(rows)
        if not lacking.any():
            return
        self.missing += lacking.sum(axis=0)
        if not self.first_missing:
            self.first_missing = batch[ROW][int(lacking.any(axis=1).argmax())]
            if self.table.live:  # whose count may be long in coming
                place = self.table.place(self.first_missing)
                self.table.warnings.append(f"{place}: a value is missing. More will be counted")
        for signal, column in enumerate(self.columns):
            cells = batch.filter(lacking[:, signal]).select(
                pl.col(str(column)).cast(pl.String).str.strip_chars().str.head(30), ROW
            )
            distinct = cells.drop_nulls().unique(str(column), keep="first", maintain_order=True)
            for word, row in distinct.head(4).iter_rows():
                if word and len(self.words[signal]) < 4:
                    self.words[signal].setdefault(word, row)
        if self.rows >= _ENOUGH:
            self._refuse_text()

    def note_untimed(self, batch: pl.DataFrame, timed: np.ndarray, column: int) -> None:
        at = int(timed.argmin())
        if not self.untimed:
            self.first_untimed = batch[ROW][at], batch[str(column)][at] or "", column
        self.untimed += int((~timed).sum())
        if self.untimed >= _ENOUGH:
            self._refuse_untimed(self.rows + int(timed.sum()))

    def summary(self) -> Iterator[str]:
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
        for name, every, blank in zip(self.signals, self.every, self.blank, strict=True):
            read = self.rows - blank
            if self.rows and not read:
                yield f"{self.table.source}: '{name}' has no reading at all"
            elif not self.sparse and read < 0.9 * (self.rows // every):
                yield (
                    f"{self.table.source}: '{name}' has {counted(read, 'reading')}, where "
                    f"'every: {every}' would give {self.rows // every:,}"
                )
        if self.untimed:
            row, text, _ = self.first_untimed
            rows = counted(self.untimed, "row")
            yield f"{place(row)}: left out {rows} from here on with no time, such as '{text}'"
        if self.others:
            yield f"{self.table.source}: left out {counted(self.others, 'row')} with other tags"

    def _refuse_untimed(self, timed: int) -> None:
        if self.untimed > timed:
            row, text, column = self.first_untimed
            raise DataError(
                f"{self.table.place(row)}: '{text}' in column "
                f"{self.table.label(column)} is not a time. Give --time-format "
                "PATTERN, another column with --time COLUMN, or --time none"
            )

    def _refuse_text(self) -> None:
        """A column mostly of unknown text is a mistake, and would leave the detector blind."""
        for signal, words in enumerate(self.words):
            strange = [word for word in words if not MISSING.fullmatch(word)]
            numeric = [word for word in strange if any(map(str.isdigit, word))]
            lacking, cells = self.missing[signal], self.rows - self.blank[signal]
            if (strange and lacking == cells) or (numeric and 2 * lacking > cells):
                word = (numeric or strange)[0]
                raise DataError(
                    f"{self.table.place(words[word])}: column "
                    f"{self.table.label(self.columns[signal])} holds text such as "
                    f"'{word}'. Save plain numbers, or give --map {self.signals[signal]}=COLUMN"
                )
