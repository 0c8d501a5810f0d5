"""The events that a series of verdicts must give, by the manual's rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fdigen.design.base import Design
from fdigen.design.verdicts import EVENT_START, SIZES, Verdict, exceeds, is_tie

SHORTEST_CALM = 10
DIAGNOSIS = ("fault", "faults", "candidates", "leader", "diagnoses", "onset")


@dataclass(frozen=True)
class Event:
    """`closed` is the sample at which it is known to be over. Until then, it and `end` are None."""

    start: int
    end: int | None
    closed: int | None
    peak: float
    diagnosis: Verdict


class Episodes:
    """Alarms that are less than a calm apart make one event."""

    def __init__(self, design: Design, threshold: float) -> None:
        self.window, self.threshold = design.event_window, threshold
        self.ended: list[Event] = []
        self.alarms: dict[int, Verdict] = {}
        self.calm = 0

    @property
    def is_open(self) -> bool:
        return bool(self.alarms)

    @property
    def events(self) -> list[Event]:
        return [*self.ended, self._event(None)] if self.is_open else self.ended

    def follow(self, k: int, verdict: Verdict) -> Verdict:
        """Returns the verdict, with any onset that is the event's filled in."""
        if verdict.alarm:
            if verdict.onset == EVENT_START:
                verdict = replace(verdict, onset=min(self.alarms, default=k))
            self.alarms[k], self.calm = verdict, 0
        elif self.alarms:
            self.calm += 1 if exceeds(verdict.statistic, self.threshold / 2) else 2
            if self.calm >= max(SHORTEST_CALM, self.window):
                self.ended.append(self._event(k))
                self.alarms = {}
        return verdict

    def _event(self, closed: int | None) -> Event:
        start, peak = min(self.alarms), max(v.statistic for v in self.alarms.values())
        early = [verdict for k, verdict in self.alarms.items() if k < start + self.window]
        end = None if closed is None else max(self.alarms) + 1
        if self.alarms[start].revises is not None:
            early = [v for k, v in self.alarms.items() if v.revises or k == start][-1:]
        return Event(start, end, closed, peak, at_peak(early))


def at_peak(verdicts: Sequence[Verdict]) -> Verdict:
    """The first with the largest statistic, unsure of whatever another as large says otherwise."""
    best = max(verdicts, key=lambda verdict: verdict.statistic)
    unsure = set(best.unsure)
    for rival in verdicts:
        if best.statistic and is_tie(rival.statistic, best.statistic):
            unsure |= rival.unsure | {n for n in DIAGNOSIS if vars(rival)[n] != vars(best)[n]}
            if not is_tie(rival.magnitude_std, best.magnitude_std) and rival is not best:
                unsure |= SIZES
    return replace(best, unsure=frozenset(unsure))
