"""Opens a data file as a table, by what it holds and not by its name."""

import bz2
import contextlib
import gzip
import itertools
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from fdigen.errors import DataError, FdigenError, quoted, suggestion
from fdigen.records.arrays import numpy_table
from fdigen.records.decoding import Blocks
from fdigen.records.header import SAMPLE_ROWS, find_header, is_comment
from fdigen.records.instruments import mdf_table, tdms_table
from fdigen.records.lvm import SIGNATURE, lvm_table
from fdigen.records.matlab import matlab_table
from fdigen.records.options import STANDARD_INPUT, ReadOptions
from fdigen.records.table import BATCH, ROW, Batch, Table, frame_batches, unreadable, without_totals
from fdigen.records.text import text_table

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def source_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if os.fspath(path) == STANDARD_INPUT else os.fspath(path)


def is_live(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path) == STANDARD_INPUT or Path(path).is_fifo() or Path(path).is_char_device()


@contextlib.contextmanager
def open_table(
    path: str | os.PathLike[str], wanted: set[str], options: ReadOptions
) -> Iterator[Table]:
    source, live = source_name(path), is_live(path)
    try:
        with contextlib.ExitStack() as stack:
            piped = os.fspath(path) == STANDARD_INPUT
            file: Any = sys.stdin.buffer if piped else stack.enter_context(open(path, "rb"))
            head = b"" if live else file.peek(8)
            if not live and (table := _binary(Path(path), head, wanted, options.sheet, stack)):
                yield table
                return
            size = 0 if live else max(os.fstat(file.fileno()).st_size, 1)
            unpack = next((how for magic, how in _PACKED.items() if head.startswith(magic)), None)
            stream = stack.enter_context(unpack(file)) if unpack else file
            blocks = Blocks(stream, source, live, options.encoding)
            texts = iter(blocks)
            start = next(texts, "")
            texts = itertools.chain([start], texts)

            def share() -> float | None:
                return None if live else file.tell() / size

            if start.startswith(SIGNATURE):
                table = lvm_table(texts, source, share)
            else:
                keys = [key for key in (options.by, options.tag, options.truth) if key is not None]
                table = text_table(texts, source, wanted, keys, share)
            yield table
            if blocks.guessed and options.by is not None:
                table.warnings.append(
                    f"{source}: the text is not UTF-8, and is read as cp1252. If the assets' "
                    "names look wrong, give --encoding"
                )
    except (OSError, EOFError, zlib.error, lzma.LZMAError, pl.exceptions.PolarsError) as error:
        raise unreadable(source, error) from None


def _binary(
    path: Path, head: bytes, wanted: set[str], sheet: str | None, stack: contextlib.ExitStack
) -> Table | None:
    try:
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                if all(name.endswith(".npy") for name in archive.namelist()):
                    head = b"\x93NUMPY"
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _workbook(path, wanted, sheet)
        if head.startswith(b"PAR1"):
            return _parquet(path)
        if head.startswith(b"\x93NUMPY"):
            return numpy_table(path, wanted)
        if head.startswith(b"TDSm"):
            return stack.enter_context(tdms_table(path, wanted))
        if head.startswith((b"MDF     ", b"UnFinMF ")):
            return stack.enter_context(mdf_table(path, wanted))
        if path.suffix.lower() == ".mat" or (head.startswith(b"MATLAB ") and b"MAT-file" in head):
            return matlab_table(path, wanted)
    except FdigenError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # each library has its own
        raise unreadable(str(path), error) from None
    return None


def _parquet(path: Path) -> Table:
    # The name is that of one local file: no pattern, and no partitions.
    scan = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
    top, length = scan.head(1).collect(), scan.select(pl.len()).collect().item()

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        chosen = scan.select(pl.nth(column).alias(str(column)) for column in columns)
        for first in range(0, length, 5 * BATCH):
            frame = chosen.slice(first, 5 * BATCH).collect().with_row_index(ROW, first + 1)
            for at in range(0, frame.height, BATCH):
                yield frame.slice(at, BATCH), min(1, (first + at + BATCH) / length)

    first = (
        top.cast({pl.Datetime: pl.String, pl.Time: pl.String}).row(0)
        if length
        else [None] * top.width
    )
    return Table(str(path), [name.strip() for name in top.columns], first, batches)


def _workbook(path: Path, wanted: set[str], sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    if sheet is not None and sheet not in book.sheet_names:
        raise DataError(
            f"{path}: no sheet is called '{sheet}'. {suggestion(sheet, book.sheet_names)}"
        )

    def cells(name: str, count: int | None = None) -> list[list[str]]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)
        return [[_cell_text(cell) for cell in row] for row in rows]

    names = book.sheet_names if sheet is None else [sheet]
    headers = {name: find_header(cells(name, SAMPLE_ROWS), wanted) for name in names}
    ranks = {name: (header.matches, any(header.first)) for name, header in headers.items()}
    best = [name for name in names if ranks[name] == max(ranks.values())]
    header = headers[best[0]]
    if not header.names:
        raise DataError(f"{path}: there is no header and no data")
    if len(best) > 1:
        raise DataError(f"{path}: the data could be in {quoted(best, 'or')}. Choose with --sheet")
    count = len(header.names)
    rows = [
        (at + 1, *row[:count])
        for at, row in enumerate(cells(best[0]))
        if at >= header.start and any(row) and not is_comment(row)
    ]
    schema = {ROW: pl.Int64} | {str(column): pl.String for column in range(count)}
    frame = pl.DataFrame(rows, schema, orient="row")
    table = Table(
        str(path),
        header.names,
        header.first,
        lambda columns: frame_batches(without_totals(frame, table), columns),
        header.units,
    )
    table.warnings += header.warnings(table.place)
    return table


def _cell_text(cell: object) -> str:
    if hasattr(cell, "total_seconds"):
        return str(cell.total_seconds())
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
