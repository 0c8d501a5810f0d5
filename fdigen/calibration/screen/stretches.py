"""Finds the stretches of the logs that disagree with the rest, and says where and in what."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, stats

from fdigen.calibration.fit.ahead import errors_ahead, horizon_for, spectral_radius
from fdigen.calibration.fit.likelihood import Likelihood
from fdigen.calibration.logs import Logs
from fdigen.calibration.result import Stretch
from fdigen.calibration.screen import scan
from fdigen.calibration.screen.conditions import Conditions
from fdigen.calibration.screen.dirt import CALM, LONGEST_GLITCH, Dirt
from fdigen.evaluation.recordings import runs_of
from fdigen.records.times import shown
from fdigen.scalar.matrix import Floats

# Large dirt hides small, which shows once that is left out.
PASSES = 3
# Past this share of the samples, it is no longer clear which part is the healthy one.
MOST_DIRT = 1 / 3
# In deviations. A limit that covered so much would leave the detector of no use.
RUINOUS = 40.0

# A start, an end, and what it is taken for: 'frozen', 'noise', 'offset', or None for model error.
Suspect = tuple[int, int, str | None]


def screened(likelihood: Likelihood, x: Floats, logs: Logs) -> list[Stretch]:
    """The dirt, and the stretches that stand out but are taken for the model's own error."""
    screen = _Screen(Dirt(likelihood, x, logs))
    screen.dirt.add_glitches()
    screen.dirt.add(screen.after_gap, screen.longest * screen.after_gap, screen.after_gap)
    screen.take(screen.frozen())
    for _ in range(PASSES):
        if not screen.take(screen.suspects()):
            break
        screen.dirt.add_glitches()
    return sorted(screen.stretches(), key=lambda one: (one.log, one.start))


def cleaned(logs: Logs, stretches: Sequence[Stretch]) -> Logs:
    missing, restarts = np.zeros((2, len(logs.joined)), dtype=bool)
    for one in (one for one in stretches if one.left_out):
        first = logs.starts[one.log]
        (restarts if one.restarts else missing)[first + one.start : first + one.end] = True
    return logs.without(missing, restarts)


