"""The unknowns that explain the data so far: a zonotope, and the tightest of its hulls."""

import math
from collections.abc import Callable

from fdigen.kernels.part import Counts, Part, Reals, count, inline, real, reals, supplied
from fdigen.kernels.sets.shares import Shares
from fdigen.kernels.sets.zonotope import TIE_BREAK, ObliqueZonotope, cleaned
from fdigen.kernels.verdict import leads

# A zonotope that outgrows its own bounds by this factor is replaced by them.
STRETCHED = 1e3
# A pivot must keep this share of its terms' size, and this share squared of the set's width.
WEAK_PIVOT = 1e-5


class Feasible(Part):
    set: ObliqueZonotope
    shares: Shares | None  # in a parallelotope, each is 1
    outputs: int
    first_center: Reals
    first_radius: Reals
    steps: Reals  # how far each coordinate may drift in a sample
    moving: Counts  # by spare generator: the coordinate whose drift it takes
    free: Counts | None  # 1 for a coordinate that may be anywhere in its first bounds
    places: Counts  # of the set's coordinates among the unknowns
    known: Reals  # by unknown: its value, if it is exact and so not in the set
    build_strips: Callable[[], None] = supplied()

    def declare(self) -> None:
        size, outputs, unknowns = self.set.size, self.outputs, len(self.known)
        self.residual = reals(outputs, "detail", "measured minus predicted outputs")
        self.detectable = reals(outputs, "detail", "the least error of each output that must alarm")
        self.state = reals(unknowns, "detail", "the middle of the unknowns' bounds")
        self.lower = reals(unknowns, "detail", "bounds on the unknowns")
        self.upper = reals(unknowns, "detail")
        self.variation = reals(unknowns, "detail", "their shortest change that explains an alarm")
        self.center = reals(size, "saved", "the zonotope's centre")
        self.floor = reals(size, "saved", "the tightest bounds so far")
        self.ceiling = reals(size, "saved")
        self.targets = reals(outputs, "scratch", "strips: |target - slopes x| <= error")
        self.slopes = reals((outputs, size), "scratch")
        self.errors = reals(outputs, "scratch", "NaN for an output that cannot be tested")
        self.worst = count("scratch", "the output whose strip is furthest from the set")
        self.gap = real("scratch", "how far")
        self.offset = real("scratch", "of one strip: its residual at the centre")
        self.reach = real("scratch", "how far the set reaches along its slopes")
        self.along = reals(self.set.limit, "scratch", "and each generator", aligned=True)

    @inline
    def start(self, age: int) -> None:
        for i in range(self.set.size):
            radius = self.first_radius[i] + age * self.steps[i]
            self.floor[i] = self.first_center[i] - radius
            self.ceiling[i] = self.first_center[i] + radius
        self.become_bounds()

    def restart(self) -> None:
        """The initial box. A drifting unknown may have left it, so its present bounds join it."""
        for i in range(self.set.size):
            center, radius, drifts = self.first_center[i], self.first_radius[i], self.steps[i] > 0.0
            self.floor[i] = min(center - radius, self.floor[i]) if drifts else center - radius
            self.ceiling[i] = max(center + radius, self.ceiling[i]) if drifts else center + radius
        self.become_bounds()

    def become_bounds(self) -> None:
        self.set.generators[:] = 0.0
        for i in range(self.set.size):
            self.center[i] = 0.5 * (self.floor[i] + self.ceiling[i])
            self.set.generators[i, i] = 0.5 * (self.ceiling[i] - self.floor[i])

    def project(self, output: int) -> float:
        """Returns the output's residual as a share of what the bounds allow."""
        offset, reach = self.targets[output], 0.0
        for i in range(self.set.size):
            offset -= self.slopes[output, i] * self.center[i]
        for j in range(self.set.limit):
            along = 0.0
            for i in range(self.set.size):
                along += self.slopes[output, i] * self.set.generators[i, j]
            self.along[j] = along
            reach += abs(along)
        self.offset, self.reach = offset, reach
        return abs(offset) / (reach + self.errors[output])

    def compare(self) -> float:
        """Returns the largest of those shares. An output that is not tested gets a NaN residual."""
        self.build_strips()
        statistic = 0.0
        for output in range(self.outputs):
            ratio = self.project(output)
            width = self.reach + self.errors[output]
            if math.isfinite(ratio) and math.isfinite(width):
                self.residual[output], self.detectable[output] = self.offset, 2.0 * width
                if ratio > 1.0 and (statistic <= 1.0 or leads(ratio, statistic)):
                    self.worst, self.gap = output, self.offset - math.copysign(width, self.offset)
                statistic = max(statistic, ratio)
            else:
                self.residual[output] = self.detectable[output] = math.nan
        return statistic

    @inline
    def learn(self, statistic: float) -> float:
        """Cuts the set by each strip in turn. Together they may contradict what each allows."""
        for output in range(self.outputs):
            if statistic <= 1.0 and math.isfinite(self.residual[output]):
                if self.outputs > 1:
                    ratio, width = self.project(output), self.reach + self.errors[output]
                    if ratio > 1.0:
                        statistic, self.worst = ratio, output
                        self.gap = self.offset - math.copysign(width, self.offset)
                        break
                self.cut(output)
        self.tighten()
        return statistic

    def cut(self, output: int) -> None:
        """Puts the tight strip in place of one generator, the one that leaves the smallest set."""
        zonotope, error, reach = self.set, self.errors[output], self.reach
        low, high = max(-reach, self.offset - error), min(reach, self.offset + error)
        if high - low >= 2.0 * reach:
            return
        middle, half_width = 0.5 * (low + high), 0.5 * (high - low)
        if self.shares:
            self.shares.find()
        pivot, least = -1, 1.0
        for j in range(zonotope.limit):
            gain, terms = abs(self.along[j]), WEAK_PIVOT * reach
            for i in range(zonotope.size):
                terms += abs(self.slopes[output, i] * zonotope.generators[i, j])
            share = self.shares.shares[j] * half_width if self.shares else half_width
            cost = share / gain * (1.0 + TIE_BREAK * (j + 1))
            if gain > WEAK_PIVOT * terms and cost < least:
                pivot, least = j, cost
        if pivot < 0:
            return
        for i in range(zonotope.size):
            direction = zonotope.generators[i, pivot] / self.along[pivot]
            for j in range(zonotope.limit):
                entry = zonotope.generators[i, j]
                zonotope.generators[i, j] = cleaned(entry - direction * self.along[j], abs(entry))
            zonotope.generators[i, pivot] = half_width * direction
            self.center[i] += middle * direction

    def tighten(self) -> None:
        """Keeps the tighter of the bounds and the hull. A zonotope far past them is given up."""
        self.set.hull()
        stretched = False
        for i in range(self.set.size):
            radius = self.set.radii[i]
            low, high = self.center[i] - radius, self.center[i] + radius
            if low <= self.ceiling[i] and self.floor[i] <= high:
                low, high = max(low, self.floor[i]), min(high, self.ceiling[i])
            self.floor[i], self.ceiling[i] = low, high
            stretched |= radius > STRETCHED * (high - low + self.first_radius[i] + self.steps[i])
        if stretched:
            self.become_bounds()

    def drift(self, samples: float) -> None:
        """Adds so many samples' drift, in the spare generators."""
        for spare in range(len(self.moving)):
            i = self.moving[spare]
            step = samples * self.steps[i]
            if self.free is not None and self.free[i]:  # back to its initial bounds
                step = self.first_radius[i]
                self.center[i] = self.floor[i] = self.ceiling[i] = self.first_center[i]
                self.set.generators[i, : self.set.limit] = 0.0
            self.set.generators[i, self.set.limit + spare] = step
            self.floor[i] -= step
            self.ceiling[i] += step
        self.set.reduce_obliquely()

    def report(self, contradicted: bool) -> None:
        """The bounds, and the shortest change of the unknowns that reaches the worst strip."""
        if len(self.known) > self.set.size:
            self.lower[:] = self.upper[:] = self.state[:] = self.known
        self.variation[:] = 0.0
        for i in range(self.set.size):
            place, low, high = self.places[i], self.floor[i], self.ceiling[i]
            self.lower[place], self.upper[place], self.state[place] = low, high, 0.5 * (low + high)
        if contradicted:
            length = 0.0
            for i in range(self.set.size):
                length += self.slopes[self.worst, i] * self.slopes[self.worst, i]
            for i in range(self.set.size):
                change = self.slopes[self.worst, i] * self.gap
                self.variation[self.places[i]] = change / length if length > 0.0 else math.nan

    def is_sound(self) -> bool:
        total = 0.0
        for i in range(self.set.size):
            total += self.center[i] + self.floor[i] + self.ceiling[i]
        return math.isfinite(total)
