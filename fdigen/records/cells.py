"""Turns cells into numbers, however a locale or a historian spells them."""

import re

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.table import ROW, Table
from fdigen.scalar.matrix import Floats

NUMBER = re.compile(
    r"[-+−–]?(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:[.,'’ \xa0\u202f]\d{3})+(?:[.,]\d*)?)"
    r"(?:[eEdD][-+−]?\d+)?"
)
_CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AaPp][Mm])?(?:\s?(?:Z|UTC|[-+]\d\d(?::?\d\d)?))?"
_DAY = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
DATE = re.compile(rf"(?:{_DAY})(?:(?:T|,?\s+){_CLOCK})?|{_CLOCK}")
MISSING = re.compile(
    r"|-+|\?|[-+]?(?:nan|inf)|n/?a|null|none|bad.*|no data|i/o timeout|#n/?[av]|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
_SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0", "wahr": "1", "falsch": "0"}
# Spellings that only one decimal mark explains: '1,234' could be either.
_PROOF = (
    r"^[-+]?(?:\d*{0}(?:\d{{0,2}}|\d{{4,}}|\d+e.*)|(?:0?|\d{{4,}}){0}\d+|[\d{1}]+{1}\d+{0}\d*)$"
)
_PROOFS = {",": _PROOF.format(",", "[.]"), ".": _PROOF.format("[.]", ",")}


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell))


def blank(cells: pl.Series) -> np.ndarray:
    """Where a table leaves room for no reading, unlike a word that calls a reading bad."""
    words = cells.cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")
    return words.is_in(["", "nan", "na", "null", "none", "-"]).to_numpy()


class Numbers:
    """Remembers the file's decimal mark, once a cell has shown it."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise DataError(f"--decimal: give '.' or ',', not '{decimal}'")
        self.table, self.given, self.mark = table, decimal, decimal

    def __call__(self, batch: pl.DataFrame, column: int) -> Floats:
        """NaN where a cell holds no number."""
        cells = batch[str(column)]
        if not (cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null)):
            if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
                raise DataError(
                    f"{self.table.source}: column {self.table.label(column)} holds "
                    f"{cells.dtype}, not numbers. Choose another with --map"
                )
            cells = self._parsed(batch, column, cells.cast(pl.String))
        return np.asarray(cells.cast(pl.Float64).to_numpy())

    def _parsed(self, batch: pl.DataFrame, column: int, cells: pl.Series) -> pl.Series:
        plain = cells
        if self.mark == ",":  # a point may then mark thousands, so it must not parse here
            plain = cells.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
        plain = plain.cast(pl.Float64, strict=False)
        if plain.null_count() == cells.null_count():
            return plain
        cells = _tidied(cells)
        mark = self._mark(batch, column, cells)
        group = "." if mark == "," else ","
        grouped = cells.str.contains(rf"^[-+]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{mark}]\d*)?$")
        cells = cells.str.replace_all(group, "", literal=True).zip_with(grouped, cells)
        return cells.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)

    def _mark(self, batch: pl.DataFrame, column: int, cells: pl.Series) -> str:
        if self.given:
            return self.given
        commas = cells.str.contains(r"^[-+]?[\d.]*,[\d,.]+(?:e.*)?$")
        if not commas.any():
            if self.mark != "," or cells.str.contains(_PROOFS["."]).any():
                return "."
            doubtful = cells.str.contains(r"^[-+]?\d+\.\d{3}$")
            if not doubtful.any():
                return ","
        else:
            others = [_tidied(other) for other in batch if other.dtype == pl.String]
            for evidence in ([cells], [] if self.mark else others):
                votes = {m: sum(c.str.contains(_PROOFS[m]).sum() for c in evidence) for m in ".,"}
                if votes["."] != votes[","]:
                    self.mark = max(votes, key=lambda mark: votes[mark])
                    break
            # Semicolons are what spreadsheets use where the comma is taken.
            self.mark = self.mark or ("," if self.table.separator == ";" else None)
            if self.mark:
                return self.mark
            doubtful = commas
        at = doubtful.arg_true()[0]
        raise DataError(
            f"{self.table.place(batch[ROW][at])}: '{cells[at]}' in column "
            f"{self.table.label(column)} could be a fraction or thousands. Name the decimal mark "
            "with --decimal , or --decimal ."
        )


def _tidied(cells: pl.Series) -> pl.Series:
    cells = cells.str.strip_chars(" \t\xa0\u202f\u200b\ufeff\"'")
    if not cells.str.contains(r"[^-+0-9.,e]").any():
        return cells
    return (
        cells.str.to_lowercase()
        .replace(_SWITCHES)
        .str.replace_many(list("−–－＋．，０１２３４５６７８９"), list("---+.,0123456789"))
        .str.replace_all(r"['’ \xa0\u202f](\d{3})", "$1")
        .str.replace(r"(\d)d([-+]?\d+)$", "${1}e$2")
    )
