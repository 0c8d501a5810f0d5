"""The set of unknowns that explain the data so far, and the test against it, in NumPy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdigen.design.intake import Intake, Sample
from fdigen.design.sets import zonotope
from fdigen.design.sets.bounded import ROUNDING, generator_limit
from fdigen.design.sets.regressors import Box, Regressors
from fdigen.design.sets.strips import Rule, choose_rule, intersect, shortest_variation
from fdigen.design.sets.unknowns import Unknowns
from fdigen.kernels.sets.consistency import Learner
from fdigen.kernels.sets.feasible import STRETCHED
from fdigen.kernels.verdict import leads
from fdigen.scalar.matrix import Floats
from fdigen.scalar.ops import NEGLIGIBLE
from fdigen.spec.types import Spec


@dataclass(frozen=True)
class Tracking:
    """How the set is kept."""

    unknowns: Unknowns
    generators: int
    rule: Rule
    conditional: bool

    @classmethod
    def of(cls, spec: Spec, unknowns: Unknowns) -> "Tracking":
        size = len(unknowns.names)
        limit = generator_limit(spec, size, default=max(12, 3 * size))
        grows = unknowns.drift.any() or 0 < unknowns.free.sum() < size
        limit = limit if grows and size > 1 else size
        return cls(unknowns, limit, choose_rule(size, limit), spec.detector.update == "conditional")

    def learner(self, delay: int, feasible: Any) -> Learner:
        """The rules, around the kernel `Feasible` or a `Follower`."""
        drifts = bool(self.unknowns.drift.any())
        return Learner(
            label="learner",
            feasible=feasible,
            delay=delay,
            has_unknowns=bool(self.unknowns.names),
            conditional=self.conditional and drifts,
            moves=bool(self.unknowns.free.any()) or (drifts and not self.conditional),
        )


class Strips(NamedTuple):
    """`|targets - slopes @ unknowns| <= errors`, by output. An untested one has a NaN error."""

    targets: Floats
    slopes: Floats
    errors: Floats


class Finding(NamedTuple):
    """`widths` is how far each residual may go. `gap` is by how much the worst went further."""

    statistic: float
    residuals: Floats
    widths: Floats
    slopes: Floats
    gap: float

    @property
    def variation(self) -> Floats:
        if self.statistic <= 1:
            return np.zeros_like(self.slopes)
        return shortest_variation(self.slopes, self.gap)


class Step(NamedTuple):
    sample: Sample
    found: Finding
    # The bounds that the sample was tested with, and those after it.
    before: Box
    lower: Floats
    upper: Floats


class FeasibleSet:
    """A zonotope, and bounds that keep the tightest of its hulls. Both hold the truth."""

    center: Floats
    generators: Floats
    lower: Floats
    upper: Floats

    def __init__(self, tracking: Tracking, age: int = 0) -> None:
        self.tracking, self.unknowns = tracking, tracking.unknowns
        self.start(age)

    def start(self, age: int) -> None:
        """`age` is for how many samples the unknowns have drifted already."""
        radius = self.unknowns.radius + age * self.unknowns.drift
        self._become(self.unknowns.center - radius, self.unknowns.center + radius)

    @property
    def box(self) -> Box:
        return Box((self.lower + self.upper) / 2, (self.upper - self.lower) / 2)

    def test(self, strips: Strips) -> Finding:
        residuals = strips.targets - strips.slopes @ self.center
        widths = np.abs(strips.slopes @ self.generators).sum(axis=1) + strips.errors
        ratios = np.abs(residuals) / widths
        tested = np.isfinite(ratios) & np.isfinite(widths)
        statistic = float(ratios[tested].max(initial=0.0))
        worst = int((tested & [not leads(statistic, ratio) for ratio in ratios]).argmax())
        return Finding(
            statistic,
            np.where(tested, residuals, np.nan),
            np.where(tested, widths, np.nan),
            strips.slopes[worst],
            residuals[worst] - np.copysign(widths[worst], residuals[worst]),
        )

    def cut(self, strips: Strips, found: Finding) -> Finding:
        """Cuts the set by each strip in turn. Together they may contradict what each allows."""
        for row in np.flatnonzero(np.isfinite(found.widths)):
            if row and found.statistic <= 1:
                again = self.test(Strips(*(part[row : row + 1] for part in strips)))
                if again.statistic > 1:
                    found = again._replace(residuals=found.residuals, widths=found.widths)
            if found.statistic <= 1:
                target, slopes, error = (part[row] for part in strips)
                self.center, self.generators = intersect(
                    self.center, self.generators, slopes, target, error, self.tracking.rule
                )
        self._bound()
        return found

    def widen(self, drift: Floats) -> None:
        """One sample's drift. Free unknowns go back to their initial bounds."""
        start, free = self.unknowns, self.unknowns.free
        steps = np.where(free, start.radius, drift)
        if not steps.any():
            return
        self.center = np.where(free, start.center, self.center)
        self.lower = np.where(free, start.center, self.lower) - steps
        self.upper = np.where(free, start.center, self.upper) + steps
        grown = np.hstack([self.generators * ~free[:, None], np.diag(steps)[:, steps > 0]])
        self.generators = zonotope.reduced_obliquely(grown, self.tracking.generators)

    def restart(self) -> None:
        """The initial box. A drifting unknown may have left it, so its present bounds join it."""
        start, drifts = self.unknowns, self.unknowns.drift > 0
        lower, upper = start.center - start.radius, start.center + start.radius
        self._become(
            np.where(drifts, np.minimum(lower, self.lower), lower),
            np.where(drifts, np.maximum(upper, self.upper), upper),
        )

    def _bound(self) -> None:
        radii = zonotope.radii(self.generators)
        low, high = self.center - radii, self.center + radii
        lower, upper = np.maximum(self.lower, low), np.minimum(self.upper, high)
        apart = lower > upper
        self.lower, self.upper = np.where(apart, low, lower), np.where(apart, high, upper)
        if np.any(radii > STRETCHED * (self.upper - self.lower + self.unknowns.scales)):
            self._become(self.lower, self.upper)

    def _become(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.center, radius = self.box
        self.generators = zonotope.padded(np.diag(radius), self.tracking.generators)


class Follower(FeasibleSet):
    """What a `Learner` asks of the set, at the sample that `present` gives."""

    def __init__(
        self, regressors: Regressors, tracking: Tracking, present: Callable[[], Sample]
    ) -> None:
        super().__init__(tracking)
        self.regressors, self.present = regressors, present

    def compare(self) -> float:
        self.before = self.box
        self.strips = strips_at(self.regressors, self.present(), self.before)
        self.found = self.test(self.strips)
        self.residual = self.found.residuals
        return self.found.statistic

    def learn(self, statistic: float) -> float:
        self.found = self.cut(self.strips, self.found)
        return self.found.statistic

    def drift(self, samples: float) -> None:
        self.widen(samples * self.unknowns.drift)

    def report(self, contradicted: bool) -> None:
        self.step = Step(self.present(), self.found, self.before, self.lower, self.upper)

    def is_sound(self) -> bool:
        return bool(np.isfinite([self.center, self.lower, self.upper]).all())


def strips_at(regressors: Regressors, sample: Sample, box: Box) -> Strips:
    table = regressors.table(sample.values, box)
    offsets, slopes, errors = table[:, 0], table[:, 1:-1], table[:, -1]
    scale = np.abs(sample.outputs) + np.abs(offsets) + errors
    scale += np.abs(slopes) @ (np.abs(box.center) + box.radius)
    fresh = [all(sample.fresh[n] > lag for n, lag in need.items()) for need in regressors.needs]
    errors = np.where(fresh, errors + ROUNDING * scale + NEGLIGIBLE, np.nan)
    return Strips(sample.outputs - offsets, slopes, errors)


def monitor(regressors: Regressors, tracking: Tracking, rows: Floats) -> Iterator[Step]:
    """Call it with NumPy's warnings off."""
    follower = Follower(regressors, tracking, lambda: sample)
    learner = tracking.learner(regressors.delay, follower)
    for place, sample in enumerate(Intake(regressors.model.plant).samples(rows)):
        if not place:
            learner.start(sample.k)
        learner.step()
        yield follower.step
