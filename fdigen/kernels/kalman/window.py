"""The test of `glr`, `whitening` and `kitanidis`: a bank of onsets in a sliding window."""

from fdigen.kernels.kalman.bank import Bank
from fdigen.kernels.kalman.filters import Filters
from fdigen.kernels.kalman.fit import Fit
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.panel import JOINS, SILENT, OwnTest
from fdigen.kernels.part import Part, Role, count, inline

# A diagnosis that did not fit at its onset is believed after fitting for so many windows. A trial
# has had the time to end a mishap's alarm by then.
PROBATION = 4


class Search(Part):
    """The filters and the lanes that they feed, which run on tables once the gain has settled."""

    filters: Filters
    lanes: Lanes
    settling: int | None  # the complete samples after which every signature has settled too
    role: Role = "saved"

    def declare(self) -> None:
        if self.settling is not None:
            self.complete = count(self.role, "samples in a row with every output usable")

    def unsettle(self) -> None:
        if self.settling is not None:
            self.complete = 0

    @inline
    def advance(self) -> tuple[bool, float]:
        """Returns whether the numbers are sound, and the statistic."""
        intake = self.lanes.intake
        if self.settling is not None:
            self.complete += 1
            for output in range(intake.output_count):
                self.complete *= intake.usable[output]
            if self.complete > self.settling:
                sound = self.filters.main.advance_settled()
                return sound, self.lanes.step_settled()
        sound = self.filters.advance(intake.sample)
        return sound, self.lanes.step()


class WindowTest(OwnTest):
    search: Search
    bank: Bank
    fit: Fit

    @inline
    def start(self) -> None:
        self.filters.start()
        self.resume()

    def resume(self) -> None:
        self.search.unsettle()
        self.bank.start()
        self.fit.start()

    def relocate(self) -> None:
        self.filters.loosen()
        self.search.unsettle()

    @inline
    def observe(self) -> None:
        sound, statistic = self.search.advance()
        self.bank.heed(statistic)
        self.fit.note(self.intake.sample)
        self.bank.lanes.limits.verdict.record(statistic, sound)

    def claim(self) -> int:
        return JOINS if self.bank.lanes.limits.verdict.passes else SILENT

    def diagnose(self) -> None:
        bank, verdict, k = self.bank, self.intake.verdict, self.intake.sample
        bank.diagnose()
        since, explained = max(verdict.onset, k + 1 - bank.lanes.window), bank.lanes.best_test()
        if bank.lasting:
            explained = max(explained, bank.lasting.peak_gain(since))
        fails = not self.fit.holds(since, k, explained, explained)
        if since == verdict.onset:
            # Once the onset has left the window, the misfit is no longer in view.
            self.fit.doubted_for = PROBATION * bank.lanes.window if fails else 0
        elif not fails and self.fit.doubted_for:
            self.fit.doubted_for -= 1
        if fails or self.fit.doubted_for:
            verdict.withhold_name()
            # A sample that fits is no evidence against the event's name.
            verdict.unexplained, verdict.evidence = True, verdict.evidence if fails else 0.0
