"""What the Kalman-based methods must say of each sample."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fdigen.design.base import Design
from fdigen.design.intake import Sample
from fdigen.design.kalman.bank_verdicts import Onsets
from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.filter import FilterStep, filter_step, first_belief
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.tracking import KEPT_INFORMATION, TrackingDesign
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.verdicts import NOT_TESTED, Judge, Undecided, Verdict, exceeds, is_tie, misfits
from fdigen.scalar.matrix import Floats


def judge(design: Design, first: Sample, threshold: float) -> Judge:
    if isinstance(design, TrackingDesign):
        return DriftJudge(design, first, threshold)
    if isinstance(design, GlrDesign):
        return BankJudge(design, first, threshold)
    assert isinstance(design, KitanidisDesign)
    if design.parametric is None:
        return EnergyJudge(design, first, threshold)
    if design.energy is None:
        return BankJudge(design.parametric, first, threshold)
    return BankAndEnergyJudge(design, first, threshold)


class FilterJudge(Judge):
    needs_inputs = True

    def __init__(self, blind: UnknownInputs, first: Sample, threshold: float) -> None:
        self.blind, self.threshold = blind, threshold
        self.belief = first_belief(blind.model, first)

    def filter(self, sample: Sample) -> tuple[FilterStep, Verdict]:
        """The step, and a verdict of no alarm that has the filter's status and details."""
        outcome = filter_step(self.blind, self.belief, sample)
        if outcome is None:
            raise Undecided
        step, self.belief = outcome
        return step, reported(step, self.blind)


def reported(step: FilterStep, blind: UnknownInputs) -> Verdict:
    details = {"state": step.state, "residual": step.residual, "whitened": step.whitened}
    # The outputs that unknown inputs leave can be whitened in many ways, all of one length.
    if blind.names:
        details = {"state": step.state, "whitened_length": np.linalg.norm(step.whitened)}
    return Verdict(
        status=NOT_TESTED * bool(step.clipped.any() or (blind.names and not step.whitening.any())),
        details=details,
        misfits=misfits(step.whitening, step.whitened),
    )


class BankJudge(FilterJudge):
    def __init__(self, design: GlrDesign, first: Sample, threshold: float) -> None:
        super().__init__(design.blind, first, threshold)
        self.onsets = Onsets.none(design.bank, len(self.belief.x))
        self.tracked = design.spec.detector.after_alarm == "track"

    def test(self, sample: Sample) -> Verdict:
        step, verdict = self.filter(sample)
        self.onsets = self.onsets.after(step)
        statistic = self.onsets.statistic
        verdict = replace(verdict, statistic=statistic, alarm=exceeds(statistic, self.threshold))
        if verdict.alarm and self.tracked:
            raise Undecided
        return self.onsets.diagnosed(verdict) if verdict.alarm else verdict


@dataclass(frozen=True)
class Energies:
    """The latest samples' energies, the newest first."""

    test: EnergyTest
    latest: tuple[float, ...] = ()

    def after(self, energy: float) -> "Energies":
        return replace(self, latest=(energy, *self.latest)[: self.test.window])

    def judged(self, verdict: Verdict, k: int, limit: float) -> Verdict:
        """It names an arbitrary fault only where it alarms alone."""
        total, names = sum(self.latest), self.test.faults
        verdict = replace(verdict, details={**verdict.details, "energy": total})
        if verdict.alarm or not exceeds(total, limit):
            return verdict
        excess = np.cumsum(np.array(self.latest) - 2 * self.test.channels)
        named = names if len(names) == 1 else ()
        return replace(
            verdict,
            alarm=True,
            fault=next(iter(named), None),
            faults=named,
            candidates=names,
            leader=next(iter(names), None),
            onset=k - int(excess.argmax()),
            magnitudes={**verdict.magnitudes, **dict.fromkeys(named, math.nan)},
        )


class EnergyJudge(FilterJudge):
    """Every fault is arbitrary, and the energy is the statistic."""

    def __init__(self, design: KitanidisDesign, first: Sample, threshold: float) -> None:
        super().__init__(design.energy_blind, first, threshold)
        assert design.energy is not None
        self.energies = Energies(design.energy)

    def test(self, sample: Sample) -> Verdict:
        step, verdict = self.filter(sample)
        self.energies = self.energies.after(float(step.whitened @ step.whitened))
        verdict = replace(verdict, statistic=sum(self.energies.latest))
        return self.energies.judged(verdict, sample.k, self.threshold)


class BankAndEnergyJudge(BankJudge):
    """The energy has a filter of its own, which also finds the outliers."""

    def __init__(self, design: KitanidisDesign, first: Sample, threshold: float) -> None:
        assert design.parametric is not None and design.energy is not None
        super().__init__(design.parametric, first, threshold)
        self.energy_blind, self.energy_belief = design.energy_blind, self.belief
        self.energies = Energies(design.energy)

    def test(self, sample: Sample) -> Verdict:
        outcome = filter_step(self.energy_blind, self.energy_belief, sample)
        if outcome is None:
            raise Undecided
        step, self.energy_belief = outcome
        self.energies = self.energies.after(float(step.whitened @ step.whitened))
        verdict = replace(super().test(sample), misfits=misfits(step.whitening, step.whitened))
        verdict = self.energies.judged(verdict, sample.k, self.energies.test.threshold)
        if verdict.alarm and self.tracked:
            raise Undecided
        return verdict


class DriftJudge(FilterJudge):
    """`tracking`: the paper's recursion, on a covariance that is bounded before each update."""

    def __init__(self, design: TrackingDesign, first: Sample, threshold: float) -> None:
        super().__init__(design.blind, first, threshold)
        self.design, self.energies, count = design, Energies(design.energy), len(design.limits)
        self.effect = np.zeros((len(self.belief.x), count))
        self.information = np.zeros((count, count))
        self.drifts, self.most, self.past_limit = np.zeros((3, count))

    def test(self, sample: Sample) -> Verdict:
        step, verdict = self.filter(sample)
        variances, names = self._estimate(step), list(self.design.limits)
        shares = (self.drifts / list(self.design.limits.values())) ** 2
        self.past_limit = (self.past_limit + 1) * [exceeds(share, 1.0) for share in shares]
        sureness = self.drifts**2 / np.where(variances > 0, variances, np.inf)
        statistics = np.minimum(sureness, self.threshold * shares)
        verdict = replace(
            verdict,
            statistic=float(statistics.max()),
            magnitudes=dict(zip(names, self.drifts.tolist(), strict=True)),
        )
        if named := [
            n for n, s in zip(names, statistics, strict=True) if exceeds(s, self.threshold)
        ]:
            leader = int(statistics.argmax())
            if sum(is_tie(statistic, verdict.statistic) for statistic in statistics) > 1:
                raise Undecided
            verdict = replace(
                verdict,
                alarm=True,
                fault=names[leader],
                faults=tuple(named),
                candidates=tuple(sorted(named, key=lambda name: name != names[leader])),
                leader=names[leader],
                onset=sample.k + 1 - int(self.past_limit[leader]),
                magnitude=float(self.drifts[leader]),
                magnitude_std=math.sqrt(variances[leader]),
            )
        return self.energies.judged(verdict, sample.k, self.design.energy.threshold)

    def _estimate(self, step: FilterStep) -> Floats:
        """Updates the drifts and the energies, and returns the drifts' variances."""
        design, system = self.design, step.system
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
        self.energies = self.energies.after(float(error @ inverse @ error))
        return np.diag(before - gain @ signature @ before)
