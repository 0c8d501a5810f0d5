"""The energy test, for faults that have no profile."""

import math

from fdigen.kernels.intake import Intake
from fdigen.kernels.kalman.filters import Energies
from fdigen.kernels.kalman.findings import Findings
from fdigen.kernels.kalman.panel import JOINS, SILENT, YIELDS, OwnTest, Test
from fdigen.kernels.part import Counts, inline
from fdigen.kernels.verdict import leads

# A fault began where the energy stands out most over this many times its healthy level.
ONSET_LEVEL = 2.0


class EnergyTest(Test):
    intake: Intake
    energies: Energies
    channels: int
    limit: float
    faults: Counts  # the arbitrary ones
    findings: Findings | None = None

    def claim(self) -> int:
        """Any fault raises the energy, so it yields, unless the others are compensated."""
        if not self.energies.energy > self.limit:
            return SILENT
        if self.findings:
            return SILENT if self.findings.unnamed else JOINS
        return YIELDS

    def onset(self) -> int:
        k, window = self.intake.sample, self.energies.window
        excess, best, onset = 0.0, -math.inf, 0
        for age in range(min(window, k + 1)):
            excess += self.energies.energies[(k - age) % window] - ONSET_LEVEL * self.channels
            if leads(excess, best):
                best, onset = excess, k - age
        return onset

    def diagnose(self) -> None:
        verdict, onset = self.intake.verdict, self.onset()
        for fault in self.faults:
            verdict.candidates[fault] = True
        if len(self.faults) == 1:
            verdict.name(self.faults[0], math.nan)
            if self.findings:
                self.findings.note(self.faults[0], self.energies.energy, onset, math.nan)
        elif self.findings:
            self.findings.unnamed = True
        if not verdict.alarm:
            verdict.onset = onset
            verdict.leader = self.faults[0] if len(self.faults) else -1
            verdict.fault = verdict.leader if len(self.faults) == 1 else -1


class EnergyAlone(EnergyTest, OwnTest):
    """Every fault is arbitrary, and the energy is the detector's statistic."""

    def start(self) -> None:
        self.filters.start()

    @inline
    def observe(self) -> None:
        sound = self.filters.advance(self.intake.sample)
        self.intake.verdict.record(self.energies.energy, sound)

    def claim(self) -> int:
        return JOINS if self.intake.verdict.passes else SILENT
