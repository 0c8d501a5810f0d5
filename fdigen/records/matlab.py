"""Reads MAT-files: arrays and structs, tables and timetables, and Modelica's results."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fdigen.host.extras import MissingExtra, optional
from fdigen.records.arrays import Unread, array_table
from fdigen.records.columns import squeezed
from fdigen.records.modelica import modelica_table
from fdigen.records.table import Table

_NUMERIC = {"double", "single", "logical", "struct", ""}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# MATLAB's own classes that hold data. A file has only a handle in such a variable's place.
_READABLE = {"table", "timetable", "datetime", "duration", "string", "categorical"}


def matlab_table(path: Path, wanted: set[str]) -> Table:
    from scipy.io import loadmat, matlab

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        version = matlab.matfile_version(file)[0]
        if version == 0 and "Aclass" in (raw := loadmat(file, chars_as_strings=False)):
            return modelica_table(str(path), raw)
        loaded = _hdf5(path) if version == 2 else _level5(file)
    kinds: set[str] = set()
    variables = _plain(loaded, kinds, "")
    if kinds & _READABLE:
        try:
            matio = optional("matio", "matlab", "that")
            with warnings.catch_warnings(action="ignore"):
                variables = _plain(matio.load_from_mat(path), kinds, "")
        except MissingExtra as error:
            variables = _plain(loaded, kinds, f", and {error}")
        except Exception:  # the other variables may be all that is wanted
            variables = _plain(loaded, kinds, " that is damaged, or of an unknown version")
    for name, value in variables.items():
        # A timetable of one variable may go by its own name.
        if isinstance(value, dict) and len(value) == 2 and squeezed(name) in wanted:
            clock, only = value
            if (
                squeezed(only) not in wanted
                and getattr(value[clock], "dtype", np.dtype(int)).kind in "mM"
            ):
                value[name] = value.pop(only)
    return array_table(str(path), variables, wanted)


class _Object(str):
    """The name of an object's class."""


def _level5(file: Any) -> dict[str, Any]:
    from scipy.io import loadmat, matlab

    variables = loadmat(file, simplify_cells=True)
    # SciPy calls every object 'None', and keeps the last.
    if isinstance(variables.get("None"), matlab.MatlabOpaque):
        del variables["None"]
        for name, single in matlab.varmats_from_mat(file):
            if name == "None":
                found = loadmat(single)[name]
                variables[found["s0"][0].decode()] = found
    return variables


def _hdf5(path: Path) -> dict[str, Any]:
    """Version 7.3 is HDF5, with arrays transposed."""
    import h5py

    def contents(item: Any) -> Any:
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        if kind == "char" or item.attrs.get("MATLAB_empty"):  # which holds its shape
            return None
        if kind not in _NUMERIC or {"MATLAB_object_decode", "MATLAB_sparse"} & set(item.attrs):
            return _Object("sparse matrix" if "MATLAB_sparse" in item.attrs else kind)
        if isinstance(item, h5py.Group):
            own = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
            return {name: contents(item[name]) for name in own if not name.startswith("#")}
        values = np.asarray(item[()]).T
        return (
            values["real"] + 1j * values["imag"]
            if values.dtype.names == ("real", "imag")
            else values
        )

    with h5py.File(path, "r") as file:
        return contents(file)


def _plain(value: Any, kinds: set[str], trouble: str) -> Any:
    """As arrays and mappings. `kinds` gains the classes of the objects that are not."""
    if kind := _class_of(value):
        kinds.add(kind)
        mend = (
            ". Save a table, or plain vectors" if kind not in _READABLE or not trouble else trouble
        )
        return Unread(f"is a MATLAB {kind}{mend}")
    if hasattr(value, "columns"):
        times = {value.index.name or "Time": value.index} if value.index.dtype.kind in "mM" else {}
        return {str(name): np.asarray(column) for name, column in (*times.items(), *value.items())}
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        value = {name: value.flat[0][name] for name in value.dtype.names}
    if isinstance(value, Mapping):
        return {k: _plain(v, kinds, trouble) for k, v in value.items() if k[:2] != "__"}
    if isinstance(value, np.ndarray) and value.dtype.kind == "T":
        return np.array(value.tolist(), dtype=str)
    return np.asarray(value) if hasattr(value, "categories") else value


def _class_of(value: Any) -> str:
    if isinstance(value, _Object):
        return str(value) or "object"
    if hasattr(value, "classname"):
        return str(value.classname)
    if type(value).__name__ == "MatlabOpaque":
        return value["s2"].flat[0].decode()
    return "function" if type(value).__name__ == "MatlabFunction" else ""
