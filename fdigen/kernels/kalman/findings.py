"""`after_alarm: track` finds several faults at once, and gives each an event of its own."""

from fdigen.kernels.events import Event, Events
from fdigen.kernels.part import Part, counts, flag, flags, reals
from fdigen.kernels.verdict import leads


class Findings(Part):
    """What the tests have found at this sample, by fault."""

    faults: int

    def declare(self) -> None:
        self.found_statistic = reals(self.faults, "scratch", "of each fault that is named")
        self.found_onset = counts(self.faults, "scratch")
        self.found_std = reals(self.faults, "scratch")
        self.withdrawn = flags(self.faults, "scratch", "1 for a diagnosis that was taken back")
        self.unnamed = flag("scratch", "1 while something is wrong that has no name")
        self.by_slow = flag("scratch", "1 if only the slow test alarms")

    def note(self, fault: int, statistic: float, onset: int, std: float) -> None:
        self.found_statistic[fault], self.found_onset[fault] = statistic, onset
        self.found_std[fault] = std


class EventsByFault(Events):
    """The last slot holds the alarms that have no name yet."""

    findings: Findings

    def merge(self, event: Event, into: Event) -> None:
        if event.start < into.start:
            into.start, into.extrapolated = event.start, event.extrapolated
        event.start = -1

    def follow_named(self, k: int) -> int:
        """Returns the fault whose event began last, or -1."""
        verdict, found, newest = self.verdict, self.findings, -1
        for fault in range(verdict.faults):
            event, statistic = self.event[fault], found.found_statistic[fault]
            if not verdict.active[fault]:
                continue
            if self.prolong(event, k, statistic):
                event.fault = event.leader = fault
                event.onset, event.magnitude = found.found_onset[fault], verdict.magnitudes[fault]
                event.magnitude_std = found.found_std[fault]
                event.active[fault] = event.candidates[fault] = True
            if (
                newest < 0
                or event.start > self.event[newest].start
                or (
                    event.start == self.event[newest].start
                    and leads(event.peak, self.event[newest].peak)
                )
            ):
                newest = fault
        return newest

    def follow(self, k: int) -> None:
        """An event ends half a calm after its fault, so that an end can be taken back."""
        verdict, found, unnamed = self.verdict, self.findings, self.event[self.verdict.faults]
        by_slow = self.weighs_evidence and verdict.alarm and found.by_slow
        heir = self.follow_named(k) if verdict.alarm and not by_slow else -1
        if verdict.alarm and found.unnamed:
            heir, at_peak = verdict.faults, self.prolong(unnamed, k, verdict.statistic)
            if by_slow:
                self.reconsider(unnamed, k)
            elif verdict.unexplained or (
                at_peak and (k == unnamed.start or not unnamed.unexplained)
            ):
                self.note_diagnosis(unnamed)
                unnamed.fault = -1
                for fault in range(verdict.faults):
                    unnamed.active[fault] = False
        elif heir >= 0 and 0 <= unnamed.start <= self.event[heir].start:
            self.merge(unnamed, self.event[heir])
        elif unnamed.start >= 0 and unnamed.leader >= 0:
            # Its name was in doubt for a while.
            own = self.event[unnamed.leader]
            if verdict.active[unnamed.leader] and unnamed.onset <= own.start:
                self.merge(unnamed, own)

        for slot in range(self.slots):
            event = self.event[slot]
            gone = k + 1 - event.end if event.start >= 0 else 0
            if slot < verdict.faults and found.withdrawn[slot]:
                found.withdrawn[slot] = False
                if gone and heir >= 0:
                    self.merge(event, self.event[heir])
                    continue
            if gone >= self.calm_needed // 2:
                self.close(slot)
