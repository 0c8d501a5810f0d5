"""What a detector has found in one stream of samples, kept up to date chunk by chunk."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.records.read import Chunk
from fdigen.records.times import TimeKind, shown
from fdigen.spec import maxima

# Statuses that a user should hear of, and how.
STATUSES = {
    "OUT_OF_RANGE": "had a scheduling signal out of its range",
    "NOT_TESTED": "could not be tested",
    "NUMERICAL": "met numerical trouble",
}

Event = dict[str, Any]


@dataclass
class Stream:
    """One asset of one source, and what its detector has found so far.

    An event has the fields of the module's `Event`, its `diagnoses` and, where there are times,
    `start_time`, `end_time` and `onset_time`.
    """

    source: str
    # The source's place among all of them.
    position: int
    asset: str | None
    samples: int = 0
    # Samples at which no fault could have shown.
    untested: int = 0
    ended: list[Event] = field(default_factory=list)
    open: list[Event] = field(default_factory=list)
    statuses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))

    @property
    def events(self) -> list[Event]:
        return sorted([*self.ended, *self.open], key=lambda e: (e["start"], e["fault"] or ""))


@dataclass(frozen=True)
class Step:
    """A chunk, from sample `first` of its stream on, with the module's `Result` for it.

    `changes` has the events that 'began', 'changed' their fault or 'ended' in it.
    """

    stream: Stream
    first: int
    chunk: Chunk
    result: Any
    ended: list[Event]
    changes: list[tuple[str, Event]] = field(default_factory=list)


class Follower:
    """Keeps a stream up to date, and enough of its past times to date its events."""

    def __init__(self, stream: Stream, design: Design, module: ModuleType) -> None:
        spec = design.spec
        self.stream, self.module, self.period = stream, module, spec.sample_time
        self._outputs = len(spec.outputs)
        self._every = min(spec.reading(name).every for name in spec.outputs)
        self._reach = 2 * max(design.event_window, spec.detector.window) + maxima.CONFIRM
        self._recent = np.empty(0)
        self._pinned: dict[int, float] = {}
        self._last_read = -1
        # Whether each of the latest samples was tested.
        self._tested = np.empty(0, dtype=bool)

    def take(self, chunk: Chunk, result: Any) -> Step:
        stream = self.stream
        first, stream.samples = stream.samples, stream.samples + len(chunk.rows)
        events = [event._asdict() | {"diagnoses": event.diagnoses} for event in result.events]
        for event in events:
            event["candidates"] = tuple(event["candidates"])
        if chunk.times is not None:
            self._date(events, np.concatenate([self._recent, chunk.times]), chunk.time_kind)
        self._count(chunk, result.status, first)
        changes = list(_changes(stream.open, events))
        ended = [event for event in events if event["end"] is not None]
        stream.ended += ended
        stream.open = [event for event in events if event["end"] is None]
        return Step(stream, first, chunk, result, ended, changes)

    def ended_unseen(self, event: Event) -> bool:
        """Whether an event of the last chunk ended for want of readings, and not by them."""
        at = max(event["end"] - (self.stream.samples - len(self._tested)), 0)
        after = self._tested[at : at + 5 * self._every]
        return bool(2 * after.sum() < len(after))

    def save(self) -> dict[str, Any]:
        return {
            "times": self._recent.tolist(),
            "pinned": [[sample, float(time)] for sample, time in self._pinned.items()],
            "untested": self.stream.untested,
            "last_read": self._last_read,
        }

    def load(self, saved: dict[str, Any], detector: Any, kind: TimeKind) -> None:
        self.stream.samples, self.stream.untested = detector.sample, int(saved["untested"])
        self._recent = np.array(saved["times"], dtype=float).reshape(-1)
        self._pinned = {int(sample): float(time) for sample, time in saved["pinned"]}
        self._last_read = int(saved["last_read"])
        events = [event for event in detector.events if event.end is None]
        self.stream.open = [event._asdict() | {"diagnoses": event.diagnoses} for event in events]
        if len(self._recent):
            self._date(self.stream.open, self._recent, kind)

    def _count(self, chunk: Chunk, status: np.ndarray, first: int) -> None:
        flags, tested = self.module.Status, np.ones(len(status), dtype=bool)
        if status.any():
            warm = status[status & flags.WARMING_UP == 0]
            for name in STATUSES:
                self.stream.statuses[name] += int(np.count_nonzero(warm & flags[name]))
            tested = status & (flags.WARMING_UP | flags.NOT_TESTED | flags.NUMERICAL) == 0
        outputs = chunk.rows[:, -self._outputs :]
        if np.isfinite(outputs).all():
            self._last_read = first + len(status) - 1
        else:
            # The samples between slow sensors' readings are as they should be.
            samples, read = first + np.arange(len(status)), np.isfinite(outputs).any(axis=1)
            latest = np.maximum.accumulate(np.where(read, samples, self._last_read))
            self._last_read = int(latest[-1])
            tested = np.where(read, tested, samples - latest < self._every)
        self.stream.untested += int(np.count_nonzero(~tested))
        self._tested = np.concatenate([self._tested[-self._reach :], tested])

    def _date(self, events: list[Event], times: np.ndarray, kind: TimeKind) -> None:
        base = self.stream.samples - len(times)

        def time_of(sample: int) -> float:
            at = min(max(sample - base, 0), len(times) - 1)
            return self._pinned.get(sample, times[at] + (sample - base - at) * self.period)

        pinned = {}
        for event in events:
            for key in ("start", "end", "onset"):
                sample, event[f"{key}_time"] = event[key], None
                if sample is not None and sample >= 0:
                    event[f"{key}_time"] = shown(time_of(sample), kind)
                    if event["end"] is None:
                        pinned[sample] = time_of(sample)
        self._recent, self._pinned = times[-self._reach :].copy(), pinned


def _changes(before: list[Event], events: list[Event]) -> Iterator[tuple[str, Event]]:
    """Events are known by their start and their fault, since tracked faults may start together."""
    known = {(event["start"], event["fault"]) for event in before}
    renamed = {start for start, _ in known - {(e["start"], e["fault"]) for e in events}}
    for event in events:
        if (event["start"], event["fault"]) not in known:
            as_open = event | dict.fromkeys({"end", "end_time"} & event.keys())
            yield "changed" if event["start"] in renamed else "began", as_open
        if event["end"] is not None:
            yield "ended", event
