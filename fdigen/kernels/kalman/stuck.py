"""The test for a sensor that sticks."""

import math

from fdigen.kernels.kalman.panel import DISPUTES, JOINS, OVERRULES, SILENT, YIELDS, Panel
from fdigen.kernels.kalman.sensors import SensorTest
from fdigen.kernels.part import Counts, Reals, counts, flags, reals, supplied
from fdigen.kernels.verdict import CERTAIN

# However fine a sensor is, a logger may repeat a reading with this chance.
LEAST_REPEAT_CHANCE = 0.05
# The samples over which the residuals in a run of equal readings are summed.
PULL_MEMORY = 20
FADING = 1 - 1 / PULL_MEMORY
# The changes of a reading after which its longest healthy run means something.
LEARNT_AFTER = 10
# Runs are about geometric, so a healthy one is seldom twice the longest so far, and hardly ever
# three times. A few more samples spare a sensor that has never repeated.
LONG_RUN, OVERDUE_RUN, SPARE_REPEATS = 2, 3, 2
# A flicker is one step, with room for rounding, or this share of the noise's deviation. A sensor
# that has come back is soon further off, or stays off for longer.
FLICKER_STEPS, FLICKER_SHARE, LONGEST_FLICKER = 1.5, 0.5, 3
# A reading that comes this many deviations off may have jumped to where it sticks.
JUMP = 4.0
# Rounding keeps a residual at half a step, but is granted no more deviations than this.
MOST_ROUNDING = 2.0
# An alarm is put down to a long run whose pull passes both three deviations and this share of
# what the other faults explain.
BLAMED_PULL, BLAMED_SHARE = 9.0, 0.25


