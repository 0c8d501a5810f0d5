"""A GLR bank's sums, onset by onset, and the statistics that they give."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fdigen.design.intake import Sample
from fdigen.design.kalman.bank import JOINT, Bank
from fdigen.design.kalman.filter import FilterStep
from fdigen.design.kalman.panel import NOMINAL_LIMIT, Panel, Test, doubt_at
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import signal


@dataclass(frozen=True)
class Hypotheses:
    """Each fault, and again each that may be a ramp. The stuck actuators' commands follow them."""

    bank: Bank
    panel: Panel
    threshold: float
    kind: str = "fast"

    @cached_property
    def faults(self) -> list[str]:
        return [*self.bank.profiles, *self.bank.drifting]

    @cached_property
    def tests(self) -> list[Test]:
        return [Test(self.kind, JOINT if self.bank.joint else name) for name in self.faults]

    @cached_property
    def limits(self) -> Floats:
        return np.array([self.panel.limits[test] for test in self.tests])

    @cached_property
    def ranges(self) -> Floats:
        ends = [self.panel.possible_sizes(name) for name in self.bank.profiles]
        return np.array(ends + [(-np.inf, np.inf)] * len(self.bank.drifting)).T

    def misfit(self, sizes: Floats, energies: Floats) -> Floats:
        """What it costs to keep each size inside its range."""
        return np.asarray((sizes - np.clip(sizes, *self.ranges)) ** 2 * energies)

    def margin(self, hypothesis: int, evidence: float) -> float:
        """The lead that names a fault. Given limits show that the model is off, and widen it."""
        if not self.panel.spec.detector.limits:
            return self.bank.margin
        inflation = max(1.0, self.threshold * self.limits[hypothesis] / NOMINAL_LIMIT)
        return float(max(self.bank.margin * inflation, doubt_at(inflation) * evidence))

    def shapes(self, ages: NDArray[np.int_], sample: Sample) -> Floats:
        bank = self.bank
        profiles = bank.shapes[np.minimum(ages, bank.memory - 1)]
        for row in np.flatnonzero(ages >= bank.memory):
            profiles[row] = bank.shape_at(ages[row])
        ramps = [ages + 1.0] * len(bank.drifting)
        commands = [np.full(len(ages), -sample.values[signal(u)]) for u in bank.commands.values()]
        return np.column_stack([profiles, *ramps, *commands])


@dataclass(frozen=True)
class Onsets:
    """The paper's Γ, d and C after the sample `k`. The first axis is the candidate onset."""

    of: Hypotheses
    k: int
    onsets: NDArray[np.int_]
    effects: Floats
    scores: Floats
    information: Floats

    @classmethod
    def none(cls, of: Hypotheses, states: int) -> "Onsets":
        count = len(of.faults) + len(of.bank.commands)
        shapes = (states, count), (count,), (count, count)
        return cls(of, -1, np.empty(0, dtype=int), *(np.empty((0, *s)) for s in shapes))

    def after(
        self,
        step: FilterStep,
        sample: Sample,
        kept: Collection[int] = (),
        followed: Mapping[int, float] | None = None,
    ) -> "Onsets":
        """`kept` onsets outlast the memory. A fault that is `followed` has this present shape."""
        of, bank, system, k = self.of, self.of.bank, step.system, step.k
        live = (k - self.onsets < bank.memory) | np.isin(self.onsets, [*kept])
        live |= bank.onset is not None
        onsets, sums = (
            self.onsets[live],
            [a[live] for a in (self.effects, self.scores, self.information)],
        )
        if k % bank.stride == 0 if bank.onset is None else k >= bank.onset and not len(onsets):
            onsets = np.append(onsets, k if bank.onset is None else bank.onset)
            sums = [np.concatenate([old, np.zeros((1, *old.shape[1:]))]) for old in sums]
        effects, scores, information = sums
        shapes = of.shapes(k - onsets, sample)
        for column, shape in (followed or {}).items():
            shapes[:, column] = shape
        places = [bank.shaped.index(name) for name in (*of.faults, *bank.commands)]
        signatures = system.readout @ effects + system.direct[:, places] * shapes[:, None]
        effects = system.transition @ effects + system.forcing[:, places] * shapes[:, None]
        information = information + signatures.transpose(0, 2, 1) @ signatures
        return Onsets(of, k, onsets, effects, scores + step.whitened @ signatures, information)

    def without(self, onset: int) -> "Onsets":
        if (kept := self.onsets != onset).all():
            return self
        parts = self.onsets, self.effects, self.scores, self.information
        return Onsets(self.of, self.k, *(part[kept] for part in parts))

    @cached_property
    def tested(self) -> NDArray[np.bool_]:
        ages, bank = self.k - self.onsets, self.of.bank
        return (ages >= bank.min_age) & ((ages < bank.window) | (bank.onset is not None))

    @cached_property
    def fits(self) -> tuple[Floats, Floats, Floats]:
        """By onset and hypothesis, each alone: the statistic, the likeliest size, and its C."""
        count = len(self.of.faults)
        energies = np.diagonal(self.information, axis1=1, axis2=2)[:, :count]
        scores, known = self.scores[:, :count].copy(), np.zeros_like(energies)
        for command, name in enumerate(self.of.bank.commands, count):
            own = self.of.faults.index(name)
            known[:, own] = 2 * self.scores[:, command] - self.information[:, command, command]
            scores[:, own] -= self.information[:, command, own]
        energies = np.where(energies > 1e-80, energies, 0.0)
        sizes = scores / np.where(energies > 0, energies, np.inf)
        return known + scores * sizes, sizes, energies

    @cached_property
    def evidence(self) -> Floats:
        """The same statistics, at the likeliest size that each fault can have."""
        statistics, sizes, energies = self.fits
        return np.where(energies > 0, statistics - self.of.misfit(sizes, energies), 0.0)

    def joint(self, without: int | None = None) -> Floats:
        """By onset: the statistic of all faults together."""
        others = [i for i in range(len(self.of.faults)) if i != without]
        weights = self.of.bank.weights(self.information[:, others][:, :, others])
        return np.asarray(np.sum(np.einsum("aij,aj->ai", weights, self.scores[:, others]) ** 2, 1))

    @cached_property
    def tests(self) -> dict[Test, float]:
        table = self.joint()[:, None] if self.of.bank.joint else self.fits[0]
        # A ramp comes later than its step, and takes its place.
        return dict(
            zip(
                self.of.tests[: table.shape[1]],
                table[self.tested].max(0, initial=0.0).tolist(),
                strict=True,
            )
        )

    @property
    def statistic(self) -> float:
        return max(value / self.of.panel.limits[test] for test, value in self.tests.items())
