"""The test for stuck actuators, where the method's own bank cannot hold them."""

import math

from fdigen.kernels.kalman.bank import Bank
from fdigen.kernels.kalman.panel import DISPUTES, OVERRULES, SILENT, Test
from fdigen.kernels.part import real
from fdigen.kernels.verdict import leads


class ActuatorTest(Test):
    bank: Bank

    def declare(self) -> None:
        self.statistic = real("scratch", "of the stuck actuators")

    def start(self) -> None:
        self.bank.start()

    def resume(self) -> None:
        self.bank.start()

    def observe(self) -> None:
        self.statistic = self.bank.lanes.step()
        self.bank.heed(self.statistic)

    def claim(self) -> int:
        """A stuck actuator takes the name if it explains more than the method's own test does."""
        limits, verdict = self.bank.lanes.limits, self.bank.lanes.limits.verdict
        lead = self.bank.lanes.best_test() - verdict.statistic if verdict.alarm else math.inf
        if self.statistic < math.inf:
            verdict.statistic = max(verdict.statistic, self.statistic)
        if self.statistic > verdict.threshold and lead > limits.lead:
            return OVERRULES
        return DISPUTES if verdict.alarm and lead > -limits.lead else SILENT

    def diagnose(self) -> None:
        verdict = self.bank.lanes.limits.verdict
        self.bank.diagnose()
        verdict.evidence = max(verdict.evidence, self.bank.lanes.best_test())

    def suspect(self) -> None:
        of, limits, best = self.bank.lanes.hypotheses, self.bank.lanes.limits, 0
        for fault in range(of.count):
            if leads(limits.tests[of.tests[fault]], limits.tests[of.tests[best]]):
                best = fault
        limits.verdict.candidates[of.faults[best]] = True