class StuckTest(SensorTest):
    run_tests: Counts
    ends: Reals  # where each one clips
    holds: Counts  # the samples for which each is `held`, or 0
    run_evidence: float  # minus the log of the chance at which a run is too long
    default_threshold: float
    panel: Panel = supplied()

    def declare(self) -> None:
        sensors = len(self.faults)
        self.last_reading = reals(sensors, "saved", "of each sensor that may stick")
        self.changes = counts(sensors, "saved", "how many different readings it has given")
        self.finest_step = reals(sensors, "saved", "the smallest change")
        self.least_variance = reals(sensors, "saved", "of its residual")
        self.longest_run = counts(sensors, "saved", "the most repeats in a row that were healthy")
        self.repeats = counts(sensors, "saved", "in the present run")
        self.run_onset = counts(sensors, "saved", "where it would have stuck")
        self.run_was_calm = flags(sensors, "saved", "1 if nothing alarmed before that")
        self.run_residuals = counts(sensors, "saved", "how many it has had")
        self.run_pull = reals(sensors, "saved", "their fading sum, in deviations")
        self.failed = flags(sensors, "saved", "1 once it is sure", name="stuck")
        self.flickers = counts(
            sensors, "latest", "readings in a row that were next to the stuck one"
        )

    def start(self) -> None:
        """What has been learnt outlasts a new start."""
        for i in range(len(self.faults)):
            if not self.changes[i]:
                self.last_reading[i] = math.nan
                self.finest_step[i] = self.least_variance[i] = math.inf

    def screen(self) -> None:
        """A tracker leaves out a stuck sensor until its reading changes."""
        intake = self.sensors.intake
        for i in range(len(self.faults) if self.sensors.tracker else 0):
            signal = intake.first_output + self.outputs[i]
            if self.failed[i] and self.is_same(i, intake.raw[signal]):
                intake.raw[signal] = math.nan

    def is_same(self, i: int, reading: float) -> bool:
        """Once a sensor is stuck, its last digit may flicker for a moment."""
        change = abs(reading - self.last_reading[i])
        slight = max(
            FLICKER_STEPS * self.finest_step[i], FLICKER_SHARE * math.sqrt(self.least_variance[i])
        )
        flickers = self.failed[i] != 0 and 0.0 < change <= slight
        self.flickers[i] = self.flickers[i] + 1 if flickers else 0
        return change == 0.0 or (flickers and self.flickers[i] <= LONGEST_FLICKER)

    def observe(self) -> None:
        statistic = 0.0
        for i in range(len(self.faults)):
            statistic = max(statistic, self.watch(i))
        self.sensors.report(statistic, self is self.sensors.tests[0])

    def allowed_repeats(self, i: int) -> float:
        """The longest run of equal readings that a healthy sensor gives.

        Noise moves a reading only if it is larger than the sensor's step.
        """
        given = self.sensors.limits.multiples[self.run_tests[i]]
        if given:
            return given
        learnt = float(OVERDUE_RUN * max(self.longest_run[i] + 1, self.holds[i]) + SPARE_REPEATS)
        if self.holds[i]:
            return learnt if self.holds[i] > 1 or self.changes[i] > LEARNT_AFTER else math.inf
        step = self.finest_step[i]
        spread = 2.0 * math.pi * (self.least_variance[i] - step * step)
        if not step * step < spread < math.inf:
            return math.inf
        chance = max(step / math.sqrt(spread), LEAST_REPEAT_CHANCE)
        return max(learnt, self.run_evidence / -math.log(chance))

    def note(self, i: int, reading: float) -> None:
        source, output, k = self.sensors.filter, self.outputs[i], self.sensors.intake.sample
        variance = source.residual_variance[output]
        error = source.residual[output] / math.sqrt(variance)
        variance = variance if variance > 0.0 else source.noise_variance[output]
        if 0.0 < variance < self.least_variance[i]:
            self.least_variance[i] = variance
        if self.is_same(i, reading):
            self.repeats[i] += 1 if self.ends[i, 0] < reading < self.ends[i, 1] else 0
            if math.isfinite(error):
                self.run_residuals[i] += 1
                self.run_pull[i] = FADING * self.run_pull[i] + error
            return
        if abs(reading - self.last_reading[i]) < self.finest_step[i]:
            self.finest_step[i] = abs(reading - self.last_reading[i])
        if not self.failed[i]:
            self.longest_run[i] = max(self.longest_run[i], self.repeats[i])
        self.last_reading[i], self.run_was_calm[i] = reading, not self.panel.was_alarm
        self.changes[i] += 1
        self.repeats[i] = self.run_residuals[i] = 0
        self.run_pull[i], self.failed[i] = 0.0, False
        self.run_onset[i] = k if abs(error) > JUMP else k + 1

    def watch(self, i: int) -> float:
        """Returns the statistic of a sensor that may stick, and notes when that is sure."""
        sensors, limits, verdict = self.sensors, self.sensors.limits, self.sensors.limits.verdict
        signal = sensors.intake.first_output + self.outputs[i]
        reading = sensors.intake.raw[signal] if sensors.intake.valid else math.nan
        if math.isfinite(reading):
            self.note(i, reading)
        limits.tests[self.tests[i]], limits.tests[self.run_tests[i]] = 0.0, self.repeats[i]
        run = max(self.repeats[i], self.run_residuals[i])
        if not run:
            return 0.0
        overdue = self.default_threshold * self.repeats[i] / self.allowed_repeats(i)
        sure = overdue > verdict.threshold
        if self.run_residuals[i]:
            faded = math.pow(FADING, self.run_residuals[i])
            weight, pull = (1.0 - faded) * PULL_MEMORY, abs(self.run_pull[i])
            spread = (1.0 - faded * faded) / (1.0 - FADING * FADING)
            half_step = 0.5 * self.finest_step[i] / math.sqrt(self.least_variance[i])
            rounding = min(MOST_ROUNDING, half_step)
            limits.tests[self.tests[i]] = max(pull - weight * rounding, 0.0) ** 2 / spread
            # In a run that is long for this sensor, less is needed to put an alarm down to it.
            if run >= LONG_RUN * (self.longest_run[i] + 1) + SPARE_REPEATS:
                sure |= self.passes(i)
                if self.run_was_calm[i] and (self.panel.was_alarm or verdict.passes):
                    needed = max(BLAMED_PULL, BLAMED_SHARE * sensors.explained())
                    sure |= pull * pull / spread > needed
        if sensors.tracker and math.isfinite(reading) and (sure or self.failed[i]):
            # The gate may hand over further readings before `screen` has seen the finding.
            since = sensors.intake.sample if self.failed[i] else self.run_onset[i]
            sensors.tracker.leave_out(signal, since)
        self.failed[i] |= sure
        return max(self.share(i), overdue)

    def claim(self) -> int:
        """A test that passes its limit, unsure of the cause, names what nothing else explains."""
        sensors, verdict = self.sensors, self.sensors.limits.verdict
        verdict.statistic = max(verdict.statistic, sensors.sensor_statistic)
        if self.first_failed(self.run_onset) >= 0:
            verdict.pass_threshold()
            return JOINS if sensors.tracker else OVERRULES
        if self.furthest() < 0:
            return SILENT
        return YIELDS if sensors.tracker or sensors.any_failed() else DISPUTES

    def diagnose(self) -> None:
        sensors, verdict = self.sensors, self.sensors.limits.verdict
        first = self.first_failed(self.run_onset)
        if first < 0:
            worst = self.furthest()
            self.name(worst, sensors.sensor_statistic)
            for i in range(0 if sensors.tracker or len(self.faults) == 1 else len(self.faults)):
                if i != worst and self.passes(i):
                    verdict.withhold_name()
                    self.suspect()
            return
        self.name(first, verdict.statistic if sensors.tracker else CERTAIN * CERTAIN)
        for i in range(len(self.faults) if sensors.tracker else 0):
            if self.failed[i]:
                self.name(i, verdict.statistic)

    def name(self, i: int, evidence: float) -> None:
        self.sensors.name(self.faults[i], self.run_onset[i], self.last_reading[i], evidence)

    def suspect(self) -> None:
        verdict = self.sensors.limits.verdict
        verdict.evidence = 0.0
        for i in range(len(self.faults)):
            verdict.candidates[self.faults[i]] |= self.passes(i)
