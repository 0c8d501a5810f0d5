"""Checks a recording's times against the spec's period, and fills its gaps."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from fdigen.errors import DataError
from fdigen.records.table import BATCH, counted
from fdigen.records.times import TimeKind, past_midnight, shown
from fdigen.scalar.matrix import Floats

LONGEST_GAP = 10_000_000
PERIOD_TOLERANCE = 0.02
# The period is judged over this many steps at a time, so that a change of rate is found too.
_STRETCH = 200
# A row this many periods late has skipped a sample. Rows are late more often than early.
_LATE = 0.65
_HISTORY = 9
# So many rows, and this share of the rest, may repeat a time or go back.
STRAYS, STRAY_SHARE = 3, 0.01


class Timeline:
    """Counts steps from row to row, so that a slightly slow clock never adds up to a gap."""

    def __init__(self, period: float, place: Callable[[int], str]) -> None:
        self.period, self.place = period, place
        self.gaps = self.skipped = self.first_gap = 0
        self.rows = self.strays = self.first_stray = 0
        self._stray_error = ""
        self._times, self._samples = np.empty(0), np.empty(0, dtype=np.int64)
        self._steps, self._lines, self._judged = np.empty(0), np.empty(0, dtype=np.int64), False

    def fill(
        self, rows: Floats, times: Floats, lines: np.ndarray, kind: TimeKind
    ) -> Iterator[tuple[Floats, Floats]]:
        """Rows and their times, with a row of NaN for each sample that was skipped."""
        known = len(self._times)
        times = np.concatenate([self._times, times])
        if kind == "clock":
            times = past_midnight(times)
        lines = np.concatenate([np.zeros(known, dtype=np.int64), lines])
        self.rows += len(rows)
        if (np.diff(times) <= 0).any():
            kept = self._without_strays(times, lines, kind)
            rows, times, lines = rows[kept[known:]], times[kept], lines[kept]
            if not len(rows):
                return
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
        if 10 * self.strays > self.rows:
            raise DataError(self._stray_error)
        if len(self._steps) and (not self._judged or len(self._steps) >= _STRETCH // 4):
            self._judge(self._steps[None], self._lines[:1])

    def _without_strays(self, times: Floats, lines: np.ndarray, kind: TimeKind) -> np.ndarray:
        # One time far ahead must not make strays of all the rows after it.
        ahead = np.zeros(len(times), dtype=bool)
        ahead[1:-2] = (times[1:-2] > times[3:]) & (times[:-3] < times[2:-1])
        ahead[1:-2] &= (times[2:-1] < times[3:]) & (lines[1:-2] > 0)
        latest = np.maximum.accumulate(np.where(ahead, -np.inf, times))
        kept = np.diff(latest, prepend=-np.inf) > 0
        self.strays += int((~kept).sum())
        self.first_stray = self.first_stray or int(lines[kept.argmin()])
        at = int(np.argmax(np.diff(times) <= 0))
        before, after = shown(times[at], kind), shown(times[at + 1], kind)
        cause = f"{after} repeats" if before == after else f"goes back from {before} to {after}"
        self._stray_error = self._stray_error or (
            f"{self.place(lines[at + 1])}: the time {cause}. Times must rise from row to row. If "
            "the table holds several assets, give --by COLUMN; to sort the rows and put them on "
            "the spec's grid, --resample; to ignore times, --time none"
        )
        if self.strays > STRAYS + STRAY_SHARE * self.rows:
            raise DataError(self._stray_error)
        return kept

    def _number(self, times: Floats, lines: np.ndarray, kind: TimeKind) -> np.ndarray:
        steps, new = np.diff(times) / self.period, max(len(self._times) - 1, 0)
        self._check_period(steps[new:], lines[new + 1 :])
        refuse_jump(times, self.period, kind, lambda at: self.place(lines[at]))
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
                f"sample_time is {self.period:g} s. Set 'sample_time' to match, or give "
                "--resample. If the times are not seconds, give --time-format UNIT; to ignore "
                "them, --time none"
            )


def refuse_jump(times: Floats, period: float, kind: TimeKind, place: Callable[[int], str]) -> None:
    if (far := np.diff(times) > LONGEST_GAP * period).any():
        at = int(far.argmax())
        raise DataError(
            f"{place(at + 1)}: the time jumps from {shown(times[at], kind)} to "
            f"{shown(times[at + 1], kind)}, over the limit of {LONGEST_GAP:,} samples of "
            f"{period:g} s. Correct the time or 'sample_time', or split the file here"
        )


def timeline_summary(lines: Collection[Timeline], place: Callable[[int], str]) -> Iterator[str]:
    if strays := sum(line.strays for line in lines):
        row = min(line.first_stray for line in lines if line.strays)
        rows = counted(strays, "row")
        yield f"{place(row)}: left out {rows} from here on whose time repeats or is out of order"
    if gaps := sum(line.gaps for line in lines):
        row = min(line.first_gap for line in lines if line.gaps)
        skipped = counted(sum(line.skipped for line in lines), "missing sample")
        yield f"{place(row)}: {counted(gaps, 'gap')} in time from here on, read as {skipped}"
