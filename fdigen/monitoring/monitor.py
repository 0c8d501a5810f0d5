"""Runs a detector over recordings, a chunk at a time."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.errors import DataError
from fdigen.host import parallel
from fdigen.monitoring.parameters import Parameters, Values
from fdigen.monitoring.simulator import Simulator
from fdigen.monitoring.streams import STATUSES, Follower, Step, Stream
from fdigen.pipeline import compile_design
from fdigen.records.formats import is_live, source_name
from fdigen.records.options import ReadOptions
from fdigen.records.read import Chunk, read_rounds
from fdigen.records.repeats import Repeats
from fdigen.spec.types import Spec

# Each open file holds a few blocks in memory.
OPEN_FILES = 16
# So many of a file's assets are searched for held readings.
_SEARCHED = 4

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Source:
    """`rounds(warn)` gives lists of chunks, in which no asset comes twice."""

    name: str
    rounds: Callable[[Warn], Iterator[list[Chunk]]]
    live: bool = False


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
    parameters: Parameters | None = None,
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
        source = sources[position]
        followers: dict[str | None, Follower] = {}
        # By asset: the detector's saved state, or before its first chunk its parameters.
        states: dict[str | None, tuple[object, Values]] = {}
        searches: dict[str | None, Repeats] = {}

        def tell_repeats() -> None:
            found = [text for repeats in searches.values() for text in repeats.findings()]
            for finding in {text.partition(" ")[0]: text for text in found}.values():
                alone(f"{source.name}: {finding}")

        for chunks in source.rounds(alone):
            if stopped.is_set():
                break
            for asset in (chunk.asset for chunk in chunks if chunk.asset not in followers):
                followers[asset] = Follower(Stream(source.name, position, asset), design, module)
                states[asset] = None, parameters.of(source.name, asset) if parameters else {}
                if states[asset][1]:
                    place = source.name + ("" if asset is None else f": asset '{asset}'")
                    new_detector(module, threshold, states[asset][1], place)
                if len(searches) < _SEARCHED:
                    searches[asset] = Repeats(design.spec)
            work = [(*states[chunk.asset], chunk.rows) for chunk in chunks]
            size = math.ceil(len(work) / (2 * workers.slots))
            jobs = [(work[at : at + size], threshold, detail) for at in range(0, len(work), size)]
            outcomes = (one for some in workers.map(_advance, jobs, module) for one in some)
            for chunk, (saved, out, events) in zip(chunks, outcomes, strict=True):
                states[chunk.asset] = saved, {}
                result = module.Result(out, [module.Event(**module._unplain(e)) for e in events])
                step = followers[chunk.asset].take(chunk, result)
                with lock:
                    for observe in observers:
                        observe(step)
                if (
                    chunk.asset in searches
                    and searches[chunk.asset].add(chunk.rows)
                    and source.live
                ):
                    tell_repeats()
        tell_repeats()
        streams = [follower.stream for follower in followers.values()]
        for status, words in STATUSES.items():
            if count := sum(stream.statuses[status] for stream in streams):
                total = sum(stream.samples for stream in streams)
                alone(f"{source.name}: {count:,} of {total:,} samples {words}")
        for stream in (s for s in streams if s.samples == s.invalid > 0):
            asset = "" if stream.asset is None else f" for the asset {stream.asset!r}"
            alone(f"{source.name}: 'valid_when' is never true{asset}, so nothing was tested")
        return streams or [Stream(source.name, position, None)]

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


def new_detector(
    module: ModuleType, threshold: float | None, values: Values, place: str = "--set"
) -> Any:
    try:
        return module.Detector(threshold, values)
    except ValueError as error:
        raise DataError(f"{place}: {error}") from None


def _advance(module: ModuleType, job: tuple[list[tuple], float | None, bool]) -> list[tuple]:
    """From saved states to saved states, so that any worker can do it, or do it again."""
    work, threshold, detail = job
    outcomes = []
    for saved, values, rows in work:
        if saved is None:
            detector = module.Detector(threshold, values)
        else:
            detector = module.Detector.restore(saved)
        result = detector.run(rows, detail=detail)
        events = [module._plain_event(event) for event in result.events]
        outcomes.append((detector.save() | {"events": []}, result._out, events))
    return outcomes
