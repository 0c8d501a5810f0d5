"""Recordings, from files or from tables in memory."""

import os
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.kernels.verdict import NOT_TESTED
from fdigen.monitoring.parameters import Parameters
from fdigen.records.labels import fault_labels
from fdigen.records.options import ReadOptions
from fdigen.records.read import Options, data_files, read_recordings
from fdigen.records.times import TimeKind
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec


class Recording(NamedTuple):
    """`rows` are in the order of the spec's signals, with NaN for missing values.

    `parameters` are this asset's own values of tunable ones. `labels` are empty at healthy
    samples. Those that are not `kept` are left out, and their rows are NaN.
    """

    name: str
    rows: Floats
    asset: str | None = None
    parameters: Mapping[str, float] | None = None
    times: Floats | None = None
    time_kind: TimeKind = "seconds"
    labels: np.ndarray | None = None
    kept: np.ndarray | None = None

    @property
    def mask(self) -> np.ndarray:
        return np.ones(len(self.rows), dtype=bool) if self.kept is None else self.kept

    @property
    def healthy(self) -> np.ndarray:
        return self.mask & (True if self.labels is None else self.labels == "")

    def keeping(self, kept: np.ndarray) -> "Recording":
        if kept.all():
            return self
        rows = np.array(self.rows, dtype=float)
        rows[~kept] = np.nan
        return self._replace(rows=rows, kept=kept & self.mask)

    def detector(self, module: ModuleType, threshold: float | None = None, start: int = 0) -> Any:
        """One that starts late has the right `t`, and does not trust the spec's initial states."""
        try:
            detector = module.Detector(threshold, self.parameters)
        except ValueError as error:
            raise DataError(f"{self.name}: {error}") from None
        detector._named["sample"] = start
        return detector

    def run(self, module: ModuleType, threshold: float | None = None, detail: bool = False) -> Any:
        """A new detector takes each stretch that is kept. The other samples are not `valid`."""
        if self.kept is None:
            return self.detector(module, threshold).run(self.rows, detail=detail)
        out, events = None, []
        for start, end in runs_of(self.kept):
            part = self.detector(module, threshold, start).run(self.rows[start:end], detail=detail)
            if out is None:
                out = np.zeros((len(part._out), len(self.rows)))
                # The fault, its onset and its size, and the status.
                out[2:6] = np.array([-1, -1, np.nan, NOT_TESTED])[:, None]
            out[:, start:end] = part._out
            events += [event._replace(end=event.end or end) for event in part.events]
        return module.Result(out, events)


def runs_of(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and exclusive end of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def gather(
    spec: Spec,
    data: Any,
    warn: Callable[[str], None],
    options: Options = None,
    parameters: Parameters | None = None,
) -> list[Recording]:
    """`data` is a path, a table or a `Recording`, or a list of them. A folder is its files."""
    many = isinstance(data, Iterable) and not (_is_path(data) or _is_table(data))
    items = list(data) if many and not isinstance(data, Recording) else [data]
    recordings, seen = [], set()
    for number, item in enumerate(items, 1):
        if isinstance(item, Recording):
            recordings.append(item)
        elif not _is_path(item):
            rows = _rows(spec, item, name := f"table {number}")
            recordings.append(Recording(name, rows, labels=_labels(item, name, len(rows), options)))
        else:
            for file in (file for file in data_files([item]) if file not in seen):
                seen.add(file)
                found = read_recordings(file, spec, options)
                for warning in found[0].warnings:
                    warn(warning)
                for one in found:
                    label = one.name if one.asset is None else f"{one.name} ({one.asset})"
                    own = parameters.of(file, one.asset) if parameters else None
                    known = one.times, one.time_kind, one.labels
                    recordings.append(Recording(label, one.rows, one.asset, own, *known))
    return recordings


def checked_rows(spec: Spec, recording: Recording) -> Floats:
    """A copy, with NaN for all that is not finite."""
    rows = np.array(recording.rows, dtype=float, order="C")
    if rows.ndim != 2 or rows.shape[1] != len(spec.signals):
        raise DataError(
            f"{recording.name}: expected a column for each of {spec.signals}, "
            f"but found the shape {rows.shape}"
        )
    rows[~np.isfinite(rows)] = np.nan
    if not np.isfinite(rows[:, -len(spec.outputs) :]).any():
        raise DataError(f"{recording.name}: it holds no value of any output. Leave it out")
    return rows


def require_valid(spec: Spec, names: Iterable[str], ever: bool) -> None:
    if not ever:
        raise DataError(
            f"{spec.place / 'detector' / 'valid_when'}: it is never true in {', '.join(names)}, so "
            "nothing can be tested. Check it against the signals' values and units"
        )


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _column_names(table: Any) -> list[str] | None:
    if hasattr(table, "columns") or hasattr(table, "keys"):
        return list(table.columns if hasattr(table, "columns") else table.keys())
    names = getattr(getattr(table, "dtype", None), "names", None)
    return list(names) if names else None


def _is_table(item: Any) -> bool:
    return _column_names(item) is not None or getattr(item, "ndim", 3) < 3


def _rows(spec: Spec, table: Any, name: str) -> Floats:
    """A row is a sample. A signal goes by its own name, or else by its `column`."""
    names = _column_names(table)
    if names is None:
        return np.atleast_1d(_numbers(table, name))
    columns = []
    for signal in spec.signals:
        stated = spec.reading(signal).column or signal
        column = signal if signal in names else stated
        if column not in names:
            raise DataError(f"{name}: it has no column '{stated}', only {names[:20]}")
        columns.append(_numbers(table[column], f"{name}: '{column}'"))
    if any(column.ndim != 1 or column.shape != columns[0].shape for column in columns):
        shapes = {s: column.shape for s, column in zip(spec.signals, columns, strict=True)}
        raise DataError(f"{name}: its columns must be of one length, but their shapes are {shapes}")
    return np.column_stack(columns)


def _labels(table: Any, name: str, length: int, options: Options) -> np.ndarray | None:
    if not isinstance(options, ReadOptions) or options.truth is None:
        return None
    if options.truth not in (names := _column_names(table) or []):
        others = f", only {names[:20]}" if names else ". Give a table whose columns have names"
        raise DataError(f"{name}: truth: it has no column '{options.truth}'{others}")
    column = table[options.truth]
    if hasattr(column, "isna"):
        column = column.astype(object).where(column.notna(), None)
    cells = np.asarray(column, dtype=object)
    if cells.shape != (length,):
        raise DataError(f"{name}: '{options.truth}' must have a label for each of {length} rows")
    return fault_labels(pl.Series([*map(_text, cells)], dtype=pl.String), options.healthy, name)


def _text(cell: Any) -> str | None:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return None if cell is None else str(cell)


def _numbers(values: Any, place: str) -> Floats:
    try:
        if hasattr(values, "isna"):  # pandas' own missing value is no number
            return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{place}: expected numbers, but {error}") from None
