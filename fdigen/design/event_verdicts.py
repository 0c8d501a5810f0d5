"""The events that a series of verdicts must give, by the manual's rules."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from fdigen.design.base import CERTAIN, Design
from fdigen.design.judge import EVENT_START, SIZES, Undecided, Verdict, exceeds, is_tie
from fdigen.design.kalman.slow import ONSETS

DIAGNOSIS = ("fault", "faults", "candidates", "leader", "diagnoses", "onset")


@dataclass
class Event:
    """`closed` is the sample at which it is known to be over. Until then, it and `end` are None."""

    start: int
    last_alarm: int
    diagnosis: Verdict
    peak: float = -1.0
    closed: int | None = None

    @property
    def end(self) -> int | None:
        return None if self.closed is None else self.last_alarm + 1

    def weigh(self, verdict: Verdict, weight: float, own_weight: float) -> None:
        """Takes the weightier diagnosis. At a tie, it is unsure of all in which the two differ."""
        kept, other = (
            (verdict, self.diagnosis) if weight > own_weight else (self.diagnosis, verdict)
        )
        if 0 < weight < CERTAIN and is_tie(weight, own_weight):
            unsure = {name for name in DIAGNOSIS if vars(kept)[name] != vars(other)[name]}
            sizes = [(v.magnitude, v.magnitude_std) for v in (kept, other)]
            if not all(is_tie(a, b) or (a != a and b != b) for a, b in zip(*sizes, strict=True)):
                unsure |= SIZES
            kept = replace(kept, unsure=kept.unsure | other.unsure | unsure)
        self.diagnosis = kept


class Follower(ABC):
    def __init__(self, design: Design, threshold: float) -> None:
        self.faults, self.threshold, slow = design.spec.faults, threshold, design.spec.detector.slow
        self.window, self.patience = design.event_window, ONSETS * slow["stride"] if slow else 0
        self.calm, self.conviction = design.calm, 0.0
        self.has_tests = "tests" in design.derived
        self.ended: list[Event] = []
        # By the fault that has it to itself, or None.
        self.open: dict[str | None, Event] = {}

    @property
    def events(self) -> list[Event]:
        events = (*self.ended, *self.open.values())
        return sorted(events, key=lambda event: (event.start, event.diagnosis.fault or ""))

    def start(self, fault: str | None = None) -> int | None:
        return self.open[fault].start if fault in self.open else None

    def length(self, fault: str) -> int:
        return event.last_alarm + 1 - event.start if (event := self.open.get(fault)) else 0

    def diagnosis(self, fault: str | None = None) -> Verdict:
        return self.open[fault].diagnosis

    @abstractmethod
    def follow(self, k: int, verdict: Verdict) -> Verdict:
        """Returns the verdict, with any onset that is the event's filled in."""

    def _prolonged(self, fault: str | None, k: int, verdict: Verdict) -> Event:
        event = self.open.setdefault(fault, Event(k, k, verdict))
        event.last_alarm = k
        return event

    def _close(self, fault: str | None, k: int) -> None:
        self.ended.append(replace(self.open.pop(fault), closed=k))

    def _reconsider(self, event: Event, k: int, verdict: Verdict) -> None:
        """An event keeps its surest diagnosis: of any fault at first, later only of its own."""
        conviction = verdict.statistic if verdict.conviction is None else verdict.conviction
        age, certain = k - event.start, conviction >= CERTAIN
        own = verdict.onset <= event.start and (age < self.patience or certain)
        own = own or (certain and verdict.fault == event.diagnosis.fault)
        # A bank's evidence may separate the candidates at any time.
        named_at_last = self.has_tests and verdict.fault and not event.diagnosis.fault
        if not age or (named_at_last and verdict.onset <= event.start):
            event.diagnosis, self.conviction = verdict, conviction
        elif age < self.window or own:
            event.weigh(verdict, conviction, self.conviction)
            self.conviction = max(conviction, self.conviction)


class Episodes(Follower):
    """Alarms that are less than a calm apart make one event."""

    quiet = 0

    def follow(self, k: int, verdict: Verdict) -> Verdict:
        if verdict.alarm:
            if verdict.onset == EVENT_START:
                verdict = replace(verdict, onset=self.open[None].start if self.open else k)
            event, self.quiet = self._prolonged(None, k, verdict), 0
            event.peak = max(event.peak, verdict.statistic)
            if verdict.revises is None:
                self._reconsider(event, k, verdict)
            elif verdict.revises:
                event.diagnosis = verdict
        elif self.open:
            self.quiet += 1 if exceeds(verdict.statistic, self.threshold / 2) else 2
            if self.quiet >= self.calm:
                self._close(None, k)
        return verdict


class EventsByFault(Follower):
    """`track`: each fault has its own event, and one more holds the alarms that have no name."""

    def follow(self, k: int, verdict: Verdict) -> Verdict:
        if "fault" in verdict.unsure and verdict.by_slow:
            raise Undecided
        named = [name for name in self.faults if name in verdict.findings]
        for name in named:
            sureness, onset, error = verdict.findings[name]
            own = Verdict(fault=name, faults=(name,), candidates=(name,), leader=name, onset=onset)
            own = replace(own, magnitude=verdict.magnitudes[name], magnitude_std=error)
            self._at_peak(self._prolonged(name, k, own), own, sureness)
        # The latest to begin takes over the events that turn out to have been its own.
        heirs: list[str | None] = [max(named, key=lambda n: self.open[n].start)] if named else []
        if verdict.by_slow:
            event, heirs = self._prolonged(None, k, verdict), [None]
            event.peak = max(event.peak, verdict.statistic)
            self._reconsider(event, k, verdict)
        elif verdict.unnamed:
            nameless, heirs = replace(verdict, fault=None, faults=()), [None]
            self._at_peak(self._prolonged(None, k, nameless), nameless, verdict.statistic)
        elif waiting := self.open.get(None):
            leader = waiting.diagnosis.leader
            if heirs and waiting.start <= self.open[heirs[0]].start:
                self._merge(None, heirs[0])
            elif leader in named and waiting.diagnosis.onset <= self.open[leader].start:
                self._merge(None, leader)

        for fault, event in list(self.open.items()):
            if fault in verdict.withdrawn and event.last_alarm < k and heirs:
                self._merge(fault, heirs[0])
            elif k - event.last_alarm >= self.calm // 2:
                self._close(fault, k)
        return verdict

    def _at_peak(self, event: Event, verdict: Verdict, statistic: float) -> None:
        event.weigh(verdict, statistic, event.peak)
        event.peak = max(event.peak, statistic)

    def _merge(self, fault: str | None, into: str | None) -> None:
        self.open[into].start = min(self.open[into].start, self.open.pop(fault).start)


def follower(design: Design, threshold: float) -> Follower:
    tracked = design.spec.detector.after_alarm == "track"
    return (EventsByFault if tracked else Episodes)(design, threshold)
