"""Decides when a live sample is complete, and which readings' times to believe.

Samples follow the readings' own times, so a replay may run at any speed. The wall clock only says
how long to wait for a reading. Nothing is made of a silence until readings come again.
"""

import collections
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, get_args

import numpy as np

from fdigen.live.links import Message
from fdigen.records.read import Chunk
from fdigen.records.resample import Grid, Resampler, new_counts
from fdigen.records.table import BATCH
from fdigen.records.timeline import LONGEST_GAP
from fdigen.records.times import TimeKind

# Readings that may wait for a lagging signal, and each signal's that may wait to be believed.
MOST_WAITING, MOST_DOUBTED = 200_000, 5_000
# Seconds for which only earlier times must come before the plant's clock counts as set back.
SET_BACK_AFTER = 60.0

Observe = Callable[[Message], object]


class Feed:
    """`used` hears of each message that is taken, and `left_out` of the others, with the cause."""

    def __init__(
        self, grid: Grid, delay: float, used: Observe, left_out: Callable[[str, Message], object]
    ) -> None:
        self.grid, self.delay, self.used, self.left_out = grid, delay, used, left_out
        self.kind: TimeKind = "utc"
        # In seconds: a time further ahead than `reach` is doubted, for up to `patience`.
        self._reach = 10 * grid.slowest * grid.period + delay
        self._patience = 3 * grid.slowest * grid.period + delay
        signals = range(len(grid.names))
        self._doubted = [collections.deque[Message]() for _ in signals]
        self._fresh: list[list[tuple[float, float]]] = [[] for _ in signals]
        # Inputs' stored values, each with the time from which it stands in for a reading.
        self._standing: dict[int, tuple[float, float | None]] = {}
        # Earlier clocks, with the samples that passed after each.
        self._former: list[tuple[Resampler, int, TimeKind]] = []
        self._start_clock()

    def _start_clock(self) -> None:
        self._resampler = Resampler(self.grid, new_counts(self.grid))
        # The latest time that is believed, the arrival of the last such, and the earliest allowed.
        self._newest, self._arrived, self._floor = -math.inf, -math.inf, -math.inf
        # By signal: its latest time, and when that came.
        self._latest = [(-math.inf, -math.inf)] * len(self.grid.names)
        self._marks = collections.deque[tuple[float, float]]()
        self._behind_since = math.inf

    def take(self, message: Message) -> None:
        signal = message.signal
        if message.flaw:
            self.left_out("garbled", message)
        elif message.stored:
            self._stand_in(message)
        elif self._newest == -math.inf or message.time > self._horizon(message):
            self._doubt(message)
        elif message.time < max(self._resampler.closed, self._floor):
            if message.time > self._latest[signal][0]:
                self._stand_in(message)
            if self._resampler.origin is not None:
                self.left_out("late", message)
            self._behind_since = min(self._behind_since, message.arrived)
            if message.arrived - self._behind_since > max(SET_BACK_AFTER, self._patience):
                self.left_out("set back", message)
                self._restart(message)
                self._doubt(message)
        else:
            while self._doubted[signal]:
                self.left_out("ahead", self._doubted[signal].popleft())
            self._believe(message)

    def chunks(self, now: float, last: bool = False) -> Iterator[Chunk]:
        """What is complete by the monotonic time `now`; or all there is, at the `last`."""
        self._hand_over()
        for doubted in self._doubted:
            while doubted and doubted[0].arrived < min(self._arrived, now - self._patience):
                self.left_out("ahead", doubted.popleft())
        while self._former:
            resampler, gap, kind = self._former.pop(0)
            yield from (Chunk(*samples, kind) for samples in resampler.rows())
            for first in range(0, gap if resampler.origin is not None else 0, BATCH):
                steps = np.arange(first, min(first + BATCH, gap)) + 0.5
                rows = np.full((len(steps), len(self.grid.names)), np.nan)
                yield Chunk(rows, resampler.closed + steps * self.grid.period, kind)
        until = math.inf if last else self._complete(now)
        for signal, (value, since) in list(self._standing.items()):
            if since is not None and until > since + self.grid.period:
                self._resampler.add(signal, np.array([since]), np.array([value]))
                del self._standing[signal]
        yield from (Chunk(*samples, self.kind) for samples in self._resampler.rows(until))

    def save(self, now: float) -> dict[str, Any]:
        if self._newest == -math.inf:
            return {"kind": self.kind}
        return {
            "kind": self.kind,
            "newest": self._newest,
            "arrived": time.time() - (now - self._arrived),
            "resampler": self._resampler.save(),
        }

    def load(self, saved: dict[str, Any], now: float) -> None:
        if saved["kind"] not in get_args(TimeKind):
            raise ValueError("the kind of time is unknown")
        self.kind = saved["kind"]
        if "newest" in saved:
            self._newest = float(saved["newest"])
            self._arrived = now - max(time.time() - float(saved["arrived"]), 0)
            self._latest = [(self._newest, -math.inf)] * len(self._latest)
            self._resampler.load(saved["resampler"])

    def _horizon(self, message: Message) -> float:
        elapsed = max(message.arrived - self._arrived, 0)
        return self._newest + min(elapsed + self._reach, LONGEST_GAP * self.grid.period)

    def _stand_in(self, message: Message) -> None:
        """An input keeps its value, however old. An output's old value is no evidence."""
        if message.signal not in self.grid.outputs and math.isfinite(message.value):
            self._standing[message.signal] = message.value, None
            self.used(message)

    def _believe(self, message: Message) -> None:
        signal = message.signal
        self._fresh[signal].append((message.time, message.value))
        self._newest = max(self._newest, message.time)
        self._arrived = max(self._arrived, message.arrived)
        if signal in self.grid.outputs:
            self._behind_since = math.inf
        if message.time > self._latest[signal][0]:
            self._latest[signal] = message.time, message.arrived
            self.used(message)
        self._standing.pop(signal, None)
        for other, (value, since) in self._standing.items():
            self._standing[other] = value, message.time if since is None else since

    def _doubt(self, message: Message) -> None:
        """One wrong time far ahead would make all later readings late. A gap shows in several."""
        doubted, longest = self._doubted[message.signal], LONGEST_GAP * self.grid.period
        while doubted and not 0 <= message.time - doubted[-1].time <= longest:
            self.left_out("ahead", doubted.pop())
        if len(doubted) == MOST_DOUBTED:
            self.left_out("ahead", doubted.popleft())
        doubted.append(message)
        if message.signal not in self.grid.outputs or message.time == doubted[0].time:
            return
        together = all(self._doubted[output] for output in self.grid.outputs)
        if together or message.arrived - self._arrived > self._patience:
            if doubted[0].time - self._newest > longest:
                self._restart(message)
                self.kind, self._floor = message.kind, doubted[0].time - self._reach
            while doubted:
                self._believe(doubted.popleft())
            others = sorted((m for some in self._doubted for m in some), key=lambda m: m.arrived)
            for some in self._doubted:
                some.clear()
            for other in others:
                self.take(other)

    def _restart(self, message: Message) -> None:
        """With another clock, only the wall clock knows how long the gap was."""
        if self._newest > -math.inf:
            self._hand_over()
            gap = min((message.arrived - self._arrived) / self.grid.period, LONGEST_GAP)
            self._former.append((self._resampler, int(gap), self.kind))
            self._start_clock()
            self._standing = {i: (value, None) for i, (value, _) in self._standing.items()}

    def _hand_over(self) -> None:
        for signal, fresh in enumerate(self._fresh):
            if fresh:
                self._resampler.add(signal, *np.array(fresh).T)
                fresh.clear()
        self._resampler.thin()

    def _complete(self, now: float) -> float:
        """The time before which no more readings are expected."""
        marks = self._marks
        if self._newest > (marks[-1][1] if marks else -math.inf):
            marks.append((max(self._arrived, now - self.delay / 2), self._newest))
        while len(marks) > 1 and marks[1][0] <= now - self.delay:
            marks.popleft()
        if self._resampler.waiting > MOST_WAITING:
            return self._newest
        # What came `delay` ago has had its time. Signals that are still coming are waited for.
        waited = now - self.delay - marks[0][0] if marks else -1
        ripe = marks[0][1] + min(waited, 2 * self.grid.period) if waited >= 0 else -math.inf
        coming = [latest for latest, arrived in self._latest if arrived > now - self.delay]
        return max(min(latest for latest, _ in self._latest), min([ripe, *coming]))
