"""When an observer can test, and when it must start again. Its arithmetic is supplied."""

import math
from collections.abc import Callable

from fdigen.kernels.intake import Intake
from fdigen.kernels.part import Counts, Part, count, flag, inline, real, reals, supplied
from fdigen.kernels.verdict import NOT_TESTED, OUT_OF_RANGE

# After a new start, a residual counts as tested once its set is within this many usual widths.
VAGUE = 10.0


class Schedule(Part):
    """The model at the present sample, for all the observers."""

    intake: Intake
    evaluate: Callable[[], None] = supplied()

    @inline
    def holds(self) -> bool:
        """Stability and decoupling are proved only within the ranges."""
        self.evaluate()
        holds = self.intake.verdict.status & OUT_OF_RANGE == 0
        for signal in range(self.intake.signal_count):
            holds &= self.intake.fresh[signal] > self.intake.lags[signal]
        return holds


class Observer(Part):
    """`step` and `restart` return the statistic, or NaN after a breakdown."""

    intake: Intake
    schedule: Schedule
    states: int
    needed: Counts  # the outputs that its estimate rests on
    needed_to_restart: Counts  # the others that a new start reads
    take_prior: Callable[[], None] = supplied()
    step: Callable[[], float] = supplied()
    restart: Callable[[], float] = supplied()

    def declare(self) -> None:
        name = self.label
        self.last = reals(self.states, "saved", "its latest estimate", name=f"{name}_last")
        self.lost = flag("saved", "1 while it has no bound on its error", name=f"{name}_lost")
        meaning = "a healthy residual's width, as a multiple of the usual"
        self.width = real("scratch", meaning, name=f"{name}_width")

    @inline
    def observe(self, able: bool) -> float:
        """Returns the statistic. Without a signal that it rests on, it must start again."""
        for i in range(len(self.needed)):
            able &= self.intake.usable[self.needed[i]] != 0
        if able and not self.lost:
            statistic = self.step()
            self.note_test()
            return statistic
        for i in range(len(self.needed_to_restart)):
            able &= self.intake.usable[self.needed_to_restart[i]] != 0
        self.lost = not able
        self.note_no_test()
        return self.restart() if able else 0.0

    def note_test(self) -> None:
        """Only the main observer has more to do."""

    def note_no_test(self) -> None:
        self.width = math.inf


class Blind(Observer):
    fault: int  # the one that it is blind to


class Main(Observer):
    """It detects, and fills in the details."""

    rows: int  # of the residual that is tested
    starts_vague: bool
    bounded: bool
    has_own: bool  # whether the spec gives an observer's matrices
    worst_outlier: Callable[[float], int] = supplied()

    def declare(self) -> None:
        super().declare()
        self.recovering = flag("saved", "1 until the error is its usual size")
        self.tested = count("scratch", "the residual's rows whose outputs are there")
        outputs = self.intake.output_count
        self.residual = reals(outputs, "detail", "measured minus estimated outputs")
        self.state = reals(self.states, "detail", "the estimate")
        if self.bounded:
            self.lower = reals(self.states, "detail", "the state's lower bound")
            self.upper = reals(self.states, "detail", "the state's upper bound")
        if self.has_own:
            self.observer_state = reals(self.states, "detail", "the spec's own estimate, M z + H y")

    @inline
    def note_test(self) -> None:
        """A set that a gap has left far wider than usual would hide faults in silence."""
        vague = self.recovering != 0 and self.width > VAGUE
        self.recovering = vague or self.tested < self.rows
        if vague or not self.tested:
            self.intake.verdict.status |= NOT_TESTED

    def note_no_test(self) -> None:
        self.intake.verdict.status |= NOT_TESTED
        self.residual[:] = math.nan
        if not self.lost:
            self.recovering = True
            return
        self.state[:] = self.last
        if self.bounded:
            self.lower[:] = -math.inf
            self.upper[:] = math.inf
        if self.has_own:
            self.observer_state[:] = math.nan
