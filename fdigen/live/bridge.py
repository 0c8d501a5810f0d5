"""Carries a detector over a short outage in which the plant's inputs changed unseen.

A detector holds a missing input's last value. If the true one moved, the estimate is off when the
readings return, and that passes for a fault. So the outage is run again with the inputs changing at
each of several moments, and the run that best predicts the first readings after it is kept.
"""

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np

from fdigen.design.base import LONGEST_HOLD
from fdigen.records.read import Chunk
from fdigen.scalar.matrix import Floats

MOMENTS = 9
# A shorter outage casts no doubt on what follows.
NOTABLE = 5
# By how much a run must lower the squared whitened residual, to replace the held inputs.
CLEARLY = 2.0


class Bridge:
    """Runs chunks through `detector`, which it may replace."""

    def __init__(self, detector: Any, outputs: int) -> None:
        self.detector, self.outputs = detector, outputs
        # The state in which the outage began, and its rows so far.
        self._before: Any = None
        self._rows: list[Floats] = []
        self._returns = collections.deque[int](maxlen=100)

    def just_before(self, sample: int, reach: int) -> bool:
        """Whether an outage ended at most `reach` samples earlier."""
        return any(0 <= sample - back <= reach for back in self._returns)

    def run(self, chunk: Chunk) -> Iterator[tuple[Chunk, Any]]:
        """The chunk in pieces, each with its result."""
        known = np.isfinite(chunk.rows)
        read = np.asarray(known[:, -self.outputs :].any(axis=1))
        driven = known[:, : -self.outputs].all(axis=1)
        at = 0
        while at < len(read):
            inside = self._before is not None
            # An outage begins with an input and all outputs missing, and ends with an output.
            turns = np.flatnonzero(read[at:] if inside else ~(read | driven)[at:])
            end = at + turns[0] if len(turns) else len(read)
            if end > at:
                rows, times = (
                    chunk.rows[at:end],
                    None if chunk.times is None else chunk.times[at:end],
                )
                if inside and len(self._rows) <= LONGEST_HOLD:
                    self._rows += list(rows[: LONGEST_HOLD + 1].copy())
                yield Chunk(rows, times, chunk.time_kind), self.detector.run(rows)
            if len(turns) and len(self._rows) >= NOTABLE:
                self._returns.append(self.detector.sample)
            # After a longer outage, the detector starts again by itself.
            if len(turns) and inside and len(self._rows) <= LONGEST_HOLD:
                self._mend(np.array(self._rows), chunk.rows[end])
            if len(turns):
                self._before, self._rows = None if inside else self.detector.save(), []
            at = end

    def _mend(self, outage: Floats, back: Floats) -> None:
        def trial(moment: int) -> tuple[float, Any]:
            rows, detector = outage.copy(), self.detector.restore(self._before)
            inputs = rows[moment:, : -self.outputs]
            np.copyto(inputs, back[: -self.outputs], where=np.isnan(inputs))
            detector.run(rows)
            saved, result = detector.save(), detector.run(back[None], detail=True)
            # A reading that was set aside as an outlier fits worst of all.
            used = hasattr(result, "whitened") and np.isfinite(result.residual).any()
            return float(np.sum(result.whitened**2)) if used else np.inf, saved

        held = trial(len(outage))[0]
        if held > CLEARLY:
            moments = np.unique(np.linspace(0, len(outage) - 1, MOMENTS).astype(int))
            misfit, saved = min(map(trial, moments), key=lambda outcome: outcome[0])
            if misfit < held - CLEARLY:
                self.detector = self.detector.restore(saved)
