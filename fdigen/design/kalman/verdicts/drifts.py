"""`method: tracking`: the paper's recursion, on a covariance that is bounded before each update."""

import math
from dataclasses import replace

import numpy as np

from fdigen.design.judge import Memory, Undecided, Verdict, exceeds, is_tie
from fdigen.design.kalman.filter import FilterStep
from fdigen.design.kalman.tracking import KEPT_INFORMATION, TrackingDesign


class Drifts(Memory):
    def __init__(self, design: TrackingDesign, threshold: float) -> None:
        self.design, self.threshold, count = design, threshold, len(design.limits)
        self.bank = design.panel.full_bank.only(design.limits)
        self.effect = np.zeros((len(design.model.plant.states), count))
        self.information = np.zeros((count, count))
        self.drifts, self.variances, self.most, self.past_limit = np.zeros((4, count))

    def advance(self, step: FilterStep) -> float:
        """Returns the energy of the error."""
        design, system = self.design, self.bank.own(step.system)
        signature = system.readout @ self.effect + system.direct
        self.effect = system.transition @ self.effect + system.forcing
        remembered = design.forgetting * self.information
        self.information = remembered + signature.T @ signature
        self.most = np.minimum(np.maximum(self.most, np.diag(self.information)), design.ceilings)
        floor = KEPT_INFORMATION * self.most + design.floors
        known = np.outer(floor > 0, floor > 0)
        before = np.linalg.inv(remembered + np.diag(np.where(floor > 0, floor, 1.0))) * known
        error = step.whitened - signature @ self.drifts
        inverse = np.linalg.inv(np.eye(len(error)) + signature @ before @ signature.T)
        gain = before @ signature.T @ inverse
        self.drifts = self.drifts + gain @ error
        self.variances = np.diag(before - gain @ signature @ before)
        return float(error @ inverse @ error)

    def judged(self, verdict: Verdict, k: int) -> Verdict:
        names, limits = zip(*self.design.limits.items(), strict=True)
        shares = (self.drifts / limits) ** 2
        self.past_limit = (self.past_limit + 1) * [exceeds(share, 1.0) for share in shares]
        sureness = self.drifts**2 / np.where(self.variances > 0, self.variances, np.inf)
        statistics = np.minimum(sureness, self.threshold * shares)
        sizes = dict(zip(names, self.drifts.tolist(), strict=True))
        verdict = replace(verdict, statistic=float(statistics.max()), magnitudes=sizes)
        named = [
            n for n, value in zip(names, statistics, strict=True) if exceeds(value, self.threshold)
        ]
        if not named:
            return verdict
        if sum(is_tie(statistic, verdict.statistic) for statistic in statistics) > 1:
            raise Undecided
        leader = int(statistics.argmax())
        return replace(
            verdict,
            alarm=True,
            fault=names[leader],
            faults=tuple(named),
            candidates=tuple(named),
            leader=names[leader],
            onset=k + 1 - int(self.past_limit[leader]),
            magnitude=float(self.drifts[leader]),
            magnitude_std=math.sqrt(self.variances[leader]),
        )
