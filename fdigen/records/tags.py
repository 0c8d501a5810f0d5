"""Reads a long table, in which each row names the signal that it has a reading of."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from fdigen.errors import DataError, quoted
from fdigen.records.columns import alike
from fdigen.records.table import Table

# More tags than this are not told apart by likeness, nor listed.
MOST_TAGS = 100_000


class Tags:
    """`wanted` has the tags that each signal may go by, the preferred first."""

    def __init__(self, table: Table, column: int, wanted: Mapping[str, Sequence[str]]) -> None:
        self.table, self.column, self.wanted = table, column, wanted
        self.seen: dict[str, None] = {}
        self.found: dict[str, str] = {}

    def signals(self, batch: pl.DataFrame) -> np.ndarray:
        """For each row and signal, whether the row is a reading of it."""
        tags = batch[str(self.column)].cast(pl.String).str.strip_chars().fill_null("")
        if new := [tag for tag in tags.unique(maintain_order=True) if tag not in self.seen]:
            if len(self.seen) + len(new) > MOST_TAGS:
                raise DataError(
                    f"{self.table.source}: --tag: column {self.table.label(self.column)} has over "
                    f"{MOST_TAGS:,} different cells. Name the column of the signals' names"
                )
            self.seen |= dict.fromkeys(new)
            self._match(new)
        absent = np.zeros(len(tags), dtype=bool)
        return np.column_stack(
            [(tags == self.found[s]).to_numpy() if s in self.found else absent for s in self.wanted]
        )

    def finish(self) -> None:
        if missing := [signal for signal in self.wanted if signal not in self.found]:
            tags = [tag[:60] for tag in self.seen if tag]
            raise DataError(
                f"{self.table.source}: no row has the tag "
                f"{quoted((self.wanted[signal][0] for signal in missing), 'or')}. The tags are "
                f"{quoted(tags[:60])}{' and more' * (len(tags) > 60)}. Say which is which: "
                + " ".join(f"--map {signal}=TAG" for signal in missing)
            )

    def _match(self, new: list[str]) -> None:
        for signal, names in self.wanted.items():
            # A tag that is exactly another signal's is not this one's by likeness.
            others = {own[0] for own in self.wanted.values()} - set(names)
            tags = [tag for tag in (*new, self.found.get(signal)) if tag and tag not in others]
            hits = next(filter(None, (alike(tags, name) for name in names)), [])
            best = {tags[i] for i in hits}
            if len(rivals := best | {self.found.get(signal)} - {None}) > 1:
                raise DataError(
                    f"{self.table.source}: '{signal}' could be the tag "
                    f"{quoted(sorted(map(str, rivals)), 'or')}. Choose with --map {signal}=TAG"
                )
            if best:
                self.found[signal] = best.pop()
