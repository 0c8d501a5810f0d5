"""The tests for one sensor that may stick, or turn noisy."""

import math

from fdigen.design.judge import Memory, Undecided, exceeds
from fdigen.design.kalman import failures
from fdigen.design.kalman.panel import Panel, Test


class Sensor(Memory):
    """`test` is its own statistic, and `failed` says that it is sure."""

    def __init__(self, panel: Panel, fault: str, threshold: float) -> None:
        spec, self.fault, self.threshold = panel.spec, fault, threshold
        name = str(spec.faults[fault].target)
        self.output, self.reading = spec.outputs.index(name), spec.reading(name)
        self.limit = panel.limits[Test("fast", fault)]
        self.test, self.failed, self.onset = 0.0, False, 0

    @property
    def passes(self) -> bool:
        return exceeds(self.test, self.threshold * self.limit)


class Repeats(Sensor):
    """A run of equal readings is too long, or the residual pulls away during it."""

    def __init__(self, panel: Panel, fault: str, threshold: float, own_threshold: float) -> None:
        super().__init__(panel, fault, threshold)
        self.own_threshold, self.given = own_threshold, panel.limits[Test("repeats", fault)]
        self.evidence = float(f"{panel.repeat_evidence:.4g}")
        self.last, self.step, self.least_variance = math.nan, math.inf, math.inf
        self.changes = self.longest = self.repeats = self.errors = 0
        self.pull, self.was_calm = 0.0, True

    def take(self, k: int, value: float, residual: float, variance: float, was_alarm: bool) -> None:
        if not math.isfinite(value):
            return
        error = residual / math.sqrt(variance) if variance else math.nan
        if not variance >= self.least_variance and variance and self.least_variance > 0:
            self.least_variance = variance
        if value != self.last:
            self.step = min(self.step, abs(value - self.last))
            self.longest = max(self.longest, 0 if self.failed else self.repeats)
            self.last, self.changes, self.was_calm = value, self.changes + 1, not was_alarm
            self.repeats, self.errors, self.pull, self.failed = 0, 0, 0.0, False
            # A reading far off may have jumped to where it sticks.
            self.onset = k if abs(error) > 4 else k + 1
            return
        low, high = self.reading.range or (-math.inf, math.inf)
        self.repeats += low < value < high
        if math.isfinite(error):
            self.errors += 1
            self.pull = self.pull * (1 - 1 / failures.PULL_MEMORY) + error

    def judge(self, alarming: bool, explained: float) -> float:
        """Returns its statistic. `explained` is the best of the other faults'."""
        self.test, run = 0.0, max(self.repeats, self.errors)
        if not run:
            return 0.0
        if math.isnan(self.least_variance):
            raise Undecided
        overdue = self.own_threshold * self.repeats / self._allowed()
        self.failed = self.failed or overdue > self.threshold
        if self.errors:
            fading = 1 - 1 / failures.PULL_MEMORY
            weights = [fading**age for age in range(self.errors)]
            spread = sum(weight**2 for weight in weights)
            rounding = min(2.0, 0.5 * self.step / math.sqrt(self.least_variance))
            self.test = max(abs(self.pull) - sum(weights) * rounding, 0.0) ** 2 / spread
            if run > 2 * self.longest + 3:
                blamed = exceeds(self.pull**2 / spread, max(9.0, explained / 4))
                self.failed = self.failed or self.passes or (self.was_calm and alarming and blamed)
        return max(self.test / self.limit, overdue)

    def _allowed(self) -> float:
        """The longest run that a healthy sensor gives."""
        hold = self.reading.every * self.reading.held
        learnt = 3.0 * max(self.longest + 1, hold) + 2
        if self.given:
            return self.given
        if hold:
            return learnt if hold > 1 or self.changes > failures.LEARNT_AFTER else math.inf
        spread = 2 * math.pi * (self.least_variance - self.step**2)
        if not self.step**2 < spread < math.inf:
            return math.inf
        chance = max(self.step / math.sqrt(spread), failures.LEAST_REPEAT_CHANCE)
        return max(learnt, self.evidence / -math.log(chance))


class Noise(Sensor):
    """A cumulative sum over the differences of pairs of residuals."""

    first: tuple[int, float] | None = None
    pairs, added, healthy = 0, 0.0, 0.0

    @property
    def ceiling(self) -> float:
        return self.threshold * self.limit + failures.NOISE_RESERVE

    def take(
        self, k: int, residual: float, variance: float, noise: float, gate: float | None
    ) -> None:
        """A reading that `confirm` took counts as one at the `gate`, against the pair's first."""
        if gate:
            if math.isnan(variance):
                raise Undecided
            residual = gate * math.sqrt(variance) * (-1 if self.first and self.first[1] > 0 else 1)
        if not (math.isfinite(residual) and variance > 0):
            return
        error = residual / math.sqrt(variance)
        if self.first is None:
            self.first = k, error
            return
        (began, before), self.first = self.first, None
        if not self.test:
            self.onset, self.pairs, self.healthy, self.added = began, 0, variance, 0.0
        square, self.pairs = (error - before) ** 2 / 2, self.pairs + 1
        gained = failures.NOISE_WEIGHT * min(square, failures.LOUDEST_PAIR)
        gained -= float(f"{failures.NOISE_PRICE:.6g}")
        self.test = min(max(self.test + gained, 0.0), self.ceiling)
        gain = min(max(1 - noise / variance, 0.0), 1.0)
        added = (square - 1) * variance * (2 - gain) / (2 + gain)
        self.added += (added - self.added) / min(self.pairs, 100)
        if self.failed and not self.passes:
            self.failed, self.test = False, 0.0
