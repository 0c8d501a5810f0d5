"""Reads NumPy and MATLAB files."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fdigen.errors import DataError, quoted
from fdigen.records.columns import squeezed
from fdigen.records.table import BATCH, ROW, Batch, Table


def numpy_table(path: Path, wanted: set[str]) -> Table:
    # Never with pickles, which could run code.
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return _table(str(path), {"": loaded}, wanted)
    with loaded:
        return _table(str(path), dict(loaded), wanted)


def matlab_table(path: Path, wanted: set[str]) -> Table:
    from scipy.io import loadmat, matlab

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 2:
            return _table(str(path), _hdf5(path), wanted)
        variables = loadmat(file, simplify_cells=True)
    return _table(str(path), {k: v for k, v in variables.items() if k[:2] != "__"}, wanted)


def _hdf5(path: Path) -> dict[str, Any]:
    """Version 7.3 is HDF5, with arrays transposed."""
    import h5py

    def contents(group: Any) -> dict[str, Any]:
        return {
            name: contents(item) if isinstance(item, h5py.Group) else item[()].T
            for name, item in group.items()
            if not name.startswith("#") and item.attrs.get("MATLAB_class") != b"char"
        }

    with h5py.File(path, "r") as file:
        return contents(file)


def _arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The fields of structs count as variables."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _arrays(value, f"{prefix}{name}." if name else "")
        elif isinstance(value, np.ndarray | float | int):
            array = np.asarray(value)
            if array.dtype.kind == "O" and all(isinstance(cell, str) for cell in array.flat):
                array = array.astype(str)
            if array.dtype.kind in "biufcmMUS" and array.ndim <= 2:
                yield (
                    prefix + name,
                    array.reshape(-1) if 1 in array.shape[1:] else np.atleast_1d(array),
                )


def _table(source: str, variables: Mapping[str, Any], wanted: set[str]) -> Table:
    arrays = dict(_arrays(variables))
    if not arrays:
        raise DataError(
            f"{source}: there is no vector or matrix of numbers. Save a vector for each signal, "
            "or one samples × signals matrix. From MATLAB, save a table with writetable"
        )
    fields = [name.rpartition(".")[2] for name in arrays]
    arrays = {
        field if fields.count(field) == 1 and squeezed(name) not in wanted else name: array
        for field, (name, array) in zip(fields, arrays.items(), strict=True)
    }
    arrays = {k: a[0] if k and a.ndim == 2 and len(a) == 1 else a for k, a in arrays.items()}
    lengths = {name: len(array) for name, array in arrays.items() if squeezed(name) in wanted}
    if len(set(lengths.values())) > 1:
        raise DataError(
            f"{source}: {quoted(lengths)} must be of one length, but have "
            f"{', '.join(map(str, lengths.values()))} samples"
        )
    length = max(lengths.values() or map(len, arrays.values()))
    arrays = {name: array for name, array in arrays.items() if len(array) == length}
    matrix = len(arrays) == 1 and not lengths
    columns = [
        ("" if matrix else name if array.ndim == 1 else f"{name}{j + 1}", column)
        for name, array in arrays.items()
        for j, column in enumerate([array] if array.ndim == 1 else array.T)
    ]

    def batches(used: Sequence[int]) -> Iterator[Batch]:
        for first in range(0, length, BATCH):
            cells = {str(j): _series(source, columns[j][1][first : first + BATCH]) for j in used}
            yield (
                pl.DataFrame(cells).with_row_index(ROW, first + 1),
                min(1, (first + BATCH) / length),
            )

    first = [column[0] if length else None for _, column in columns]
    return Table(source, [name for name, _ in columns], first, batches, matrix=matrix)


def _series(source: str, values: np.ndarray) -> pl.Series:
    kind = values.dtype.kind
    if kind == "c":
        raise DataError(f"{source}: a signal holds complex numbers. Save its real part or its size")
    plain = {"M": "datetime64[us]", "m": "timedelta64[us]", "U": str, "S": str, "f": float}
    return pl.Series(np.array(values, dtype=plain.get(kind, np.int64)))  # type: ignore[call-overload]
