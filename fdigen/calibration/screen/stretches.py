"""Finds the stretches of the logs that disagree with the rest, and says where and in what."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fdigen.calibration.fit.ahead import errors_ahead, horizon_for
from fdigen.calibration.fit.likelihood import Likelihood, Mask
from fdigen.calibration.logs import Logs
from fdigen.calibration.result import Stretch
from fdigen.calibration.screen.conditions import Conditions
from fdigen.calibration.screen.scan import (
    RARE,
    STANDS_OUT,
    Peak,
    Scale,
    bar_over,
    peaks_of,
    repetitions,
    scales_of,
)
from fdigen.evaluation.injection import without_gaps
from fdigen.evaluation.recordings import runs_of
from fdigen.records.times import shown
from fdigen.scalar.matrix import Floats

# Large dirt hides small, which shows once that is left out.
PASSES = 3
# Up to this many wild readings in a row are a glitch, which `confirm` rides out.
LONGEST_GLITCH = 5
# Readings agree again if none of so many is rare, and their mean is within a deviation.
CALM = 8
# Past this share of the samples, it is no longer clear which part is the healthy one.
MOST_DIRT = 1 / 3


def screened(likelihood: Likelihood, x: Floats, logs: Logs) -> list[Stretch]:
    """The dirt, and the stretches that stand out but are taken for the model's own error."""
    screen = _Screen(likelihood, x, logs)
    screen.take(screen.frozen())
    for _ in range(PASSES):
        screen.take_glitches()
        if not screen.take(screen.suspects()):
            break
    return screen.stretches()


def cleaned(logs: Logs, stretches: Sequence[Stretch]) -> Logs:
    missing, restarts = np.zeros((2, len(logs.joined)), dtype=bool)
    for one in (one for one in stretches if one.left_out):
        first = logs.starts[one.log]
        (restarts if one.restarts else missing)[first + one.start : first + one.end] = True
    return logs.without(missing, restarts)


