"""Writes a table a chunk at a time, in the format that its name asks for."""

import contextlib
import gzip
import itertools
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from fdigen.errors import OutputError, quoted
from fdigen.host.files import replacing

STANDARD_OUTPUT = "-"
SHEET_ROWS = 1_048_575
# What a spreadsheet would run as a formula, also after spaces that it trims.
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": ",", ".dat": ",", "": ","}


class Write(Protocol):
    def __call__(self, frame: pl.DataFrame, part: int = 0) -> None:
        """Parts may be written at once, a thread each. The file has them in order."""


@contextlib.contextmanager
def table_writer(path: Path, empty: pl.DataFrame, parts: int = 1) -> Iterator[Write]:
    """The file appears whole or not at all. `empty` gives the columns if no row comes."""
    packed = path.suffix.lower() == ".gz"
    suffix = Path(path.stem if packed else path).suffix.lower()
    if packed and suffix in _WRITERS:
        raise OutputError(f"{path}: only text can be packed. Leave out the '.gz'")
    suffix = "" if packed and suffix not in _SEPARATORS else suffix
    if suffix not in _SEPARATORS and suffix not in _WRITERS:
        choices = quoted([".csv", ".tsv", ".csv.gz", *_WRITERS], "or")
        raise OutputError(f"{path}: cannot write '{suffix}' files. End the name in {choices}")
    with contextlib.ExitStack() as stack:
        send: Callable[[str], None] = _to_standard_output
        target = path
        if str(path) != STANDARD_OUTPUT:
            target = stack.enter_context(replacing(path))
            if suffix in _SEPARATORS:
                file: Any = stack.enter_context(open(target, "wb"))
                if packed:
                    file = stack.enter_context(gzip.GzipFile(path.name, "wb", fileobj=file))
                send = partial(_to_file, file)
        text = _TextWriter(send, _SEPARATORS.get(suffix, ","))
        if suffix in _SEPARATORS and parts == 1:
            yield text
            text(empty)
            return
        # Beside the output, as the temporary folder may be in memory.
        beside = target.parent if target.is_file() else None
        folder = tempfile.TemporaryDirectory(prefix=".fdigen-", dir=beside)
        spool = _Spool(Path(stack.enter_context(folder)), empty)
        yield spool
        if suffix in _SEPARATORS:
            for scan in spool.scans():
                text(scan.collect())
        else:
            try:
                _WRITERS[suffix](pl.concat(spool.scans()), target)
            except (OutputError, pl.exceptions.PolarsError) as error:
                raise OutputError(f"{path}: cannot write: {error}") from None


def _to_file(file: Any, text: str) -> None:
    file.write(text.encode())
    file.flush()


def _to_standard_output(text: str) -> None:
    """In UTF-8, as in a file, whatever the terminal's code page and line endings."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        _to_file(sys.stdout.buffer, text)
    else:
        sys.stdout.write(text)


class _TextWriter:
    def __init__(self, send: Callable[[str], object], separator: str) -> None:
        self.send, self.separator, self.started = send, separator, False

    def __call__(self, frame: pl.DataFrame, part: int = 0) -> None:
        safe = frame.with_columns(
            pl.col(pl.String)
            .str.replace(_FORMULA, "'$1")
            # A spreadsheet in another locale splits at semicolons, whatever the file means.
            .str.replace_all(r"([;\t])(\s*[=+\-@])", "$1'$2"),
            pl.col(pl.Boolean).cast(pl.Int8),
            pl.col(pl.Float64).fill_nan(None),
        )
        self.send(safe.write_csv(include_header=not self.started, separator=self.separator))
        self.started = True


class _Spool:
    """Keeps chunks on disk until their order is known."""

    def __init__(self, folder: Path, empty: pl.DataFrame) -> None:
        self.folder, self.empty, self.counter = folder, empty, itertools.count()
        self.files: dict[tuple[int, int], pl.Schema] = {}

    def __call__(self, frame: pl.DataFrame, part: int = 0) -> None:
        key = part, next(self.counter)
        frame.write_parquet(self._path(key), compression="lz4", statistics=False)
        self.files[key] = frame.schema

    def scans(self) -> list[pl.LazyFrame]:
        """With the same columns in all: one recording may have dates, and another no times."""
        if not self.files:
            return [self.empty.lazy()]
        schemas = sorted(self.files.values(), key=len, reverse=True)
        kinds = {name: {s[name] for s in schemas if name in s} for name in schemas[0]}
        common = {
            name: found.pop() if len(found) == 1 else pl.String for name, found in kinds.items()
        }
        return [
            pl.scan_parquet(self._path(key), glob=False, hive_partitioning=False).select(
                (pl.col(name) if name in schema else pl.lit(None)).cast(kind).alias(name)
                for name, kind in common.items()
            )
            for key, schema in sorted(self.files.items())
        ]

    def _path(self, key: tuple[int, int]) -> Path:
        return self.folder / f"{key[1]}.parquet"


def _write_workbook(table: pl.LazyFrame, path: Path) -> None:
    import xlsxwriter

    frame = table.head(SHEET_ROWS + 1).collect()
    if frame.height > SHEET_ROWS:
        raise OutputError(f"a sheet holds at most {SHEET_ROWS:,} rows. Choose .csv or .parquet")
    frame = frame.with_columns(
        pl.col(pl.Float64).fill_nan(None), pl.col(pl.Datetime).dt.replace_time_zone(None)
    ).cast({pl.Time: pl.String})
    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    options |= {"constant_memory": True}
    with xlsxwriter.Workbook(
        path, options | {"default_date_format": "yyyy-mm-dd hh:mm:ss"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.set_column(0, frame.width - 1, 19)
        for at, row in enumerate(itertools.chain([frame.columns], frame.iter_rows())):
            for column, cell in enumerate(row):
                # Plain `write` takes '{=...}' for a formula, whatever the options say.
                write = sheet.write_string if isinstance(cell, str) else sheet.write
                if write(at, column, cell):
                    raise OutputError("a cell holds at most 32,767 characters. Choose .csv")


def _arrays(table: pl.LazyFrame) -> dict[str, np.ndarray]:
    return {
        column.name: column.to_numpy()
        if column.dtype.is_numeric() or column.dtype == pl.Boolean
        else column.cast(pl.String).fill_null("").to_numpy().astype(str)
        for column in table.collect()
    }


def _write_npy(table: pl.LazyFrame, path: Path) -> None:
    arrays = _arrays(table)
    fields = np.dtype([(name, array.dtype) for name, array in arrays.items()])
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays(list(arrays.values()), dtype=fields))


def _write_npz(table: pl.LazyFrame, path: Path) -> None:
    # Not `savez`, whose own parameter 'file' is the name of one of our columns.
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in _arrays(table).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, array)


def _write_matlab(table: pl.LazyFrame, path: Path) -> None:
    from scipy.io import savemat

    arrays = _arrays(table)
    if bad := [name for name in arrays if not (name.isascii() and name[0].isalpha())]:
        raise OutputError(f"MATLAB cannot name a variable {quoted(bad)}. Choose another format")
    with path.open("wb") as file:
        savemat(file, arrays, oned_as="column")


_WRITERS: dict[str, Callable[[pl.LazyFrame, Path], object]] = {
    ".parquet": lambda table, path: table.sink_parquet(path),
    ".xlsx": _write_workbook,
    ".npy": _write_npy,
    ".npz": _write_npz,
    ".mat": _write_matlab,
}
