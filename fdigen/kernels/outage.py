"""The rule for a filter that has lost its inputs and its outputs for a long time."""

from fdigen.kernels.intake import Intake
from fdigen.kernels.method import Method
from fdigen.kernels.part import Counts, Part, count


class Outage(Part):
    intake: Intake
    method: Method
    driving: Counts  # the inputs that the model reads
    longest: int  # up to this many samples, the held inputs are trusted

    def declare(self) -> None:
        self.outage = count("saved", "samples in a row with no output, and an input missing")

    def ends_astray(self) -> bool:
        """Asks for a new start, and returns True, if the inputs moved unseen in a long outage.

        The estimate is then off by an unknown amount, which would pass for a fault.
        """
        intake, seen = self.intake, False
        for signal in range(intake.first_output, intake.signal_count):
            seen |= intake.is_news(signal)
        if seen and not self.outage:
            return False
        missing = moved = False
        for signal in self.driving:
            came = intake.is_news(signal)
            missing |= not came
            moved |= came and intake.raw[signal] != intake.signals[intake.slot(signal)]
        if missing and not seen:
            self.outage += 1
            return False
        astray, self.outage = moved and self.outage > self.longest, 0
        if astray and self.method.follows_fault():
            self.method.relocate()
            return False
        if astray:
            intake.verdict.started = False
            intake.known[:] = 0
        return astray
