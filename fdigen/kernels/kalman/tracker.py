"""`after_alarm: track`: makes marks, and reviews the recent ones.

In a review a mark is taken out, and whatever then explains the data best goes in.
"""

import math
from typing import TYPE_CHECKING

from fdigen.kernels.kalman.findings import EventsByFault, Findings
from fdigen.kernels.kalman.marks import Marks
from fdigen.kernels.kalman.panel import JOINS, SILENT, OwnTest
from fdigen.kernels.kalman.proposals import Proposals
from fdigen.kernels.kalman.report import Report
from fdigen.kernels.part import NEVER, Counts, Reals, counts, inline, supplied
from fdigen.kernels.verdict import leads

if TYPE_CHECKING:
    from fdigen.kernels.kalman.dormancy import Dormancy

# A mark stays, and a size counts as something, while it gains this share of what it had to.
STAYING_SHARE = 0.5
# In `review_samples`: that of the last new mark, and that of the next review.
LAST_NEW, NEXT_REVIEW = 0, 1


class Tracker(OwnTest):
    marks: Marks
    proposals: Proposals
    report: Report
    findings: Findings
    events: EventsByFault
    lives: Reals  # the ages at which the profiles end by themselves
    arbitrary: Counts  # the faults that the energy test names
    dormancy: "Dormancy | None" = supplied()

    def declare(self) -> None:
        faults = self.marks.presence.faults
        self.review_samples = counts(2, "saved", "of the last new mark, and of the next review")
        self.marked_at = counts(faults, "scratch", "each one's last mark, while it awaits review")

    @property
    def is_dormant(self) -> bool:
        return self.dormancy is not None and self.dormancy.dormant

    @inline
    def start(self) -> None:
        self.filters.start()
        self.marks.presence.present[:] = False
        self.resume()

    def resume(self) -> None:
        self.report.doubted[:] = False
        self.report.lingers = False
        self.marks.lanes.start()
        self.marks.start()
        self.marks.final_mark[:] = -1
        self.review_samples[NEXT_REVIEW] = NEVER
        if self.dormancy:
            self.dormancy.dormant = False

    def start_trial(self, keeps: bool) -> None:
        """With `keeps`, the faults that have always fitted keep their sizes."""
        marks, presence, filters = self.marks, self.marks.presence, self.filters
        for fault in range(presence.faults):
            presence.present[fault] &= keeps and not self.report.doubted[fault]
            # Neither is in use between decisions.
            self.proposals.size[fault], self.proposals.gain[fault] = (
                marks.size(fault),
                marks.size_variance(fault),
            )
        filters.start()
        for fault in range(presence.faults):
            if presence.present[fault]:
                filters.set_state(
                    marks.first_size + fault, self.proposals.size[fault], self.proposals.gain[fault]
                )

    def advance_trial(self) -> bool:
        presence = self.marks.presence
        presence.keep[:] = 1.0
        presence.jump[:] = 0.0
        presence.evaluate_profiles()
        return self.filters.advance(self.intake.sample)

    def relocate(self) -> None:
        self.marks.relocated[self.intake.sample % self.marks.slots] = self.intake.sample
        self.filters.loosen()
        if self.dormancy:
            self.dormancy.search.unsettle()

    def follows_fault(self) -> bool:
        return self.marks.presence.any()

    def worst_outlier(self, level: float) -> int:
        if self.dormancy and self.dormancy.dormant:
            return self.dormancy.search.filters.watched.worst_outlier(level)
        self.marks.presence.evaluate_profiles()
        return self.filters.watched.worst_outlier(level)

    @inline
    def replay(self) -> None:
        if self.dormancy:
            self.dormancy.dormant = False
        self.marks.advance(True)

    @inline
    def observe(self) -> None:
        marks, intake = self.marks, self.marks.lanes.intake
        marks.history[intake.sample % marks.slots, :] = intake.raw
        if self.dormancy and self.dormancy.dormant:
            self.dormancy.advance()
        else:
            marks.marks[(intake.sample + 1) % marks.slots, :] = math.nan
            marks.advance(False)

    @inline
    def claim(self) -> int:
        intake, verdict = self.marks.lanes.intake, self.events.verdict
        due = intake.sample >= self.review_samples[NEXT_REVIEW]
        if verdict.passes or due or (not self.is_dormant and self.marks.presence.any()):
            if self.is_dormant:
                self.replay()
            self.update_marks()
        verdict.record(verdict.statistic, True)
        self.findings.unnamed, self.findings.by_slow = verdict.passes, False
        awake = verdict.started and not self.is_dormant
        found = awake and self.report.choose()
        if self.dormancy and awake and intake.sample % self.marks.span == 0:
            self.dormancy.enter_if_idle()
        return JOINS if found or verdict.passes else SILENT

    def accept(self, fault: int) -> None:
        marks, best = self.marks, self.proposals
        marks.set(best.when[fault], fault, best.size[fault])
        if marks.presence.present[fault]:
            return
        evidence = best.gain[fault] + best.price[fault]
        margin = marks.lanes.limits.margin(marks.lanes.hypotheses.tests[fault], evidence)
        for other in range(marks.presence.faults):
            close = best.gain[other] >= best.gain[fault] - margin
            marks.rivals[fault, other] = close and other != fault
        # The energy test may have seen this fault first, and taken it for an arbitrary one.
        for index in self.arbitrary:
            self.findings.withdrawn[index] |= self.events.event[index].start >= best.when[fault]

    def replace_mark(self, fault: int, sample: int, size: float, unexplained: float) -> None:
        """For a mark that was taken out, puts in what best explains the same data, if anything.

        Where a further mark would gain `unexplained`, the replacement must beat the two together.
        """
        marks, best = self.marks, self.proposals
        leader, lane = best.find(), marks.lanes.lane_of(sample)
        as_it_was = best.weigh(fault, lane, marks.size_variance(fault), best.going_price())[0]
        if unexplained > 0.0 and not leads(best.gain[leader], as_it_was + unexplained):
            marks.set(sample, fault, size)
            return
        needed = best.gain[fault] > (STAYING_SHARE - 1.0) * best.price[fault]
        if not marks.presence.present[fault] and not (needed and leader == fault):
            self.findings.withdrawn[marks.lanes.hypotheses.faults[fault]] = True
            self.report.doubted[fault] = False
        if needed or best.gain[leader] > 0.0:
            self.accept(leader)
            if leader != fault:
                self.review_samples[LAST_NEW] = marks.lanes.intake.sample

    def next_to_review(self) -> int:
        """The fault with the oldest mark that awaits review, or -1. Of two, the surer."""
        oldest = -1
        for fault in range(self.marks.presence.faults):
            sample = self.marked_at[fault]
            if sample < 0:
                continue
            tied = oldest >= 0 and sample == self.marked_at[oldest]
            surer = tied and leads(self.marks.sureness(fault), self.marks.sureness(oldest))
            if oldest < 0 or sample < self.marked_at[oldest] or surer:
                oldest = fault
        if oldest >= 0:
            self.marked_at[oldest] = -1
        return oldest

    def review(self, doubting: bool) -> bool:
        """Weighs each fault's last mark anew, and returns whether there was any to weigh.

        With `doubting`, it goes on only while a further mark would gain something.
        """
        marks, best, reviewed = self.marks, self.proposals, False
        for fault in range(marks.presence.faults):
            self.marked_at[fault] = max(marks.last(fault), 0)
        for _ in range(marks.presence.faults):
            fault = self.next_to_review()
            sample = marks.last(fault)
            if sample <= self.marks.final_mark[fault]:
                continue
            unexplained = best.gain[best.find()] if doubting else 0.0
            if doubting and not unexplained > 0.0:
                break
            size, reviewed = marks.at(sample, fault), True
            marks.set(sample, fault, math.nan)
            marks.advance(True)
            self.replace_mark(fault, sample, size, unexplained)
            marks.advance(True)
        return reviewed

    def is_over(self, fault: int) -> bool:
        """Whether a fault has run its course, or its size has turned out to be nothing."""
        marks, threshold = self.marks, self.events.verdict.threshold
        age = marks.lanes.intake.sample - marks.presence.onset_of_present[fault]
        expired, void = age >= self.lives[fault], marks.sureness(fault) < STAYING_SHARE * threshold
        if expired and not marks.has_rivals(fault):
            return True
        return (expired or void) and marks.last(fault) < 0

    @inline
    def update_marks(self) -> None:
        marks, best, k = self.marks, self.proposals, self.marks.lanes.intake.sample
        for fault in range(marks.presence.faults):
            if marks.presence.present[fault] and self.is_over(fault):
                marks.set(k, fault, 0.0)
                self.marks.final_mark[fault] = k
                marks.advance(True)
        if best.gain[best.find()] > 0.0:
            # What looks like a further fault may be a wrong diagnosis of the last one.
            self.review(True)
            for _ in range(marks.presence.faults):
                leader = best.find()
                if not best.gain[leader] > 0.0:
                    break
                self.accept(leader)
                marks.advance(True)
                self.review_samples[:] = k
        if k >= self.review_samples[NEXT_REVIEW]:
            # Reviews thin out as the evidence grows.
            reviewed = self.review(False)
            pause = max(1, (k - self.review_samples[LAST_NEW]) // 2)
            self.review_samples[NEXT_REVIEW] = k + pause if reviewed else NEVER

    @inline
    def take_back_marks(self, since: int) -> None:
        """A sensor has been failing since then, and the faults found since were its doing."""
        marks, presence, earliest = self.marks, self.marks.presence, self.marks.earliest()
        for fault in range(presence.faults):
            for sample in range(max(since, earliest), marks.lanes.intake.sample + 1):
                marks.set(sample, fault, math.nan)
            if presence.present[fault] and since <= presence.onset_of_present[fault] < earliest:
                marks.set(earliest, fault, 0.0)
                self.marks.final_mark[fault] = earliest
            index = marks.lanes.hypotheses.faults[fault]
            self.findings.withdrawn[index] |= self.events.event[index].start >= since
            self.report.doubted[fault] &= presence.onset_of_present[fault] < since
        self.report.lingers = False
        self.replay()

    @inline
    def leave_out(self, signal: int, since: int) -> None:
        marks = self.marks
        for sample in range(max(since, marks.older_checkpoint + 1), marks.lanes.intake.sample + 1):
            marks.history[sample % marks.slots, signal] = math.nan
        self.take_back_marks(since - 1)

    def diagnose(self) -> None:
        self.report.diagnose()
