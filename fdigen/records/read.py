"""Reads a recording as rows in the order of a spec's signals."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdigen.errors import DataError
from fdigen.records.columns import wanted_names
from fdigen.records.formats import open_table, source_name
from fdigen.records.labels import by_sample
from fdigen.records.options import STANDARD_INPUT, ReadOptions
from fdigen.records.resample import Grid
from fdigen.records.rows import RowReader, Rows
from fdigen.records.table import BATCH
from fdigen.records.timeline import Timeline, timeline_summary
from fdigen.records.times import TimeKind
from fdigen.records.uneven import Order, Uneven
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

DataPath = str | os.PathLike[str]
Options = ReadOptions | Mapping[str, str] | None
# Consecutive samples and their times, a bounded number at a time.
Samples = Iterator[tuple[Floats, Floats | None]]
DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".parquet", ".xlsx", ".xls", ".ods", ".npy"}
DATA_SUFFIXES |= {".npz", ".mat", ".gz", ".bz2", ".xz", ".lvm", ".tdms", ".mf4", ".mdf"}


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
class WholeFile:
    name: str
    rows: Floats
    times: Floats | None
    time_kind: TimeKind
    warnings: tuple[str, ...]
    asset: str | None = None
    # By sample, if `options.truth` names their column. A healthy sample's is empty.
    labels: np.ndarray | None = None


def read_recording(path: DataPath, spec: Spec, options: Options = None) -> WholeFile:
    """A whole file. `options` may be just a mapping from signal to column."""
    (recording,) = read_recordings(path, spec, replace(_options(options), by=None))
    return recording


def read_recordings(path: DataPath, spec: Spec, options: Options = None) -> list[WholeFile]:
    """A whole file, as one recording for each asset of the column `options.by`."""
    warnings: list[str] = []
    assets: dict[str | None, list[Chunk]] = {}
    labelled: dict[str | None, list[tuple[Any, Any]]] = {}

    def note(asset: str | None, part: Rows) -> None:
        if part.labels is not None:
            labelled.setdefault(asset, []).append((part.labels, part.times))

    for chunks in read_rounds(path, spec, options, warnings.append, note):
        for chunk in chunks:
            assets.setdefault(chunk.asset, []).append(chunk)
    recordings = []
    for asset, chunks in (assets or {None: [Chunk(np.empty((0, len(spec.signals))))]}).items():
        times = [chunk.times for chunk in chunks if chunk.times is not None]
        rows = np.concatenate([chunk.rows for chunk in chunks])
        timing = np.concatenate(times) if times else None, chunks[0].time_kind
        labels = None
        if asset in labelled:
            texts, moments = zip(*labelled[asset], strict=True)
            labels = np.concatenate(texts)
            if timing[0] is not None:
                labels = by_sample(labels, np.concatenate(moments), timing[0], timing[1])
        name = source_name(path)
        recordings.append(WholeFile(name, rows, *timing, tuple(warnings), asset, labels))
    return recordings


def read_chunks(
    path: DataPath, spec: Spec, options: Options, warn: Callable[[str], None]
) -> Iterator[Chunk]:
    """A bounded number of rows at a time. Warnings that count things come at the end."""
    for chunks in read_rounds(path, spec, options, warn):
        yield from chunks


def read_rounds(
    path: DataPath,
    spec: Spec,
    options: Options,
    warn: Callable[[str], None],
    note: Callable[[str | None, Rows], None] = lambda asset, part: None,
) -> Iterator[list[Chunk]]:
    """As `read_chunks`, in lists that hold no asset twice and so can be worked on at once.

    `note` is shown the file's own rows, before they become samples.
    """
    options = _options(options)
    with open_table(path, wanted_names(spec, options), options) as table:
        reader = RowReader(table, spec, options)
        timelines: dict[str | None, Timeline] = {}
        uneven = None
        if options.resamples:
            uneven = Uneven(table, Grid.of(spec), partial(_disorder, path, spec, options))

        def place(asset: str | None, row: int) -> str:
            return table.place(row) + ("" if asset is None else f": asset '{asset}'")

        def samples(asset: str | None, part: Rows) -> Samples:
            note(asset, part)
            if table.channels and part.labels is not None:
                # A channel of labels has times of its own, which are no samples.
                part = part.at(part.read)
                if not len(part.values):
                    return iter(())
            if uneven:
                return uneven.fill(asset, part, reader.kind)
            if part.times is None:
                return iter([(part.values, None)])
            if asset not in timelines:
                timelines[asset] = Timeline(spec.sample_time, partial(place, asset))
            return timelines[asset].fill(part.values, part.times, part.lines, reader.kind)

        for parts, share in reader:
            yield from _rounds({a: samples(a, part) for a, part in parts}, reader.kind, share)
            while table.warnings:
                warn(table.warnings.pop(0))
        for timeline in timelines.values():
            timeline.finish()
        summary = [*reader.summary(), *timeline_summary(timelines.values(), table.place)]
        if uneven:
            rest = {asset: resampler.rows() for asset, (resampler, _) in uneven.assets.items()}
            yield from _rounds(rest, reader.kind, None if table.live else 1.0)
            summary += uneven.summary()
    for warning in (*table.warnings, *summary):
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


def _rounds(
    assets: Mapping[str | None, Samples], kind: TimeKind, share: float | None
) -> Iterator[list[Chunk]]:
    """Gaps can make an asset's rows into many chunks."""
    waiting = collections.deque(assets.items())
    while waiting:
        chunks, size = list[Chunk](), 0
        for _ in range(len(waiting)):
            if size > 10 * BATCH:
                break
            asset, source = waiting.popleft()
            if found := next(source, None):
                chunks.append(Chunk(*found, kind, asset, share))
                waiting.append((asset, source))
                size += len(found[0])
        if chunks:
            yield chunks


def _disorder(path: DataPath, spec: Spec, options: ReadOptions) -> dict[str | None, float]:
    orders: dict[str | None, Order] = collections.defaultdict(Order)
    with open_table(path, wanted_names(spec, options), options) as table:
        reader = RowReader(table, spec, options)
        for parts, _ in reader:
            for asset, part in parts:
                assert part.times is not None
                orders[asset].take(part.times, reader.kind)
    return {asset: order.slack for asset, order in orders.items()}
