"""The candidate onsets of a GLR bank. They are a ring: a new one takes the lane of the oldest."""

from collections.abc import Callable

from fdigen.kernels.intake import Intake
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.hypotheses import Sums
from fdigen.kernels.kalman.limits import Limits
from fdigen.kernels.part import Reals, Role, count, counts, inline, reals, supplied


class Lanes(Sums):
    """`advance` and `advance_settled` take the newest lane and the onsets that are under test.

    They update the sums, fill in the tests, and return the largest over its limit.
    """

    intake: Intake
    filter: Filter
    limits: Limits
    lanes: int  # the onsets that are kept: whole SIMD vectors of them
    window: int
    min_age: int
    stride: int  # the samples between candidate onsets
    only_onset: int | None
    needs_ages: bool
    role: Role = "saved"
    settled_system: Reals | None = None  # the filter's system, once its gain has settled
    advance: Callable[[int, int, int], float] = supplied()
    advance_settled: Callable[[int, int, int], float] = supplied()
    # Of all faults but one, or -1: fills in `by_lane`, and returns its largest.
    score_jointly: Callable[[int, int, int], float] = supplied()

    def declare(self) -> None:
        of, lanes, role = self.hypotheses, self.lanes, self.role
        self.onsets = counts(lanes, role, "each lane's onset, or -1", aligned=True)
        self.scores = reals((of.columns, lanes), role, "the paper's d: faults by lanes")
        self.information = reals((len(of.pairs), lanes), role, "its C, likewise")
        self.effects = reals((self.filter.states, of.width, lanes), role, "its Gamma, likewise")
        if self.needs_ages:
            self.ages = reals(lanes, "scratch", "of each lane's onset")
        if of.joint:
            self.by_lane = reals(lanes, "scratch", "a statistic for each lane")
        if self.settled_system is not None:
            self.spare_row = reals(lanes, "scratch", "room to turn a row in")
            self.frozen = count(role, "samples for which tables stood in for C and Gamma")

    @property
    def oldest(self) -> int:
        return max(self.intake.sample - self.window + 1, 0) if self.only_onset is None else 0

    @property
    def youngest(self) -> int:
        return self.intake.sample - self.min_age

    def lane_of(self, onset: int) -> int:
        return onset // self.stride % self.lanes if self.only_onset is None else 0

    def by_age(self, rank: int) -> int:
        """The lane of the oldest onset, for a rank of 0, and so on."""
        return (self.lane_of(self.intake.sample) + 1 + rank) % self.lanes

    def leaving(self) -> int:
        """The lane whose onset is under test for the last time, or -1."""
        onset = self.intake.sample - self.window + 1
        lane = self.lane_of(max(onset, 0))
        return lane if onset >= 0 and self.onsets[lane] == onset else -1

    def turned(self, lane: int) -> int:
        """While frozen, C and Gamma stay the same by age."""
        return lane if self.settled_system is None else (lane - self.frozen) % self.lanes

    def open(self, lane: int, onset: int) -> None:
        self.onsets[lane] = onset
        self.scores[:, lane] = self.information[:, lane] = 0.0
        for state in range(self.filter.states):
            for entry in range(self.hypotheses.reach):
                self.effects[state, self.hypotheses.place_at(state, entry), lane] = 0.0

    def start(self) -> None:
        for lane in range(self.lanes):
            self.open(lane, -1)
        if self.settled_system is not None:
            self.frozen = 0

    def turn(self, row: Reals) -> None:
        for lane in range(self.lanes):
            self.spare_row[lane] = row[lane]
        turn = self.frozen % self.lanes
        for lane in range(self.lanes):
            row[lane] = self.spare_row[lane - turn + (self.lanes if lane < turn else 0)]

    def thaw(self) -> None:
        for pair in range(len(self.hypotheses.pairs)):
            self.turn(self.information[pair])
        for state in range(self.filter.states):
            for entry in range(self.hypotheses.reach):
                self.turn(self.effects[state, self.hypotheses.place_at(state, entry)])
        self.frozen = 0

    @inline
    def step(self) -> float:
        return self.open_and_advance()

    @inline
    def open_and_advance(self) -> float:
        k = self.intake.sample
        newest = self.lane_of(k)
        if self.settled_system is not None and self.frozen:
            self.thaw()
        if self.only_onset is None:
            if k % self.stride == 0:
                self.open(newest, k)
        elif k < self.only_onset:
            for test in self.hypotheses.tests:
                self.limits.tests[test] = 0.0
            return 0.0
        elif self.onsets[0] < 0:
            self.open(0, self.only_onset)
        if self.needs_ages:
            for lane in range(self.lanes):
                self.ages[lane] = k - self.onsets[lane]
        return self.advance(newest, self.oldest, self.youngest)

    @inline
    def step_settled(self) -> float:
        newest = self.lane_of(self.intake.sample)
        self.onsets[newest] = self.intake.sample
        self.frozen += 1
        return self.advance_settled(newest, self.oldest, self.youngest)

    def best_test(self) -> float:
        best = 0.0
        for test in self.hypotheses.tests:
            best = max(best, self.limits.tests[test])
        return best
