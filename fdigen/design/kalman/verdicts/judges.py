"""Puts each Kalman-based method's verdict together from its parts."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from fdigen.design.base import Design
from fdigen.design.intake import Sample
from fdigen.design.judge import Judge, Verdict, exceeds
from fdigen.design.kalman.filter import first_belief
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.panel import Test
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.design.kalman.verdicts.drifts import Drifts
from fdigen.design.kalman.verdicts.filters import Energies, Filtered
from fdigen.design.kalman.verdicts.marked import Trail
from fdigen.design.kalman.verdicts.naming import Naming
from fdigen.design.kalman.verdicts.onsets import Hypotheses
from fdigen.design.kalman.verdicts.panel import Consultation
from fdigen.design.kalman.verdicts.tracker import Tracker
from fdigen.scalar.matrix import Floats


def judge(design: Design, first: Sample, threshold: float) -> Judge:
    if isinstance(design, TrackingDesign):
        return DriftJudge(design, first, threshold)
    assert isinstance(design, GlrDesign | KitanidisDesign)
    if isinstance(design, KitanidisDesign) and design.parametric is None:
        return EnergyJudge(design, first, threshold)
    tracked = design.spec.detector.after_alarm == "track"
    return (TrackJudge if tracked else BankJudge)(design, first, threshold)


class EnergyJudge(Judge):
    """Every fault is arbitrary, and the energy is the statistic."""

    needs_inputs = True

    def __init__(self, design: KitanidisDesign, first: Sample, threshold: float) -> None:
        assert design.energy is not None
        self.design, self.threshold, self.energies = design, threshold, Energies(design.energy)
        self.belief = first_belief(design.model, first)

    def test(self, sample: Sample) -> Verdict:
        now = Filtered.of(self.design.energy_blind, self.belief, sample)
        self.belief, self.energies = now.belief, self.energies.after(now.energy)
        verdict = replace(now.verdict(self.design.channels), statistic=sum(self.energies.latest))
        return self.energies.judged(verdict, sample.k, self.threshold)


class PanelJudge(Judge):
    needs_inputs = True
    panel: Consultation

    def inherit(self, former: Self) -> None:
        """What has been learnt of a sensor's repeats."""
        if (new := self.panel.sensors) and (old := former.panel.sensors):
            new.stuck, new.was_alarm = old.stuck, old.was_alarm
        if self.panel.slow and former.panel.slow:
            self.panel.slow.leads = former.panel.slow.leads


class DriftJudge(PanelJudge):
    def __init__(self, design: TrackingDesign, first: Sample, threshold: float) -> None:
        self.blind, self.belief = design.blind, first_belief(design.model, first)
        self.drifts, self.energies = Drifts(design, threshold), Energies(design.energy)
        self.panel = Consultation(
            design.panel, self.blind, first, threshold, design.threshold.value
        )

    def test(self, sample: Sample) -> Verdict:
        now, energy = Filtered.of(self.blind, self.belief, sample), self.energies.test
        self.belief, self.energies = now.belief, self.energies.after(self.drifts.advance(now.step))
        verdict = self.drifts.judged(now.verdict(energy.channels), sample.k)
        verdict = self.energies.judged(verdict, sample.k, energy.threshold)
        if self.panel.sensors:
            self.panel.sensors.watch(now, self.arrival, verdict.statistic, 0.0, -math.inf)
        return self.panel.consulted(verdict, now, {}, self.events)


class GlrJudge(PanelJudge):
    """An energy test has a second filter, which then also judges outliers and sensors."""

    def __init__(
        self, design: GlrDesign | KitanidisDesign, first: Sample, threshold: float
    ) -> None:
        glr = design if isinstance(design, GlrDesign) else design.parametric
        assert glr is not None
        self.of, self.blinds = Hypotheses(glr.bank, glr.panel, threshold), [glr.blind]
        self.channels = len(design.spec.outputs)
        self.energies: Energies | None = None
        if isinstance(design, KitanidisDesign):
            self.channels = design.channels
            self.energies = Energies(design.energy) if design.energy else None
            self.blinds += [design.energy_blind] * bool(design.energy)
        self.panel = Consultation(glr.panel, glr.blind, first, threshold, design.threshold.value)
        self._start(first)

    def _start(self, first: Sample) -> None:
        raise NotImplementedError

    def _watch(
        self, filters: list[Filtered], statistic: float, tests: dict[Test, float], kept: float = 0.0
    ) -> None:
        if self.panel.sensors:
            excess = filters[0].energy - np.count_nonzero(filters[0].step.whitened)
            has_faults = any(profile != 0 for profile in self.of.bank.profiles.values())
            explained = max(tests.values()) if has_faults else -math.inf
            self.panel.sensors.watch(filters[-1], self.arrival, statistic, excess, explained, kept)


class BankJudge(GlrJudge):
    def _start(self, first: Sample) -> None:
        self.beliefs = [first_belief(blind.model, first) for blind in self.blinds]
        self.naming = Naming(self.of, len(self.beliefs[0].x))

    def test(self, sample: Sample) -> Verdict:
        filters = [
            Filtered.of(*pair, sample) for pair in zip(self.blinds, self.beliefs, strict=True)
        ]
        self.beliefs, fast = [one.belief for one in filters], filters[0]
        statistic = self.naming.advance(fast.step, sample)
        verdict = replace(
            fast.verdict(self.channels), statistic=statistic, misfits=filters[-1].misfits
        )
        if exceeds(statistic, self.of.threshold):
            verdict = self.naming.diagnosed(replace(verdict, alarm=True))
        if self.energies:
            self.energies = self.energies.after(filters[-1].energy)
            verdict = self.energies.judged(verdict, sample.k, self.energies.test.threshold)
        self._watch(filters, statistic, self.naming.onsets.tests, self.naming.lasting_gain)
        return self.panel.consulted(verdict, fast, self.naming.onsets.tests, self.events)


class TrackJudge(GlrJudge):
    def _start(self, first: Sample) -> None:
        self.tracker = Tracker(Trail(self.of, self.blinds, self.energies, first))

    def test(self, sample: Sample) -> Verdict:
        self.begin(sample)
        return self.finish()

    def begin(self, sample: Sample) -> Floats:
        self.tracker.advance(sample)
        return self.tracker.now.filters[-1].misfits

    def finish(self) -> Verdict:
        before = self.tracker.now
        self._watch(before.filters, before.onsets.statistic, before.onsets.tests)
        self.tracker.decide(self.events, self.panel.sensors.loudness if self.panel.sensors else 1.0)
        now = self.tracker.now
        status = before.filters[0].verdict(self.channels).status
        verdict = replace(now.filters[0].verdict(self.channels), status=status)
        verdict = self.tracker.reported(verdict)
        if now.energies:
            verdict = now.energies.judged(
                verdict, self.tracker.k, now.energies.test.threshold, True
            )
        # A new start would take a fault that is present for health.
        self.needs_inputs = not now.present
        return self.panel.consulted(verdict, now.filters[0], now.onsets.tests, self.events)
