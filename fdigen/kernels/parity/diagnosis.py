"""The smallest sets of faults that no blind test has refuted."""

import math

from fdigen.kernels.method import Method
from fdigen.kernels.parity.window import UNTESTED, Relations
from fdigen.kernels.part import Counts, count, flag, flags, inline, reals
from fdigen.kernels.signs import Signs
from fdigen.kernels.verdict import NOT_TESTED, WARMING_UP, Verdict, leads


class Parity(Method):
    """Diagnoses that explain the same data form a group. The smallest come first."""

    verdict: Verdict
    relations: Relations
    signs: Signs
    groups: int
    has_bank: bool
    faults: Counts  # each diagnosis's faults
    first_diagnoses: Counts  # by group
    first_tests: Counts  # by group
    sizes: Counts  # by group: the faults in each of its diagnoses
    delays: Counts  # samples from each fault's onset to its first effect
    patience: int  # for so long an event's diagnosis stays open, and a fresh start's is on trial

    def declare(self) -> None:
        self.refuted = flags(self.groups, "saved", "1 for each group that cannot explain it")
        self.trial = count("saved", "alarms that a fresh start must outlast; -1 before any")
        self.misfit = reals(self.groups, "scratch", "the statistic of the test blind to each")
        self.revised = flag("scratch", "1 if the open event is to take this diagnosis")

    def start(self) -> None:
        self.relations.window.start()
        self.relations.start()
        self.signs.start()

    @inline
    def test(self) -> None:
        verdict, window = self.verdict, self.relations.window
        read = window.admit()
        statistic = self.relations.detect(read)
        if statistic == UNTESTED:
            statistic = 0.0
            verdict.status |= NOT_TESTED
            verdict.status |= WARMING_UP if read and window.filled < window.length else 0
        verdict.record(statistic, True)
        verdict.alarm = verdict.passes
        if self.signs.note(verdict.passes):
            self.start_afresh(-1)
        if verdict.alarm:
            self.diagnose()

    def start_afresh(self, trial: int) -> None:
        self.refuted[:] = False
        self.trial = trial

    def diagnose(self) -> None:
        """If nothing explains the episode, its evidence goes, and what follows is on trial."""
        self.verdict.explains[:] = False
        self.verdict.onset = self.signs.first_sign
        best = self.refute()
        if best < 0:
            self.start_afresh(self.patience)
        elif self.trial > 0:
            self.trial -= 1
        else:
            self.name(best)
        young = self.signs.intake.sample < self.signs.first_sign + self.patience
        self.revised = young or self.trial < 0

    def refute(self) -> int:
        """A group falls for the episode when all its tests object. Returns the likeliest left."""
        best = -1
        for group in range(self.groups):
            if self.refuted[group]:
                continue
            misfit = self.verdict.threshold
            for test in range(self.first_tests[group], self.first_tests[group + 1]):
                misfit = self.relations.measure(test)
                if misfit <= self.verdict.threshold:
                    break
            self.misfit[group] = misfit
            if misfit > self.verdict.threshold:
                self.refuted[group] = True
            elif best < 0 or (
                self.sizes[group] == self.sizes[best] and leads(self.misfit[best], misfit)
            ):
                best = group
        return best

    def name(self, best: int) -> None:
        """Lists the smallest diagnoses, and names their faults if there is just one."""
        verdict, leading = self.verdict, self.first_diagnoses[best]
        found, delay = 0, self.delays[self.faults[leading, 0]]
        for group in range(self.groups):
            if self.refuted[group] or self.sizes[group] != self.sizes[best]:
                continue
            ties = not leads(self.misfit[group], self.misfit[best])
            for diagnosis in range(self.first_diagnoses[group], self.first_diagnoses[group + 1]):
                verdict.explains[diagnosis] = True
                found += 1
                for i in range(self.sizes[best]):
                    fault = self.faults[diagnosis, i]
                    verdict.candidates[fault] = True
                    delay = min(delay, self.delays[fault]) if ties else delay
        verdict.leader = self.faults[leading, 0] if self.has_bank or found == 1 else -1
        self.signs.date(delay)  # of the quickest to show, in any diagnosis that fits as well
        if found == 1:
            verdict.fault = verdict.leader
            for i in range(self.sizes[best]):
                verdict.name(self.faults[leading, i], math.nan)