class _Screen:
    """`kept` marks the joined samples that stand out, and are no dirt."""

    def __init__(self, dirt: Dirt) -> None:
        self.dirt, self.logs, logs = dirt, dirt.logs, dirt.logs
        self.kept, self.after_gap = np.zeros((2, len(dirt.mask)), dtype=bool)
        self.after_gap[[end for _, end in logs.gaps if end < len(dirt.mask)]] = True
        columns = zip(logs.sensors, logs.joined[:, logs.outputs].T, strict=True)
        self.repeats = np.column_stack([sensor.frozen(column) for sensor, column in columns])
        self.horizon = horizon_for(dirt.likelihood, logs, [dirt.x])
        # Only a model that forgets its start can go on through a stretch without readings.
        forgets = spectral_radius(dirt.likelihood, dirt.x) ** self.horizon < 0.1
        self.forgets = forgets and not dirt.likelihood.blind
        self.longest = 4 * (self.horizon if self.forgets else CALM)
        self.conditions = Conditions(dirt.likelihood, dirt.x, logs)

    def frozen(self) -> Iterator[Suspect]:
        """A sensor that repeats itself whenever the plant rests is sound."""
        for column in self.repeats.T:
            runs = runs_of(column)
            bar = scan.bar_over([end - start for start, end in runs], 2 * CALM)
            for start, end in (run for run in runs if run[1] - run[0] >= bar):
                rests = np.mean(column[self.conditions.peers(start, end, 3)]) > 1 / 2
                yield start, end, None if rests else "frozen"

    def suspects(self) -> Iterator[Suspect]:
        likelihood, x, rows = self.dirt.likelihood, self.dirt.x, self.dirt.rows(self.dirt.mask)
        whitened, log_deviation, tested = likelihood.innovations(x, rows)
        # The filter follows a lasting offset, which the model alone does not.
        ahead = errors_ahead(likelihood, x, rows, self.horizon) / np.exp(log_deviation)
        for i, z in enumerate(np.where(tested, whitened, np.nan).T):
            sizes = scan.scales_of(np.abs(z) / stats.halfnorm.std(), CALM)
            scales = [*scan.scales_of(z), *(scan.Scale(n, s.clip(0)) for n, s in sizes)]
            scales += scan.scales_of(ahead[:, i] + 0 * z, 2 * CALM) if self.forgets else []
            peaks = scan.peaks_of(scales)
            bar = min(scan.bar_over([peak.height for peak in peaks], scan.STANDS_OUT), RUINOUS)
            for peak in (peak for peak in peaks if peak.height >= bar):
                # A window may reach into a gap, another log, or what is left out already.
                if len(read := peak.start + np.flatnonzero(tested[peak.start : peak.end, i])):
                    logs = np.searchsorted(self.logs.starts, read, side="right")
                    read = read[logs == logs[len(logs) // 2]]
                    rough = _is_rough(z[read])
                    kind = "noise" if rough else "offset"
                    yield read[0], read[-1] + 1, kind if self._is_dirt(peak, rough) else None

    def _is_dirt(self, peak: scan.Peak, rough: bool) -> bool:
        """Not if it comes back when the plant runs alike, or as an offset that comes and goes."""
        start, end, height, scale = peak
        # Bursts may be many, so that a like occasion or two has one by chance.
        peers = np.abs(scale.scores[self.conditions.peers(start, end, 5 if rough else 1)])
        if np.quantile(peers, 0.25 if rough else 0.5) > height / 3:
            return False
        unseen = height < RUINOUS and self.conditions.is_unseen(start, end)
        return rough or not (unseen or scan.repetitions(peak) > 1)

    def take(self, found: Iterator[Suspect]) -> bool:
        """Whether any dirt was added."""
        dirt, (new, noisy) = self.dirt, np.zeros((2, len(self.kept)), dtype=bool)
        for start, end, kind in found:
            (new if kind else self.kept)[start:end] = True
            noisy[start:end] |= kind == "noise"
        # Noise begins and ends with readings that look sound by chance.
        noisy = ndimage.binary_dilation(noisy, iterations=CALM // 2) & self.logs.valid
        new = (new | noisy) & ~dirt.mask
        if np.mean((dirt.mask | new)[self.logs.valid]) > MOST_DIRT:
            self.kept |= new
            return False
        # Only wild readings leave a wake, and noise does not move the plant.
        wild = np.any(np.abs(dirt.raw) > scan.STANDS_OUT, axis=1)
        dirt.add(
            new, np.where(noisy, 4 * self.horizon, self.longest), wild & ~self.repeats.any(axis=1)
        )
        return bool(new.any())

    def stretches(self) -> Iterator[Stretch]:
        """Each is blamed on the output without which the others agree best."""
        dirt, logs, outputs = self.dirt, self.logs, self.logs.spec.outputs
        marked, left = dirt.mask | self.kept, -1e9 * self.repeats
        for i in range(len(outputs) if len(outputs) > 1 and marked.any() else 0):
            left[:, i] += np.nansum(np.log1p(dirt.whitened(marked, slice(i, i + 1)) ** 2), axis=1)
        kept = self.kept & ~ndimage.binary_dilation(dirt.mask, iterations=CALM)
        for mask, is_dirt in ((dirt.mask, True), (kept, False)):
            for log, (one, part) in enumerate(zip(logs.recordings, logs.split(mask), strict=True)):
                for start, end in runs_of(part):
                    span = slice(logs.starts[log] + start, logs.starts[log] + end)
                    i, restarts = int(left[span].sum(0).argmin()), bool(dirt.restarts[span].any())
                    readings = int(np.isfinite(dirt.raw[span, i]).sum())
                    # No setting gets a detector past a wild first reading.
                    brief = readings <= LONGEST_GLITCH and is_dirt and not restarts and start > 0
                    kind = self._kind(span, i, brief)
                    found = Stretch(one.name, log, outputs[i], start, end, readings, kind, is_dirt)
                    if one.times is not None:
                        first, last = (shown(one.times[k], one.time_kind) for k in (start, end - 1))
                        found = replace(found, first_time=first, last_time=last)
                    yield replace(found, restarts=restarts, recurs=not is_dirt)

    def _kind(self, span: slice, output: int, brief: bool) -> str:
        if self.repeats[span, output].mean() > 1 / 2:
            return "frozen"
        if self.after_gap[span.start]:
            return "gap"
        if brief:
            return "glitch"
        return "noise" if _is_rough(self.dirt.raw[span, output]) else "offset"


def _is_rough(z: Floats) -> bool:
    """Whether a residual jumps from sample to sample, and by far more than the model's noise."""
    z = z[np.isfinite(z)]
    return len(z) > LONGEST_GLITCH and bool(np.abs(np.diff(z)).mean() > max(np.abs(z).mean(), 2))
