"""What a method gives the detector."""

from fdigen.kernels.part import Part

# In place of the output that is an outlier: none is, or it could be any.
NO_OUTLIER, ANY_OUTPUT = -1, -2


class Method(Part):
    def start(self) -> None:
        """At the first sample that has all it needs, and after a breakdown."""
        raise NotImplementedError

    def relocate(self) -> None:
        """After a lapse of `valid_when` or a long outage, in which the plant did anything."""
        self.start()

    def test(self) -> None:
        """Records the statistic, and at an alarm fills in the diagnosis."""
        raise NotImplementedError

    def screen(self) -> None:
        """Before a sample is taken in: may make raw readings count as missing."""

    def worst_outlier(self, level: float) -> int:
        """For `confirm`: the output that fits worst, if it is `level` variances off."""
        return NO_OUTLIER

    def conclude(self) -> None:
        """Once the verdict stands."""

    def follows_fault(self) -> bool:
        """Whether a new start would take a fault that is present for health."""
        return False
