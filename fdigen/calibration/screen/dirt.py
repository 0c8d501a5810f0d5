"""The samples that are left out so far, and what a filter makes of the others."""

import numpy as np

from fdigen.calibration.fit.likelihood import Likelihood, Mask
from fdigen.calibration.logs import Logs
from fdigen.calibration.screen.scan import RARE, STANDS_OUT
from fdigen.evaluation.recordings import runs_of
from fdigen.scalar.matrix import Floats

# Up to this many wild readings in a row are a glitch, which `confirm` rides out.
LONGEST_GLITCH = 5
# Readings agree again if none of so many is rare, and their mean is within a deviation.
CALM = 8


class Dirt:
    """Masks are over the joined samples. A new filter starts after the dirt that `restarts`."""

    def __init__(self, likelihood: Likelihood, x: Floats, logs: Logs) -> None:
        self.likelihood, self.x, self.logs = likelihood, x, logs
        self._rows = np.concatenate(logs.fresh())
        self.mask, self.restarts = np.zeros((2, len(self._rows)), dtype=bool)
        self.raw = self.whitened(self.mask)

    def rows(self, missing: Mask, output: slice = slice(None)) -> list[Floats]:
        rows = self._rows.copy()
        chosen = rows[:, self.logs.outputs][:, output]
        chosen[missing[:, None] & ~np.isinf(chosen)] = np.nan
        if output == slice(None):
            chosen[self.restarts] = np.inf
        return self.logs.split(rows)

    def whitened(self, missing: Mask, output: slice = slice(None)) -> Floats:
        z, _, tested = self.likelihood.innovations(self.x, self.rows(missing, output))
        return np.where(tested, z, np.nan)

    def add_glitches(self) -> None:
        """A wild reading or a few, after which the readings come straight back."""

        # The readings of each output in turn, since a slow sensor has few among the samples.
        read = np.isfinite(self.raw.T)
        samples = np.append(np.nonzero(read)[1], -1)

        def sizes(missing: Mask) -> Floats:
            return np.append(np.abs(self.whitened(missing).T[read]), 0.0)

        size = sizes(self.mask)
        wild = np.flatnonzero(size > STANDS_OUT)
        if not len(wild):
            return
        first = wild[np.diff(wild, prepend=-np.inf) > CALM]
        # One wild reading upsets the other outputs too.
        first = first[np.lexsort((-size[first], samples[first]))]
        first = first[np.diff(samples[first], prepend=-np.inf) > CALM]
        last, height, starts = first, size[first], self._from_first(samples[first])
        for _ in range(LONGEST_GLITCH):
            size = sizes(self.mask | self._covered(starts, samples[last] + 1))[last + 1]
            if not np.any(goes_on := (size > STANDS_OUT) & (samples[last + 1] > samples[last])):
                break
            last, height = last + goes_on, np.where(goes_on, size, height)
        # A step seems to fade as the unfed filter grows less sure, but a glitch ends at once.
        back, ends = ~(size > height / 2) & (last - first < LONGEST_GLITCH), samples[last] + 1
        back &= self._agree(starts, ends, ends)
        self.mask |= self._covered(starts[back], ends[back])

    def add(self, flagged: Mask, longest: np.ndarray, may_shrink: Mask) -> None:
        """Ends each stretch where the readings agree again with a filter that did not see it.

        That drops the wake of wild readings, and takes in an offset that the filter followed.
        If they do not agree within the `longest` of its samples, the model has lost the plant.
        """
        parts = zip(self.logs.split(flagged), self.logs.starts, strict=True)
        runs = [(first + a, first + b, first + len(p)) for p, first in parts for a, b in runs_of(p)]
        starts, ends, lasts = np.array(runs, dtype=int).reshape(-1, 3).T
        starts = self._from_first(starts)
        lasts = np.minimum(
            lasts,
            np.maximum(
                ends, starts + np.array([longest[a:b].max() for a, b, _ in runs], dtype=int)
            ),
        )
        # The end is after `low`, and no later than `high` once that is `sure`.
        shrinks = np.array([may_shrink[a:b].any() for a, b, _ in runs], dtype=bool)
        low = np.where(shrinks, starts, ends) - 1
        high, sure = np.array(ends), np.zeros(len(runs), dtype=bool)
        while np.any(searching := np.where(sure, high > low + 1, low < lasts)):
            trial = np.where(searching & sure, (low + high) // 2, high)
            agrees = self._agree(starts, trial, np.maximum(ends, high))
            low, sure = np.where(searching & ~agrees, trial, low), sure | searching & agrees
            longer = np.minimum(2 * high - starts + CALM, lasts)
            high = np.where(searching & agrees, trial, np.where(sure, high, longer))
        self.mask |= self._covered(starts, np.where(sure, high, ends))
        if not sure.all():
            before, self.restarts = (
                self.restarts,
                self.restarts | self._covered(starts[~sure], ends[~sure]),
            )
            # A new filter of a nonlinear plant may be further off than the old one.
            helps = ~sure & self._agree(starts, ends, ends + CALM**2)
            self.restarts = before | self._covered(starts[helps], ends[helps])

    def _from_first(self, starts: np.ndarray) -> np.ndarray:
        """A filter may start from a log's first reading, and then blames those that follow."""
        firsts = self.logs.starts[np.searchsorted(self.logs.starts, starts, side="right") - 1]
        return np.where(starts - firsts < CALM, firsts, starts)

    def _covered(self, starts: np.ndarray, ends: np.ndarray) -> Mask:
        edges = np.zeros(len(self.mask) + 1, dtype=int)
        np.add.at(edges, starts, 1)
        np.add.at(edges, ends, -1)
        return np.cumsum(edges)[:-1] > 0

    def _agree(self, starts: np.ndarray, ends: np.ndarray, lasts: np.ndarray) -> Mask:
        """Without these stretches: whether all is calm from each end to a little past its last."""
        z = self.whitened(self.mask | self._covered(starts, ends))
        tested = np.flatnonzero(np.isfinite(z).any(axis=1))
        z = np.pad(np.nan_to_num(z[tested]), ((0, CALM), (0, 0)))
        far = np.append(0, np.cumsum(np.any(np.abs(z) > RARE, axis=1)))
        first, after = np.searchsorted(tested, ends), np.searchsorted(tested, lasts) + CALM
        means = z[first[:, None] + np.arange(CALM)].mean(axis=1)
        return np.asarray((far[after] == far[first]) & np.all(np.abs(means) < 1, axis=1))
