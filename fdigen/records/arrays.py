"""Makes a table of named arrays, as NumPy's and MATLAB's files hold them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fdigen.errors import DataError, quoted
from fdigen.records.channels import Channel, channel_table, own_clocks, series, short_names
from fdigen.records.columns import is_time, squeezed
from fdigen.records.table import BATCH, ROW, Batch, Table


class Unread(NamedTuple):
    """Stands for a variable that holds no array. `why` follows its name in a sentence."""

    why: str


def numpy_table(path: Path, wanted: set[str]) -> Table:
    # Never with pickles, which could run code.
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return array_table(str(path), {"": loaded}, wanted)
    with loaded:
        return array_table(str(path), dict(loaded), wanted)


def _members(variables: Mapping[str, Any], group: str = "") -> Iterator[tuple[str, str, Any]]:
    """The fields of structs count as variables."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _members(value, ".".join(filter(None, (group, name))))
        elif isinstance(value, Unread):
            yield group, name, value
        elif isinstance(value, np.ndarray | float | int):
            array = np.asarray(value)
            if array.dtype.kind == "O" and all(isinstance(cell, str) for cell in array.flat):
                array = array.astype(str)
            if array.dtype.kind in "biufcmMUS" and array.ndim <= 2:
                is_vector = 1 in (array.shape if name else array.shape[1:])
                yield group, name, array.reshape(-1) if is_vector else np.atleast_1d(array)


def array_table(source: str, variables: Mapping[str, Any], wanted: set[str]) -> Table:
    members = list(_members(variables))
    names = short_names([member[:2] for member in members], ".", wanted)
    found = {name: member[2] for name, member in zip(names, members, strict=True)}
    unread = {name: value.why for name, value in found.items() if isinstance(value, Unread)}
    arrays = {name: array for name, array in found.items() if name not in unread}
    if not arrays:
        for name, why in unread.items():
            raise DataError(f"{source}: '{name}' {why}")
        raise DataError(
            f"{source}: there is no vector or matrix of numbers. Save a vector for each signal, "
            "or one samples × signals matrix"
        )
    vectors = [member for member in members if getattr(member[2], "ndim", 0) == 1]
    if len({group for group, name, array in vectors if is_time(name) and len(array) > 1}) > 1:
        channels = [Channel(group, name, len(a), a.__getitem__) for group, name, a in vectors]
        channels, clock = own_clocks(channels, wanted)
        return channel_table(source, channels, wanted, ".", clock, unread)

    lengths = {name: len(array) for name, array in arrays.items() if squeezed(name) in wanted}
    if len(set(lengths.values())) > 1:
        raise DataError(
            f"{source}: {quoted(lengths)} must be of one length, but have "
            f"{', '.join(map(str, lengths.values()))} samples"
        )
    length = max(lengths.values() or map(len, arrays.values()))
    for name, array in arrays.items():
        if 1 < len(array) != length:
            unread[name] = f"has {len(array):,} values, and the signals {length:,}"
    arrays = {name: array for name, array in arrays.items() if len(array) == length}
    matrix = len(arrays) == 1 and not lengths and not wanted & set(map(squeezed, unread))
    columns = [
        ("" if matrix else name if array.ndim == 1 else f"{name}{j + 1}", column)
        for name, array in arrays.items()
        for j, column in enumerate([array] if array.ndim == 1 else array.T)
    ]

    def batches(used: Sequence[int]) -> Iterator[Batch]:
        for first in range(0, length, BATCH):
            cells = {str(j): series(source, columns[j][1][first : first + BATCH]) for j in used}
            yield (
                pl.DataFrame(cells).with_row_index(ROW, first + 1),
                min(1, (first + BATCH) / length),
            )

    first = [column[0] if length else None for _, column in columns]
    names = [name for name, _ in columns]
    return Table(source, names, first, batches, matrix=matrix, unread=unread)
