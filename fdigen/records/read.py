"""Reads a recording as rows in the order of a spec's signals."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.cells import Numbers
from fdigen.records.columns import Columns, choose, wanted_names
from fdigen.records.formats import open_table, source_name
from fdigen.records.options import STANDARD_INPUT, ReadOptions
from fdigen.records.table import BATCH, ROW, Batch, Table
from fdigen.records.tally import Tally
from fdigen.records.timeline import Timeline
from fdigen.records.times import TimeKind, Times
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

DataPath = str | os.PathLike[str]
Options = ReadOptions | Mapping[str, str] | None
DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".parquet", ".xlsx", ".xls", ".ods", ".npy"}
DATA_SUFFIXES |= {".npz", ".mat", ".gz", ".bz2", ".xz"}


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples of one asset. Missing ones, gaps too, are NaN. Times are in seconds."""

    rows: Floats
    times: Floats | None = None
    time_kind: TimeKind = "seconds"
    asset: str | None = None
    # The share of the file that has been read, where its size is known.
    share: float | None = None


@dataclass(frozen=True)
class Recording:
    name: str
    rows: Floats
    times: Floats | None
    time_kind: TimeKind
    warnings: tuple[str, ...]
    asset: str | None = None


def read_recording(path: DataPath, spec: Spec, options: Options = None) -> Recording:
    """A whole file. `options` may be just a mapping from signal to column."""
    (recording,) = read_recordings(path, spec, replace(_options(options), by=None))
    return recording


def read_recordings(path: DataPath, spec: Spec, options: Options = None) -> list[Recording]:
    """A whole file, as one recording for each asset of the column `options.by`."""
    warnings: list[str] = []
    assets: dict[str | None, list[Chunk]] = {}
    for chunk in read_chunks(path, spec, options, warnings.append):
        assets.setdefault(chunk.asset, []).append(chunk)
    recordings = []
    for asset, chunks in (assets or {None: [Chunk(np.empty((0, len(spec.signals))))]}).items():
        times = [chunk.times for chunk in chunks if chunk.times is not None]
        rows = np.concatenate([chunk.rows for chunk in chunks])
        timing = np.concatenate(times) if times else None, chunks[0].time_kind
        recordings.append(Recording(source_name(path), rows, *timing, tuple(warnings), asset))
    return recordings


def read_chunks(
    path: DataPath, spec: Spec, options: Options, warn: Callable[[str], None]
) -> Iterator[Chunk]:
    """A bounded number of rows at a time. Warnings that count things come at the end."""
    for chunks in read_rounds(path, spec, options, warn):
        yield from chunks


def read_rounds(
    path: DataPath, spec: Spec, options: Options, warn: Callable[[str], None]
) -> Iterator[list[Chunk]]:
    """As `read_chunks`, in lists that hold no asset twice and so can be worked on at once."""
    options = _options(options)
    with open_table(path, wanted_names(spec.signals, options), options) as table:
        reader = _Reader(table, spec, options)
        batches = table.batches(reader.columns.used)
        if options.by is not None and not table.live:
            batches = _merged(batches, 5 * BATCH)
        for batch, share in batches:
            yield from reader.rounds(batch, share)
            while table.warnings:
                warn(table.warnings.pop(0))
        for timeline in reader.timelines.values():
            timeline.finish()
    for warning in (*table.warnings, *reader.tally.summary(reader.timelines.values())):
        warn(warning)


def data_files(paths: Iterable[DataPath]) -> list[str]:
    """A folder stands for the data files in it. Every file must exist before any work starts."""
    files: list[str] = []
    for path in (os.fspath(path) for path in paths):
        if path != STANDARD_INPUT and os.path.isdir(path):
            inside = [p for p in sorted(Path(path).iterdir()) if p.suffix.lower() in DATA_SUFFIXES]
            if not (inside := [p for p in inside if not p.name.startswith((".", "~$"))]):
                raise DataError(f"{path}: the folder holds no data file")
            files += map(str, inside)
        elif path == STANDARD_INPUT or os.path.exists(path):
            files.append(path)
        else:
            raise DataError(f"{path}: there is no such file")
    return list(dict.fromkeys(files))


def _options(options: Options) -> ReadOptions:
    if isinstance(options, ReadOptions):
        return options
    return ReadOptions({signal: str(column) for signal, column in (options or {}).items()})


def _merged(batches: Iterator[Batch], size: int) -> Iterator[Batch]:
    """Longer batches, so that each of many assets has enough rows to be worth a job."""
    held: list[pl.DataFrame] = []
    for batch, share in batches:
        held.append(batch)
        if sum(map(len, held)) >= size:
            yield pl.concat(held, how="vertical_relaxed"), share
            held = []
    if held:
        yield pl.concat(held, how="vertical_relaxed"), 1.0


class _Reader:
    def __init__(self, table: Table, spec: Spec, options: ReadOptions) -> None:
        self.table, self.period = table, spec.sample_time
        self.columns: Columns = choose(table, spec.signals, options)
        self.numbers = Numbers(table, options.decimal)
        time = self.columns.time
        self.times = Times(table, time, options.time_format, self.numbers) if time else None
        if options.time_format and not time:
            raise DataError(f"{table.source}: --time-format: name the time column with --time")
        self.tally = Tally(table, spec.signals, self.columns)
        self.timelines: dict[str | None, Timeline] = {}

    def rounds(self, batch: pl.DataFrame, share: float | None) -> Iterator[list[Chunk]]:
        first = self.columns.signals[0]
        if self.table.names[first] and batch[str(first)].dtype == pl.String:
            # Logs that were joined end to end repeat their header.
            batch = batch.filter(
                batch[str(first)].str.strip_chars().ne_missing(self.table.names[first])
            )
        if batch.is_empty():
            return
        rows = np.column_stack([self.numbers(batch, column) for column in self.columns.signals])
        times = self.times(batch) if self.times else None
        if times is not None and not (timed := np.isfinite(times)).all():
            self.tally.note_untimed(batch, timed)
            batch, rows, times = batch.filter(timed), rows[timed], times[timed]
        if batch.is_empty():
            return
        self.tally.note(batch, rows)
        lines = batch[ROW].to_numpy()
        waiting = [
            self._chunks(asset, rows[at], None if times is None else times[at], lines[at], share)
            for asset, at in self._assets(batch)
        ]
        # Gaps can make an asset's rows into many chunks.
        while waiting:
            chunks, going, size = list[Chunk](), list[Iterator[Chunk]](), 0
            for position, source in enumerate(waiting):
                if size > 10 * BATCH:
                    going = waiting[position:] + going
                    break
                if chunk := next(source, None):
                    chunks.append(chunk)
                    going.append(source)
                    size += len(chunk.rows)
            waiting = going
            if chunks:
                yield chunks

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

    def _chunks(
        self,
        asset: str | None,
        rows: Floats,
        times: Floats | None,
        lines: np.ndarray,
        share: float | None,
    ) -> Iterator[Chunk]:
        if times is None or self.times is None:
            yield Chunk(rows, asset=asset, share=share)
            return
        if asset not in self.timelines:
            self.timelines[asset] = Timeline(self.period, partial(self._place, asset))
        for filled in self.timelines[asset].fill(rows, times, lines, self.times.kind):
            yield Chunk(*filled, self.times.kind, asset, share)

    def _place(self, asset: str | None, row: int) -> str:
        return self.table.place(row) + ("" if asset is None else f": asset '{asset}'")
