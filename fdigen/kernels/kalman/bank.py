"""A GLR bank that names faults."""

import math

from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.lasting import Lasting
from fdigen.kernels.part import Part, reals
from fdigen.kernels.verdict import TIE, leads

# A fault is not named if the sizes' ranges have cost it more than this share of any statistic.
RANGE_LOSS = 0.5


class Bank(Part):
    """Names the fault with the largest statistic, once it leads every other by the margin."""

    lanes: Lanes
    lasting: Lasting | None

    def declare(self) -> None:
        self.by_fault = reals(self.lanes.hypotheses.count, "scratch", "a statistic for each fault")

    def start(self) -> None:
        self.lanes.start()
        if self.lasting:
            self.lasting.remaining = 0

    def heed(self, statistic: float) -> None:
        """After the lanes' step."""
        if self.lasting:
            self.lasting.heed(statistic)

    def best_lane(self, fault: int) -> int:
        """Also puts its statistic in `by_fault`."""
        lanes, lane, best = self.lanes, 0, -math.inf
        for rank in range(lanes.lanes):
            other = lanes.by_age(rank)
            if lanes.oldest <= lanes.onsets[other] <= lanes.youngest:
                evidence = lanes.evidence(fault, other)
                if leads(evidence, best):
                    best, lane = evidence, other
        self.by_fault[fault] = best
        return lane

    def diagnose(self) -> None:
        """The tests have found each fault's statistic, so few faults need a search for a lane."""
        lanes, lasting, of = self.lanes, self.lasting, self.lanes.hypotheses
        best, leader = -math.inf, 0
        for fault in range(of.count):
            self.by_fault[fault] = lanes.limits.tests[of.tests[fault]]
            if of.differs_from_test(fault):
                self.best_lane(fault)
            if leads(self.by_fault[fault], best):
                best, leader = self.by_fault[fault], fault
        lane = self.best_lane(leader)
        onset = lanes.onsets[lane]
        _, size, energy = lanes.fit(leader, lane)
        if lasting and lasting.still_explains(best, of.tests[leader], onset):
            for fault in range(of.count):
                self.by_fault[fault] = max(self.by_fault[fault], lasting.statistics[fault])
                if leads(lasting.statistics[fault], best):
                    best, leader, onset = lasting.statistics[fault], fault, lasting.onsets[fault]
                    _, size, energy = lasting.fit(fault, 0)

        limits, verdict = lanes.limits, lanes.limits.verdict
        index, test = of.faults[leader], of.tests[leader]
        margin, named = limits.margin(test, best), True
        for fault in range(of.count):
            if self.by_fault[fault] >= best - margin:
                verdict.candidates[of.faults[fault]] = True
                named &= of.faults[fault] == index
        if of.possible is not None:
            # Nor is it named only because what explains the alarm would need an impossible size.
            named &= best > RANGE_LOSS * lanes.best_test()
            named &= of.misfit(leader, size, energy) <= margin
        error = 1.0 / math.sqrt(energy) if energy > 0.0 else math.nan
        if of.first_ramp < of.count and leader >= of.first_ramp:
            # A ramp's size is what it has grown to.
            age = lanes.intake.sample - onset + 1
            size, error = size * age, error * age
        verdict.leader, verdict.onset = index, onset
        verdict.magnitude, verdict.magnitude_std = size, error
        verdict.evidence = best / limits.multiples[test]
        if named:
            verdict.fault = index
            verdict.name(index, size)


class JointBank(Bank):
    def diagnose(self) -> None:
        """The minmax tests (41): a fault is named if the others, at any onset, explain far less."""
        lanes, lasting, of, solver = (
            self.lanes,
            self.lasting,
            self.lanes.hypotheses,
            self.lanes.sweep,
        )
        assert solver
        if lanes.settled_system is not None and lanes.frozen:
            lanes.thaw()
        for fault in range(of.count):
            self.by_fault[fault] = lanes.score_jointly(fault, lanes.oldest, lanes.youngest)
        best, lane = lanes.score_jointly(-1, lanes.oldest, lanes.youngest), lanes.by_age(0)
        for rank in range(lanes.lanes):
            if leads(lanes.by_lane[lanes.by_age(rank)], lanes.by_lane[lane]):
                lane = lanes.by_age(rank)
        onset, outlasts = lanes.onsets[lane], False
        if lasting and lasting.still_explains(best, of.tests[0], onset):
            for fault in range(of.count):
                self.by_fault[fault] = max(self.by_fault[fault], lasting.fit_jointly(0, fault))
            outlasts = leads(lasting.statistics[0], best)
        if lasting and outlasts:
            best, onset = lasting.fit_jointly(0, -1), lasting.onsets[0]
        else:
            lanes.fit_jointly(lane, -1)

        verdict, leader, margin = lanes.limits.verdict, 0, lanes.limits.margin(0, best)
        for fault in range(of.count):
            if self.by_fault[fault] < self.by_fault[leader] - TIE * best:
                leader = fault
        named = of.count == 1 or best - self.by_fault[leader] > margin
        for fault in range(of.count if of.possible is not None else 0):
            variance = solver.variance(fault)
            if variance > 0.0 and of.misfit(fault, solver.size(fault), 1.0 / variance) > margin:
                named = False
        for fault in range(of.count):
            if not named:
                verdict.candidates[of.faults[fault]] = True
            elif fault == leader or best - self.by_fault[fault] > margin:
                verdict.name(of.faults[fault], solver.size(fault))
        verdict.leader = of.faults[leader]
        verdict.fault = verdict.leader if named else -1
        verdict.onset, verdict.evidence = onset, best / lanes.limits.multiples[0]
        if solver.variance(leader) > 0.0:
            verdict.magnitude = solver.size(leader)
            verdict.magnitude_std = math.sqrt(solver.variance(leader))
