"""Remembers what was known of the unknowns before an alarm, which a trial can then start from.

With only their priors, it could put a sensor's bias down to them, and would never refute one.
"""

from fdigen.kernels.kalman.filters import Filters
from fdigen.kernels.part import Counts, Part, Reals, counts, reals

# The slots: what was known one period ago and more, and what has been noted since.
OLDER, NEWER = 0, 1


class Unknowns(Part):
    filters: Filters
    states: Counts  # each one's place in the filter
    drifts: Reals  # the variance that each gains in a sample
    period: int  # the samples between notes, in which a fault may go unseen

    def declare(self) -> None:
        self.means = reals((2, len(self.states)), "latest", "the unknowns before an alarm")
        self.variances = reals((2, len(self.states)), "latest")
        self.samples = counts(2, "latest", "at which those were noted, or 0")

    def note(self, k: int) -> None:
        source = self.filters.watched
        self.samples[OLDER], self.samples[NEWER] = self.samples[NEWER], k
        for i in range(len(self.states)):
            self.means[OLDER, i], self.variances[OLDER, i] = (
                self.means[NEWER, i],
                self.variances[NEWER, i],
            )
            self.means[NEWER, i] = source.prediction[self.states[i]]
            self.variances[NEWER, i] = source.variance(self.states[i])

    def recall(self, k: int) -> None:
        for i in range(len(self.states) if self.samples[OLDER] else 0):
            variance = self.variances[OLDER, i] + self.drifts[i] * (k - self.samples[OLDER])
            self.filters.set_state(self.states[i], self.means[OLDER, i], variance)
