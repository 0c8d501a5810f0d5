"""Runs a detector over recordings, a chunk at a time."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from fdigen import limits, parallel
from fdigen.design.base import Design
from fdigen.pipeline import compile_design
from fdigen.records.formats import is_live, source_name
from fdigen.records.options import ReadOptions
from fdigen.records.read import Chunk, read_rounds
from fdigen.records.times import TimeKind, shown
from fdigen.simulator import Simulator
from fdigen.spec.types import Spec

# Each open file holds a few blocks in memory.
OPEN_FILES = 16
# Statuses that a user should hear of, and how.
_STATUSES = {
    "OUT_OF_RANGE": "had a scheduling signal out of its range",
    "NOT_TESTED": "could not be tested",
    "NUMERICAL": "met numerical trouble",
}

Warn = Callable[[str], None]
Event = dict[str, Any]


@dataclass(frozen=True)
class Source:
    """`rounds(warn)` gives lists of chunks, in which no asset comes twice."""

    name: str
    rounds: Callable[[Warn], Iterator[list[Chunk]]]
    live: bool = False


@dataclass
class Stream:
    """One asset of one source, and what its detector has found so far.

    An event has the fields of the module's `Event` and, where there are times, `start_time`,
    `end_time` and `onset_time`.
    """

    source: str
    # The source's place among all of them.
    position: int
    asset: str | None
    samples: int = 0
    ended: list[Event] = field(default_factory=list)
    open: list[Event] = field(default_factory=list)
    statuses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_STATUSES, 0))

    @property
    def events(self) -> list[Event]:
        return sorted([*self.ended, *self.open], key=lambda e: (e["start"], e["fault"] or ""))


@dataclass(frozen=True)
class Step:
    """A chunk, from sample `first` of its stream on, with the module's `Result` for it."""

    stream: Stream
    first: int
    chunk: Chunk
    result: Any
    ended: list[Event]


Observer = Callable[[Step], object]


def file_source(path: str, spec: Spec, options: ReadOptions) -> Source:
    return Source(source_name(path), partial(read_rounds, path, spec, options), is_live(path))


def scenario_source(simulator: Simulator, seed: int) -> Source:
    def rounds(warn: Warn) -> Iterator[list[Chunk]]:
        done = 0
        for rows in simulator.chunks(seed):
            times = simulator.times(done, len(rows))
            done += len(rows)
            yield [Chunk(rows, times, share=done / simulator.scenario.samples)]

    return Source(f"scenario {simulator.scenario.name}", rounds)


def monitor(
    design: Design,
    sources: Sequence[Source],
    *,
    threshold: float | None = None,
    detail: bool = False,
    observers: Sequence[Observer] = (),
    warn: Warn = lambda message: None,
    scheduler: str | None = None,
    threads: int | None = None,
) -> list[Stream]:
    """A new detector for each source and asset. Streams come back in the order of the sources.

    Observers are called one at a time, and see each stream's chunks in order. Those of different
    sources interleave.
    """
    module = compile_design(design)
    lock, stopped = threading.Lock(), threading.Event()

    def alone(message: str) -> None:
        with lock:
            warn(message)

    def follow(position: int) -> list[Stream]:
        followers: dict[str | None, _Follower] = {}
        for chunks in sources[position].rounds(alone):
            if stopped.is_set():
                break
            for chunk in chunks:
                if chunk.asset not in followers:
                    stream = Stream(sources[position].name, position, chunk.asset)
                    followers[chunk.asset] = _Follower(stream, design, module)
            work = [(followers[chunk.asset].saved, chunk.rows) for chunk in chunks]
            size = math.ceil(len(work) / (2 * workers.slots))
            jobs = [(work[at : at + size], threshold, detail) for at in range(0, len(work), size)]
            outcomes = (one for some in workers.map(_advance, jobs, module) for one in some)
            for chunk, outcome in zip(chunks, outcomes, strict=True):
                step = followers[chunk.asset].take(chunk, *outcome)
                with lock:
                    for observe in observers:
                        observe(step)
        streams = [follower.stream for follower in followers.values()]
        for status, words in _STATUSES.items():
            if count := sum(stream.statuses[status] for stream in streams):
                total = sum(stream.samples for stream in streams)
                alone(f"{sources[position].name}: {count:,} of {total:,} samples {words}")
        return streams or [Stream(sources[position].name, position, None)]

    with parallel.workers(scheduler, threads) as workers:
        if len(sources) == 1:
            return follow(0)  # in this thread, which is the one that Ctrl-C reaches
        with parallel.workers(threads=min(workers.slots, OPEN_FILES)) as readers:
            try:
                return [one for some in readers.map(follow, range(len(sources))) for one in some]
            finally:
                stopped.set()


def share_observer(sources: int, show: Callable[[float], object]) -> Observer:
    """Reports the share of all the work that is done."""
    shares = np.zeros(sources)

    def observe(step: Step) -> None:
        shares[step.stream.position] = step.chunk.share or 0.0
        show(float(shares.mean()))

    return observe


def _advance(module: ModuleType, job: tuple[list[tuple], float | None, bool]) -> list[tuple]:
    """From saved states to saved states, so that any worker can do it, or do it again."""
    work, threshold, detail = job
    outcomes = []
    for saved, rows in work:
        detector = module.Detector(threshold) if saved is None else module.Detector.restore(saved)
        result = detector.run(rows, detail=detail)
        events = [tuple(event) for event in result.events]
        outcomes.append((detector.save() | {"events": []}, result._out, events))
    return outcomes


class _Follower:
    """Keeps a stream up to date, and enough of its past times to date its events."""

    def __init__(self, stream: Stream, design: Design, module: ModuleType) -> None:
        self.stream, self.module, self.period = stream, module, design.spec.sample_time
        self.saved: object = None
        self._reach = 2 * max(design.event_window, design.spec.detector.window) + limits.CONFIRM
        self._recent = np.empty(0)
        self._pinned: dict[int, float] = {}

    def take(self, chunk: Chunk, saved: object, out: np.ndarray, found: list[tuple]) -> Step:
        stream, self.saved = self.stream, saved
        first, stream.samples = stream.samples, stream.samples + len(chunk.rows)
        result = self.module.Result(out, [self.module.Event(*event) for event in found])
        events = [event._asdict() for event in result.events]
        if chunk.times is not None:
            self._date(events, np.concatenate([self._recent, chunk.times]), chunk.time_kind)
        ended = [event for event in events if event["end"] is not None]
        stream.ended += ended
        stream.open = [event for event in events if event["end"] is None]
        if result.status.any():
            flags = self.module.Status
            status = result.status[result.status & flags.WARMING_UP == 0]
            for name in stream.statuses:
                stream.statuses[name] += int(np.count_nonzero(status & flags[name]))
        return Step(stream, first, chunk, result, ended)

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
