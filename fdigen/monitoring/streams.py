"""What a detector has found in one stream of samples, kept up to date chunk by chunk."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.design.intake import widened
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

    An event has the fields and attributes of the module's `Event`, the values of the signals that
    are `outside` what was seen at its start and, where there are times, `start_time`, `end_time`
    and `onset_time`.
    """

    source: str
    # The source's place among all of them.
    position: int
    asset: str | None
    samples: int = 0
    # Samples at which no fault could have shown.
    untested: int = 0
    # Those among them that `valid_when` left out, and samples well outside what was `seen`.
    invalid: int = 0
    extrapolated: int = 0
    # For a tracker: each stretch over which the verdict named one fault.
    named: list[Event] = field(default_factory=list)
    ended: list[Event] = field(default_factory=list)
    open: list[Event] = field(default_factory=list)
    statuses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUSES, 0))

    @property
    def events(self) -> list[Event]:
        return sorted([*self.ended, *self.open], key=lambda e: (e["start"], e["fault"] or ""))

    @property
    def withdrawn(self) -> list[Event]:
        """The stretches whose name no event bears out, since the tracker took it back."""
        spans = defaultdict(list)
        for event in self.events:
            spans[event["fault"]].append((event["start"], event["end"] or self.samples))

        def stands(one: Event) -> bool:
            before = bisect.bisect_left(spans[one["fault"]], (one["end"], 0))
            return before > 0 and spans[one["fault"]][before - 1][1] > one["start"]

        return [one for one in self.named if not stands(one)]


