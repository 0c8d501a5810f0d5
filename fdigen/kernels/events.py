"""Gathers alarms into events."""

from typing import Protocol

import numpy as np

from fdigen.kernels.part import COUNT, FLAG, REAL, Flags, Part, count, counts, real, records
from fdigen.kernels.verdict import CERTAIN, Verdict, leads

# The ended events that a detector holds until they are taken.
QUEUE = 32
# Almost anything fits some fault for so many samples.
FEW = 3


class Event(Protocol):
    """`start` is -1 while it is not open."""

    start: int
    end: int
    peak: float
    fault: int
    leader: int
    onset: int
    magnitude: float
    magnitude_std: float
    active: Flags
    candidates: Flags
    explains: Flags
    unexplained: bool
    extrapolated: bool


# The members at the end of an event, which older saved states lack.
ADDED = ("unexplained", "extrapolated")


def event_type(verdict: Verdict) -> np.dtype:
    kinds = {int: COUNT, float: REAL}
    members = [(name, kinds[kind]) for name, kind in Event.__annotations__.items() if kind in kinds]
    lists = {"active": verdict.faults, "candidates": verdict.faults, "explains": verdict.diagnoses}
    arrays = [(name, FLAG, (size,)) for name, size in lists.items() if size]
    return np.dtype([*members, *arrays, *((name, FLAG) for name in ADDED)])


class Events(Part):
    verdict: Verdict
    slots: int = 1  # so many events can be open at once
    window: int  # an event's diagnosis comes from its first so many samples
    calm_needed: int  # so many quiet samples end an event
    # Whether a diagnosis has evidence of its own, or is weighed by the statistic.
    weighs_evidence: bool = False
    patience: int = 0  # for so long, an event takes a surer diagnosis of the fault that began it

    def declare(self) -> None:
        kind = event_type(self.verdict)
        self.event: list[Event] = records(
            kind, self.slots, "saved", "the open events", grown=len(ADDED)
        )
        self.calm = count("saved", "how long the open event has been quiet")
        if self.weighs_evidence:
            meaning = "how sure its diagnosis is"
            self.event_evidence = real("added", meaning, saved_as="event_conviction")
        self.closed: list[Event] = records(kind, QUEUE + self.slots, "scratch", "ended events")

    def follow(self, k: int) -> None:
        raise NotImplementedError

    def prolong(self, event: Event, k: int, statistic: float) -> bool:
        """Opens the event if need be, and returns whether this is its peak."""
        if event.start < 0:
            event.start, event.peak, event.extrapolated = k, -1.0, self.verdict.extrapolated
        at_peak = leads(statistic, event.peak)
        event.end, event.peak = k + 1, max(event.peak, statistic)
        return at_peak

    def close(self, slot: int) -> None:
        self.closed[self.verdict.closed_count] = self.event[slot]
        self.verdict.closed_count += 1
        self.event[slot].start = -1

    def note_diagnosis(self, event: Event) -> None:
        verdict = self.verdict
        event.fault, event.leader, event.onset = verdict.fault, verdict.leader, verdict.onset
        event.magnitude, event.magnitude_std = verdict.magnitude, verdict.magnitude_std
        event.unexplained = verdict.unexplained
        for fault in range(verdict.faults):
            event.active[fault] = verdict.active[fault]
            event.candidates[fault] = verdict.candidates[fault]
        for diagnosis in range(verdict.diagnoses):
            event.explains[diagnosis] = verdict.explains[diagnosis]

    def recall_diagnosis(self, event: Event) -> None:
        """Makes an event's diagnosis, which names a fault, the verdict's."""
        verdict = self.verdict
        verdict.fault, verdict.leader, verdict.onset = event.fault, event.leader, event.onset
        verdict.magnitude, verdict.magnitude_std = event.magnitude, event.magnitude_std
        verdict.magnitudes[event.fault], verdict.evidence = event.magnitude, 0.0
        verdict.unexplained = event.unexplained
        for fault in range(verdict.faults):
            verdict.active[fault] = event.active[fault]
            verdict.candidates[fault] = event.candidates[fault]

    def reconsider(self, event: Event, k: int) -> None:
        """An event keeps its surest diagnosis: of any fault at first, later only of its own."""
        verdict, age = self.verdict, k - event.start
        began_it, certain = verdict.onset <= event.start, verdict.evidence >= CERTAIN
        own = certain and (began_it or verdict.fault == event.fault)
        if self.patience:
            own |= began_it and age < self.patience
        surer = leads(verdict.evidence, self.event_evidence) and (age < self.window or own)
        # Evidence that separates the candidates may come at any time.
        named_at_last = began_it and event.fault < 0 <= verdict.fault and not event.unexplained
        if not age or named_at_last or surer:
            self.event_evidence = verdict.evidence
            self.note_diagnosis(event)


class Reviser(Protocol):
    """A method that says itself when the open event is to take its diagnosis."""

    revised: bool


class Episodes(Events):
    reviser: Reviser | None = None

    def declare(self) -> None:
        super().declare()
        meaning = "the open event's samples that name each fault, and last those that none fits"
        self.support = counts(self.verdict.faults + 1, "added", meaning)

    def is_outvoted(self, event: Event) -> bool:
        """Counts this sample, and returns whether its name now has more of them than the event's.

        Samples count alike, so that a few wild ones outweigh nothing. One that needs several
        faults at once speaks for none of them: together they can mimic a single other one.
        """
        verdict = self.verdict
        if event.end == event.start + 1:
            self.support[:] = 0
        said = verdict.faults if verdict.unexplained else verdict.fault
        held = verdict.faults if event.unexplained else event.fault
        named = 0
        for fault in range(verdict.faults):
            named += verdict.active[fault]
        if said < 0 or (named > 1 and not verdict.unexplained):
            return False
        if self.weighs_evidence and verdict.unexplained and not verdict.evidence:
            return False
        self.support[said] += 1
        if self.weighs_evidence and self.event_evidence >= CERTAIN:
            return False
        standing = self.support[held] if held >= 0 else self.window
        if self.weighs_evidence and verdict.unexplained and standing > FEW:
            # The end of a fault fits no profile either, but its evidence then falls.
            return self.support[said] > standing and verdict.evidence > self.event_evidence
        return self.support[said] > standing

    def follow(self, k: int) -> None:
        """An event outlasts flicker. A quiet sample under half the threshold counts twice."""
        verdict, event = self.verdict, self.event[0]
        if verdict.alarm:
            self.calm = 0
            at_peak = self.prolong(event, k, verdict.statistic)
            if not self.reviser and self.is_outvoted(event) and k > event.start:
                self.note_diagnosis(event)
            if self.weighs_evidence:
                self.reconsider(event, k)
            elif self.reviser:
                if k == event.start or self.reviser.revised:
                    self.note_diagnosis(event)
            elif at_peak and k < event.start + self.window:
                self.note_diagnosis(event)
        elif event.start >= 0:
            self.calm += 2 if verdict.statistic < 0.5 * verdict.threshold else 1
            if self.calm >= self.calm_needed:
                self.close(0)