class _Screen:
    """Masks are over the joined samples. `kept` marks what stands out, and is no dirt."""

    def __init__(self, likelihood: Likelihood, x: Floats, logs: Logs) -> None:
        self.likelihood, self.x, self.logs = likelihood, x, logs
        self.rows = np.concatenate(logs.fresh())
        self.dirt, self.restarts, self.kept = np.zeros((3, len(self.rows)), dtype=bool)
        self.raw = self._whitened(self.dirt)
        self.repeats = np.column_stack(
            [
                np.concatenate([sensor.frozen(part) for part in logs.split(column)])
                for sensor, column in zip(logs.sensors, logs.joined[:, logs.outputs].T, strict=True)
            ]
        )
        self.after_gap = np.zeros(len(self.rows), dtype=bool)
        for _, end in logs.gaps:
            self.after_gap[end : end + CALM // 2] = True
        self.horizon = 0 if likelihood.blind else horizon_for(likelihood, logs, [x])
        alone = likelihood.simulated(x, logs.split(self.rows), _first_tested(logs, self.raw))
        self.conditions = Conditions(logs, _bridged(alone) if self.horizon else alone[:, :0])

    def frozen(self) -> Iterator[tuple[int, int, bool]]:
        """As `suspects`. A sensor that repeats itself whenever the plant rests is sound."""
        for column in self.repeats.T:
            runs = runs_of(column)
            bar = bar_over([end - start for start, end in runs], 2 * CALM)
            for start, end in (run for run in runs if run[1] - run[0] >= bar):
                rests = np.mean(column[self.conditions.peers(start, end)]) > 1 / 2
                yield start, end, not (rests or self.conditions.is_unseen(start, end))

    def suspects(self) -> Iterator[tuple[int, int, bool]]:
        """The start and end of each stretch that stands out, and whether it is dirt."""
        rows = self._rows(self.dirt)
        whitened, log_deviation, tested = self.likelihood.innovations(self.x, rows)
        whitened[~tested] = np.nan
        # The filter follows a lasting offset, which the model alone does not.
        ahead = errors_ahead(self.likelihood, self.x, rows, self.horizon) if self.horizon else None
        for i, z in enumerate(whitened.T):
            sizes = scales_of(np.abs(z), CALM // 2)
            scales = [*scales_of(z), *(Scale(n, np.maximum(scores, 0)) for n, scores in sizes)]
            if ahead is not None and tested[:, i].any():
                unit = np.exp(np.median(log_deviation[tested[:, i], i]))
                scales += scales_of(ahead[:, i] / unit, 2 * CALM)
            peaks = peaks_of(scales)
            bar = bar_over([peak.height for peak in peaks], STANDS_OUT)
            for peak in peaks:
                # A window may reach into a gap, or into what is left out already.
                read = peak.start + np.flatnonzero(tested[peak.start : peak.end, i])
                if len(read) and peak.height >= STANDS_OUT:
                    peak = peak._replace(start=read[0], end=read[-1] + 1)
                    if self.after_gap[peak.start] or peak.height >= bar:
                        yield peak.start, peak.end, self._is_dirt(peak, z[read])

    def take(self, found: Iterator[tuple[int, int, bool]]) -> bool:
        """Whether any dirt was added."""
        new = np.zeros_like(self.dirt)
        for start, end, is_dirt in found:
            (new if is_dirt else self.kept)[start:end] = True
        new &= ~self.dirt
        if np.mean((self.dirt | new)[np.isfinite(self.raw).any(axis=1)]) > MOST_DIRT:
            self.kept |= new
        elif new.any():
            self._bound(new)
            return True
        return False

    def _is_dirt(self, peak: Peak, z: Floats) -> bool:
        start, end, height, scale = peak
        if np.median(np.abs(scale.scores[self.conditions.peers(start, end)])) > height / 3:
            return False
        if self.after_gap[start]:
            return True
        # No limit could cover so large an error, and leave the detector of any use.
        if self.conditions.is_unseen(start, end) and height < STANDS_OUT**2:
            return False
        return _is_rough(z) or repetitions(peak) < 2

    def take_glitches(self) -> None:
        """A wild reading or a few, after which the readings come straight back."""

        def sizes(missing: Mask) -> Floats:
            return np.append(np.fmax.reduce(np.abs(self._whitened(missing)), axis=1), 0.0)

        size = sizes(self.dirt)
        wild = np.flatnonzero((size[:-1] > STANDS_OUT) & ~self.after_gap)
        if not len(wild):
            return
        starts = wild[np.diff(wild, prepend=-np.inf) > CALM]
        ends, last = starts + 1, size[starts]
        for _ in range(LONGEST_GLITCH):
            size = sizes(self.dirt | self._covered(starts, ends))[ends]
            if not np.any(goes_on := size > STANDS_OUT):
                break
            ends, last = ends + goes_on, np.where(goes_on, size, last)
        # A step seems to fade as the unfed filter grows less sure, but a glitch ends at once.
        back = ~(size > last / 2) & (ends - starts <= LONGEST_GLITCH)
        back &= self._agree(self.dirt | self._covered(starts, ends), ends, ends)
        self.dirt |= self._covered(starts[back], ends[back])

    def _bound(self, flagged: Mask) -> None:
        """Ends each stretch where the readings agree again with a filter that did not see it.

        That drops the wake of wild readings, and takes in an offset that the filter followed.
        """
        parts = zip(self.logs.split(flagged), self.logs.starts, strict=True)
        runs = [(first + a, first + b, first + len(p)) for p, first in parts for a, b in runs_of(p)]
        starts, ends, lasts = np.array(runs).T
        lasts = np.minimum(lasts, starts + int(MOST_DIRT * len(flagged)))
        wild = [np.any(np.abs(self.raw[a:b]) > STANDS_OUT) for a, b, _ in runs]
        # The end is after `low`, and no later than `high` once that is `sure`.
        low, high, sure = np.where(wild, starts, ends) - 1, ends.copy(), np.zeros(len(runs), bool)
        while np.any(searching := (high > low + 1) & sure | ~sure & (low < lasts)):
            trial = np.where(searching & sure, (low + high) // 2, high)
            agrees = self._agree(
                self.dirt | self._covered(starts, trial), trial, np.maximum(ends, high)
            )
            low, sure = np.where(searching & ~agrees, trial, low), sure | searching & agrees
            longer = np.maximum(np.minimum(2 * high - starts + CALM, lasts), high)
            high = np.where(searching & agrees, trial, np.where(sure, high, longer))
        # Where they never agree, the model has lost the plant, as after a wild input.
        self.dirt |= self._covered(starts, np.where(sure, high, ends))
        self.restarts |= self._covered(starts[~sure], ends[~sure])

    def _covered(self, starts: np.ndarray, ends: np.ndarray) -> Mask:
        edges = np.zeros(len(self.dirt) + 1, dtype=int)
        np.add.at(edges, starts, 1)
        np.add.at(edges, ends, -1)
        return np.cumsum(edges)[:-1] > 0

    def _agree(self, missing: Mask, firsts: np.ndarray, lasts: np.ndarray) -> Mask:
        """For each first sample: whether all is calm from it to a little past its last."""
        z = self._whitened(missing)
        tested = np.flatnonzero(np.isfinite(z).any(axis=1))
        z = np.nan_to_num(z[tested])
        far = np.append(0, np.cumsum(np.any(np.abs(z) > RARE, axis=1)))
        first = np.searchsorted(tested, firsts)
        after = np.minimum(np.searchsorted(tested, lasts) + CALM, len(tested))
        following = np.pad(z, ((0, CALM), (0, 0)))[first[:, None] + np.arange(CALM)]
        return np.asarray(
            (far[after] == far[first]) & np.all(np.abs(following.mean(axis=1)) < 1, axis=1)
        )

    def _rows(self, missing: Mask, output: int | None = None) -> list[Floats]:
        rows = self.rows.copy()
        outputs = rows[:, self.logs.outputs]
        chosen = outputs if output is None else outputs[:, output : output + 1]
        chosen[missing[:, None] & ~np.isinf(chosen)] = np.nan
        if output is None:
            outputs[self.restarts] = np.inf
        return self.logs.split(rows)

    def _whitened(self, missing: Mask, output: int | None = None) -> Floats:
        z, _, tested = self.likelihood.innovations(self.x, self._rows(missing, output))
        return np.where(tested, z, np.nan)

    def stretches(self) -> list[Stretch]:
        """Each is blamed on the output without which the others agree best."""
        marked, outputs = self.dirt | self.kept, self.logs.spec.outputs
        left = np.zeros((len(marked), len(outputs)))
        for i in range(len(outputs) * (len(outputs) > 1 and bool(marked.any()))):
            left[:, i] = np.nansum(np.log1p(self._whitened(marked, i) ** 2), axis=1)
        found = []
        for mask, is_dirt in ((self.dirt, True), (self.kept & ~_near(self.dirt), False)):
            for log, part in enumerate(self.logs.split(mask)):
                for start, end in runs_of(part):
                    span = slice(self.logs.starts[log] + start, self.logs.starts[log] + end)
                    frozen = self.repeats[span].mean(axis=0)
                    blamed = (
                        np.argmax(frozen) if frozen.max() > 1 / 2 else left[span].sum(0).argmin()
                    )
                    one = self.logs.recordings[log]
                    kind, restarts = self._kind(span, int(blamed)), self.restarts[span].any()
                    stretch = Stretch(one.name, log, outputs[blamed], start, end, kind, is_dirt)
                    if one.times is not None:
                        first, last = (shown(one.times[k], one.time_kind) for k in (start, end - 1))
                        stretch = replace(stretch, first_time=first, last_time=last)
                    found.append(replace(stretch, restarts=bool(restarts), recurs=not is_dirt))
        return sorted(found, key=lambda one: (one.log, one.start))

    def _kind(self, span: slice, output: int) -> str:
        if self.repeats[span, output].mean() > 1 / 2:
            return "frozen"
        if self.after_gap[span.start]:
            return "gap"
        if span.stop - span.start <= LONGEST_GLITCH and not self.restarts[span].any():
            return "glitch"
        return "noise" if _is_rough(self.raw[span, output]) else "offset"


def _is_rough(z: Floats) -> bool:
    """Whether a residual jumps from sample to sample as white noise does."""
    z = z[np.isfinite(z)]
    return len(z) > 2 and bool(np.abs(np.diff(z)).mean() > np.abs(z).mean())


def _near(mask: Mask) -> Mask:
    return np.asarray(np.convolve(mask, np.ones(2 * CALM + 1), "same") > 0)


def _first_tested(logs: Logs, whitened: Floats) -> Mask:
    """The samples at which a filter has found the plant, after each start."""
    tested = np.isfinite(whitened).any(axis=1)
    lost = np.isinf(np.concatenate(logs.fresh())[:, -1])
    lost[logs.starts] = True
    count = np.cumsum(tested)
    return np.asarray(tested & (count - np.maximum.accumulate(count * lost) == CALM))


def _bridged(simulated: Floats) -> Floats:
    """Where a run has not started, the last value stands. One that diverges stays infinite."""
    return np.where(np.isinf(simulated), np.inf, without_gaps(simulated))