@dataclass(frozen=True)
class Step:
    """A chunk, from sample `first` of its stream on, with the module's `Result` for it.

    `changes` has the events that 'began', 'changed' their fault or 'ended' in it. One that has
    vanished ends as `withdrawn`. `tested` is false at samples at which no fault could have shown.
    """

    stream: Stream
    first: int
    chunk: Chunk
    result: Any
    tested: np.ndarray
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
        self._spec, self._tracks = spec, spec.detector.after_alarm == "track"
        # The last value of each signal that has a `seen`, and by an open event's start, its own.
        self._held = dict.fromkeys(spec.seen, math.nan)
        self._outside: dict[int, dict[str, float]] = {}

    def take(self, chunk: Chunk, result: Any) -> Step:
        stream = self.stream
        first, stream.samples = stream.samples, stream.samples + len(chunk.rows)
        if not len(chunk.rows):
            return Step(stream, first, chunk, result, np.empty(0, dtype=bool), [])
        self._note_outside(chunk.rows, result.events, first)
        events = [self._plain(event) for event in result.events]
        earlier, gone = _matched(stream.open, events)
        gone = [event | {"end": stream.samples, "withdrawn": True} for event in gone]
        if chunk.times is not None:
            times = np.concatenate([self._recent, chunk.times])
            self._date([*events, *gone], times, chunk.time_kind)
        tested = self._count(chunk, result, first)
        if self._tracks:
            self._note_names(result.fault_index, first)
        ended = [event for event in events if event["end"] is not None]
        stream.ended += ended
        stream.open = [event for event in events if event["end"] is None]
        self._outside = {event["start"]: event["outside"] for event in stream.open}
        changes = [*(("ended", event) for event in gone), *_changes(earlier, events)]
        return Step(stream, first, chunk, result, tested, ended, changes)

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
            "invalid": self.stream.invalid,
            "extrapolated": self.stream.extrapolated,
            "held": {name: value for name, value in self._held.items() if math.isfinite(value)},
            "outside": [*map(list, self._outside.items())],
        }

    def load(self, saved: dict[str, Any], detector: Any, kind: TimeKind) -> None:
        self.stream.samples, self.stream.untested = detector.sample, int(saved["untested"])
        self._recent = np.array(saved["times"], dtype=float).reshape(-1)
        self._pinned = {int(sample): float(time) for sample, time in saved["pinned"]}
        self._last_read = int(saved["last_read"])
        # The first release of the state lacks these.
        self.stream.invalid = int(saved.get("invalid", 0))
        self.stream.extrapolated = int(saved.get("extrapolated", 0))
        self._held = {n: float(dict(saved.get("held", {})).get(n, math.nan)) for n in self._held}
        self._outside = {int(start): dict(values) for start, values in saved.get("outside", ())}
        self.stream.open = [self._plain(event) for event in detector.events if event.end is None]
        if len(self._recent):
            self._date(self.stream.open, self._recent, kind)

    def _plain(self, event: Any) -> Event:
        later = {key: getattr(event, key) for key in ("diagnoses", "unexplained", "extrapolated")}
        outside = self._outside.get(event.start, {}) if event.extrapolated else {}
        fields: Event = event._asdict() | {"candidates": tuple(event.candidates)}
        return fields | later | {"outside": outside, "withdrawn": False}

    def _note_outside(self, rows: np.ndarray, events: list[Any], first: int) -> None:
        """As the detector does, it holds a signal's last value over missing and impossible ones."""
        starts = [event.start for event in events if event.extrapolated and event.start >= first]
        for name, (low, high) in self._spec.seen.items():
            column = rows[:, self._spec.signals.index(name)]
            least, most = widened(self._spec.reading(name).range)
            good = np.flatnonzero(np.isfinite(column) & (least <= column) & (column <= most))
            for start in starts:
                before = np.searchsorted(good, start - first, side="right")
                value = float(column[good[before - 1]]) if before else self._held[name]
                if value < low or value > high:
                    self._outside.setdefault(start, {})[name] = value
            if len(good):
                self._held[name] = float(column[good[-1]])

    def _note_names(self, faults: np.ndarray, first: int) -> None:
        named, edges = self.stream.named, np.flatnonzero(np.diff(faults, prepend=-1, append=-1))
        for start, end in itertools.pairwise(edges.tolist()):
            if faults[start] < 0:
                continue
            one = {"fault": self.module.FAULTS[faults[start]], "start": first + start}
            if named and (named[-1]["fault"], named[-1]["end"]) == (one["fault"], one["start"]):
                one = named.pop()
            named.append(one | {"end": first + end})

    def _count(self, chunk: Chunk, result: Any, first: int) -> np.ndarray:
        status, valid = result.status, result.valid
        flags, tested = self.module.Status, np.ones(len(status), dtype=bool)
        self.stream.invalid += len(valid) - int(np.count_nonzero(valid))
        self.stream.extrapolated += int(np.count_nonzero(result.extrapolated)) if self._held else 0
        if status.any():
            warm = status[(status & flags.WARMING_UP == 0) & valid]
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
            tested = np.where(read, tested, samples - latest < self._every) & valid
        self.stream.untested += int(np.count_nonzero(~tested))
        self._tested = np.concatenate([self._tested[-self._reach :], tested])
        return tested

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


def _matched(before: list[Event], events: list[Event]) -> tuple[dict[int, Event], list[Event]]:
    """By place among the `events`, what each was `before`; and those that have vanished.

    An event is known by its start, and by its fault too where tracked faults start together.
    """
    earlier: dict[int, Event] = {}
    left = list(before)
    for keys in (("start", "fault"), ("start",)):
        for place, event in enumerate(events if left else ()):
            same = next((old for old in left if all(old[key] == event[key] for key in keys)), None)
            if same and place not in earlier:
                earlier[place] = left.pop(left.index(same))
    return earlier, left


def _changes(earlier: dict[int, Event], events: list[Event]) -> Iterator[tuple[str, Event]]:
    for place, event in enumerate(events):
        old = earlier.get(place)
        if not old or any(old[key] != event[key] for key in ("fault", "unexplained")):
            as_open = event | dict.fromkeys({"end", "end_time"} & event.keys())
            yield "changed" if old else "began", as_open
        if event["end"] is not None:
            yield "ended", event
