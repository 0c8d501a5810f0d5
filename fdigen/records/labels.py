"""Reads a column of labels as text, and gives each sample the label of its rows."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.times import TimeKind, past_midnight
from fdigen.scalar.matrix import Floats

# An empty cell, a zero however it is spelt, or false.
_HEALTHY = r"(?i)^(?:|[-+]?(?:0+[.,]?0*|[.,]0+)(?:e[-+]?\d+)?|false)$"


def fault_labels(cells: pl.Series, healthy: Sequence[str], place: str) -> np.ndarray:
    """Each cell's text, which is empty where it means healthy."""
    if cells.dtype.is_nested() or cells.dtype.is_temporal():
        raise DataError(f"{place}: --truth: the column holds {cells.dtype}, not text or numbers")
    if cells.dtype.is_float():
        cells = cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    texts = cells.cast(pl.String).str.strip_chars().fill_null("")
    words = [word.strip() for word in healthy]
    # A whole number is the same label with '.0', and so is true in any case.
    plain = texts.str.replace(r"^(-?\d+)\.0+$", "$1").str.replace("(?i)^true$", "true")
    words += [word.lower() for word in words if word.lower() == "true"]
    words += [word.removesuffix(".0") for word in words if word[:-2].isdecimal()]
    well = texts.str.contains(_HEALTHY) | texts.is_in(words) | plain.is_in(words)
    return np.where(well.to_numpy(), "", texts.to_numpy())


def by_sample(labels: np.ndarray, times: Floats, grid: Floats, kind: TimeKind) -> np.ndarray:
    """A row belongs to the nearest sample, and its label holds until the next row.

    Of a sample's rows, one with a fault counts, so that no short incident is lost. A row whose
    label is None says nothing.
    """
    times = past_midnight(times) if kind == "clock" else times
    order = np.argsort(times, kind="stable")
    order = order[np.not_equal(labels[order], np.array(None))]
    labels, cells = (
        labels[order],
        np.searchsorted((grid[1:] + grid[:-1]) / 2, times[order], "right"),
    )
    held = np.append("", labels)[np.searchsorted(cells, np.arange(len(grid)), "right")]
    held[cells[labels != ""]] = labels[labels != ""]
    return held
