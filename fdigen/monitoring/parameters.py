"""Values of a spec's tunable parameters: for all assets alike, and from a table by asset."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath

import polars as pl

from fdigen.errors import DataError, quoted, suggestion
from fdigen.records.cells import Numbers, blank
from fdigen.records.columns import alike, bare, squeezed
from fdigen.records.formats import open_table
from fdigen.records.options import ReadOptions
from fdigen.records.table import ROW
from fdigen.spec.types import Spec

Values = dict[str, float]
# macOS stores an accent apart from its letter.
_composed = partial(unicodedata.normalize, "NFC")


@dataclass(frozen=True)
class Parameters:
    """A value of the `table` wins over a `common` one, and that over the spec's."""

    common: Values = field(default_factory=dict)
    table: Mapping[str, Values] | None = None
    source: str = ""

    def of(self, file: str, asset: str | None) -> Values:
        """A file with no assets in it goes by its path, its name, or that without suffixes."""
        if self.table is None:
            return self.common
        name = PurePath(file).name
        keys = [file, name, PurePath(name).stem, name.partition(".")[0]]
        namesakes = [key for key in self.table if PurePath(key).name == name]
        keys += namesakes * (len(namesakes) == 1)
        for key in map(_composed, keys if asset is None else [asset]):
            if key in self.table:
                return self.common | self.table[key]
        # The spec's values would give this asset false events, or hide its faults.
        near = suggestion(asset or name, self.table)
        raise DataError(
            f"{self.source}: no row is for '{asset or file}'. {near} "
            "A row of empty cells keeps the spec's values"
        )


def assigned(spec: Spec, pairs: Iterable[str]) -> Values:
    values = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        try:
            value = float(text)
        except ValueError:
            raise DataError(f"--set: write NAME=NUMBER, not '{pair}'") from None
        if name in values:
            raise DataError(f"--set: '{name}' is given twice")
        values[name] = _checked(spec, name, value, "--set")
    return values


def parameter_table(path: str, spec: Spec, options: ReadOptions) -> dict[str, Values]:
    """One column names the asset: `options.by`, or the first that is no parameter."""
    wanted = set(map(squeezed, (*spec.tunable, *map(str, spec.parameters))))
    keyed = ReadOptions(by="1", encoding=options.encoding)
    with open_table(path, wanted, keyed) as table:
        names = [_parameter(name, spec) for name in table.names]
        others = [j for j, name in enumerate(names) if name not in spec.tunable]
        key = next((j for j in others if names[j] == options.by), others[0] if others else 0)
        columns = {j: name for j, name in enumerate(names) if j != key}
        if not columns or names[key] in spec.tunable or not all(columns.values()):
            raise DataError(
                f"{path}: the table needs a header, a column that names the asset, and a "
                f"column for each parameter to set: {quoted(spec.tunable, 'or')}"
            )
        for name in columns.values():
            _checked(spec, name, None, path)
        if len(set(columns.values())) < len(columns):
            raise DataError(f"{path}: two columns have the same name")
        numbers, rows = Numbers(table, options.decimal), dict[str, Values]()
        for batch, _ in table.batches(range(len(names))):
            cells = {j: (numbers(batch, j), blank(batch[str(j)])) for j in columns}
            for at, text in enumerate(batch[str(key)].cast(pl.String).fill_null("")):
                place = table.place(batch[ROW][at])
                # Without the apostrophe that keeps a spreadsheet from running a name.
                asset = re.sub(r"(^|[;\t])'(?=\s*[-=+@＝＋－＠])", r"\1", _composed(text)).strip()
                if not asset or asset in rows:
                    cause = f"'{asset}' has a row already" if asset else "this row names no asset"
                    raise DataError(f"{place}: {cause}")
                rows[asset] = {
                    name: _checked(spec, name, float(cells[j][0][at]), place)
                    for j, name in columns.items()
                    if not cells[j][1][at]
                }
    return rows


def _parameter(column: str, spec: Spec) -> str:
    hits = alike(spec.tunable, bare(column))
    return spec.tunable[hits[0]] if len(hits) == 1 else column


def _checked(spec: Spec, name: str, value: float | None, place: str) -> float:
    if name not in spec.tunable:
        known = name in map(str, spec.parameters) or not spec.tunable
        mend = f"Declare it as {name}: {{value: ..., tunable: true}}"
        raise DataError(
            f"{place}: '{name}' is not a tunable parameter. "
            + (mend if known else suggestion(name, spec.tunable))
        )
    low, high = spec.parameter_ranges.get(name, (-math.inf, math.inf))
    if value is not None and not math.isfinite(value):
        raise DataError(f"{place}: '{name}' must be a finite number")
    if value is not None and not low <= value <= high:
        raise DataError(f"{place}: '{name}' is {value:g}, outside its range [{low:g}, {high:g}]")
    return value or 0.0
