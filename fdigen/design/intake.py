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

    def samples(self, rows: Floats) -> Iterator[Sample]:
        """The samples from the one at which a detector starts."""
        spec = self.plant.spec
        history = {name: [0.0] * (depth + 1) for name, depth in self.depths.items()}
        fresh, known = dict.fromkeys(history, 0), dict.fromkeys(history, 0)
        started = False
        for k, row in enumerate(rows):
            for (name, past), value in zip(history.items(), row, strict=True):
                good = bool(np.isfinite(value))
                past[:] = [float(value) if good else past[0], *past[:-1]]
                fresh[name] = fresh[name] + 1 if good else 0
                known[name] += good or known[name] > 0
            started = started or (
                _covers(known, self.needed) and _covers(fresh, self.needed_at_start)
            )
            if started:
                values = {signal(n, lag): v for n in history for lag, v in enumerate(history[n])}
                values |= {SAMPLE: float(k), TIME: k * spec.sample_time}
                outputs = np.array([history[name][0] for name in spec.outputs])
                usable = np.array([_covers(fresh, needs) for needs in self.channel_needs])
                yield Sample(k, values, outputs, usable, dict(fresh))


def _covers(counts: dict[str, int], lags: dict[str, int]) -> bool:
    return all(counts[name] > lag for name, lag in lags.items())
