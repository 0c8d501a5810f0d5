"""Puts readings at any times on the spec's grid, for files and live plants alike.

Sample k owns the readings within half a period of its time. An output takes the nearest of them
as it is, since a mean or an interpolation would not have the noise that the spec states. An input
keeps its value from one reading to the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fdigen.model.build import build_plant
from fdigen.model.plant import signal_lags
from fdigen.records.table import BATCH
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Reading, Spec

# The grid is aligned with the outputs' readings in this many first periods.
ALIGNED_OVER = 200
# In periods: readings this close count as simultaneous.
_TOGETHER = 0.05
# Past this many waiting readings of a signal, only so many are kept for each period.
_CROWD, _PER_PERIOD = 20_000, 1000


@dataclass(frozen=True)
class Grid:
    """What resampling needs of a spec. Signals are in the spec's order, with the outputs last."""

    period: float
    names: tuple[str, ...]
    readings: tuple[Reading, ...]
    outputs: range
    # Inputs that outputs follow at once, which must be those of the outputs' moment.
    direct: frozenset[int]

    @classmethod
    def of(cls, spec: Spec) -> "Grid":
        names = spec.signals
        outputs = range(len(names) - len(spec.outputs), len(names))
        used = signal_lags(*build_plant(spec).outputs) if outputs.start else {}
        direct = frozenset(i for i in range(outputs.start) if names[i] in used)
        return cls(spec.sample_time, names, tuple(map(spec.reading, names)), outputs, direct)

    @property
    def slowest(self) -> int:
        return max(reading.every for reading in self.readings)


class Series(NamedTuple):
    """A signal's readings. A NaN value is a bad reading."""

    times: Floats
    values: Floats


@dataclass
class Counts:
    """`used` is by signal. `repeated` readings gave another value for the same time."""

    used: np.ndarray
    readings: int = 0
    samples: int = 0
    late: int = 0
    repeated: int = 0
    # The outputs' summed squared distance from their samples, in periods.
    offsets: float = 0.0


