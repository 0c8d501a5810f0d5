"""The rules for missing signals, past values and starting up, in their NumPy form."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fdigen.design.families import FAMILIES
from fdigen.model.discrete import stale
from fdigen.model.plant import Plant, signal_lags
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE, TIME, signal
from fdigen.spec.types import Range, Spec

MISSING, OUT_OF_RANGE, WARMING_UP, NOT_TESTED = 1, 2, 4, 8
# A limit may have been logged in single precision.
SLACK = 2e-7


class Sample(NamedTuple):
    """`usable` is by output. `fresh` counts each signal's latest exact readings in a row."""

    k: int
    values: dict[sp.Symbol, float]
    outputs: Floats
    usable: NDArray[np.bool_]
    fresh: dict[str, int]
    # Samples since each signal's first good value.
    known: dict[str, int]
    # Each signal's last number, and for how many samples none has come since.
    arrivals: dict[str, tuple[float, int]]
    status: int


def widened(ends: Range | None, sign: float = 1.0) -> Range:
    """A range with room for rounding: outward, or for a sign of -1 inward."""
    low, high = ends or (-math.inf, math.inf)
    below, above = (min(SLACK * abs(end), 1e-3 * (high - low), 1e300) for end in (low, high))
    return low - sign * below, high + sign * above


def is_slow(spec: Spec, name: str) -> bool:
    return spec.reading(name).every > 1 or spec.reading(name).held


