"""What the detector says of the present sample."""

import math

from fdigen.kernels.part import Part, Reals, count, flag, flags, real, reals

# The bits of a status.
MISSING, OUT_OF_RANGE, WARMING_UP, NOT_TESTED, NUMERICAL = 1, 2, 4, 8, 16
# A variance or an energy under this counts as zero.
NEGLIGIBLE = 1e-80
# Numbers within this share of each other tie, so that rounding decides nothing.
TIE = 1e-8
# A held alarm's statistic is at least this many thresholds, so that a plot shows it over the line.
JUST_OVER = 1.02
# The evidence of a test that overrules the others.
CERTAIN = 1e30


def leads(value: float, rival: float) -> bool:
    return value - TIE * abs(value) > rival


class Verdict(Part):
    faults: int
    diagnoses: int = 0  # the sets of faults that the method tells apart, if it does
    signs: Reals | None = None  # 1 or -1 for a fault whose range allows only that sign, or 0

    def declare(self) -> None:
        # `Detector.step` reads the first seven or eight at once.
        self.statistic = real("scratch", "the verdict")
        self.alarm = flag("scratch")
        self.fault = count("scratch", "the fault that is named, or -1")
        self.onset = count("scratch")
        self.magnitude = real("scratch")
        self.status = count("scratch")
        self.closed_count = count("scratch", "ended events that wait to be taken")
        self.extrapolated = flag("scratch", "1 while a signal is well outside what was seen")
        self.unexplained = flag("scratch", "1 at an alarm that no declared fault fits")
        self.magnitude_std = real("detail", "the magnitude's standard error")
        self.leader = count("detail", "the likeliest fault at an alarm, named or not")
        self.active = flags(self.faults, "detail", "1 for each fault that is named")
        self.candidates = flags(
            self.faults, "scratch", "1 for each fault that could explain an alarm"
        )
        self.magnitudes = reals(self.faults, "detail", "the named faults' sizes")
        if self.diagnoses:
            self.explains = flags(self.diagnoses, "scratch", "1 for each smallest diagnosis")
        self.evidence = real("scratch", "how sure the diagnosis is")
        self.suspected = reals(self.faults, "scratch", "the sizes that come closest, if none fits")
        self.threshold = real("scratch")
        self.started = flag("saved", "0 until the first test, and after a breakdown")

    @property
    def passes(self) -> bool:
        return self.statistic > self.threshold

    def flag(self, status: int) -> None:
        self.status |= status

    def clear(self) -> None:
        self.alarm = self.unexplained = False
        self.fault = self.leader = self.onset = -1
        self.magnitude = self.magnitude_std = math.nan
        for fault in range(self.faults):
            self.active[fault] = self.candidates[fault] = False
            self.magnitudes[fault] = self.suspected[fault] = 0.0

    def pass_threshold(self) -> None:
        """For an alarm that rests on more than the present statistic."""
        self.statistic = max(self.statistic, JUST_OVER * self.threshold)

    def record(self, statistic: float, sound: bool) -> None:
        """Takes the method's statistic. A breakdown leads to a new start."""
        finite = math.isfinite(statistic)
        if not (sound and finite):
            self.started = False
            self.status |= NUMERICAL if finite else NUMERICAL | NOT_TESTED
        self.statistic = self.evidence = statistic if finite else 0.0

    def name(self, fault: int, size: float) -> None:
        self.active[fault] = self.candidates[fault] = True
        self.magnitudes[fault] = size

    def settle(self) -> None:
        """For every method's alarm: a size of the wrong sign, or no candidate, explains nothing."""
        anything = False
        for fault in range(self.faults):
            if self.signs is not None and self.magnitudes[fault] * self.signs[fault] < 0.0:
                self.unexplained |= self.active[fault] != 0
                self.active[fault], self.magnitudes[fault] = False, 0.0
            anything |= self.candidates[fault] != 0
        self.unexplained |= not anything
        if self.unexplained:
            if self.leader >= 0 and not self.active[self.leader]:
                self.suspected[self.leader] = self.magnitude
            self.fault = self.leader = -1
            self.magnitude = self.magnitude_std = math.nan
            self.candidates[:] = self.active

    def withhold_name(self) -> None:
        """Leaves the verdict's faults as candidates."""
        self.fault = -1
        for fault in range(self.faults):
            self.active[fault], self.magnitudes[fault] = False, 0.0
