"""Feeds a file's readings to a resampler for each asset, and says what became of them."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from fdigen.errors import DataError
from fdigen.records.resample import ALIGNED_OVER, Grid, Resampler, new_counts
from fdigen.records.rows import Rows
from fdigen.records.table import Table, counted
from fdigen.records.timeline import refuse_jump
from fdigen.records.times import TimeKind, past_midnight
from fdigen.scalar.matrix import Floats

# A file with fewer values than this is sorted whole. Of a longer one, the disorder is measured.
SORTED_WHOLE = 1_000_000

_OTHER_UNIT = "If the times are not seconds, give --time-format UNIT"


class Order:
    """How far one asset's times fall behind the latest before them."""

    def __init__(self) -> None:
        self.previous, self.latest, self.slack = np.nan, -np.inf, 0.0

    def take(self, times: Floats, kind: TimeKind) -> Floats:
        if kind == "clock":
            times = past_midnight(np.concatenate([[self.previous], times]))[1:]
        latest = np.maximum(np.maximum.accumulate(times), self.latest)
        self.previous, self.latest = times[-1], latest[-1]
        self.slack = max(self.slack, float((latest - times).max()))
        return times


class Uneven:
    """`measure` reads the file through once more, and gives each asset's `Order.slack`."""

    def __init__(
        self, table: Table, grid: Grid, measure: Callable[[], Mapping[str | None, float]]
    ) -> None:
        self.table, self.grid, self.measure = table, grid, measure
        self.counts = new_counts(grid)
        self.assets: dict[str | None, tuple[Resampler, Order]] = {}
        self._slacks: Mapping[str | None, float] | None = {} if table.live else None
        self._previous: dict[tuple[str | None, int], float] = {}
        self._backwards = self._first_backwards = 0

    def fill(
        self, asset: str | None, part: Rows, kind: TimeKind
    ) -> Iterator[tuple[Floats, Floats]]:
        assert part.times is not None
        if asset not in self.assets:
            self.assets[asset] = Resampler(self.grid, self.counts), Order()
        resampler, order = self.assets[asset]
        before = order.latest
        times = order.take(part.times, kind)
        self._check_jumps(times, before, part.lines, kind)
        for signal in range(len(self.grid.names)):
            if (read := ~part.blank[:, signal]).any():
                resampler.add(signal, times[read], part.values[read, signal])
                self._check_order((asset, signal), times[read], part.lines[read])
        if self._slacks is None and self.counts.readings > SORTED_WHOLE:
            self._slacks = self.measure()
        if self._slacks is not None:
            until = order.latest - self._slacks.get(asset, 0.0)
            aligning = resampler.origin is None and not self.table.live
            if not aligning or until > resampler.span()[0] + ALIGNED_OVER * self.grid.period:
                yield from resampler.rows(until)

    def summary(self) -> Iterator[str]:
        counts, grid, source = self.counts, self.grid, self.table.source
        if self._backwards:
            yield (
                f"{self.table.place(self._first_backwards)}: a signal's time goes back "
                f"{counted(self._backwards, 'time')} from here on. The readings are sorted"
            )
        if counts.repeated:
            yield (
                f"{source}: at {counted(counts.repeated, 'time')}, a signal has another "
                "reading, which replaces the first. If these are several assets, give --by COLUMN"
            )
        if counts.late:
            yield f"{source}: {counted(counts.late, 'reading')} came after their sample was tested"
        if not counts.samples:
            return
        crowd = counts.readings / counts.samples / len(grid.names)
        if counts.samples == 1 and crowd >= 10:
            raise DataError(f"{source}: all the readings fall on one sample. {_OTHER_UNIT}")
        parts = [
            f"{source}: resampled {counted(counts.readings, 'reading')} to "
            f"{counted(counts.samples, 'sample')} of {grid.period:g} s"
        ]
        for verb, direct in (("Averaged", False), ("Held", True)):
            inputs = [i for i in range(grid.outputs.start) if (i in grid.direct) == direct]
            parts += [f"{verb}: {', '.join(grid.names[i] for i in inputs)}"] * bool(inputs)
        shares = {i: counts.used[i] / counts.samples for i in grid.outputs}
        offset = float(counts.offsets / max(counts.used.sum(), 1)) ** 0.5 * grid.period
        parts.append(
            "Samples with a reading: "
            + ", ".join(f"{grid.names[i]} {100 * share:.3g}%" for i, share in shares.items())
            + f", typically {offset:.2g} s from the sample's time" * (offset > 1e-3 * grid.period)
        )
        for i, share in shares.items():
            if 0 < share < 0.6 and grid.readings[i].every == 1:
                parts.append(f"If {grid.names[i]} is slow, give it 'every: {round(1 / share)}'")
        yield ". ".join(parts + [_OTHER_UNIT] * bool(crowd > 50 or max(shares.values()) < 0.02))

    def _check_jumps(self, times: Floats, before: float, lines: np.ndarray, kind: TimeKind) -> None:
        """Sorted, so that a wrong time is found wherever it stands."""
        order = np.argsort(times, kind="stable")
        ordered, rows = times[order], lines[order]
        if before > -np.inf and not ordered[0] <= before <= ordered[-1]:
            at = int(np.searchsorted(ordered, before))
            ordered, rows = np.insert(ordered, at, before), np.insert(rows, at, rows[at - bool(at)])
        refuse_jump(ordered, self.grid.period, kind, lambda at: self.table.place(rows[at]))
        if np.abs(ordered[[0, -1]]).max() * np.finfo(float).eps > self.grid.period / 4:
            raise DataError(
                f"{self.table.place(rows[0])}: the time {ordered[0]:g} s is too large to resolve "
                "a sample. If the times are not seconds, give --time-format UNIT"
            )

    def _check_order(self, key: tuple[str | None, int], times: Floats, lines: np.ndarray) -> None:
        back = np.diff(times, prepend=self._previous.get(key, -np.inf)) < 0
        self._previous[key] = times[-1]
        if back.any():
            self._backwards += int(back.sum())
            self._first_backwards = self._first_backwards or int(lines[back.argmax()])
