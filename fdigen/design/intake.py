"""The rules for missing signals, past values and starting up, in their NumPy form."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fdigen.model.plant import Plant, signal_lags
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE, TIME, signal


class Sample(NamedTuple):
    """`usable` is by output. `fresh` counts each signal's latest good samples in a row."""

    k: int
    values: dict[sp.Symbol, float]
    outputs: Floats
    usable: NDArray[np.bool_]
    fresh: dict[str, int]
    # Samples since each signal's first good value.
    known: dict[str, int]


@dataclass(frozen=True)
class Intake:
    plant: Plant

    @cached_property
    def needed(self) -> dict[str, int]:
        """The signals that each sample reads, and how far back. The start waits for them."""
        return signal_lags(*self.plant.expressions)

    @cached_property
    def needed_at_start(self) -> dict[str, int]:
        """The same for the initial state, which takes no held value."""
        return signal_lags(*self.plant.prior_expressions)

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

    def take(self, row: Floats, before: Sample | None) -> Sample:
        """The sample after `before`, which stays as it is, so that a row can be taken back."""
        spec = self.plant.spec
        k, past = (before.k + 1, before.values) if before else (0, {})
        values, fresh, known = {SAMPLE: float(k), TIME: k * spec.sample_time}, {}, {}
        for (name, depth), value in zip(self.depths.items(), row, strict=True):
            good = bool(np.isfinite(value))
            for lag in range(depth + 1):
                values[signal(name, lag)] = past.get(signal(name, max(0, lag - 1)), 0.0)
            if good:
                values[signal(name)] = float(value)
            run, age = (before.fresh[name], before.known[name]) if before else (0, 0)
            fresh[name], known[name] = (run + 1) * good, age + (good or age > 0)
        outputs = np.array([values[signal(name)] for name in spec.outputs])
        usable = np.array([_covers(fresh, needs) for needs in self.channel_needs])
        return Sample(k, values, outputs, usable, fresh, known)

    def is_ready(self, sample: Sample) -> bool:
        """Whether a detector can start at this sample."""
        return _covers(sample.known, self.needed) and _covers(sample.fresh, self.needed_at_start)

    def samples(self, rows: Floats) -> Iterator[Sample]:
        """The samples from the one at which a detector starts."""
        sample, started = None, False
        for row in rows:
            sample = self.take(row, sample)
            if started := started or self.is_ready(sample):
                yield sample


def _covers(counts: dict[str, int], lags: dict[str, int]) -> bool:
    return all(counts[name] > lag for name, lag in lags.items())
