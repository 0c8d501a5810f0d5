"""What the sums of one onset say of the faults. They are Zhang and Basseville's d, C and Gamma."""

import math

from fdigen.kernels.part import Counts, Part, Reals, declared, reals
from fdigen.kernels.verdict import NEGLIGIBLE

# A signature counts as new information if this share of its energy is not in the earlier ones'.
RANK_TOLERANCE = 1e-10


class Hypotheses(Part):
    """A bank has a column for each signature. The first ones have a size that is free."""

    count: int
    columns: int
    # Whether the faults are tested together, as minmax does.
    joint: bool
    first_ramp: int  # from here on, the hypotheses are ramps
    faults: Counts  # each one's fault
    tests: Counts  # each one's test
    places: Counts  # each column's place among the filter's profiles
    pairs: Counts  # the two columns of each entry of C
    diagonal: Counts  # each one's own entry of C
    possible: Reals | None  # the lowest and highest sizes
    signs: Reals | None  # 1 or -1 where only that sign is possible, or 0
    commands: Counts | None  # a stuck actuator's command, or -1: its d, its C, and C with its step
    width: int  # of Gamma's rows
    reach: int  # the most entries in one that are not always zero
    carried: Counts | None  # their columns, where the plant has independent parts
    packed: bool  # whether the rows hold only those

    def column_at(self, state: int, entry: int) -> int:
        return entry if self.carried is None else self.carried[state, entry]

    def place_at(self, state: int, entry: int) -> int:
        return entry if self.packed else self.column_at(state, entry)

    def is_stuck_actuator(self, fault: int) -> bool:
        return self.commands is not None and self.commands[fault, 0] >= 0

    def differs_from_test(self, fault: int) -> bool:
        """A test minds no range, and is that of the ramp where a step has one."""
        return self.first_ramp < self.count or (
            self.possible is not None
            and (self.possible[fault, 0] > -math.inf or self.possible[fault, 1] < math.inf)
        )

    def has_wrong_sign(self, fault: int, size: float) -> bool:
        return self.signs is not None and size * self.signs[fault] < 0.0

    def misfit(self, fault: int, size: float, energy: float) -> float:
        """What it costs to keep a size inside its range."""
        if self.possible is None:
            return 0.0
        past = max(self.possible[fault, 0] - size, size - self.possible[fault, 1], 0.0)
        return past * past * energy


class Sweep(Part):
    """Solves for all the faults' sizes together."""

    count: int

    def declare(self) -> None:
        self.sweep = reals((self.count + 1,) * 2, "scratch", "[[C, d], [d, 0]], being solved")
        self.floors = reals(self.count, "scratch", "a pivot under this has no rank")

    def size(self, fault: int) -> float:
        return self.sweep[fault, self.count]

    def variance(self, fault: int) -> float:
        return -self.sweep[fault, fault]

    def solve(self, left_out: int) -> float:
        """Leaves -inverse(C) and the sizes (34). Returns the statistic without `left_out`."""
        for p in range(self.count):
            self.floors[p] = RANK_TOLERANCE * self.sweep[p, p] + NEGLIGIBLE
        for p in range(self.count):
            pivot = self.sweep[p, p]
            inverse = 1.0 / pivot if pivot > self.floors[p] and p != left_out else 0.0
            for i in range(self.count + 1):
                for j in range(self.count + 1):
                    if i != p and j != p:
                        self.sweep[i, j] -= self.sweep[i, p] * self.sweep[p, j] * inverse
            for i in range(self.count + 1):
                self.sweep[i, p] *= inverse
                self.sweep[p, i] = self.sweep[i, p]
            self.sweep[p, p] = -inverse
        return -self.sweep[self.count, self.count]


class Sums(Part):
    """With a lane for each onset, as the last axis."""

    hypotheses: Hypotheses
    sweep: Sweep | None = None
    scores: Reals = declared()
    information: Reals = declared()
    effects: Reals = declared()

    def turned(self, lane: int) -> int:
        """Where a lane's C and Gamma are."""
        return lane

    def fit(self, fault: int, lane: int) -> tuple[float, float, float]:
        """A fault's statistic at its likeliest possible size, its likeliest size, and its C."""
        of, turned = self.hypotheses, self.turned(lane)
        score, energy = self.scores[fault, lane], self.information[of.diagonal[fault], turned]
        if not energy > NEGLIGIBLE:
            return 0.0, 0.0, 0.0
        known = 0.0
        if of.commands is not None and of.is_stuck_actuator(fault):
            known = 2.0 * self.scores[of.commands[fault, 0], lane]
            known -= self.information[of.commands[fault, 1], turned]
            score -= self.information[of.commands[fault, 2], turned]
        size = score / energy
        return known + score * size - of.misfit(fault, size, energy), size, energy

    def fit_jointly(self, lane: int, left_out: int) -> float:
        of, turned, solver = self.hypotheses, self.turned(lane), self.sweep
        assert solver
        for pair in range(len(of.pairs)):
            i, j = of.pairs[pair, 0], of.pairs[pair, 1]
            solver.sweep[i, j] = solver.sweep[j, i] = self.information[pair, turned]
        for i in range(of.count):
            solver.sweep[i, of.count] = solver.sweep[of.count, i] = self.scores[i, lane]
        solver.sweep[of.count, of.count] = 0.0
        return solver.solve(left_out)

    def evidence(self, fault: int, lane: int) -> float:
        return self.fit_jointly(lane, -1) if self.sweep else self.fit(fault, lane)[0]
