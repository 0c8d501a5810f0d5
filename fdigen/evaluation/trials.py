"""A batch of runs. This is sent to a cluster's workers, so it uses NumPy alone."""

import itertools
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NotRequired, TypedDict

import numpy as np

CHUNK = 50_000
# The columns of an outcome. From ACTIVE on, they flag the faults named at the window's end.
SAMPLES, INVALID, ALARMS, EVENTS, DELAY, NAMED = range(6)
ONSET_ERROR, SIZE_ERROR, MET, DIVERGED, ACTIVE = range(6, 11)


class Batch(TypedDict):
    """Run `i` takes its noise from `[*seed, i]`, and its onset from `onsets` in turn."""

    seed: list[int]
    runs: range
    onsets: list[int]
    # Samples from the onset: to simulate, to wait for an alarm, and to the verdict that is kept.
    length: int
    patience: int
    window: int
    # By injected fault: its start after the onset, and its size (NaN if that varies).
    truth: dict[str, tuple[int, float]]
    # The columns of the uniform draws that feed faults, and their values by age.
    feeds: dict[int, Any]
    # The fault whose event must hold an alarm, and by which age.
    expected: tuple[str, int] | None
    # By signal: the samples from one value to the next, with NaN between.
    spacings: NotRequired[list[int]]


def run_batch(detector_module: ModuleType, plant: ModuleType, batch: Batch) -> Any:
    detector, faults = detector_module.Detector(), detector_module.FAULTS
    outcomes = np.zeros((len(batch["runs"]), ACTIVE + len(faults)))
    outcomes[:, [DELAY, NAMED, ONSET_ERROR, SIZE_ERROR, DIVERGED]] = np.nan
    for run, outcome in zip(batch["runs"], outcomes, strict=True):
        detector.reset()
        onset = batch["onsets"][run % len(batch["onsets"])]
        chunks = _simulated(plant, batch, run, onset, len(detector_module.SIGNALS))
        events = _monitor(detector, chunks, batch, onset, outcome)
        if outcome[SAMPLES] < onset + batch["length"]:
            outcome[DIVERGED] = outcome[SAMPLES]
        if outcome[DELAY] >= 0:
            _diagnose(events, faults, batch, onset, outcome)
    return outcomes


def _simulated(plant: ModuleType, batch: Batch, run: int, onset: int, width: int) -> Iterator[Any]:
    # A stream for each kind of draw, so that the chunks' length does not matter.
    gaussian, flat = (np.random.default_rng([*batch["seed"], run, kind]) for kind in (1, 2))
    total, memory = onset + batch["length"], np.zeros(plant.SIZE)
    for first in range(0, total, CHUNK):
        rows = np.empty((min(CHUNK, total - first), width))
        normal = gaussian.standard_normal((len(rows), plant.NORMAL))
        uniform = flat.uniform(-1, 1, (len(rows), plant.UNIFORM))
        for column, values in batch["feeds"].items():
            ages = np.arange(first - onset, first - onset + len(rows))
            uniform[:, column] = np.where(ages >= 0, values[np.maximum(ages, 0)], 0.0)
        plant.simulate(memory, first, normal, uniform, rows)
        if not (finite := np.isfinite(rows)).all():
            finite |= np.arange(first, first + len(rows))[:, None] % batch.get("spacings", [1]) > 0
            if not finite.all():
                yield rows[: np.argmin(finite.all(axis=1))]
                return
        yield rows


def _monitor(detector: Any, chunks: Iterator[Any], batch: Batch, onset: int, outcome: Any) -> Any:
    """Counts alarms and events, and returns the events that hold the first alarm."""
    held: dict[int, Any] = {}
    timely: dict[tuple[int, int], str | None] = {}
    expected, within = batch["expected"] or ("", -1)
    for rows in chunks:
        first = detector.sample
        kept = onset + batch["window"] - 1 - first
        detail = bool(batch["truth"]) and 0 <= kept < len(rows)
        result = detector.run(rows, detail=detail)
        if detail:
            outcome[ACTIVE:] = result.active[kept]
        ages = np.flatnonzero(result.alarm) + (first - onset)
        outcome[SAMPLES] += len(rows)
        outcome[INVALID] += len(rows) - np.count_nonzero(result.valid)
        outcome[ALARMS] += len(ages)
        outcome[EVENTS] += sum(event.start >= first for event in result.events)
        ages = ages[(ages >= 0) & (ages < batch["patience"])]
        if len(ages) and np.isnan(outcome[DELAY]):
            outcome[DELAY] = ages[0]
        # An event that is still open comes again, perhaps with another diagnosis.
        for _, together in itertools.groupby(result.events, lambda event: event.start):
            for rank, event in enumerate(together):
                start, end = event.start - onset, (event.end or np.inf) - onset
                if start <= outcome[DELAY] < end:
                    held[start] = event
                if (start, rank) in timely or (
                    expected and np.any((ages >= start) & (ages < end) & (ages <= within))
                ):
                    timely[start, rank] = event.fault
    outcome[MET] = expected in timely.values()
    return list(held.values())


def _diagnose(events: Any, faults: tuple[str, ...], batch: Batch, onset: int, outcome: Any) -> None:
    outcome[NAMED] = -1
    for event in events[-1:]:
        if event.fault is not None:
            outcome[NAMED] = faults.index(event.fault)
        leader = event.fault or next(iter(event.candidates), "")
        start, size = batch["truth"].get(leader, (0, np.nan))
        if event.onset >= 0:
            outcome[ONSET_ERROR] = event.onset - onset - start
        outcome[SIZE_ERROR] = event.magnitude - size
