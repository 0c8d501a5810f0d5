"""The episode over which `uio`, `suio` and `parity` gather evidence."""

from fdigen.kernels.intake import Intake
from fdigen.kernels.part import Part, count


class Signs(Part):
    intake: Intake
    window: int  # so many samples with no sign of a fault end an episode

    def declare(self) -> None:
        self.quiet = count("saved", "samples since the last sign of a fault")
        self.first_sign = count("saved", "the sample at which this episode began")

    def start(self) -> None:
        self.quiet = self.window

    def note(self, sign: bool) -> bool:
        """Returns whether this sample begins an episode."""
        begins = sign and self.quiet >= self.window
        if begins:
            self.first_sign = self.intake.sample
        self.quiet = 0 if sign else self.quiet + 1
        return begins

    def date(self, delay: int) -> None:
        self.intake.verdict.onset = max(0, self.first_sign - delay)
