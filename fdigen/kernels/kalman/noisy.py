"""The test for a sensor that turns noisy."""

import math

from fdigen.kernels.gate import Gate
from fdigen.kernels.kalman.panel import JOINS, OVERRULES, SILENT
from fdigen.kernels.kalman.sensors import SensorTest
from fdigen.kernels.part import counts, flags, reals, supplied
from fdigen.kernels.verdict import CERTAIN

# The test weighs healthy noise against four times its variance.
NOISE_WEIGHT, NOISE_PRICE = 1 - 1 / 4, math.log(4)
# A pair of readings counts for at most this many variances, so a step or a spike is no noise.
LOUDEST_PAIR = 12.0
# The sum stops this far above its limit, and the fault ends when it has fallen back.
NOISE_RESERVE = 16.0
# The added variance is a mean over the latest so many pairs, so that it follows a change.
PAIRS_AVERAGED = 100
# It is no noise if another fault accounts for this share of the residual's excess energy.
OTHERS_SHARE = 0.5


class NoiseTest(SensorTest):
    gate: Gate | None = supplied()

    def declare(self) -> None:
        sensors = len(self.faults)
        meaning = "the residual of each sensor that may turn noisy, or NaN"
        self.first_of_pair = reals(sensors, "saved", meaning)
        self.pair_began = counts(sensors, "saved", "at this sample")
        self.noise_sum = reals(sensors, "saved", "the cumulative sum")
        self.noise_onset = counts(sensors, "saved", "where it left zero")
        self.healthy_variance = reals(sensors, "saved", "of the residual, then")
        self.noise_pairs = counts(sensors, "saved", "pairs since")
        self.added_variance = reals(sensors, "saved", "their estimate of the fault")
        self.failed = flags(sensors, "saved", "1 once it is sure", name="noisy")
        if self.sensors.lanes:
            self.excess = reals(self.sensors.window, "saved", "the residual's energy over its mean")

    def start(self) -> None:
        self.first_of_pair[:] = math.nan
        self.noise_sum[:] = 0.0
        self.failed[:] = False
        if self.sensors.lanes:
            self.excess[:] = 0.0

    def resume(self) -> None:
        """A tracker's trial allows for a noisy sensor, and so says nothing of it."""
        if not self.sensors.tracker:
            self.start()

    def screen(self) -> None:
        """A tracker trusts a noisy sensor less."""
        if self.sensors.tracker:
            for i in range(len(self.faults)):
                added = max(self.added_variance[i], 0.0) if self.failed[i] else 0.0
                self.sensors.tracker.marks.presence.distrust[i] = added

    def observe(self) -> None:
        sensors, limits, statistic = self.sensors, self.sensors.limits, 0.0
        if sensors.lanes:
            excess = sensors.lanes.filter.energy() - sensors.lanes.filter.readings()
            self.excess[sensors.intake.sample % sensors.window] = excess
        for i in range(len(self.faults)):
            self.watch(i)
            limits.tests[self.tests[i]] = self.noise_sum[i]
            statistic = max(statistic, self.share(i))
        sensors.report(statistic, self is sensors.tests[0])
        loudest = self.loudest() if statistic > limits.verdict.threshold else -1
        if loudest >= 0 and (sensors.tracker or not sensors.any_failed()):
            self.failed[loudest] = True
            self.noise_sum[loudest] = limits.of(self.tests[loudest]) + NOISE_RESERVE
            if sensors.tracker:
                # One sensor's noise reaches the others' residuals through the filter.
                for i in range(len(self.faults)):
                    self.noise_sum[i] *= self.failed[i]
                sensors.tracker.marks.presence.distrust[loudest] = self.added_variance[loudest]
                sensors.tracker.take_back_marks(self.noise_onset[loudest])

    def watch(self, i: int) -> None:
        """A cumulative sum over differences of residuals, which no slow error moves."""
        source, output = self.sensors.filter, self.outputs[i]
        residual, variance = source.residual[output], source.residual_variance[output]
        if not variance > 0.0:
            return
        error = residual / math.sqrt(variance)
        if self.gate and self.gate.withholds(output):
            # The gate took this reading, and would leave only the quiet ones to be tested.
            error = math.sqrt(self.gate.level) * (-1.0 if self.first_of_pair[i] > 0.0 else 1.0)
        if not math.isfinite(error):
            return
        if math.isnan(self.first_of_pair[i]):
            self.first_of_pair[i], self.pair_began[i] = error, self.sensors.intake.sample
            return

        square, healthy = 0.5 * (error - self.first_of_pair[i]) ** 2, variance
        self.first_of_pair[i] = math.nan
        if not self.noise_sum[i]:
            self.noise_onset[i], self.noise_pairs[i] = self.pair_began[i], 0
            self.healthy_variance[i], self.added_variance[i] = variance, 0.0
        if self.sensors.tracker and self.failed[i]:
            # The filter's variance now includes the fault.
            own = source.noise_variance[output] - self.sensors.tracker.marks.presence.distrust[i]
            healthy = max(self.healthy_variance[i], own)
            square *= variance / healthy
        limit = self.sensors.limits.of(self.tests[i])
        gained = NOISE_WEIGHT * min(square, LOUDEST_PAIR) - NOISE_PRICE
        self.noise_sum[i] = min(max(self.noise_sum[i] + gained, 0.0), limit + NOISE_RESERVE)
        # The filter follows the noise with its gain, which widens the differences.
        gain = min(max(1.0 - source.noise_variance[output] / variance, 0.0), 1.0)
        added = (square - 1.0) * healthy * (2.0 - gain) / (2.0 + gain)
        self.noise_pairs[i] += 1
        pairs = min(self.noise_pairs[i], PAIRS_AVERAGED)
        self.added_variance[i] += (added - self.added_variance[i]) / pairs
        if self.failed[i] and not self.noise_sum[i] > limit:
            self.failed[i], self.noise_sum[i] = False, 0.0

    def loudest(self) -> int:
        """Of the sensors that are not yet known to be noisy, the worst that is past its limit."""
        sensors, loudest, most = self.sensors, -1, 0.0
        for i in range(len(self.faults)):
            added, healthy = self.added_variance[i], self.healthy_variance[i]
            if self.passes(i) and not self.failed[i] and added > most * healthy:
                loudest, most = i, added / healthy
        if sensors.lanes and loudest >= 0:
            # A fault that moves with a signal, as a gain does, looks like noise.
            excess, explained = 0.0, sensors.explained()
            for age in range(sensors.window):
                excess += self.excess[age]
            if sensors.bank and sensors.bank.lasting and sensors.bank.lasting.remaining:
                since = sensors.intake.sample + 1 - sensors.window
                explained = max(explained, sensors.bank.lasting.gained_since(since))
            if explained > OTHERS_SHARE * excess:
                return -1
        return loudest

    def loudness(self) -> float:
        """While a test is on its way to its limit: the variance that it sees, in healthy ones."""
        loudness = 1.0
        for i in range(len(self.faults)):
            if self.noise_sum[i] > NOISE_RESERVE and not self.failed[i]:
                loudness = max(loudness, 1.0 + self.added_variance[i] / self.healthy_variance[i])
        return loudness

    def claim(self) -> int:
        verdict = self.sensors.limits.verdict
        verdict.statistic = max(verdict.statistic, self.sensors.sensor_statistic)
        if self.first_failed(self.noise_onset) < 0:
            return SILENT
        return JOINS if self.sensors.tracker else OVERRULES

    def diagnose(self) -> None:
        self.name(self.first_failed(self.noise_onset))
        for i in range(len(self.faults) if self.sensors.tracker else 0):
            if self.failed[i]:
                self.name(i)

    def name(self, i: int) -> None:
        """Its size is surest just before the noise ends."""
        sensors = self.sensors
        at_top = self.noise_sum[i] >= sensors.limits.of(self.tests[i]) + NOISE_RESERVE
        lasted = self.noise_pairs[i] if at_top else 1
        evidence = sensors.sensor_statistic + lasted if sensors.tracker else CERTAIN * (1 + lasted)
        size = math.sqrt(max(self.added_variance[i], 0.0))
        sensors.name(self.faults[i], self.noise_onset[i], size, evidence)

    def explain(self) -> None:
        """Noise that the bank accounts for."""
        verdict, worst = self.sensors.limits.verdict, self.furthest()
        verdict.onset = self.noise_onset[worst] if worst >= 0 else self.sensors.intake.sample
        verdict.leader = self.faults[worst] if worst >= 0 else -1
        for i in range(len(self.faults)):
            verdict.candidates[self.faults[i]] = self.passes(i)
        if self.sensors.tracker:
            self.sensors.tracker.findings.unnamed = True
