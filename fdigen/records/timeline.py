"""Checks a recording's times against the spec's period, and fills its gaps."""

from collections.abc import Callable, Iterator

import numpy as np

from fdigen.errors import DataError
from fdigen.records.table import BATCH
from fdigen.records.times import DAY, TimeKind, shown
from fdigen.scalar.matrix import Floats

LONGEST_GAP = 10_000_000
PERIOD_TOLERANCE = 0.02
# The period is judged over this many steps at a time, so that a change of rate is found too.
_STRETCH = 200
# A row this many periods late has skipped a sample. Rows are late more often than early.
_LATE = 0.65
_HISTORY = 9


class Timeline:
    """Counts steps from row to row, so that a slightly slow clock never adds up to a gap."""

    def __init__(self, period: float, place: Callable[[int], str]) -> None:
        self.period, self.place = period, place
        self.gaps = self.skipped = self.first_gap = 0
        self._times, self._samples = np.empty(0), np.empty(0, dtype=np.int64)
        self._steps, self._lines, self._judged = np.empty(0), np.empty(0, dtype=np.int64), False

    def fill(
        self, rows: Floats, times: Floats, lines: np.ndarray, kind: TimeKind
    ) -> Iterator[tuple[Floats, Floats]]:
        """Rows and their times, with a row of NaN for each sample that was skipped."""
        known = len(self._times)
        times = np.concatenate([self._times, times])
        if kind == "clock":
            times[1:] += DAY * np.cumsum(np.maximum(np.round(-np.diff(times) / DAY), 0))
        lines = np.concatenate([np.zeros(known, dtype=np.int64), lines])
        samples = self._number(times, lines, kind)
        first = samples[known - 1] + 1 if known else 0
        self._times, self._samples = times[-_HISTORY:].copy(), samples[-_HISTORY:].copy()
        if samples[-1] + 1 - first == len(rows):
            yield rows, times[known:]
            return
        for start in range(first, samples[-1] + 1, BATCH):
            wanted = np.arange(start, min(start + BATCH, samples[-1] + 1))
            low, high = np.searchsorted(samples[known:], [start, start + BATCH])
            filled = np.full((len(wanted), rows.shape[1]), np.nan)
            filled[samples[known:][low:high] - start] = rows[low:high]
            yield filled, np.interp(wanted, samples, times)

    def finish(self) -> None:
        if len(self._steps) and (not self._judged or len(self._steps) >= _STRETCH // 4):
            self._judge(self._steps[None], self._lines[:1])

    def _number(self, times: Floats, lines: np.ndarray, kind: TimeKind) -> np.ndarray:
        steps, new = np.diff(times) / self.period, max(len(self._times) - 1, 0)
        if (steps <= 0).any():
            at = int(np.argmax(steps <= 0))
            before, after = shown(times[at], kind), shown(times[at + 1], kind)
            cause = f"{after} repeats" if before == after else f"goes back from {before} to {after}"
            raise DataError(
                f"{self.place(lines[at + 1])}: the time {cause}. Times must rise from row to row. "
                "If the table holds several assets, give --by COLUMN; to ignore times, --time none"
            )
        self._check_period(steps[new:], lines[new + 1 :])
        if (steps > LONGEST_GAP).any():
            at = int(np.argmax(steps > LONGEST_GAP))
            raise DataError(
                f"{self.place(lines[at + 1])}: the time jumps from {shown(times[at], kind)} to "
                f"{shown(times[at + 1], kind)}, over the limit of {LONGEST_GAP:,} samples of "
                f"{self.period:g} s. Correct the time or 'sample_time', or split the file here"
            )
        counts = np.maximum(np.round(steps), 1).astype(np.int64)
        counts[:new] = np.diff(self._samples)
        # Where jitter leaves doubt, measure from several earlier rows and not from the last alone.
        doubtful = (steps > 1.3) & (np.abs(steps - counts) > 0.2)
        for at in (new + np.flatnonzero(doubtful[new:])).tolist():
            earlier = slice(max(at + 1 - _HISTORY, 0), at)
            spans = np.cumsum((steps[earlier] - counts[earlier])[::-1])
            counts[at] = max(1, int(steps[at] + np.median([0.0, *spans]) + 1 - _LATE))
        if len(gaps := new + np.flatnonzero(counts[new:] > 1)):
            self.first_gap = self.first_gap or int(lines[gaps[0] + 1])
            self.gaps += len(gaps)
            self.skipped += int((counts[gaps] - 1).sum())
        return np.cumsum(np.concatenate([self._samples[:1] if len(self._samples) else [0], counts]))

    def _check_period(self, steps: Floats, lines: np.ndarray) -> None:
        steps, lines = np.concatenate([self._steps, steps]), np.concatenate([self._lines, lines])
        whole = len(steps) // _STRETCH * _STRETCH
        if whole:
            self._judge(steps[:whole].reshape(-1, _STRETCH), lines[:whole:_STRETCH])
            self._judged = True
        elif not self._judged and len(steps) >= 10:
            self._judge(steps[None], lines[:1])
        self._steps, self._lines = steps[whole:].copy(), lines[whole:].copy()

    def _judge(self, stretches: Floats, lines: np.ndarray) -> None:
        single = stretches < 1 + _LATE
        count = np.maximum(single.sum(axis=1), 1)
        mean = (stretches * single).sum(axis=1) / count
        spread = np.sqrt(((stretches - mean[:, None]) ** 2 * single).sum(axis=1) / count)
        wrong = np.abs(mean - 1) > PERIOD_TOLERANCE + 4 * spread / np.sqrt(count)
        wrong |= single.mean(axis=1) < 0.1
        if wrong.any():
            at = int(np.argmax(wrong))
            found = float(np.median(stretches[at])) * self.period
            raise DataError(
                f"{self.place(lines[at])}: the rows here are {found:.3g} s apart, but the spec's "
                f"sample_time is {self.period:g} s. Set 'sample_time' to match, or resample. If "
                "the times are not seconds, give --time-format UNIT; to ignore them, --time none"
            )
