"""Measures a detector on logs: its false events, their incidents, and faults that are put in."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy import stats

from fdigen.design.base import Design
from fdigen.design.kalman import slow
from fdigen.errors import DataError
from fdigen.evaluation.incidents import false_starts, incidents
from fdigen.evaluation.injection import Case, Injector, without_gaps
from fdigen.evaluation.labelled import healthy_parts
from fdigen.evaluation.log_result import HealthyLog, LogEvaluation
from fdigen.evaluation.recordings import Recording, checked_rows, require_valid, runs_of
from fdigen.evaluation.sizing import Sizer, time_allowed
from fdigen.evaluation.summary import RATE_FACTOR
from fdigen.pipeline import compile_quickly
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Fault, Spec

# Onsets for each fault: fewer if there are many faults, which share `ALL_ONSETS`.
ONSETS, FEWEST_ONSETS, ALL_ONSETS = 30, 10, 600
MOST_ONSETS = 1_000


def evaluate_on_logs(
    design: Design,
    recordings: Sequence[Recording],
    onsets: int | None = None,
    within: int | None = None,
    seed: int = 0,
    progress: Callable[[float], None] = lambda share: None,
    module: ModuleType | None = None,
) -> LogEvaluation:
    """A fault is found if it alarms `within` so many samples: by default, the tests' reach."""
    spec, logs = design.spec, [checked_rows(design.spec, one) for one in recordings]
    if not logs:
        raise DataError("give at least one healthy recording")
    if onsets is not None and onsets > MOST_ONSETS:
        raise DataError(f"--runs: with data it counts onsets, and is at most {MOST_ONSETS:,}")
    longest = max(map(len, logs))
    if within is not None and within >= longest:
        raise DataError(f"--within: {within:,} samples do not fit in a log of {longest:,}")
    module = module or compile_quickly(design)
    recordings = [one._replace(rows=rows) for one, rows in zip(recordings, logs, strict=True)]
    results = [one.run(module) for one in recordings]
    pairs = list(zip(recordings, results, strict=True))
    healthy = tuple(_healthy(spec, module, *pair) for pair in pairs)
    labelled = any(one.labels is not None for one in recordings)
    if labelled:
        # Faults are put in where a detector that never saw the incidents would have met them.
        recordings = healthy_parts(spec, recordings)
        logs, results = [one.rows for one in recordings], [one.run(module) for one in recordings]
    progress(0.3)
    # Faults are put into stretches in which the model holds.
    longest = max(_longest_run(result.valid) for result in results)
    require_valid(spec, (one.name for one in recordings), longest > 0)

    stride = int((spec.detector.slow or {}).get("stride", 0))
    reach = max(design.event_window, slow.ONSETS * stride)
    horizon = within or max(1, min(reach, longest // 3))
    allowed = {
        name: within
        or max(horizon, min(time_allowed(fault, design.event_window, spacing), longest // 3))
        for name, fault in spec.faults.items()
        for spacing in [_spacing(spec, fault, logs)]
    }
    patience = max(allowed.values(), default=horizon)
    count = onsets or min(ONSETS, max(FEWEST_ONSETS, ALL_ONSETS // max(1, len(spec.faults))))
    places = _places(design, logs, results, patience, count)
    # A late alarm's event needs another window to reach its diagnosis.
    length = patience + design.event_window
    cases = list(_cases(design, module, recordings, places, length, seed))
    sizer, faults = Sizer(module, Injector(design, length), cases, logs), []
    for name, samples in allowed.items():
        faults.append(sizer.measure(name, samples))
        progress(0.3 + 0.7 * len(faults) / len(spec.faults))

    expected = (
        RATE_FACTOR * design.threshold.rate * sum(log.samples - log.invalid for log in healthy)
    )
    return LogEvaluation(
        name=spec.name,
        method=spec.detector.method,
        sample_time=spec.sample_time,
        threshold=design.threshold.value,
        stated_rate=design.threshold.rate,
        allowed_events=int(stats.poisson.ppf(0.975, expected)) if expected > 0 else 0,
        within=horizon,
        recordings=healthy,
        faults=tuple(faults),
        incidents=tuple(incident for pair in pairs for incident in incidents(spec, *pair)),
        labelled=labelled,
    )


def _healthy(spec: Spec, module: ModuleType, one: Recording, result: Any) -> HealthyLog:
    outputs, healthy = one.rows[:, -len(spec.outputs) :], one.healthy
    starts = false_starts(spec, one, result)
    skipped = module.Status.NOT_TESTED | module.Status.NUMERICAL
    untested = (result.status & skipped != 0) & (result.statistic == 0)
    return HealthyLog(
        name=one.name,
        samples=int(healthy.sum()),
        untested=int(np.sum(healthy & untested & np.isfinite(outputs).any(axis=1))),
        alarms=int(result.alarm[healthy].sum()),
        events=len(starts),
        first_event=starts[0] if starts else None,
        peak=float(np.fmax.reduce(result.statistic[healthy])),
        invalid=int(np.sum(~result.valid[healthy])),
        left_out=int(np.sum(~healthy)),
    )


def _longest_run(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(np.concatenate([[True], ~flags, [True]]))).max()) - 1


def _spacing(spec: Spec, fault: Fault, logs: list[Floats]) -> float:
    """The samples from one new reading of a fault's sensor to the next."""
    if fault.site != "output" or fault.target is None:
        return 1.0
    column = np.concatenate([rows[:, spec.signals.index(fault.target)] for rows in logs])
    values = column[np.isfinite(column)]
    new = np.count_nonzero(np.diff(values)) if spec.reading(fault.target).held else len(values)
    return len(column) / max(int(new), 1)


def _places(
    design: Design, logs: list[Floats], results: list[Any], horizon: int, count: int
) -> list[np.ndarray]:
    """By log: onsets with readings after them, and no lapse or false alarm around them."""
    eligible, known_onset = [], design.spec.detector.onset
    for rows, result in zip(logs, results, strict=True):
        busy = result.alarm | ~result.valid
        for event in result.events:
            busy[event.start : event.end] = True
        read = np.isfinite(rows[:, -len(design.spec.outputs) :]).any(axis=1)
        alarms, readings = (np.append(0, np.cumsum(flags)) for flags in (busy, read))
        onsets = np.arange(min(design.first_onset, len(rows) // 4), len(rows) - horizon + 1)
        if known_onset is not None:
            onsets = np.arange(known_onset, min(known_onset, len(rows) - horizon) + 1)
        quiet = alarms[onsets + horizon] == alarms[np.maximum(onsets - design.event_window, 0)]
        eligible.append(onsets[quiet & (readings[onsets + (horizon + 1) // 2] > readings[onsets])])
    ends = np.cumsum([len(onsets) for onsets in eligible])
    # Golden-ratio steps do not fall into step with a periodic signal.
    chosen = np.zeros(ends[-1], dtype=bool)
    shares = (np.arange(count) + np.arange(count) * (np.sqrt(5) - 1) / 2 % 1) / count
    chosen[(shares * ends[-1]).astype(int)[: count * bool(ends[-1])]] = True
    return [o[part] for o, part in zip(eligible, np.split(chosen, ends[:-1]), strict=True)]


def _cases(
    design: Design,
    module: ModuleType,
    recordings: Sequence[Recording],
    places: list[np.ndarray],
    length: int,
    seed: int,
) -> Iterator[Case]:
    shape = len(design.model.plant.states)
    for number, (one, onsets) in enumerate(zip(recordings, places, strict=True)):
        rows = one.rows
        detector, filled = one.detector(module), without_gaps(rows) if len(onsets) else rows
        starts = [start for start, _ in runs_of(one.mask)]
        for onset in onsets.tolist():
            if (start := starts[bisect_right(starts, onset) - 1]) > detector.sample:
                detector = one.detector(module, start=start)
            detector.run(rows[detector.sample : onset])
            snapshot, end = detector._s.copy(), min(onset + length, len(rows))
            states = getattr(detector.run(rows[onset:end], detail=True), "state", None)
            detector._s[:] = snapshot
            fits = states is not None and states.shape[1:] == (shape,)
            estimates = np.array(states) if fits else None
            yield Case(rows, filled, onset, end, snapshot, estimates, [seed, number, onset])
