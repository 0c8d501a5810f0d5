"""The rules of set membership: Algorithm 1 of Ingimundarson et al. 2008, with a recovery."""

import math

from fdigen.kernels.events import Events
from fdigen.kernels.intake import Intake
from fdigen.kernels.method import Method
from fdigen.kernels.part import Part, count, inline, supplied
from fdigen.kernels.sets.feasible import Feasible
from fdigen.kernels.verdict import NOT_TESTED

# After this many contradicted samples the set is given up, and learnt again.
PATIENCE = 10


class Learner(Part):
    """Whatever the threshold, a statistic over 1 contradicts the set, and is not learnt from."""

    # The design and the reference supply a NumPy one.
    feasible: Feasible = supplied()
    delay: int  # the outputs tell of the unknowns so many samples ago
    has_unknowns: bool
    # Whether drift is allowed for only at a contradiction, and whether any unknown moves without.
    conditional: bool
    moves: bool

    def declare(self) -> None:
        self.misses = count("saved", "contradicted samples since the set last started")

    @inline
    def start(self, k: int) -> None:
        self.misses = 0
        self.feasible.start(k - self.delay)

    @inline
    def step(self) -> float:
        feasible = self.feasible
        statistic = feasible.compare()
        if self.conditional and statistic > 1.0:
            feasible.drift(1.0)
            statistic = feasible.compare()
        if self.has_unknowns:
            statistic = feasible.learn(statistic)
            self.misses += 1 if statistic > 1.0 else 0
            if self.misses >= PATIENCE:
                self.misses = 0
                feasible.restart()
        if self.moves and self.delay:
            feasible.drift(0.0 if self.conditional else 1.0)
        feasible.report(statistic > 1.0)
        if self.moves and not self.delay:
            feasible.drift(0.0 if self.conditional else 1.0)
        return statistic


class Consistency(Method):
    intake: Intake
    events: Events
    learner: Learner

    def start(self) -> None:
        self.learner.start(self.intake.sample)

    def test(self) -> None:
        """The test tells no faults apart, so it names one only if there is no other."""
        intake, verdict, feasible = self.intake, self.intake.verdict, self.learner.feasible
        statistic, tested = self.learner.step(), False
        for output in range(intake.output_count):
            if math.isfinite(feasible.residual[output]):
                tested = True
            elif intake.fresh[intake.first_output + output]:
                verdict.status |= NOT_TESTED
        verdict.status |= 0 if tested else NOT_TESTED
        verdict.record(statistic, feasible.is_sound())
        if verdict.passes:
            start = self.events.event[0].start
            verdict.alarm, verdict.onset = True, start if start >= 0 else intake.sample
            verdict.candidates[:] = True
            if verdict.faults == 1:
                verdict.fault = verdict.leader = 0
                verdict.name(0, math.nan)