@dataclass(frozen=True)
class Intake:
    plant: Plant

    @cached_property
    def needed(self) -> dict[str, int]:
        """The signals that each sample reads, and how far back. The tests wait for them."""
        return signal_lags(*self.plant.expressions)

    @cached_property
    def is_filter(self) -> bool:
        """A Kalman filter can use a reading at a limit, and a prior that it need not trust."""
        return self.plant.spec.detector.method in FAMILIES["kalman"]

    @cached_property
    def starts_early(self) -> bool:
        """Whether a filter carries its priors from sample 0 to where the past is known.

        It can if only its outputs and noise levels look back. The first values stand in there.
        """
        plant = self.plant
        dated = (
            s.role == "state" and s.spread and not signal_lags(s.initial) for s in plant.states
        )
        moving = signal_lags(*plant.flows, *plant.updates, *plant.prior_expressions)
        looks_back = any(self.needed.values()) and not any(moving.values())
        return self.is_filter and looks_back and any(dated)

    @cached_property
    def may_be_stale(self) -> list[str]:
        """Outputs in the initial state, for whose next exact reading a filter does not wait."""
        spec = self.plant.spec
        return [
            name
            for name, lag in signal_lags(*self.plant.prior_expressions).items()
            if self.is_filter and name in spec.outputs and not lag
            if is_slow(spec, name) or spec.reading(name).range
        ]

    @cached_property
    def known_at_start(self) -> dict[str, int]:
        needed = dict.fromkeys(self.needed, 0) if self.starts_early else self.needed
        return dict.fromkeys(self.may_be_stale, 0) | needed

    @cached_property
    def needed_at_start(self) -> dict[str, int]:
        """The signals of the initial state, which takes no held value."""
        lags = signal_lags(*self.plant.prior_expressions)
        return {name: lag for name, lag in lags.items() if name not in self.may_be_stale}

    @cached_property
    def depths(self) -> dict[str, int]:
        lags = signal_lags(*self.plant.expressions, *self.plant.prior_expressions)
        return {name: lags.get(name, 0) for name in self.plant.spec.signals}

    @cached_property
    def channel_needs(self) -> list[dict[str, int]]:
        """By output: the outputs that must be good, and how far back, for it to be tested."""
        names = self.plant.spec.outputs
        return [
            {name: 0} | {other: lag for other, lag in signal_lags(output).items() if other in names}
            for name, output in zip(names, self.plant.outputs, strict=True)
        ]

    def news(self, row: Floats, before: Sample | None) -> Floats:
        """The row with NaN for an impossible input, and for a held output's repeat."""
        spec, news = self.plant.spec, np.where(np.isfinite(row), row, np.nan)
        for name, reading in spec.readings.items():
            index = spec.signals.index(name)
            low, high = widened(None if name in spec.outputs else reading.range)
            repeated = reading.held and before and before.arrivals[name][0] == news[index]
            if repeated or not low <= news[index] <= high:
                news[index] = np.nan
        return news

    def take(self, row: Floats, before: Sample | None) -> Sample:
        """The sample after `before`, which stays as it is, so that a row can be taken back."""
        spec = self.plant.spec
        k, past = (before.k + 1, before.values) if before else (0, {})
        values = {SAMPLE: float(k), TIME: k * spec.sample_time}
        came, fresh, known, arrivals, status = {}, {}, {}, {}, 0
        news = self.news(row, before).tolist()
        for (name, depth), raw, value in zip(self.depths.items(), row, news, strict=True):
            run, age = (before.fresh[name], before.known[name]) if before else (0, 0)
            last, silence = before.arrivals[name] if before else (math.nan, 0)
            arrivals[name] = (float(raw), 0) if math.isfinite(raw) else (last, silence + 1)
            came[name], exact = not math.isnan(value), True
            if name in spec.outputs:
                value, exact = _clipped(value, spec.reading(name).range)
                status |= MISSING * (arrivals[name][1] >= spec.reading(name).every)
            else:
                status |= MISSING * (not came[name])
            for lag in range(depth + 1):
                values[signal(name, lag)] = past.get(signal(name, max(0, lag - 1)), 0.0)
                if came[name] and (not lag or (self.starts_early and not age)):
                    values[signal(name, lag)] = value
            fresh[name] = (run + 1) * (came[name] and exact)
            known[name] = age + (came[name] or age > 0)
        values |= {stale(name): float(not fresh[name]) for name in self.may_be_stale}

        warm = not self.starts_early or _covers(known, self.needed)
        counts = {name: max(fresh[name], self.is_filter and came[name]) for name in spec.outputs}
        usable = np.array([warm and _covers(counts, needs) for needs in self.channel_needs])
        status |= NOT_TESTED * any(came[n] > ok for n, ok in zip(spec.outputs, usable, strict=True))
        status |= 0 if warm else WARMING_UP | NOT_TESTED
        outputs = np.array([values[signal(name)] for name in spec.outputs])
        sample = Sample(k, values, outputs, usable, fresh, known, arrivals, status)
        return sample._replace(status=status | OUT_OF_RANGE * (not is_in_range(spec, sample)))

    def without(self, row: Floats, before: Sample | None, outputs: Iterable[int]) -> Sample:
        """The sample once the gate has discarded these outputs. It knows that they came."""
        whole, rest = self.take(row, before), row.copy()
        rest[[len(row) - len(whole.outputs) + output for output in outputs]] = np.nan
        return self.take(rest, before)._replace(
            arrivals=whole.arrivals, status=whole.status | MISSING
        )

    def is_ready(self, sample: Sample) -> bool:
        """Whether a detector can start at this sample."""
        known = _covers(sample.known, self.known_at_start)
        return known and _covers(sample.fresh, self.needed_at_start)

    def samples(self, rows: Floats) -> Iterator[Sample]:
        """The samples from the one at which a detector starts."""
        sample, started = None, False
        for row in rows:
            sample = self.take(row, sample)
            if started := started or self.is_ready(sample):
                yield sample


def is_in_range(spec: Spec, sample: Sample) -> bool:
    """The ends of the schedule's ranges are inside, also after a computation's rounding."""
    return all(
        abs(sample.values[signal(name)] - (low + high) / 2) <= (high - low) * 0.500000001
        for name, (low, high) in spec.schedule.items()
        if sample.fresh[name]
    )


def _clipped(value: float, ends: Range | None) -> tuple[float, bool]:
    """A reading at or past a limit becomes that limit, and is not exact."""
    low, high = widened(ends, -1.0)
    if ends and (value <= low or value >= high):
        return ends[value >= high], False
    return value, True


def _covers(counts: dict[str, int], lags: dict[str, int]) -> bool:
    return all(counts[name] > lag for name, lag in lags.items())
