"""Filters the recent past under marks.

Each fault's size is a state of the filter, held at zero until a mark sets it free. A mark says that
from some past sample on a fault began, changed its size, or ended (size 0). After marks change, the
recent past is filtered again, so the bank always tests what they leave unexplained.
"""

import math
from collections.abc import Callable

from fdigen.kernels.kalman.filters import Filters
from fdigen.kernels.kalman.fit import Fit
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.memory import Snapshots
from fdigen.kernels.part import Part, counts, flags, reals, supplied


class Presence(Part):
    """The faults that the filter compensates."""

    faults: int
    noisy_sensors: int
    evaluate_profiles: Callable[[], None] = supplied()

    def declare(self) -> None:
        self.present = flags(self.faults, "saved", "1 for each fault that is compensated")
        self.onset_of_present = counts(self.faults, "saved", "since when")
        self.shape = reals(self.faults, "scratch", "each one's, at this sample", name="profile")
        self.keep = reals(self.faults, "scratch", "0 where a size is about to be replaced")
        self.jump = reals(self.faults, "scratch", "by this")
        self.distrust = reals(self.noisy_sensors, "scratch", "the variance added to each sensor")

    def any(self) -> bool:
        found = False
        for fault in range(self.faults):
            found |= self.present[fault] != 0
        return found


class Marks(Part):
    presence: Presence
    filters: Filters
    lanes: Lanes
    checkpoints: Snapshots
    memory: int  # the samples for which a mark can be made or taken back
    span: int  # the samples between checkpoints
    slots: int  # the samples that are kept
    fit: Fit
    first_size: int  # the sizes are the filter's last states

    def declare(self) -> None:
        faults, signals = self.presence.faults, self.lanes.intake.signal_count
        self.checkpoint_samples = counts(2, "saved", "or -1")
        self.history = reals((self.slots, signals), "saved", "the signals since then")
        meaning = "a fault's new size from that sample on, or NaN"
        self.marks = reals((self.slots, faults), "saved", meaning)
        self.final_mark = counts(faults, "saved", "the sample of a mark that is not reviewed")
        self.rivals = flags((faults, faults), "saved", "what else could have explained each fault")
        self.relocated = counts(self.slots, "latest", "recent samples at which the plant was lost")

    def start(self) -> None:
        self.marks[:] = math.nan
        self.checkpoint_samples[0] = -1
        self.fit.start()

    @property
    def older_checkpoint(self) -> int:
        return min(self.checkpoint_samples[0], self.checkpoint_samples[1])

    def earliest(self) -> int:
        """The first sample at which a mark can still be made or taken back."""
        return max(self.older_checkpoint + 2, self.lanes.intake.sample - self.memory + 1)

    def at(self, sample: int, fault: int) -> float:
        return self.marks[sample % self.slots, fault]

    def set(self, sample: int, fault: int, size: float) -> None:
        self.marks[sample % self.slots, fault] = size

    def last(self, fault: int) -> int:
        """The sample of its last mark, or -1 if it has none that can still be taken back."""
        sample, earliest = self.lanes.intake.sample, self.earliest()
        while sample >= earliest and math.isnan(self.at(sample, fault)):
            sample -= 1
        return sample if sample >= earliest else -1

    def changes(self, fault: int) -> int:
        """How many of its recent marks have changed its size."""
        found, first = 0, max(self.earliest(), self.presence.onset_of_present[fault] + 1)
        for sample in range(first, self.lanes.intake.sample + 1):
            found += 0 if math.isnan(self.at(sample, fault)) else 1
        return found

    def size(self, fault: int) -> float:
        return self.filters.main.prediction[self.first_size + fault]

    def size_variance(self, fault: int) -> float:
        return self.filters.main.variance(self.first_size + fault)

    def sureness(self, fault: int) -> float:
        """How surely a fault that is present is not nothing, over its test's limit."""
        of, limits = self.lanes.hypotheses, self.lanes.limits
        if of.is_stuck_actuator(fault):
            # It may be stuck at zero, so this only grows with age, from over the threshold.
            age = self.lanes.intake.sample - self.presence.onset_of_present[fault]
            return limits.verdict.threshold * (2.0 - 1.0 / (age + 3))
        size, variance = self.size(fault), self.size_variance(fault)
        return size * size / (variance * limits.multiples[of.tests[fault]]) if variance > 0 else 0.0

    def has_rivals(self, fault: int) -> bool:
        found = False
        for other in range(self.presence.faults):
            found |= self.rivals[fault, other] != 0
        return found

    def take_checkpoint(self) -> None:
        k, first = self.lanes.intake.sample, self.checkpoint_samples[0] < 0
        for slot in range(2):
            if first or k % (2 * self.span) == slot * self.span:
                self.checkpoints.copy(slot, False)
                self.checkpoint_samples[slot] = k

    def advance(self, replay: bool) -> None:
        """Filters this sample, or all since the older checkpoint. NaN marks a breakdown."""
        intake, presence, verdict = self.lanes.intake, self.presence, self.lanes.intake.verdict
        now, status = intake.sample, verdict.status
        if replay:
            self.checkpoints.copy(
                int(self.checkpoint_samples[1] < self.checkpoint_samples[0]), True
            )
            self.lanes.start()
        for k in range(intake.sample + 1 if replay else now, now + 1):
            if replay:
                intake.sample = k
                intake.raw[:] = self.history[k % self.slots]
                intake.take()
                if self.relocated[k % self.slots] == k:
                    self.filters.loosen()
            for fault in range(presence.faults):
                size = self.at(k + 1, fault)
                presence.keep[fault] = 1.0 if math.isnan(size) else 0.0
                presence.jump[fault] = 0.0 if math.isnan(size) else size
            presence.evaluate_profiles()
            sound = self.filters.advance(k)
            self.fit.note(k)
            statistic = self.lanes.step() if k > now - self.memory else 0.0
            for fault in range(presence.faults):
                if not presence.keep[fault]:
                    if not presence.present[fault]:
                        presence.onset_of_present[fault] = k + 1
                    presence.present[fault] = presence.jump[fault] != 0.0
            self.take_checkpoint()
            verdict.statistic = statistic if sound else math.nan
        if replay:
            verdict.status = status
