"""`search: recursive`: a few lanes stand in for the window's, and the weakest onset gives way.

All faults are tested from the same onsets, so that they compete for the name on equal terms.
"""

from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.part import count, inline, reals
from fdigen.kernels.verdict import CERTAIN, leads

# Noise seldom takes a lane's statistic above this, so health is spared the search for shadows.
SUSPECT = 15.0


class RecursiveLanes(Lanes):
    """Its `advance` also fills in `by_lane`, with each lane's largest test over its limit."""

    waiting: int  # the age from which an onset is judged: by then, every fault can have shown
    mature: int  # from this age, an onset gives way to a stronger one that is near
    near: int  # that is fewer than so many samples from it

    def declare(self) -> None:
        super().declare()
        self.by_lane = reals(self.lanes, "scratch", "a statistic for each lane")
        self.weakest = count(self.role, "the lane that the next onset takes")

    def start(self) -> None:
        """The lanes' order settles ties, so it must not hang on what came before."""
        self.weakest = 0
        for lane in range(self.lanes):
            self.open(lane, -1)

    def lane_of(self, onset: int) -> int:
        """Of the onset that is about to be opened."""
        return self.weakest

    def by_age(self, rank: int) -> int:
        """They are in no order."""
        return rank

    def leaving(self) -> int:
        due = (self.intake.sample + 1) % self.stride == 0
        return self.weakest if due and self.onsets[self.weakest] >= 0 else -1

    @inline
    def step(self) -> float:
        statistic = self.open_and_advance()
        if (self.intake.sample + 1) % self.stride == 0:
            self.weakest = self.find_weakest()
        return statistic

    @inline
    def step_settled(self) -> float:
        """Tables by age would save little on so few lanes."""
        assert self.settled_system is not None
        self.filter.system[:] = self.settled_system
        return self.step()

    def find_weakest(self) -> int:
        weakest, least = 0, CERTAIN
        for lane in range(self.lanes):
            age, worth = self.intake.sample - self.onsets[lane], self.by_lane[lane]
            if self.onsets[lane] < 0 or age + 1 >= self.window:
                return lane
            if worth > SUSPECT and age >= self.mature and self.is_shadowed(lane):
                worth = -1.0
            if age >= self.waiting and leads(least, worth):
                weakest, least = lane, worth
        return weakest

    def is_shadowed(self, lane: int) -> bool:
        """Neighbours would leave the window together, and a lasting fault's alarm would lapse."""
        for other in range(self.lanes):
            near = abs(self.onsets[other] - self.onsets[lane]) < self.near
            if near and other != lane and not leads(self.by_lane[lane], self.by_lane[other]):
                return True
        return False
