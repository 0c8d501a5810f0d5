"""The test of `tracking`: least squares with forgetting follows each fault's size."""

import math
from collections.abc import Callable

from fdigen.kernels.kalman.filters import Energies
from fdigen.kernels.kalman.panel import JOINS, SILENT, OwnTest
from fdigen.kernels.part import Counts, Reals, count, counts, inline, reals, supplied
from fdigen.kernels.verdict import leads


class DriftTest(OwnTest):
    energies: Energies
    faults: Counts  # those that are tracked
    limits: Reals  # the size at which each alarms
    # Updates the estimates, and returns the energy of the error before that.
    estimate: Callable[[], float] = supplied()

    def declare(self) -> None:
        faults = len(self.faults)
        self.effects = reals((self.filters.main.states, faults), "saved", "the paper's Gamma")
        meaning = "the inverse of its P, before the floor is added"
        self.information = reals((faults, faults), "saved", meaning)
        self.most_information = reals(faults, "saved", "the largest that its diagonal has been")
        self.drifts = reals(faults, "saved", "the estimates")
        self.past_limit = counts(faults, "saved", "samples for which each has been past its limit")
        self.drift_variances = reals(faults, "scratch")
        self.furthest = count("scratch", "the one with the largest statistic")

    def start(self) -> None:
        self.filters.start()
        self.resume()

    def resume(self) -> None:
        self.energies.start()
        self.effects[:] = self.information[:] = self.most_information[:] = self.drifts[:] = 0.0
        self.past_limit[:] = 0

    def statistic(self, fault: int) -> float:
        """Over the threshold just when the estimate is sure not to be zero, and past its limit."""
        drift, variance = self.drifts[fault], self.drift_variances[fault]
        sureness = drift * drift / variance if variance > 0.0 else 0.0
        return min(sureness, self.intake.verdict.threshold * (drift / self.limits[fault]) ** 2)

    @inline
    def observe(self) -> None:
        verdict = self.intake.verdict
        sound = self.filters.advance(self.intake.sample)
        self.energies.add(self.intake.sample, self.estimate())
        self.furthest, best = 0, 0.0
        for fault in range(len(self.faults)):
            index, statistic = self.faults[fault], self.statistic(fault)
            verdict.magnitudes[index] = self.drifts[fault]
            verdict.active[index] = verdict.candidates[index] = statistic > verdict.threshold
            past = abs(self.drifts[fault]) > self.limits[fault]
            self.past_limit[fault] = self.past_limit[fault] + 1 if past else 0
            if leads(statistic, best):
                self.furthest, best = fault, statistic
        verdict.record(best, sound and math.isfinite(self.energies.energy))

    def claim(self) -> int:
        return JOINS if self.intake.verdict.passes else SILENT

    def diagnose(self) -> None:
        verdict = self.intake.verdict
        verdict.fault = verdict.leader = self.faults[self.furthest]
        verdict.onset = self.intake.sample + 1 - self.past_limit[self.furthest]
        verdict.magnitude = self.drifts[self.furthest]
        verdict.magnitude_std = math.sqrt(self.drift_variances[self.furthest])
