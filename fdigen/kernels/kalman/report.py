"""Which of the faults that a tracker compensates go into the verdict, and under what name."""

import math

from fdigen.kernels.kalman.findings import EventsByFault
from fdigen.kernels.kalman.marks import Marks
from fdigen.kernels.part import NEVER, Part, count, counts, flag, flags, reals
from fdigen.kernels.verdict import leads

# A fault that has shrunk to this share of its size has ended.
REMAINDER = 0.2
# Under `limits`, a fault must pass its limit by this much to be reported for over a window.
CONFIRMED = 1.5
# Recent faults do not fit if any has had to change its size, and they have needed more marks than
# this in all. A real plant's faults follow their profiles less closely, and get one more.
MOST_MARKS = 2


class Report(Part):
    """A fault that did not fit from its start only stands in for something else.

    It is not named, and its end shows nothing: the alarm then holds until a trial ends it. Only
    one that goes on to explain the data alone, at one size, is believed after all.
    """

    marks: Marks
    events: EventsByFault

    def declare(self) -> None:
        faults = self.marks.presence.faults
        self.size_at_peak = reals(faults, "added", "of each fault's last event")
        self.last_present = counts(faults, "added", "the sample")
        self.found_at = counts(faults, "added", "the sample")
        self.shown = flags(faults, "scratch", "1 for each that the verdict is to have")
        self.doubted = flags(faults, "latest", "1 for a fault that has not fitted the data")
        self.lingers = flag("latest", "1 once such a fault has gone")
        self.settled = count(
            "latest", "samples for which all has fitted, and those have held still"
        )

    def is_remainder(self, fault: int) -> bool:
        """What is left after a fault's end, through the model's errors, is compensated in silence.

        Often no sensor could ever show it to be nothing.
        """
        of = self.marks.lanes.hypotheses
        if of.is_stuck_actuator(fault):
            return False
        event = self.events.event[of.faults[fault]]
        if event.start >= 0 and 2 * (event.end - event.start) > self.marks.memory:
            self.size_at_peak[fault] = abs(event.magnitude)
        return abs(self.marks.size(fault)) < REMAINDER * self.size_at_peak[fault]

    def is_shown(self, fault: int) -> bool:
        marks, limits, k = self.marks, self.marks.lanes.limits, self.marks.lanes.intake.sample
        if not marks.presence.present[fault]:
            if k > self.last_present[fault] + marks.memory:
                self.size_at_peak[fault] = 0.0
            return False
        if k > self.last_present[fault] + 1:
            self.found_at[fault] = k
        self.last_present[fault], shown = k, not self.is_remainder(fault)
        if limits.calibrated:
            # Model errors come this close to a limit, and nothing would show that they ended.
            needed = 1.0 if k < self.found_at[fault] + marks.lanes.window else CONFIRMED
            shown &= marks.sureness(fault) > needed * limits.verdict.threshold
        return shown

    def choose(self) -> bool:
        """Returns whether there is anything to report."""
        found = False
        for fault in range(self.marks.presence.faults):
            self.shown[fault] = self.is_shown(fault)
            if self.doubted[fault] and not self.shown[fault]:
                self.doubted[fault], self.lingers, self.settled = False, True, 0
            found |= self.shown[fault] != 0
        return found or self.lingers

    def weigh_doubts(self) -> None:
        """A young fault shares the fate of the diagnosis that it is part of."""
        marks, verdict, k = self.marks, self.events.verdict, self.marks.lanes.intake.sample
        explained, since, young, changes = 0.0, k + 1 - marks.lanes.window, 0, 0
        inherited, stand_ins, restless = self.lingers, 0, False
        for fault in range(marks.presence.faults):
            onset = marks.presence.onset_of_present[fault]
            explained += marks.sureness(fault) if self.shown[fault] else 0.0
            if self.shown[fault] and k - onset < marks.memory:
                since, young, changes = min(since, onset), young + 1, changes + marks.changes(fault)
            else:
                inherited |= self.doubted[fault] != 0
            if self.doubted[fault]:
                stand_ins += 1
                restless |= marks.last(fault) >= 0
        # What a mark could explain counts for the diagnosis only while it is too little to get one.
        pending = min(marks.lanes.best_test(), verdict.threshold)
        allowed = MOST_MARKS + (1 if marks.lanes.limits.calibrated else 0)
        fits = marks.fit.holds(since, k, pending, explained)
        self.settled = self.settled + 1 if fits and not restless else 0
        verdict.unexplained = not fits or (inherited and self.settled <= marks.memory)
        verdict.unexplained |= changes > 0 and young + changes > allowed
        if stand_ins == 1 and self.settled > marks.memory:
            self.doubted[:] = False
            self.lingers = False
        for fault in range(marks.presence.faults):
            if self.shown[fault] and k - marks.presence.onset_of_present[fault] < marks.memory:
                self.doubted[fault] = verdict.unexplained
            index = marks.lanes.hypotheses.faults[fault]
            if verdict.unexplained and self.events.event[index].start > k - marks.memory:
                self.events.findings.withdrawn[index] = True
        verdict.unexplained |= self.lingers

    def diagnose(self) -> None:
        """Adds the faults that are shown to the verdict. The surest that has a name is `fault`."""
        marks, of, verdict = self.marks, self.marks.lanes.hypotheses, self.events.verdict
        found, best, named, first = self.events.findings, -1.0, False, NEVER
        if verdict.started:
            self.weigh_doubts()
        for fault in range(marks.presence.faults if verdict.started else 0):
            if not self.shown[fault]:
                continue
            index, onset = of.faults[fault], marks.presence.onset_of_present[fault]
            size, variance = marks.size(fault), marks.size_variance(fault)
            sureness = marks.sureness(fault)
            verdict.statistic = max(verdict.statistic, sureness)
            if self.doubted[fault] or of.has_wrong_sign(fault, size):
                verdict.suspected[index], verdict.unexplained = size, True
                first = min(first, onset)
                continue
            found.note(index, sureness, onset, math.sqrt(variance))
            verdict.candidates[index], clear = True, not marks.has_rivals(fault)
            if of.possible is not None:
                clear &= of.misfit(fault, size, 1.0) <= marks.lanes.limits.lead * variance
            if clear:
                verdict.name(index, size)
            else:
                found.unnamed = True
                for other in range(marks.presence.faults):
                    verdict.candidates[of.faults[other]] |= marks.rivals[fault, other]
            if (clear and not named) or (clear == named and leads(sureness, best)):
                best, named = sureness, clear
                verdict.fault, verdict.leader, verdict.onset = index if clear else -1, index, onset
                verdict.magnitude, verdict.magnitude_std = size, math.sqrt(variance)
        if verdict.unexplained:
            found.unnamed, verdict.onset = True, first if first < NEVER else -1
            verdict.pass_threshold()
