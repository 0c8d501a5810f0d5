"""Writes a detector's verdicts, a row for each sample."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from fdigen.monitoring.monitor import Observer, Step
from fdigen.records.times import time_series
from fdigen.records.write import table_writer

COLUMNS = {
    "sample": pl.Int64,
    "alarm": pl.Boolean,
    "statistic": pl.Float64,
    "fault": pl.String,
    "onset": pl.Int64,
    "magnitude": pl.Float64,
}
# These come last, after the time and the names, so that the released columns keep their places.
MARKS = ("tested", "unexplained", "extrapolated")


@contextlib.contextmanager
def verdict_writer(path: Path, sources: int) -> Iterator[Observer]:
    empty = pl.DataFrame(schema={**COLUMNS, **dict.fromkeys(MARKS, pl.Boolean)})
    with table_writer(path, empty, sources) as write:
        yield lambda step: write(_table(step, sources > 1), step.stream.position)


def _table(step: Step, with_file: bool) -> pl.DataFrame:
    result, chunk = step.result, step.chunk
    faults = pl.repeat(None, len(result), dtype=pl.String, eager=True)
    if len(named := np.flatnonzero(result.fault_index >= 0)):
        faults = faults.scatter(named, result.fault[named].tolist())
    samples = np.arange(step.first, step.first + len(result))
    columns = samples, result.alarm, result.statistic, faults, result.onset, result.magnitude
    frame = pl.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    if chunk.times is not None:
        frame = frame.with_columns(time=time_series(chunk.times, chunk.time_kind))
    names = {"file": step.stream.source if with_file else None, "asset": step.stream.asset}
    frame = frame.with_columns(**{key: pl.lit(name) for key, name in names.items() if name})
    marks = step.tested, result.unexplained, result.extrapolated
    return frame.with_columns(map(pl.Series, MARKS, marks))
