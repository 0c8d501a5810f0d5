"""A Kalman-based method is a panel of tests, and one rule makes a verdict of what they claim."""

from typing import TYPE_CHECKING

from fdigen.kernels.intake import Intake
from fdigen.kernels.kalman.filters import Filters
from fdigen.kernels.kalman.limits import Limits
from fdigen.kernels.method import Method
from fdigen.kernels.part import Part, flag, inline, supplied
from fdigen.kernels.verdict import Verdict

if TYPE_CHECKING:
    from fdigen.kernels.kalman.recovery import Recovery

# What a test claims. It may be silent; name its fault unless there is an alarm already; do that,
# or else cast doubt on the name; add its fault to the verdict; or replace the verdict.
SILENT, YIELDS, DISPUTES, JOINS, OVERRULES = 0, 1, 2, 3, 4


class Test(Part):
    def start(self) -> None:
        """With the filter."""

    def screen(self) -> None:
        """Before a sample is taken in."""

    def resume(self) -> None:
        """Drops its evidence, as the filter has been replaced by one that knows no mishap."""

    def relocate(self) -> None:
        """The plant has moved unseen."""

    def observe(self) -> None:
        """Takes the sample, before any test is heard."""

    def claim(self) -> int:
        """Raises the verdict's statistic to its own, and says what it wants of the verdict."""
        raise NotImplementedError

    def diagnose(self) -> None:
        """Puts its fault, onset and size in the verdict."""
        raise NotImplementedError

    def suspect(self) -> None:
        """Adds its candidates to a verdict that has no name."""

    def explain(self) -> None:
        """For an alarm that no test has claimed."""


class OwnTest(Test):
    """The method's own, which comes first and runs the filters."""

    intake: Intake
    filters: Filters

    def worst_outlier(self, level: float) -> int:
        return self.filters.watched.worst_outlier(level)

    def follows_fault(self) -> bool:
        return False

    def start_trial(self, keeps: bool) -> None:
        self.filters.start()

    def advance_trial(self) -> bool:
        return self.filters.advance(self.intake.sample)

    def relocate(self) -> None:
        self.filters.loosen()


class Panel(Method):
    verdict: Verdict
    own: OwnTest
    limits: Limits | None = None
    # In the order in which they are heard, `own` first.
    tests: tuple[Test, ...]
    # Whether any of them looks back on the last verdict, or may pass and claim nothing.
    remembers: bool = False
    has_reticent: bool = False
    recovery: "Recovery | None" = supplied()

    def declare(self) -> None:
        if self.remembers:
            self.was_alarm = flag("saved", "at the sample before")

    @inline
    def start(self) -> None:
        for test in self.tests:
            test.start()
        if self.recovery:
            self.recovery.age = 0

    def screen(self) -> None:
        for test in self.tests:
            test.screen()

    def relocate(self) -> None:
        if self.recovery:
            self.recovery.age = 0
        for test in self.tests:
            test.relocate()

    def worst_outlier(self, level: float) -> int:
        return self.own.worst_outlier(level)

    def follows_fault(self) -> bool:
        return self.own.follows_fault()

    @inline
    def test(self) -> None:
        verdict = self.verdict
        if self.recovery and self.recovery.age:
            self.recovery.step()
        for test in self.tests:
            test.observe()
        for test in self.tests:
            claim = test.claim()
            if test is not self.own and claim == DISPUTES and verdict.alarm:
                verdict.withhold_name()
                test.suspect()
            elif claim >= JOINS or (claim and not verdict.alarm):
                if test is not self.own and claim == OVERRULES:
                    verdict.clear()
                test.diagnose()
                verdict.alarm = True
        if self.has_reticent and verdict.passes and not verdict.alarm:
            for test in self.tests:
                test.explain()
            verdict.alarm = True
        if self.remembers:
            self.was_alarm = verdict.alarm

    def conclude(self) -> None:
        assert self.recovery
        if (self.verdict.alarm or self.recovery.age) and self.recovery.concludes():
            for test in self.tests:
                test.resume()
        unknowns, k = self.recovery.unknowns, self.own.intake.sample
        if unknowns and k % unknowns.period == 0 and not self.verdict.alarm:
            unknowns.note(k)
