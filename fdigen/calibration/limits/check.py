"""Counts false events: of the written detector, and of limits on data that did not set them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from fdigen.calibration.fit.likelihood import Mask
from fdigen.calibration.limits.tail import MOST_PEAKS, WIDEST, supported_rate
from fdigen.calibration.logs import Logs
from fdigen.calibration.result import Validation
from fdigen.design.base import Design
from fdigen.kernels.verdict import NOT_TESTED, WARMING_UP
from fdigen.pipeline import compile_quickly
from fdigen.scalar.matrix import Floats


@dataclass(frozen=True)
class Limited:
    """`design.spec` is written. Its `statistic` is by joined sample, and NaN where none counts."""

    design: Design
    validation: Validation
    statistic: Floats
    doubts: Sequence[str] = ()


def counted(results: Sequence[Any], logs: Logs) -> Mask:
    """By joined sample: whether it had a reading, and was tested."""
    status = np.concatenate([result.status for result in results])
    read = np.isfinite(logs.joined[:, logs.outputs]).any(axis=1)
    return np.asarray(read & (status & (WARMING_UP | NOT_TESTED) == 0))


def checked(
    design: Design, logs: Logs, held_out: Mask, rate: float, model: float, by_energy: bool
) -> Limited:
    """`held_out` are the samples that pass limits which were set without their fold."""
    module = compile_quickly(design)
    results = [one.run(module, detail=by_energy) for one in logs.recordings]
    statistic = np.concatenate([r.energy if by_energy else r.statistic for r in results])
    statistic = np.where(counted(results, logs), statistic, np.nan)
    level = design.derived["energy_threshold"] if by_energy else design.threshold.value
    events = sum(len(result.events) for result in results)
    found = validated(logs, "all samples", statistic, level, events, rate, model)
    # Alarms that are less than a window apart make one event.
    apart = np.diff(np.flatnonzero(held_out), prepend=-np.inf) > design.event_window
    found = replace(
        found,
        held_out="recordings" if logs.by_recording else "blocks",
        held_out_events=int(apart.sum()),
        held_out_alarm_share=float(held_out.sum() / max(found.samples, 1)),
        supported_rate=supported_rate(max(events, int(apart.sum())), max(found.samples, 1)),
    )
    return Limited(design, found, statistic, list(_doubts(design, logs, found, held_out)))


def validated(
    logs: Logs, how: str, statistic: Floats, level: float, events: int, rate: float, model: float
) -> Validation:
    """`statistic` is NaN on the samples that do not count."""
    samples = int(np.isfinite(statistic).sum())
    top = int(np.nanargmax(statistic)) if samples else 0
    log, sample = logs.locate(top)
    return Validation(
        how=how,
        samples=samples,
        threshold=level,
        false_alarm_rate=rate,
        model_threshold=model,
        peak=float(statistic[top]),
        peak_recording=logs.names[log],
        peak_sample=sample,
        events=events,
        supported_rate=supported_rate(events, max(samples, 1)),
    )


def _doubts(design: Design, logs: Logs, found: Validation, held_out: Mask) -> Iterator[str]:
    window, longest = design.event_window, max(len(one.rows) for one in logs.recordings)
    if found.samples < MOST_PEAKS * window // 2 or longest < 4 * window:
        yield (
            f"The logs are too short for limits to rely on: {found.samples:,} samples were tested, "
            f"and the longest has {longest:,}. Expect false events, or record at least "
            f"{MOST_PEAKS * window // 2:,} in a row."
        )
    if found.held_out_events > stats.poisson.ppf(0.975, found.false_alarm_rate * found.samples):
        log, sample = logs.locate(int(np.argmax(held_out)))
        yield (
            "The logs differ more than the rate allows: limits from the rest would alarm in "
            f"{logs.names[log]} at sample {sample}. The new limits cover that, but the plant may "
            "do more that these logs lack. Add logs from other days and loads."
        )
    if found.peak > WIDEST * found.model_threshold:
        yield (
            f"The threshold is {found.threshold / found.model_threshold:.2g} times an exact "
            f"model's, to cover a peak in {found.peak_recording} at sample {found.peak_sample}. "
            "If the plant was not healthy there, leave that part out with --exclude."
        )
