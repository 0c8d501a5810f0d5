"""While there is an alarm, a second filter keeps testing whether the plant is healthy now.

Such a *trial* starts afresh, and takes nothing of the plant's state on trust, so no mishap in the
past can reach it. It starts over at any sign of a fault. If it stays quiet, and would surely have
seen each fault of the present diagnosis, it takes the place of the detector's own filter.
"""

import math

from fdigen.kernels.intake import Intake
from fdigen.kernels.kalman.limits import NOMINAL_LIMIT
from fdigen.kernels.kalman.panel import OwnTest
from fdigen.kernels.kalman.unknowns import Unknowns
from fdigen.kernels.memory import Snapshots
from fdigen.kernels.part import Counts, Part, Reals, count, flag, real, reals
from fdigen.kernels.verdict import NEGLIGIBLE

# In place of a fault's column: it is no step, and stands; it has no size, and quiet refutes it; or
# it is a sensor's failure, which its own test ends.
STANDS, SIZELESS, APART = -1, -2, -3
# A trial fails at this share of what would alarm, so that a weak fault does not slip through.
WARINESS = 0.5
# Its residual's energy counts against it above this many times the healthy mean.
ENERGY_ALLOWANCE = 2.0
# Health must lead by this much, which a fault that is there allows in one trial of 8,000 at most
# (Wald 1947). Limits that show the model to be off raise it in proportion.
REFUTING_LEAD = 18.0
# Some sizes can never be refuted by that much. So the first whole trial decides by which is the
# likelier, if health could be expected to lead by at least this.
LEAST_POWER = 2.0
# The slots of the copies.
TRIAL, OWN = 0, 1


class Recovery(Part):
    intake: Intake
    own: OwnTest
    copies: Snapshots
    unknowns: Unknowns | None
    calibrated: bool
    shortest: int  # the samples with readings for which a trial must stay quiet
    longest: int  # after so many, the plant has settled, and what has not shown never will
    columns: Counts  # each fault's place among the filter's profiles, if it is a step
    multiples: Reals  # of the threshold, at which the test of each of those alarms
    width: int  # of their Gamma's rows
    unrolled: bool  # whether traced code takes the place of `advance_steps`

    def declare(self) -> None:
        states, shaped = self.own.filters.main.states, len(self.multiples)
        self.age = count("latest", "0 with no trial, or else 1 more than its samples with readings")
        self.fresh = flag("latest", "1 if it starts at the next sample")
        self.keeps = flag("latest", "1 if it keeps the faults that have always fitted")
        self.recalls = flag("latest", "1 if it starts from the unknowns of before the alarm")
        self.upheld = flag("latest", "1 once the diagnosis has outlasted a whole trial from those")
        self.surplus = real("latest", "the cumulative sum of its energy")
        self.scores = reals(shaped, "latest", "d for steps that began with it")
        self.information = reals(shaped, "latest", "their C")
        self.effects = reals((states, self.width), "latest", "their Gamma")
        self.moved = reals(states + self.own.filters.main.outputs, "scratch")

    def step(self) -> None:
        """Before the detector's own filter, which then overwrites the details."""
        filters, verdict = self.own.filters, self.intake.verdict
        if self.fresh and not self.intake.is_ready():
            return
        status = verdict.status
        self.copies.copy(OWN, False)
        if self.fresh:
            self.own.start_trial(self.keeps)
            if self.unknowns and self.recalls:
                self.unknowns.recall(self.intake.sample)
            filters.loosen()
            self.age, self.fresh, self.surplus = 1, False, 0.0
            self.scores[:] = self.information[:] = self.effects[:] = 0.0
        else:
            self.copies.copy(TRIAL, True)
        sound = self.own.advance_trial()
        self.copies.copy(TRIAL, False)
        self.copies.copy(OWN, True)
        verdict.status = status

        readings = filters.watched.readings()
        self.age += 1 if readings else 0
        self.surplus = max(
            self.surplus + filters.watched.energy() - ENERGY_ALLOWANCE * readings, 0.0
        )
        if not (sound and self.surplus < verdict.threshold and self.sees_no_step()):
            self.age = 0

    def advance_steps(self) -> None:
        source = self.own.filters.main
        for column in range(len(self.multiples)):
            for row in range(source.states + source.outputs):
                self.moved[row] = source.system[row, source.states + column]
                for state in range(source.states):
                    self.moved[row] += source.system[row, state] * self.effects[state, column]
            self.effects[:, column] = self.moved[: source.states]
            for output in range(source.outputs):
                self.scores[column] += self.moved[source.states + output] * source.whitened[output]
                self.information[column] += self.moved[source.states + output] ** 2

    def sees_no_step(self) -> bool:
        self.advance_steps()
        quiet = True
        for column in range(len(self.multiples)):
            statistic = self.scores[column] ** 2 / (self.information[column] + NEGLIGIBLE)
            quiet &= statistic < WARINESS * self.limit(column)
        return quiet

    def limit(self, column: int) -> float:
        return self.intake.verdict.threshold * self.multiples[column]

    def rules_out(self, column: int, size: float) -> bool:
        power = size * size * self.information[column]
        lead = power - 2.0 * size * self.scores[column]
        if self.unknowns and self.recalls and not self.upheld and self.age > self.longest:
            return lead > 0.0 and power > LEAST_POWER
        inflation = self.limit(column) / NOMINAL_LIMIT if self.calibrated else 1.0
        return lead > REFUTING_LEAD * max(inflation, 1.0)

    def refutes(self) -> bool:
        """Whether health leads each fault of the diagnosis, at its size, by enough."""
        verdict = self.intake.verdict
        anything = verdict.unexplained
        for fault in range(verdict.faults):
            column, size = self.columns[fault], verdict.suspected[fault]
            if self.keeps or not (verdict.active[fault] or fault == verdict.leader):
                if column < 0 or not size or self.age > self.longest:
                    continue
            elif column == STANDS:
                return False
            else:
                size = verdict.magnitudes[fault] if verdict.active[fault] else verdict.magnitude
                anything |= column != APART
            if column >= 0 and math.isfinite(size) and not self.rules_out(column, size):
                return False
        return anything

    def concludes(self) -> bool:
        """After the verdict. Returns whether the trial's filter has taken over."""
        verdict = self.intake.verdict
        ripe = self.age > self.shortest
        if ripe and verdict.alarm and self.refutes():
            self.copies.copy(TRIAL, True)
            self.age, self.recalls, self.upheld = 0, False, False
            return True
        mixed = verdict.unexplained and self.own.follows_fault()
        spent = self.unknowns is not None and self.age > self.longest
        self.upheld = verdict.alarm and (self.upheld or (spent and self.recalls))
        out_of_turn = not self.keeps if mixed else self.keeps
        if spent or (ripe and (not verdict.alarm or out_of_turn)):
            self.age = 0
            self.recalls &= verdict.alarm
        if verdict.alarm and not self.age:
            # The trials take turns: with and without the sound faults, if something else is wrong
            # beside those; and with and without the unknowns, which the mishap may have reached.
            self.age, self.fresh, self.keeps = 1, True, mixed and not self.keeps
            self.recalls = self.recalls if mixed and not self.keeps else not self.recalls
        return False
