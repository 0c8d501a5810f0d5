"""What a model needs of its signals: how far back it reads them, and what a start waits for."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fdigen.design.families import FAMILIES
from fdigen.kernels import intake
from fdigen.kernels.part import Counts, supply
from fdigen.kernels.verdict import Verdict
from fdigen.model.discrete import stale
from fdigen.model.plant import Plant, signal_lags
from fdigen.model.tunable import tuned_values
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import Batch, Evaluator
from fdigen.spec.symbols import SAMPLE, TIME, signal
from fdigen.spec.types import Range, Spec

# A limit may have been logged in single precision.
SLACK = 2e-7
SCHEDULE_SLACK = 1e-9


class Sample(NamedTuple):
    """`usable` is by output. `fresh` counts each signal's latest exact readings in a row."""

    k: int
    values: dict[sp.Symbol, float]
    outputs: Floats
    usable: NDArray[np.bool_]
    fresh: dict[str, int]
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
        plant = self.plant
        lags = signal_lags(*plant.expressions, *plant.prior_expressions, *self.conditions)
        return {name: lags.get(name, 0) for name in plant.spec.signals}

    @cached_property
    def conditions(self) -> list[sp.Expr]:
        """`valid_when`, if there is one."""
        condition = self.plant.spec.detector.valid_when
        return [] if condition is None else [condition]

    @cached_property
    def channel_needs(self) -> list[dict[str, int]]:
        """By output: the outputs that must be good, and how far back, for it to be tested."""
        names = self.plant.spec.outputs
        return [
            {name: 0} | {other: lag for other, lag in signal_lags(output).items() if other in names}
            for name, output in zip(names, self.plant.outputs, strict=True)
        ]

    @cached_property
    def slots(self) -> list[tuple[str, int]]:
        """The signal and the lag of each value that is kept."""
        return [(name, lag) for name, depth in self.depths.items() for lag in range(depth + 1)]

    def kernel(self, verdict: Verdict, wary: bool = False) -> intake.Intake:
        """Only a `wary` one heeds `valid_when` and `seen`: a design takes the model to hold."""
        spec, everything = self.plant.spec, (-math.inf, math.inf)
        signals, readings = spec.signals, [spec.reading(name) for name in spec.outputs]
        bounded = {n: r for n in signals if n not in spec.outputs and (r := spec.reading(n).range)}
        clipping = [(*widened(r.range, -1.0), *(r.range or everything)) for r in readings]
        needs = [
            (output, signals.index(name), lag)
            for output, lags in enumerate(self.channel_needs)
            for name, lag in lags.items()
            if lag or name != spec.outputs[output]
        ]

        def by_signal(lags: dict[str, int]) -> Counts:
            return np.array([lags.get(name, -1) for name in signals])

        def table(rows: Iterable[Any], wanted: Any) -> Any:
            return np.array(list(rows)) if wanted else None

        slow = [reading.every > 1 for reading in readings]
        return intake.Intake(
            label="intake",
            design=signals,
            verdict=verdict,
            signal_count=len(signals),
            output_count=len(readings),
            first_output=len(signals) - len(readings),
            uses_clipped=self.is_filter and any(r.range for r in readings),
            starts_early=self.starts_early,
            keeps_last_outputs=spec.detector.confirm > 1,
            slots=table(
                accumulate((d + 1 for d in self.depths.values()), initial=0),
                any(self.depths.values()),
            ),
            possible=table((widened(bounded.get(name)) for name in signals), bounded),
            scheduled=table((_scheduled(spec.schedule.get(n)) for n in signals), spec.schedule),
            clipping=table(clipping, any(r.range for r in readings)),
            held_places=_places([reading.held for reading in readings]),
            slow_places=_places(slow),
            periods=table((reading.every for reading in readings), any(slow)),
            needs=table(needs, needs),
            lags=by_signal(self.needed),
            known_at_start=by_signal(self.known_at_start),
            fresh_at_start=table(by_signal(self.needed_at_start), self.needed_at_start),
            seen=table((spec.seen.get(n, everything) for n in signals), wary and spec.seen),
            condition_lags=table(
                by_signal(signal_lags(*self.conditions)), wary and self.conditions
            ),
            reach=max(self.needed.values(), default=0),
        )

    def supply_condition(
        self, kernel: intake.Intake, parameters: Mapping[str, float] | None = None
    ) -> None:
        """For a kernel that runs in Python."""
        spec, batch = self.plant.spec, Batch(self.conditions)
        known = spec.values | tuned_values(spec, parameters or {})
        used = set().union(*(condition.free_symbols for condition in self.conditions))
        known = {symbol: value for symbol, value in known.items() if symbol in used}
        slots = [(symbol, slot) for slot, symbol in enumerate(self._symbols) if symbol in used]

        def condition() -> Any:
            values = {symbol: float(kernel.signals[slot]) for symbol, slot in slots}
            values |= {SAMPLE: float(kernel.sample), TIME: float(kernel.sample * spec.sample_time)}
            return batch(Evaluator(known | values))[0]

        supply(kernel, condition=condition)

    def validity(
        self, rows: Floats, parameters: Mapping[str, float] | None = None
    ) -> NDArray[np.bool_]:
        """By row: what a detector's `valid` would be."""
        valid, kernel = np.ones(len(rows), dtype=bool), self.kernel(Verdict(faults=0), wary=True)
        self.supply_condition(kernel, parameters)
        for kernel.sample, kernel.raw[:] in enumerate(rows if self.conditions else ()):
            kernel.take()
            valid[kernel.sample] = kernel.valid
        return valid

    def sample(self, taken: intake.Intake) -> Sample:
        """What the kernel holds now."""
        spec, k = self.plant.spec, int(taken.sample)
        values = dict(zip(self._symbols, taken.signals.tolist(), strict=True))
        fresh = dict(zip(spec.signals, taken.fresh.tolist(), strict=True))
        values |= {SAMPLE: float(k), TIME: k * spec.sample_time}
        values |= {stale(name): float(not fresh[name]) for name in self.may_be_stale}
        outputs = np.array([values[signal(name)] for name in spec.outputs])
        return Sample(k, values, outputs, taken.usable != 0, fresh, int(taken.verdict.status))

    @cached_property
    def _symbols(self) -> list[sp.Symbol]:
        return [signal(*slot) for slot in self.slots]

    def samples(self, rows: Floats) -> Iterator[Sample]:
        """The samples from the one at which a detector starts."""
        kernel, started = self.kernel(Verdict(faults=0)), False
        for kernel.sample, kernel.raw[:] in enumerate(rows):
            kernel.take()
            if started := started or kernel.is_ready():
                yield self.sample(kernel)


def _scheduled(ends: Range | None) -> Range:
    """The ends are inside, also after a computation's rounding."""
    low, high = ends or (-math.inf, math.inf)
    return low - SCHEDULE_SLACK * (high - low), high + SCHEDULE_SLACK * (high - low)


def _places(chosen: list[bool]) -> Counts | None:
    """Each one's place among those that are chosen, or -1."""
    return np.where(chosen, np.cumsum(chosen) - 1, -1) if any(chosen) else None
