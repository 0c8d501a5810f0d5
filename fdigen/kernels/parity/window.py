"""The latest samples, and the tests of the relations that they obey in health."""

import math
from collections.abc import Callable

from fdigen.kernels.part import (
    Counts,
    Part,
    Reals,
    count,
    flags,
    inline,
    real,
    reals,
    summing,
    supplied,
)

# The statistic of a test of which the window holds no relation.
UNTESTED = -1.0
# A sliding statistic is summed afresh once it has fallen so far, or the peak's rounding would show.
STEEPEST_FALL = 1e4
# A lost reading costs a degree of freedom if this share of it is not in those lost before.
NEW_SHARE = 1e-8


class Window(Part):
    length: int  # in samples
    channels: int  # the outputs, and then the equations' terms in measured signals
    outputs: int
    # Fills in `latest` and `latest_lost`.
    take_channels: Callable[[], None] = supplied()

    def declare(self) -> None:
        # In one row, so that a relation is one sum, which runs in SIMD lanes: a third faster.
        self.window = reals(self.length * self.channels, "saved", "the channels, oldest first")
        self.lost = flags((self.length, self.channels), "saved", "1 for each that was missing")
        self.filled = count("saved", "how many samples the window holds")
        self.gaps = count("saved", "how many of its entries are lost")
        self.latest = reals(self.channels, "scratch", "this sample's channels")
        self.latest_lost = flags(self.channels, "scratch", "1 for each of those that is missing")

    def start(self) -> None:
        self.window[:] = 0.0
        self.lost[:, :] = False
        self.filled = self.gaps = 0

    def admit(self) -> bool:
        """Puts this sample at the window's end, and returns whether it has any output."""
        self.take_channels()
        if self.filled < self.length:
            self.filled += 1
        else:
            for i in range((self.length - 1) * self.channels):
                self.window[i] = self.window[self.channels + i]
            if self.gaps:
                for channel in range(self.channels):
                    self.gaps -= self.lost[0, channel]
                for sample in range(self.length - 1):
                    self.lost[sample, :] = self.lost[sample + 1, :]
        last, read = max(self.filled - 1, 0), False
        for channel in range(self.channels):
            self.window[last * self.channels + channel] = self.latest[channel]
            self.lost[last, channel] = self.latest_lost[channel]
            self.gaps += self.latest_lost[channel]
            read |= channel < self.outputs and not self.latest_lost[channel]
        return read


class Weights(Part):
    """A stretch of the relations' weights, which are too many for one table."""

    first: int
    end: int
    table: Reals  # the relations end to end: each stops at the last sample that it uses


class Relations(Part):
    """A relation is a weighted sum of the window that is unit white noise in health."""

    window: Window
    earlier_weights: tuple[Weights, ...]
    weights: Weights
    starts: Counts  # where each relation's weights begin
    ends: Counts  # by test, then by the samples in the window: where its relations end
    factors: Reals  # to the threshold's scale: for the first test and a blind one, by degrees
    lengths: Reals  # by channel: how far a lost entry would reach, if nothing cancelled
    degrees: int  # of the first test, which detects
    older: int  # those of its relations that do not need the newest sample
    # If the statistic slides, the relations that need the oldest sample come last.
    first_leaving: int | None
    most_slides: int  # the statistic is summed in full this often, so rounding does not linger

    def declare(self) -> None:
        self.carried = real("saved", "the statistic without the oldest sample")
        self.highest = real("saved", "its peak since it was last summed in full")
        self.slides = count("saved", "samples until it is summed in full again")
        meaning = "the white relations that end with this sample"
        self.residual = reals(self.degrees - self.older, "detail", meaning)
        meaning = "a test's residual, then the directions in it that lost entries reach"
        self.parities = reals((1 + self.degrees, self.degrees), "scratch", meaning)

    def start(self) -> None:
        self.carried, self.highest, self.slides = 0.0, 0.0, 0

    @inline
    def weight(self, at: int) -> float:
        for stretch in self.earlier_weights:
            if at < stretch.end:
                return stretch.table[at - stretch.first]
        return self.weights.table[at - self.weights.first]

    @summing
    def value(self, relation: int) -> float:
        start = max(self.starts[relation], 0)  # so the compiler knows that no index is negative
        total = 0.0
        for i in range(self.starts[relation + 1] - start):
            total += self.weight(start + i) * self.window.window[i]
        return total

    def energy(self, first: int, end: int) -> float:
        total = 0.0
        for relation in range(first, end):
            total += self.value(relation) ** 2
        return total

    @summing
    def overlap(self, a: int, b: int, size: int) -> float:
        total = 0.0
        for i in range(size):
            total += self.parities[a, i] * self.parities[b, i]
        return total

    def clear_of(self, vector: int, unit: int, size: int) -> None:
        along = self.overlap(vector, unit, size)
        for i in range(size):
            self.parities[vector, i] -= along * self.parities[unit, i]

    def spare_lost(self, first: int, size: int) -> int:
        """Clears the residual of what lost entries could put there. Returns the degrees spent."""
        spent = 0
        for sample in range(self.window.filled):
            for channel in range(self.window.channels):
                if not self.window.lost[sample, channel] or spent == size:
                    continue
                new = spent + 1
                for i in range(size):
                    at = self.starts[first + i] + sample * self.window.channels + channel
                    used = at < self.starts[first + i + 1]
                    self.parities[new, i] = self.weight(at) if used else 0.0
                for turn in range(2 * spent):  # a second round takes out the first one's rounding
                    self.clear_of(new, 1 + turn % spent, size)
                reach = math.sqrt(self.overlap(new, new, size))
                if reach > NEW_SHARE * self.lengths[channel]:
                    for i in range(size):
                        self.parities[new, i] /= reach
                    self.clear_of(0, new, size)
                    spent += 1
        return spent

    def measure(self, test: int) -> float:
        first = self.ends[test, 0]
        size = self.ends[test, self.window.filled] - first
        for i in range(size):
            self.parities[0, i] = self.value(first + i)
        degrees = size - self.spare_lost(first, size) if self.window.gaps else size
        if degrees == 0:
            return UNTESTED
        return self.overlap(0, 0, size) * self.factors[min(test, 1), degrees]

    def slide(self) -> float:
        """The first test on a whole window, from the relations that enter it and that leave."""
        assert self.first_leaving is not None
        if self.slides <= 0 or self.highest > STEEPEST_FALL * (1.0 + self.carried):
            self.carried, self.highest = self.energy(0, self.older), 0.0
            self.slides = self.most_slides
        statistic = self.carried
        for i in range(self.degrees - self.older):
            statistic += self.residual[i] ** 2
        self.carried = max(statistic - self.energy(self.first_leaving, len(self.starts) - 1), 0.0)
        self.highest = max(self.highest, statistic)
        self.slides -= 1
        return statistic

    def detect(self, read: bool) -> float:
        whole = self.window.filled == self.window.length and not self.window.gaps
        for i in range(self.degrees - self.older):
            self.residual[i] = self.value(self.older + i) if whole else math.nan
        if self.first_leaving is not None:
            if whole:
                return self.slide()
            self.slides = 0
        return self.measure(0) if read else UNTESTED
