"""Tells dirt from the model's error, which comes back whenever the plant runs the same way."""

import numpy as np

from fdigen.calibration.fit.ahead import fading_means
from fdigen.calibration.logs import Logs
from fdigen.evaluation.injection import without_gaps
from fdigen.scalar.matrix import Floats

# So many samples of a stretch are each compared with so many others, out of at most so many.
PROBES, PEERS, CANDIDATES = 7, 10, 20_000
# A signal that is this share of its span outside all the rest is where no other stretch has been.
UNSEEN = 0.05


class Conditions:
    """How the plant ran at each sample, as far as that is known without its outputs."""

    def __init__(self, logs: Logs, simulated: Floats) -> None:
        driving = without_gaps(logs.joined[:, : logs.outputs.start])
        self.levels = np.hstack([driving, simulated[:, np.isfinite(simulated).all(axis=0)]])
        moves = [driving - past for past in fading_means(driving)]
        features = np.hstack([self.levels, *moves])
        spread = np.subtract(*np.quantile(features, [0.99, 0.01], axis=0))
        self.features = features / np.where(spread > 0, spread, np.inf)
        read = np.flatnonzero(np.isfinite(logs.joined[:, logs.outputs]).any(axis=1))
        self.candidates = read[:: 1 + len(read) // CANDIDATES]

    def peers(self, start: int, end: int) -> np.ndarray:
        """The samples elsewhere at which the plant ran most like it did in this stretch."""
        others = self._others(start, end)
        features, found = self.features[others], []
        for probe in np.unique(np.linspace(start, end - 1, PROBES).astype(int)):
            distances = np.sum((features - self.features[probe]) ** 2, axis=1)
            # With nothing to tell them apart, they are taken from all over the logs.
            ties = np.arange(len(others)) * (np.sqrt(5) - 1) / 2 % 1
            found.append(others[np.lexsort((ties, distances))[:PEERS]])
        return np.concatenate(found)

    def is_unseen(self, start: int, end: int) -> bool:
        rest, own = self.levels[self._others(start, end)], np.median(self.levels[start:end], axis=0)
        if not len(rest):
            return True
        room = UNSEEN * np.ptp(rest, axis=0)
        return bool(np.any((own < rest.min(axis=0) - room) | (own > rest.max(axis=0) + room)))

    def _others(self, start: int, end: int) -> np.ndarray:
        room = (end - start) // 2 + PEERS
        return self.candidates[(self.candidates < start - room) | (self.candidates >= end + room)]
