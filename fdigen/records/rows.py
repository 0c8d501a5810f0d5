"""Turns a table's batches of cells into rows of numbers, with their times and assets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.cells import Numbers, blank, is_value
from fdigen.records.columns import choose, known_as
from fdigen.records.labels import fault_labels
from fdigen.records.options import NO_TIME, ReadOptions
from fdigen.records.table import BATCH, ROW, Batch, Table
from fdigen.records.tags import Tags
from fdigen.records.tally import Tally
from fdigen.records.times import TimeKind, Times
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

# Enough rows to show which of several time columns is the fine one.
_TRIAL = 12


class Rows(NamedTuple):
    """A `blank` cell has no reading. Any other NaN is a bad one. `lines` are the file's."""

    values: Floats
    blank: np.ndarray
    times: Floats | None
    lines: np.ndarray
    labels: np.ndarray | None = None

    @property
    def read(self) -> np.ndarray:
        """Which rows hold a reading of any signal."""
        return np.asarray(~self.blank.all(axis=1))

    def at(self, which: slice | np.ndarray) -> "Rows":
        times = None if self.times is None else self.times[which]
        labels = None if self.labels is None else self.labels[which]
        return Rows(self.values[which], self.blank[which], times, self.lines[which], labels)


class RowReader:
    def __init__(self, table: Table, spec: Spec, options: ReadOptions) -> None:
        self.table, self.period, self.options = table, spec.sample_time, options
        self.columns = choose(table, spec, options)
        self.numbers = Numbers(table, options.decimal)
        self.tally = Tally(table, spec, self.columns.signals, options.resamples)
        self.times: Times | None = None
        self.tags = None
        if self.columns.tag is not None:
            self.tags = Tags(table, self.columns.tag, known_as(spec, options))
        if self.columns.times:
            self.times = Times(table, self.columns.times[0], options.time_format, self.numbers)
        elif options.time_format or options.resamples:
            option = "--time-format" if options.time_format else "resampling needs times"
            raise DataError(f"{table.source}: {option}: name the time column with --time")

    @property
    def kind(self) -> TimeKind:
        return self.times.kind if self.times else "seconds"

    def __iter__(self) -> Iterator[tuple[list[tuple[str | None, Rows]], float | None]]:
        """Each batch by asset, and the share of the file that is done."""
        batches = self.table.batches(self.columns.used)
        if self.columns.asset is not None and not self.table.live:
            # Long enough that each of many assets has rows that are worth a job.
            batches = _merged(batches, 5 * BATCH, 5 * BATCH)
        elif self.columns.times[1:]:
            batches = _merged(batches, _TRIAL, 0)
        for number, (batch, share) in enumerate(batches):
            if not number and self.columns.times[1:]:
                self._choose_time(batch)
            yield self._parts(batch), share

    def summary(self) -> Iterator[str]:
        if self.tags:
            self.tags.finish()
        yield from self.tally.summary()
        if not self.times and self.tally.rows and (self.options.time or "").lower() != NO_TIME:
            yield (
                f"{self.table.source}: there is no time column, so the rows are taken to be "
                f"{self.period:g} s apart. Name one with --time COLUMN, or give --time none"
            )

    def _parts(self, batch: pl.DataFrame) -> list[tuple[str | None, Rows]]:
        first = self.columns.signals[0]
        name, cells = self.table.names[first], batch[str(first)]
        if name and not is_value(name) and cells.dtype == pl.String:
            # Logs that were joined end to end repeat their header.
            batch = batch.filter(cells.str.strip_chars().ne_missing(name))
        if self.tags:
            tagged = self.tags.signals(batch)
            ours = np.asarray(tagged.any(axis=1))
            self.tally.others += int((~ours).sum())
            batch, tagged = batch.filter(ours), tagged[ours]
        if batch.is_empty():
            return []
        columns = self.columns.signals
        numbers = {column: self.numbers(batch, column) for column in set(columns)}
        values = np.column_stack([numbers[column] for column in columns])
        if self.tags:
            values[(blanks := ~tagged)] = np.nan
        else:
            blanks = np.isnan(values)
            for signal in np.flatnonzero(blanks.any(axis=0)):
                blanks[:, signal] &= blank(batch[str(columns[signal])])
        rows = Rows(
            values, blanks, self.times(batch) if self.times else None, batch[ROW].to_numpy()
        )
        if self.columns.truth is not None:
            cells = batch[str(self.columns.truth)]
            labels = fault_labels(cells, self.options.healthy, self.table.source)
            labels[cells.is_null().to_numpy() & self.table.channels] = None
            rows = rows._replace(labels=labels)
        if self.times and rows.times is not None and not (timed := np.isfinite(rows.times)).all():
            self.tally.note_untimed(batch, timed, self.times.columns[0])
            batch, rows = batch.filter(timed), rows.at(timed)
        if batch.is_empty():
            return []
        if self.table.channels and rows.labels is not None:
            read = rows.read
            self.tally.note(batch.filter(read), rows.values[read], rows.blank[read])
        else:
            self.tally.note(batch, rows.values, rows.blank)
        return [(asset, rows.at(at)) for asset, at in self._assets(batch)]

    def _assets(self, batch: pl.DataFrame) -> list[tuple[str | None, slice | np.ndarray]]:
        if self.columns.asset is None:
            return [(None, slice(None))]
        names = batch[str(self.columns.asset)].cast(pl.String).str.strip_chars().fill_null("")
        if (nameless := names == "").any():
            raise DataError(
                f"{self.table.place(batch[ROW][nameless.arg_true()[0]])}: this row names no asset "
                f"in column {self.table.label(self.columns.asset)}. Fill it in, or remove the row"
            )
        groups = (
            names.to_frame("asset").with_row_index().group_by("asset", maintain_order=True).all()
        )
        return [(name, at.to_numpy()) for name, at in zip(*groups, strict=True)]

    def _choose_time(self, batch: pl.DataFrame) -> None:
        """The likeliest column, unless it is too coarse and a finer one keeps the same time."""
        quiet, form = replace(self.table, warnings=[]), self.options.time_format

        def distinct(columns: tuple[int, ...]) -> Floats:
            try:
                times = Times(quiet, columns, form, Numbers(quiet, self.options.decimal))(batch)
            except DataError:
                return np.empty(0)
            return np.unique(times[np.isfinite(times)])

        coarse, *others = map(distinct, self.columns.times)
        tick = np.diff(coarse).min() if len(coarse) > 1 else np.inf
        for columns, fine in zip(self.columns.times[1:], others, strict=True):
            if len(fine) <= max(len(coarse), 1):
                continue
            fits = abs(np.median(np.diff(fine)) / self.period - 1) < 0.25
            agrees = len(coarse) < 2 or abs(np.ptp(fine) - np.ptp(coarse)) <= 1.5 * tick
            if agrees and (fits or (self.options.resamples and len(coarse) > 1)):
                self.times = Times(self.table, columns, form, self.numbers)
                return


def _merged(batches: Iterator[Batch], first: int, later: int) -> Iterator[Batch]:
    """Batches of at least so many rows."""
    held: list[pl.DataFrame] = []
    size = first
    for batch, share in batches:
        held.append(batch)
        if sum(map(len, held)) >= size:
            yield pl.concat(held, how="vertical_relaxed"), share
            held, size = [], later
    if held:
        yield pl.concat(held, how="vertical_relaxed"), share