@dataclass
class Resampler:
    """Readings may be added in any order. They wait until `rows` is told that no earlier come."""

    grid: Grid
    counts: Counts
    # The time of sample 0, and the next sample to give.
    origin: float | None = None
    sample: int = 0
    # The two latest samples with any reading.
    _heard: tuple[int, int] = (-2, -1)
    _waiting: list[list[Series]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._waiting = [[Series(np.empty(0), np.empty(0))] for _ in self.grid.names]

    @property
    def waiting(self) -> int:
        return sum(len(part.times) for parts in self._waiting for part in parts)

    @property
    def closed(self) -> float:
        """Readings before this time come too late."""
        if self.origin is None:
            return -np.inf
        return self.origin + (self.sample - 0.5) * self.grid.period

    def add(self, signal: int, times: Floats, values: Floats) -> None:
        low, high = self.grid.readings[signal].range or (-np.inf, np.inf)
        possible = (signal in self.grid.outputs) | ((values >= low) & (values <= high))
        values = np.where(np.isfinite(values) & possible, values, np.nan)
        self.counts.readings += len(times)
        # A late input still tells what to hold from now on.
        self.counts.late += int(np.count_nonzero(times < self.closed))
        self._waiting[signal].append(Series(times, values))

    def thin(self) -> None:
        """Bounds the memory that a flood of readings takes within a period."""
        for signal, parts in enumerate(self._waiting):
            if len(parts) > 50 or sum(len(part.times) for part in parts) > _CROWD:
                times, values = self._sorted(signal)
                if len(times) > _CROWD:
                    slices = np.floor(times * (_PER_PERIOD / self.grid.period))
                    last = np.diff(slices, append=np.inf) > 0
                    self._waiting[signal] = [Series(times[last], values[last])]

    def span(self) -> tuple[float, float]:
        """The earliest and the latest time that is waiting."""
        parts = [part.times for parts in self._waiting for part in parts if len(part.times)]
        return min(map(np.min, parts), default=np.inf), max(map(np.max, parts), default=-np.inf)

    def rows(self, until: float = np.inf) -> Iterator[tuple[Floats, Floats]]:
        """The samples that no reading from `until` on can change, and their times."""
        period, (first, last) = self.grid.period, self.span()
        if first > last or until < max(first + period, self.closed + 2 * period):
            return
        series = [self._sorted(signal) for signal in range(len(self.grid.names))]
        if self.origin is None:
            self.origin = _origin([series[i] for i in self.grid.outputs], first, period)
        placed = [Series(self._position(times), values) for times, values in series]
        # An input's mean runs up to the next sample, whose readings must all be there.
        end = int(min(_cell(self._position(until)) - 1, _cell(self._position(last)) + 1))
        while self.sample < end:
            samples = np.arange(self.sample, min(self.sample + BATCH, end))
            rows = self._rows(placed, samples)
            self.sample += len(samples)
            self.counts.samples += len(samples)
            yield rows, self.origin + samples * period
        for signal, (times, values) in enumerate(series):
            done = int(np.searchsorted(placed[signal].times, self.sample - 0.5))
            keep = slice(max(done - (signal not in self.grid.outputs), 0), None)
            self._waiting[signal] = [Series(times[keep].copy(), values[keep].copy())]

    def save(self) -> dict[str, Any]:
        series = map(self._sorted, range(len(self.grid.names)))
        waiting = [
            [times.tolist(), [None if np.isnan(value) else value for value in values.tolist()]]
            for times, values in series
        ]
        place = {"origin": self.origin, "sample": self.sample, "heard": self._heard}
        return place | {"waiting": waiting}

    def load(self, saved: dict[str, Any]) -> None:
        self.origin = None if saved["origin"] is None else float(saved["origin"])
        self.sample, (earlier, later) = int(saved["sample"]), map(int, saved["heard"])
        self._heard = earlier, later
        for parts, both in zip(self._waiting, saved["waiting"], strict=True):
            parts.append(Series(*np.array(both, dtype=float).reshape(2, -1)))
        if not np.isfinite([self.origin or 0, *(self.span() if self.waiting else ())]).all():
            raise ValueError("a time is impossible")

    def _position(self, times: Any) -> Any:
        """In periods from sample 0, without the last digits' noise."""
        return np.round((times - self.origin) / self.grid.period, 6)

    def _sorted(self, signal: int) -> Series:
        """Of several readings at one time, the last stands."""
        parts = self._waiting[signal]
        if len(parts) > 1:
            times, values = map(np.concatenate, zip(*parts, strict=True))
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
            last = np.diff(times, append=np.inf) > 0
            self.counts.repeated += int(np.sum(~last[:-1] & (np.abs(np.diff(values)) > 0)))
            parts[:] = [Series(times[last], values[last])]
        return parts[0]

    def _rows(self, placed: list[Series], samples: np.ndarray) -> Floats:
        grid, first, count = self.grid, int(samples[0]), len(samples)
        # With the sample after, and with each signal's last reading before.
        rows = np.full((count + 1, len(placed)), np.nan)
        moments, heard = np.full(count + 1, np.nan), np.zeros(count + 1, dtype=bool)
        near = []
        for times, values in placed:
            low, high = np.searchsorted(times, [first - 0.5, first + count + 0.5])
            heard[_cell(times[low:high]).astype(int) - first] = True
            keep = slice(max(low - 1, 0), high)
            near.append(Series(times[keep] - first, values[keep]))
        for signal in reversed(grid.outputs):
            cells, (times, values) = _nearest(near[signal])
            rows[cells, signal], moments[cells] = values, times
            self.counts.used[signal] += np.count_nonzero(cells < count)
            self.counts.offsets += float(np.sum((times - cells)[cells < count] ** 2))
        moments = np.where(np.isnan(moments), np.arange(count + 1), moments)
        for signal in range(grid.outputs.start):
            if len(near[signal].times):
                on_beat = _on_beat(near[signal].times, moments)
                if signal in grid.direct:
                    rows[:, signal] = _held(near[signal], on_beat, moments)
                else:
                    rows[:count, signal] = _mean(
                        near[signal], on_beat, count, grid.readings[signal]
                    )
        rows = rows[:count]
        rows[self._silent(samples, heard[:count])] = np.nan
        return rows

    def _silent(self, samples: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """Where nothing at all was read for twice as long as before, the inputs are unknown."""
        marks = np.concatenate([self._heard, samples[heard]])
        self._heard = int(marks[-2]), int(marks[-1])
        at = np.searchsorted(marks, samples, side="right") - 1
        usual = np.maximum(marks[at] - marks[at - 1], self.grid.slowest)
        return samples - marks[at] >= 2 * usual


def new_counts(grid: Grid) -> Counts:
    return Counts(np.zeros(len(grid.names), dtype=np.int64))


def _cell(positions: Any) -> Any:
    return np.floor(positions + 0.5)


def _origin(outputs: list[Series], first: float, period: float) -> float:
    """The time near `first` from which the grid runs closest to the outputs' readings."""
    early = [times[times < first + ALIGNED_OVER * period] for times, _ in outputs]
    turns = [np.exp(2j * np.pi * (times - first) / period) for times in early if len(times)]
    # Readings that are fast, or at random times, favour no phase.
    beats = [t.mean() for t in turns if abs(t.mean()) > min(0.9, 2.5 / np.sqrt(len(t)))]
    start = min((float(times[0]) for times in early if len(times)), default=first)
    if beats:
        best = first + float(np.angle(sum(beats))) / (2 * np.pi) * period
        if abs(((start - best) / period + 0.5) % 1 - 0.5) > 1e-3:
            start = round(best / period * 20) / 20 * period
    return start + float(_cell(round((first - start) / period, 6))) * period


def _nearest(series: Series) -> tuple[np.ndarray, Series]:
    """The samples that have a good reading, and for each the nearest."""
    good = np.isfinite(series.values) & (series.times >= -0.5)
    times, values = series.times[good], series.values[good]
    cells = _cell(times).astype(int)
    order = np.lexsort((np.abs(times - cells), cells))
    best = order[np.diff(cells[order], prepend=-1) > 0]
    return cells[best], Series(times[best], values[best])


def _on_beat(times: Floats, moments: Floats) -> np.ndarray:
    """An input that is read once a sample, or along with the outputs, belongs to that sample.

    Its jitter is the logger's, and must not smear a step over two samples.
    """
    cells = _cell(times).astype(int)
    steps = np.diff(cells, prepend=cells[0] - 1, append=cells[-1] + 1)
    together = np.abs(times - moments[np.maximum(cells, 0)]) <= _TOGETHER
    return (cells >= 0) & (steps[1:] > 0) & ((steps[:-1] == 1) | (together & (steps[:-1] > 0)))


def _held(series: Series, on_beat: np.ndarray, moments: Floats) -> Floats:
    times = np.where(on_beat, moments[np.maximum(_cell(series.times), 0).astype(int)], series.times)
    at = np.searchsorted(times, moments, side="right")
    padded = np.concatenate([[-np.inf], times, [np.inf]])
    at += padded[at + 1] - moments < np.minimum(moments - padded[at], _TOGETHER)
    return np.concatenate([[np.nan], series.values])[at]


def _mean(series: Series, on_beat: np.ndarray, count: int, reading: Reading) -> Floats:
    """Over the time from each sample to the next, as far as the input is known."""
    times = np.where(on_beat, _cell(series.times), series.times)
    edges = np.union1d(np.arange(count + 1.0), times[(times > 0) & (times < count)])
    values = np.concatenate([[np.nan], series.values])[np.searchsorted(times, edges[:-1], "right")]
    good = np.isfinite(values)
    cells, values, lengths = edges[:-1].astype(int)[good], values[good], np.diff(edges)[good]
    # Measured from the sample's first value, so that a constant is exact and an angle can wrap.
    opens, means = np.diff(cells, prepend=-1) > 0, np.full(count, np.nan)
    means[cells[opens]] = values[opens]
    with np.errstate(all="ignore"):
        moves = values - means[cells]
        if turn := reading.period:
            moves -= turn * np.round(moves / turn)
        means += np.bincount(cells, moves * lengths, count) / np.bincount(cells, lengths, count)
        if turn and reading.range:
            means += turn * (means < reading.range[0]) - turn * (means > reading.range[1])
    return means
