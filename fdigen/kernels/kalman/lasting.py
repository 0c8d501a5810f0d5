"""Keeps each fault's best onset when it leaves the lanes, and there it goes on gathering evidence.

It raises no alarm, but the diagnosis then stays that of the true onset.
"""

import math
from collections.abc import Callable

from fdigen.kernels.kalman.hypotheses import Sums
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.part import Counts, count, counts, flag, flags, inline, reals, supplied
from fdigen.kernels.verdict import TIE

# An onset is worth keeping once its statistic passes both this and a share of the threshold.
KEPT_LEVEL, KEPT_SHARE = 15.0, 1 / 3
# The kept onsets need gain only this share of what the window's best does, since they fit a size
# to more samples: at first, and once they have explained an alarm.
GAIN_SHARE, PROVEN_GAIN_SHARE = 0.8, 0.5


class Lasting(Sums):
    """Its sums have one lane, in which each column goes by its own fault's onset."""

    lanes: Lanes
    kept: int  # one onset for each hypothesis, or one for all that are tested together
    slots: int  # more than a window has onsets
    owners: Counts  # by column: the hypothesis whose onset it shares
    unrolled: bool  # whether traced code takes the place of `advance`
    take_shapes: Callable[[], None] = supplied()

    def declare(self) -> None:
        of, states, outputs = self.hypotheses, self.lanes.filter.states, self.lanes.filter.outputs
        self.remaining = count("added", "samples until the kept onsets go", saved_as="lasting_for")
        self.scores = reals((of.columns, 1), "added", "their d", saved_as="lasting")
        self.information = reals((len(of.pairs), 1), "added", "their C", saved_as="lasting")
        self.effects = reals((states, of.width, 1), "added", "their Gamma", saved_as="lasting")
        self.any = flag("added", "1 if there are any", saved_as="keeping")
        self.proven = flag("added", "1 once they have explained an alarm", saved_as="proven")
        meaning = "the best statistic just before each onset, in a ring"
        self.explained = reals(self.slots, "added", meaning, saved_as="explained")
        self.onsets = counts(self.kept, "added", "by fault, or -1")
        self.statistics = reals(self.kept, "scratch", "by fault")
        self.shapes = reals(of.columns, "scratch", "their profiles")
        self.renewed = flags(of.columns, "scratch", "1 for each that is being taken from a lane")
        if not self.unrolled:
            meaning = "next Gamma, and signatures"
            self.moved = reals((states + outputs, of.columns), "scratch", meaning)

    def place(self, onset: int) -> int:
        return onset // self.lanes.stride % self.slots

    @inline
    def heed(self, statistic: float) -> None:
        """A lax threshold is mostly noise, so under it the level rises again."""
        threshold = self.lanes.limits.verdict.threshold
        level = max(KEPT_LEVEL, KEPT_SHARE * threshold, 2 * KEPT_LEVEL - threshold)
        if self.remaining or statistic > level:
            self.follow(statistic > level, level)

    def follow(self, high: bool, level: float) -> None:
        """Runs until the statistic has been low for a window."""
        lanes, limits = self.lanes, self.lanes.limits
        if not self.remaining:
            self.scores[:] = self.information[:] = self.effects[:] = self.explained[:] = 0.0
            if not self.unrolled:
                self.moved[:] = 0.0
            self.onsets[:] = -1
            self.any = self.proven = False
        self.remaining = lanes.window if high else self.remaining - 1
        if self.any:
            if lanes.settled_system is not None and lanes.frozen:
                lanes.filter.system[:] = lanes.settled_system
            self.take_shapes()
            self.advance()

        lane = lanes.leaving() if high else -1
        explained, taken = 0.0, False
        for fault in range(self.kept):
            test = self.hypotheses.tests[fault]
            evidence = self.evidence(fault, 0) if self.onsets[fault] >= 0 else 0.0
            offered = lanes.evidence(fault, lane) if lane >= 0 else 0.0
            if offered > level * limits.multiples[test] and not offered - TIE * offered <= evidence:
                self.onsets[fault], evidence, taken = lanes.onsets[lane], offered, True
            self.statistics[fault] = evidence if evidence < math.inf else 0.0
            explained = max(explained, self.statistics[fault], limits.tests[test])
        if taken:
            self.keep(lane)
        if (lanes.intake.sample + 1) % lanes.stride == 0:
            self.explained[self.place(lanes.intake.sample + 1)] = explained

    def keep(self, lane: int) -> None:
        """Copies the lane's sums for each fault that has taken its onset."""
        of, lanes, turned = self.hypotheses, self.lanes, self.lanes.turned(lane)
        for column in range(of.columns):
            self.renewed[column] = self.onsets[self.owners[column]] == lanes.onsets[lane]
            if self.renewed[column]:
                self.scores[column, 0] = lanes.scores[column, lane]
        for state in range(lanes.filter.states):
            for entry in range(of.reach):
                if self.renewed[of.column_at(state, entry)]:
                    place = of.place_at(state, entry)
                    self.effects[state, place, 0] = lanes.effects[state, place, turned]
        for pair in range(len(of.pairs)):
            if self.renewed[of.pairs[pair, 0]]:
                self.information[pair, 0] = lanes.information[pair, turned]
        self.any = True

    def advance(self) -> None:
        """As a lane advances."""
        of, source = self.hypotheses, self.lanes.filter
        for column in range(of.columns):
            if self.onsets[self.owners[column]] < 0:
                continue
            for row in range(source.states + source.outputs):
                total = source.system[row, source.states + of.places[column]] * self.shapes[column]
                for state in range(source.states):
                    total += source.system[row, state] * self.effects[state, column, 0]
                self.moved[row, column] = total
            self.effects[:, column, 0] = self.moved[: source.states, column]
        for output in range(source.outputs):
            signatures = self.moved[source.states + output]
            for column in range(of.columns):
                self.scores[column, 0] += signatures[column] * source.whitened[output]
            for pair in range(len(of.pairs)):
                i, j = of.pairs[pair, 0], of.pairs[pair, 1]
                self.information[pair, 0] += signatures[i] * signatures[j]

    def gained_since(self, onset: int) -> float:
        """What the best of the kept onsets has gained over all that was explained before."""
        best = 0.0
        for fault in range(self.kept):
            best = max(best, self.statistics[fault])
        return best - self.explained[self.place(onset)] if best > 0.0 else -math.inf

    def peak_gain(self, onset: int) -> float:
        """The most that any onset has gained since then, for a fault that has ended meanwhile.

        Only for a stride of 1.
        """
        peak, first = 0.0, self.place(onset)
        end = first + self.lanes.intake.sample + 2 - onset
        for slot in range(first, min(end, self.slots)):
            peak = max(peak, self.explained[slot])
        for slot in range(end - self.slots):
            peak = max(peak, self.explained[slot])
        return peak - self.explained[first]

    def still_explains(self, best: float, test: int, onset: int) -> bool:
        """Whether the kept onsets account for the window's best, which is otherwise a new fault.

        Once they have explained an alarm, a new fault must pass its own limit beyond them.
        """
        limits, gained = self.lanes.limits, self.gained_since(max(onset, 0))
        if not self.remaining or gained == -math.inf:
            return False
        if self.proven:
            explains = gained >= PROVEN_GAIN_SHARE * (best - limits.of(test))
        else:
            explains = gained >= GAIN_SHARE * (best - limits.lead)
        self.proven |= explains
        self.remaining = self.remaining if explains else 0
        return explains
