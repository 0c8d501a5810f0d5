"""The slow test: a stiffer filter, and a bank with a long horizon."""

import math

from fdigen.kernels.events import Events
from fdigen.kernels.kalman.bank import Bank
from fdigen.kernels.kalman.findings import Findings
from fdigen.kernels.kalman.panel import OVERRULES, SILENT, Test
from fdigen.kernels.kalman.sensors import Sensors
from fdigen.kernels.part import flag, inline, supplied


class SlowTest(Test):
    bank: Bank
    events: Events
    findings: Findings | None
    sensors: Sensors | None = supplied()

    def declare(self) -> None:
        self.paused = flag("saved", "1 if it must start again from the fast filter")
        self.leads = flag("saved", "1 if it opened the present event")

    @inline
    def start(self) -> None:
        self.bank.lanes.filter.start()
        self.bank.start()
        self.paused = False

    def resume(self) -> None:
        self.paused = True

    def relocate(self) -> None:
        self.paused = True

    @inline
    def claim(self) -> int:
        """Whichever test opened an event names its fault."""
        lanes, verdict = self.bank.lanes, self.events.verdict
        if self.findings and (verdict.alarm or (self.sensors and self.sensors.any_failed())):
            # It compensates nothing, so it rests while a fault is being followed.
            self.paused = True
            for test in lanes.hypotheses.tests:
                lanes.limits.tests[test] = 0.0
            return SILENT
        if self.paused:
            lanes.filter.adopt()
            self.bank.start()
            self.paused = False
            return SILENT
        sound = lanes.filter.advance()
        statistic = lanes.step()
        self.bank.heed(statistic)
        if not (sound and math.isfinite(statistic)):
            self.paused = True
            return SILENT
        verdict.statistic = max(verdict.statistic, statistic)
        if not self.findings and self.events.event[0].start < 0:
            self.leads = not verdict.alarm
        passes = statistic > verdict.threshold
        return OVERRULES if passes and (self.leads or not verdict.alarm) else SILENT

    def diagnose(self) -> None:
        if self.findings:
            self.findings.unnamed = self.findings.by_slow = True
        if self.findings or self.leads or self.events.event[0].fault < 0:
            self.bank.diagnose()
        else:
            self.events.recall_diagnosis(self.events.event[0])
