"""Reads a column of labels as text, and gives each sample the label of its rows."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.times import TimeKind, past_midnight
from fdigen.scalar.matrix import Floats


def fault_labels(cells: pl.Series, healthy: Sequence[str], place: str) -> np.ndarray:
    """Each cell's text, which is empty where it means healthy, in any case or spelling."""
    if cells.dtype.is_nested() or cells.dtype.is_temporal():
        raise DataError(f"{place}: --truth: the column holds {cells.dtype}, not text or numbers")
    texts = cells.cast(pl.String).str.strip_chars().fill_null("")
    # NaN is how a column of numbers leaves a cell empty.
    words = pl.Series(["", "0", "false", "nan", *(word.strip() for word in healthy)])
    well = _meaning(texts).is_in(_meaning(words).to_list())
    return np.where(well.to_numpy(), "", texts.str.replace(r"^(-?\d+)\.0+$", "$1").to_numpy())


def _meaning(texts: pl.Series) -> pl.Series:
    numbers = texts.str.replace(",", ".").cast(pl.Float64, strict=False)
    spelt = numbers.cast(pl.String).replace("-0.0", "0.0")
    return spelt.zip_with(numbers.is_not_null(), texts).str.to_lowercase()


def by_sample(labels: np.ndarray, times: Floats, grid: Floats, kind: TimeKind) -> np.ndarray:
    """A row belongs to the nearest sample, and its label holds until the next row.

    Of a sample's rows, one with a fault counts, so that no short incident is lost. A row whose
    label is None says nothing.
    """
    times = past_midnight(times) if kind == "clock" else times
    order = np.argsort(times, kind="stable")
    # A channel of labels may start before the readings, and go on after them.
    step = grid[1] - grid[0] if len(grid) > 1 else np.inf
    order = order[np.not_equal(labels[order], np.array(None)) & (times[order] < grid[-1] + step)]
    labels, times = labels[order], times[order]
    cells = np.searchsorted((grid[1:] + grid[:-1]) / 2, times, "right")
    held = np.append("", labels)[np.searchsorted(cells, np.arange(len(grid)), "right")]
    faulty = (labels != "") & (times > grid[0] - step)
    held[cells[faulty]] = labels[faulty]
    return held
