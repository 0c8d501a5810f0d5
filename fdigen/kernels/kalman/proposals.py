"""Finds the marks that would explain most of what is left unexplained."""

import math

from fdigen.kernels.kalman.marks import Marks
from fdigen.kernels.kalman.noisy import NoiseTest
from fdigen.kernels.part import Part, counts, reals, supplied
from fdigen.kernels.verdict import leads

# A beginning or a change must gain the threshold, and an end, whose size is known, this share.
END_PRICE = 0.5


class Proposals(Part):
    marks: Marks
    # Whether the tests' limits differ.
    uneven: bool
    noise: NoiseTest | None = supplied()

    def declare(self) -> None:
        faults = self.marks.presence.faults
        self.gain = reals(faults, "scratch", "of each fault's best mark, beyond its price")
        self.price = reals(faults, "scratch")
        self.when = counts(faults, "scratch")
        self.size = reals(faults, "scratch")

    def going_price(self) -> float:
        """The limit of the test that is nearest to its own. All faults compete at that price."""
        of, limits = self.marks.lanes.hypotheses, self.marks.lanes.limits
        price = limits.verdict.threshold
        if self.uneven:
            nearest = of.tests[0]
            for test in of.tests:
                share = limits.tests[test] / limits.multiples[test]
                if share > limits.tests[nearest] / limits.multiples[nearest]:
                    nearest = test
            price = limits.of(nearest)
        return price * self.noise.loudness() if self.noise else price

    def weigh(
        self, fault: int, lane: int, variance: float, price: float
    ) -> tuple[float, float, float]:
        """What a mark at this lane's onset gains beyond its price, that price, and the new size."""
        marks, lanes, of = self.marks, self.marks.lanes, self.marks.lanes.hypotheses
        evidence, change, energy = lanes.fit(fault, lane)
        if not energy:
            return -math.inf, price, 0.0
        if not marks.presence.present[fault]:
            return evidence - price, price, change
        score, state = lanes.scores[fault, lane], marks.first_size + fault
        gain = ending = score * score / energy
        # The filter's estimate has followed part of the change already.
        rest = 1.0 + lanes.effects[state, fault, lane]
        size = left = marks.size(fault) + rest * score / energy
        if of.commands is not None and of.is_stuck_actuator(fault):
            # An actuator that comes free takes up its command again.
            command, cross = of.commands[fault, 0], lanes.information[of.commands[fault, 2], lane]
            ending = (score + cross) ** 2 / energy - lanes.information[of.commands[fault, 1], lane]
            ending -= 2.0 * lanes.scores[command, lane]
            left += rest * cross / energy - lanes.effects[state, command, lane]
        ending -= left * left / (variance + rest * rest / energy)
        if ending - END_PRICE * price > gain - price:
            return ending - END_PRICE * price, END_PRICE * price, 0.0
        return gain - price, price, size

    def find(self) -> int:
        """Finds each fault's best mark, and returns the fault whose mark gains most."""
        marks, lanes, leader, limit = self.marks, self.marks.lanes, 0, self.going_price()
        for fault in range(marks.presence.faults):
            variance, earliest = (
                marks.size_variance(fault),
                max(marks.earliest(), marks.last(fault) + 1),
            )
            self.gain[fault] = -math.inf
            for onset in range(earliest, lanes.youngest + 1):
                lane = lanes.lane_of(onset)
                if lanes.onsets[lane] == onset:
                    gain, price, size = self.weigh(fault, lane, variance, limit)
                    if leads(gain + limit, self.gain[fault] + limit):
                        self.gain[fault], self.price[fault] = gain, price
                        self.when[fault], self.size[fault] = onset, size
            if leads(self.gain[fault] + limit, self.gain[leader] + limit):
                leader = fault
        return leader
