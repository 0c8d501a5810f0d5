"""Tells dirt from the model's error, which comes back whenever the plant runs the same way."""

import numpy as np

from fdigen.calibration.fit.ahead import fading_means
from fdigen.calibration.fit.likelihood import BROKEN, Likelihood
from fdigen.calibration.logs import Logs
from fdigen.calibration.screen.scan import WAKE
from fdigen.evaluation.injection import without_gaps
from fdigen.scalar.matrix import Floats

# So many samples of a stretch are each compared with others, of which there are at most so many.
PROBES, CANDIDATES = 7, 20_000


class Conditions:
    """How the plant ran at each sample, as far as that is known without its outputs."""

    def __init__(self, likelihood: Likelihood, x: Floats, logs: Logs) -> None:
        driving = without_gaps(logs.joined[:, : logs.outputs.start])
        # One run of the model alone through each recording, from when the filter has found it.
        starts = np.concatenate([np.arange(len(one.rows)) == WAKE for one in logs.recordings])
        alone = likelihood.simulated(x, logs.fresh(), starts)
        sound = ~np.any(np.abs(alone) > BROKEN, axis=0) & (not likelihood.blind)
        self.levels = np.hstack([driving, without_gaps(alone[:, sound])])
        moves = [driving - past for past in fading_means(driving)]
        features = np.hstack([self.levels, *moves])
        spread = np.subtract(*np.quantile(features, [0.99, 0.01], axis=0))
        self.features = features / np.where(spread > 0, spread, np.inf)
        read = np.flatnonzero(np.isfinite(logs.joined[:, logs.outputs]).any(axis=1))
        self.candidates = read[:: 1 + len(read) // CANDIDATES]

    def peers(self, start: int, end: int, occasions: int) -> np.ndarray:
        """The samples at which the plant ran most like in this stretch, on other occasions."""
        others, room = self._others(start, end)
        features, found = self.features[others], []
        # With nothing to tell them apart, they are taken from all over the logs.
        ties = 1e-12 * (others * (np.sqrt(5) - 1) / 2 % 1)
        for probe in np.linspace(start, end - 1, PROBES * bool(len(others))).astype(int):
            distances = np.sum((features - self.features[probe]) ** 2, axis=1)
            distances += np.roll(ties, probe)
            for _ in range(occasions):
                found.append(others[np.argmin(distances)])
                distances[np.abs(others - found[-1]) < 2 * room] = np.inf
        return np.array(found or [start])

    def is_unseen(self, start: int, end: int) -> bool:
        """Whether the plant ran outside the range of all the rest."""
        rest = self.levels[self._others(start, end)[0]]
        own = np.median(self.levels[start:end], axis=0)
        low, high = rest.min(axis=0, initial=np.inf), rest.max(axis=0, initial=-np.inf)
        return bool(np.any((own < low) | (own > high)))

    def _others(self, start: int, end: int) -> tuple[np.ndarray, int]:
        room, every = (end - start) // 2 + WAKE, self.candidates
        return every[(every < start - room) | (every >= end + room)], room
