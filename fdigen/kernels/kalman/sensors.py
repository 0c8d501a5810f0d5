"""What the tests for stuck and noisy sensors share. `docs/sensors.md` explains them.

Each statistic is twice a log likelihood ratio, so in health it passes h with a chance under
exp(-h/2).
"""

import math
from typing import TYPE_CHECKING

from fdigen.kernels.intake import Intake
from fdigen.kernels.kalman.bank import Bank
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.limits import Limits
from fdigen.kernels.kalman.panel import Test
from fdigen.kernels.part import Counts, Flags, Part, declared, real, supplied
from fdigen.kernels.verdict import leads

if TYPE_CHECKING:
    from fdigen.kernels.kalman.tracker import Tracker


class Sensors(Part):
    intake: Intake
    limits: Limits
    filter: Filter
    window: int
    # The method's own bank, if that tests any fault.
    lanes: Lanes | None
    bank: Bank | None
    tracker: "Tracker | None" = supplied()
    tests: "tuple[SensorTest, ...]" = ()

    def declare(self) -> None:
        self.sensor_statistic = real("scratch", "the largest of their tests, over its limit")

    def any_failed(self) -> bool:
        failed = False
        for test in self.tests:
            for i in range(len(test.faults)):
                failed |= test.failed[i] != 0
        return failed

    def explained(self) -> float:
        """How much of the residual's energy the best of the other faults accounts for."""
        return self.lanes.best_test() if self.lanes else 0.0

    def report(self, statistic: float, first: bool) -> None:
        self.sensor_statistic = statistic if first else max(self.sensor_statistic, statistic)

    def name(self, fault: int, onset: int, size: float, evidence: float) -> None:
        verdict = self.limits.verdict
        verdict.name(fault, size)
        if self.tracker:
            self.tracker.findings.note(fault, evidence, onset, math.nan)
            if verdict.fault >= 0:
                return
        else:
            verdict.evidence = evidence
        verdict.fault = verdict.leader = fault
        verdict.onset, verdict.magnitude, verdict.magnitude_std = onset, size, math.nan


class SensorTest(Test):
    sensors: Sensors
    faults: Counts  # of each sensor
    outputs: Counts
    tests: Counts
    failed: Flags = declared()

    def passes(self, i: int) -> bool:
        return self.sensors.limits.tests[self.tests[i]] > self.sensors.limits.of(self.tests[i])

    def share(self, i: int) -> float:
        """Its statistic, over its multiple of the threshold."""
        return (
            self.sensors.limits.tests[self.tests[i]] / self.sensors.limits.multiples[self.tests[i]]
        )

    def first_failed(self, onsets: Counts) -> int:
        """The sensor that has been sure to be faulty from the earliest onset, or -1.

        Of two that failed together, it is the one with the larger statistic.
        """
        first = -1
        for i in range(len(self.faults)):
            if not self.failed[i]:
                continue
            tied = first >= 0 and onsets[i] == onsets[first]
            larger = tied and leads(self.share(i), self.share(first))
            if first < 0 or onsets[i] < onsets[first] or larger:
                first = i
        return first

    def furthest(self) -> int:
        """The sensor that is furthest past its limit, or -1."""
        worst = -1
        for i in range(len(self.faults)):
            if self.passes(i) and (worst < 0 or self.share(i) > self.share(worst)):
                worst = i
        return worst
