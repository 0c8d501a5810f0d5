"""Reads the result of a Modelica simulation, as Dymola and OpenModelica write it.

It is a MAT-file of version 4. For each of its `name`s, `dataInfo` gives a matrix `data_1`,
`data_2`, ... and a column in it, from 1, and negative for the opposite of that column. Matrix 0 is
the time, which is also the first column of each.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.table import ROW, Batch, Table, counted, frame_batches


def modelica_table(source: str, matrices: Mapping[str, np.ndarray]) -> Table:
    kind = _texts(matrices["Aclass"])
    if kind[0] != "Atrajectory":
        raise DataError(f"{source}: this Modelica file is '{kind[0]}', not a simulation's result")
    turned = "binTrans" in kind

    def matrix(name: str) -> np.ndarray:
        return matrices[name].T if turned else matrices[name]

    if "dataInfo" in matrices:
        names, places = _texts(matrix("name")), matrix("dataInfo")[:, :2].astype(int)
        constants, moving = matrix("data_1"), matrix("data_2")
    else:  # version 1.0 has one matrix
        names, moving = _texts(matrix("names")), matrix("data")
        places, constants = np.array([(2, j + 1) for j in range(len(names))]), moving
    widths = np.array([np.inf, constants.shape[1], moving.shape[1]])
    if len(places) != len(names) or (np.abs(places[:, 1]) > widths[places[:, 0]]).any():
        raise DataError(f"{source}: cannot read: its list of variables does not fit its data")
    # An event has a row before it and a row after, at one time. So has the end.
    kept = np.flatnonzero(np.diff(moving[:, 0], append=np.inf))

    def column(variable: int) -> np.ndarray:
        block, at = places[variable]
        if block == 1:
            return np.full(len(kept), np.sign(at) * float(constants[0, abs(at) - 1]))
        return np.sign(at) * moving[kept, abs(at) - 1] if block else moving[kept, 0]

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        cells = {str(j): column(j).astype(float) for j in columns}
        return frame_batches(pl.DataFrame({ROW: kept + 1, **cells}), columns)

    table = Table(source, names, [None] * len(names), batches)
    if events := np.count_nonzero(np.diff(moving[:-1, 0]) == 0):
        table.warnings.append(
            f"{source}: left out {counted(int(events), 'row')} from just before an event, whose "
            "time the next row repeats"
        )
    return table


def _texts(characters: np.ndarray) -> list[str]:
    rows = ("".join(row).rstrip("\0 ") for row in characters.tolist())
    return [row.encode("latin-1", "replace").decode(errors="replace") for row in rows]
