"""Shrinks series of any length to what a plot can show, and keeps every extreme."""

import numpy as np

from fdigen.scalar.matrix import Floats

BINS = 1200
Spans = list[tuple[int, int]]


class Envelope:
    """The least and greatest value of each column in bins of `width` samples. NaN is no value.

    Memory is fixed: when the bins run out, neighbours merge.
    """

    def __init__(self, columns: int, start: int = 0) -> None:
        self.start, self.samples, self.width = start, 0, 1
        self._low, self._high = np.full((2, BINS, columns), np.nan)

    @classmethod
    def of(cls, values: Floats, start: int = 0) -> "Envelope":
        envelope = cls(values.shape[1], start)
        envelope.add(values)
        return envelope

    def add(self, values: Floats) -> None:
        """The next samples, a row for each."""
        if not len(values):
            return
        first, self.samples = self.samples, self.samples + len(values)
        while self.samples > self.width * BINS:
            self.width *= 2
            for side, pick in ((self._low, np.fmin), (self._high, np.fmax)):
                side[: BINS // 2] = pick(side[::2], side[1::2])
                side[BINS // 2 :] = np.nan
        bins = np.arange(first // self.width, self._used)
        cuts = np.maximum(bins * self.width - first, 0)
        for side, pick in ((self._low, np.fmin), (self._high, np.fmax)):
            side[bins] = pick(side[bins], pick.reduceat(values, cuts))

    def spans(self, chosen: np.ndarray) -> Spans:
        """The samples of each run of chosen bins, from its start to before its end."""
        edges = self.start + self.width * np.flatnonzero(np.diff(chosen, prepend=0, append=0))
        return [(start, end) for start, end in edges.reshape(-1, 2).tolist()]

    @property
    def _used(self) -> int:
        return -(-self.samples // self.width)

    @property
    def firsts(self) -> Floats:
        """Each bin's first sample."""
        return self.start + self.width * np.arange(self._used, dtype=float)

    @property
    def low(self) -> Floats:
        return self._low[: self._used]

    @property
    def high(self) -> Floats:
        return self._high[: self._used]
