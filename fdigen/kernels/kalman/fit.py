"""Whether a diagnosis fits: it must leave no more of the residual's energy than noise would."""

import math

from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.limits import NOMINAL_LIMIT, Limits, doubt_at
from fdigen.kernels.part import Part, count, reals

# Noise passes the bound with a chance under exp(-this) (Laurent and Massart 2000).
SURPRISE = 9.0
# Signatures are of first order, so a true fault may leave this share of what it explains. Where
# the limits show that the model is off, it may leave so many times their doubt more.
ROUGHNESS, DOUBT_WEIGHT = 0.05, 4.0
# On a real plant, a healthy stretch can have this much more than the usual energy.
STRAYING = 1.0


class Fit(Part):
    limits: Limits
    filter: Filter
    length: int  # the samples that it can look back

    def declare(self) -> None:
        self.surpluses = reals(self.length, "latest", "each sample's energy over its healthy mean")
        self.doubted_for = count("latest", "the samples that must fit before a name is given again")

    def start(self) -> None:
        self.surpluses[:] = 0.0
        self.doubted_for = 0

    def note(self, k: int) -> None:
        self.surpluses[k % self.length] = self.filter.energy() - self.filter.readings()

    def holds(self, since: int, k: int, uncompensated: float, explained: float) -> bool:
        """`explained` is the diagnosis's evidence. The residual still has `uncompensated`."""
        left, first = -uncompensated, max(since, k + 1 - self.length, 0)
        # In two stretches, since a remainder for each sample is slow on a small processor.
        start = first % self.length
        end = start + k + 1 - first
        for slot in range(start, min(end, self.length)):
            left += self.surpluses[slot]
        for slot in range(end - self.length):
            left += self.surpluses[slot]
        readings, share = (k + 1 - first) * self.filter.outputs, ROUGHNESS
        noise = 2.0 * (math.sqrt(readings * SURPRISE) + SURPRISE)
        # A threshold above the usual shows how much a healthy plant strays from its model.
        inflation = max(1.0, self.limits.verdict.threshold / NOMINAL_LIMIT)
        if self.limits.calibrated:
            noise, share = noise + STRAYING * readings, share + DOUBT_WEIGHT * doubt_at(inflation)
        return not left > inflation * noise + share * explained
