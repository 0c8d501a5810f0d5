"""One observer detects. A fault is ruled out when the observer that is blind to it objects."""

import math

from fdigen.kernels.method import NO_OUTLIER, Method
from fdigen.kernels.observers.single import Blind, Main
from fdigen.kernels.part import Counts, Reals, flags, inline, reals
from fdigen.kernels.signs import Signs
from fdigen.kernels.verdict import NOT_TESTED, Verdict, leads

# A blind observer has had its chance to object once its set is within this many usual widths.
SETTLED = 2.0


class Observers(Method):
    verdict: Verdict
    main: Main
    blind: tuple[Blind, ...]  # one for each fault, or none
    signs: Signs
    has_prior: bool
    shares: Reals  # each blind observer's threshold, as a share of the detector's
    delays: Counts  # samples from each fault's onset to its first effect

    def declare(self) -> None:
        self.observers = (self.main, *self.blind)
        if faults := len(self.blind):
            self.bank = reals(faults, "detail", "the statistic of the observer blind to each fault")
            self.ruled_out = flags(faults, "saved", "1 for each fault that cannot explain it")

    def start(self) -> None:
        for observer in self.observers:
            observer.take_prior()
            # A prior describes sample 0 alone.
            observer.lost = not self.has_prior or self.signs.intake.sample > 0
        self.main.recovering = self.main.starts_vague
        self.signs.start()

    def worst_outlier(self, level: float) -> int:
        if self.main.schedule.holds() and not self.main.lost:
            return self.main.worst_outlier(level)
        return NO_OUTLIER

    @inline
    def test(self) -> None:
        verdict, able = self.verdict, self.main.schedule.holds()
        statistic, sound, stirred = self.main.observe(able), True, False
        for observer in self.blind:
            self.bank[observer.fault] = observer.observe(able)
        if self.blind:
            for fault in range(verdict.faults):
                sound &= math.isfinite(self.bank[fault])
                stirred |= self.objects(fault)
        verdict.record(statistic, sound)
        verdict.alarm = verdict.passes
        begins = self.signs.note(verdict.passes or stirred)
        if self.blind and (verdict.alarm or stirred):
            self.rule_out(begins)
        if verdict.alarm:
            self.diagnose()

    def objects(self, fault: int) -> bool:
        return self.bank[fault] > self.shares[fault] * self.verdict.threshold

    def rule_out(self, afresh: bool) -> None:
        """Evidence lasts for the episode, unless no single fault fits all of it."""
        left = 0
        for fault in range(self.verdict.faults):
            self.ruled_out[fault] |= self.objects(fault)
            left += not self.ruled_out[fault]
        if afresh or not left:
            for fault in range(self.verdict.faults):
                self.ruled_out[fault] = self.objects(fault)

    def misfit(self, fault: int) -> float:
        return self.bank[fault] / self.shares[fault]

    def diagnose(self) -> None:
        """Names a fault only when it is the one candidate."""
        verdict, found, least = self.verdict, 0, math.inf
        for fault in range(verdict.faults):
            if not (self.blind and self.ruled_out[fault]):
                verdict.candidates[fault] = True
                found += 1
                if self.blind:
                    least = min(least, self.misfit(fault))
        leader, delay = -1, -1
        for fault in range(verdict.faults):
            if verdict.candidates[fault] and not (self.blind and leads(self.misfit(fault), least)):
                # Of those that tie, none leads, and the quickest to show gives the onset.
                leader = fault if delay < 0 else -1
                delay = self.delays[fault] if delay < 0 else min(delay, self.delays[fault])
        verdict.leader = leader
        self.signs.date(max(delay, 0))
        # An observer that is still settling objects to nothing, so its fault would be left over.
        for observer in self.blind:
            if leader == observer.fault and observer.width > SETTLED:
                return
        if found == 1 and not (self.blind and verdict.status & NOT_TESTED):
            verdict.fault = leader
            verdict.name(leader, math.nan)
