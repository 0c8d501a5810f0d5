"""What `parity` must say of each sample. Each test is summed in full, and nothing slides."""

import math
from dataclasses import replace

import numpy as np

from fdigen.design.intake import NOT_TESTED, WARMING_UP, Sample
from fdigen.design.judge import Judge, Verdict, exceeds, is_tie
from fdigen.design.parity.hypotheses import Group
from fdigen.design.parity.parity import PATIENCE, ParityDesign
from fdigen.design.parity.window import Window


class ParityJudge(Judge):
    def __init__(self, design: ParityDesign, first: Sample, threshold: float) -> None:
        self.design, self.threshold = design, threshold
        self.window = np.zeros((0, design.plant.mixing.shape[1]))
        self.lost = self.window.astype(bool)
        # An episode lasts until there has been no alarm for a window.
        self.first_sign, self.last_sign = 0, -math.inf
        self.standing = list(design.groups)
        # Alarms since nothing explained the episode. None while something always has.
        self.since_unexplained: int | None = None

    def test(self, sample: Sample) -> Verdict:
        plant, length = self.design.plant, self.design.main.length
        values = np.array(plant.channels(sample.values), dtype=float)
        finite = np.isfinite(values)
        self.window = np.vstack([self.window, np.where(finite, values, 0.0)])[-length:]
        self.lost = np.vstack([self.lost, ~finite | plant.lost(sample)])[-length:]
        if not sample.usable.any():
            return Verdict(status=NOT_TESTED)
        statistic = self._statistic(self.design.main)
        if statistic is None:
            return Verdict(status=NOT_TESTED | WARMING_UP * (len(self.window) < length))
        if not exceeds(statistic, self.threshold):
            return Verdict(statistic)
        if sample.k - self.last_sign > length:
            self.first_sign, self.since_unexplained = sample.k, None
            self.standing = list(self.design.groups)
        self.last_sign = sample.k
        verdict = self._diagnosed(Verdict(statistic, True, diagnoses=(), onset=self.first_sign))
        young = sample.k < self.first_sign + PATIENCE * length
        return replace(verdict, revises=young or self.since_unexplained is None)

    def _statistic(self, test: Window) -> float | None:
        residual = np.tensordot(test.table[:, : len(self.window)], self.window)
        spared = test.spared(self.lost) @ residual
        factor = self.design.factors[int(test is not self.design.main), len(spared)]
        return float(factor * spared @ spared) if len(spared) else None

    def _misfit(self, group: Group) -> float | None:
        """The statistic of the first of its tests that does not object, or None if all do."""
        for statistic in map(self._statistic, group.tests):
            if statistic is None or not exceeds(statistic, self.threshold):
                return -1.0 if statistic is None else statistic
        return None if group.tests else self.threshold

    def _diagnosed(self, verdict: Verdict) -> Verdict:
        left = [(m, group) for group in self.standing if (m := self._misfit(group)) is not None]
        self.standing = [group for _, group in left] or list(self.design.groups)
        if not left:
            self.since_unexplained = 0
            return verdict
        if self.since_unexplained is not None:
            self.since_unexplained += 1
            if self.since_unexplained <= PATIENCE * self.design.main.length:
                return verdict

        smallest = [
            (m, group) for m, group in left if len(group.sets[0]) == len(left[0][1].sets[0])
        ]
        least, best = min(smallest, key=lambda pair: pair[0])
        tied = 0 < least < self.threshold and sum(is_tie(m, least) for m, _ in smallest) > 1
        diagnoses = tuple(faults for _, group in smallest for faults in group.sets)
        leader, named = best.sets[0][0], diagnoses[0] if len(diagnoses) == 1 else ()
        members = [name for name in self.design.spec.faults if any(name in d for d in diagnoses)]
        return replace(
            verdict,
            fault=next(iter(named), None),
            faults=named,
            candidates=tuple(sorted(members, key=lambda name: name != leader)),
            leader=leader,
            diagnoses=diagnoses,
            onset=max(0, self.first_sign - self.design.delays[leader]),
            magnitudes=dict.fromkeys(named, math.nan),
            unsure=frozenset(("leader", "onset") if tied else ()),
        )


judge = ParityJudge
