"""The say of the tests beside a method's own: stuck actuators, the slow test, failed sensors."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from fdigen.design.base import CERTAIN
from fdigen.design.intake import Sample
from fdigen.design.judge import Arrival, Memory, OpenEvents, Undecided, Verdict, exceeds
from fdigen.design.kalman.failures import NOISE_RESERVE
from fdigen.design.kalman.filter import Belief, first_belief
from fdigen.design.kalman.panel import Panel, Test
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.kalman.verdicts.filters import Filtered
from fdigen.design.kalman.verdicts.naming import Naming
from fdigen.design.kalman.verdicts.onsets import Hypotheses
from fdigen.design.kalman.verdicts.sensors import Noise, Repeats, Sensor


def _cleared(verdict: Verdict) -> Verdict:
    """An alarm with no diagnosis yet."""
    kept = ("statistic", "status", "details", "misfits", "conviction", "withdrawn")
    return Verdict(alarm=True, **{name: vars(verdict)[name] for name in kept})


def _nameless(verdict: Verdict, rival: str) -> Verdict:
    candidates = tuple(dict.fromkeys((*verdict.candidates, rival)))
    return replace(verdict, fault=None, faults=(), magnitudes={}, candidates=candidates)


class Actuators(Naming):
    """A stuck actuator takes the name if it explains more than the method's own test does."""

    def consulted(self, verdict: Verdict, fast: Filtered) -> Verdict:
        statistic, margin = self.advance(fast.step, fast.sample), self.of.bank.margin
        test, best = max(self.onsets.tests.items(), key=lambda item: item[1])
        lead = best - verdict.statistic if verdict.alarm else math.inf
        verdict = replace(verdict, statistic=max(verdict.statistic, statistic))
        if exceeds(statistic, self.of.threshold) and exceeds(lead, margin):
            named = self.diagnosed(_cleared(verdict))
            # Where nothing else alarms, the diagnosis has no rival to outweigh.
            floor = best if verdict.alarm else 0.0
            return replace(named, conviction=max(named.conviction or 0.0, floor))
        return (
            _nameless(verdict, test.name) if verdict.alarm and exceeds(lead, -margin) else verdict
        )


class Slow(Memory):
    """Whichever test opened an event names its fault. Under `track`, it rests during alarms."""

    belief: Belief
    naming: Naming
    paused: bool

    def __init__(self, panel: Panel, blind: UnknownInputs, first: Sample, threshold: float) -> None:
        assert panel.slow is not None
        self.of = Hypotheses(panel.slow.bank, panel, threshold, "slow")
        self.blind = UnknownInputs(panel.slow.model, blind.names, blind.model)
        self.tracked, self.leads = panel.spec.detector.after_alarm == "track", False
        self._start(first_belief(blind.model, first))

    def consulted(self, verdict: Verdict, fast: Filtered, events: OpenEvents) -> Verdict:
        size = len(self.belief.x)
        if self.paused or (self.tracked and verdict.alarm):
            x, nominal, factor, diffuse, unlocated = fast.belief
            self._start(
                Belief(x[:size], nominal[:size], factor[:size, :size], diffuse[:size], unlocated)
            )
            self.paused = verdict.alarm
            return verdict
        slow = Filtered.of(self.blind, self.belief, fast.sample)
        self.belief, statistic = slow.belief, self.naming.advance(slow.step, fast.sample)
        verdict = replace(verdict, statistic=max(verdict.statistic, statistic))
        if events.start() is None:
            self.leads = not verdict.alarm
        if not exceeds(statistic, self.of.threshold) or (verdict.alarm and not self.leads):
            return verdict
        if self.tracked or self.leads or events.diagnosis().fault is None:
            return replace(self.naming.diagnosed(_cleared(verdict)), by_slow=self.tracked)
        noted = events.diagnosis()
        fields = ("fault", "faults", "candidates", "leader", "onset", "magnitude", "magnitude_std")
        recalled = {name: vars(noted)[name] for name in (*fields, "unsure")}
        sizes = {str(noted.fault): noted.magnitude}
        return replace(_cleared(verdict), **recalled, magnitudes=sizes, conviction=0.0)

    def _start(self, belief: Belief) -> None:
        self.belief, self.naming, self.paused = belief, Naming(self.of, len(belief.x)), False


class Sensors(Memory):
    """Under `track`, the verdicts end where one fails, since its readings are then taken back."""

    def __init__(self, panel: Panel, threshold: float, own_threshold: float) -> None:
        self.threshold, self.settings = threshold, panel.spec.detector
        self.stuck = [Repeats(panel, name, threshold, own_threshold) for name in panel.stuck]
        self.noisy = [Noise(panel, name, threshold) for name in panel.noisy]
        self.was_alarm, self.statistic = False, 0.0
        self.tests: dict[Test, float] = {}
        # The residual's energy over its mean, at the window's samples.
        self.excess: tuple[float, ...] = ()

    @property
    def loudness(self) -> float:
        rising = [sensor for sensor in self.noisy if sensor.test > NOISE_RESERVE]
        return max([1.0, *(1 + sensor.added / sensor.healthy for sensor in rising)])

    def watch(
        self,
        watched: Filtered,
        arrival: Arrival,
        statistic: float,
        excess: float,
        explained: float,
        kept: float = 0.0,
    ) -> None:
        """`statistic` is the method's own, and `explained` the best of its faults' tests.

        `kept` is how much of the window an older onset explains.
        """
        self.stuck, self.noisy = [*map(copy, self.stuck)], [*map(copy, self.noisy)]
        k, (residual, variances, noises) = watched.step.k, watched.by_output()
        self.excess = (excess, *self.excess)[: self.settings.window]
        for noisy in self.noisy:
            at = noisy.output
            noisy.take(k, residual[at], variances[at], noises[at], arrival.suspects.get(at))
        statistics = [sensor.test / sensor.limit for sensor in self.noisy]
        self.tests = {Test("fast", sensor.fault): sensor.test for sensor in self.noisy}
        loud = [s for s in self.noisy if s.passes and s.added > 0]
        # A fault that moves with a signal looks like noise, and the bank then knows better.
        known = max(explained, kept) if kept > 0 else explained
        if loud and not (self._any_failed() or known > sum(self.excess) / 2):
            loudest = max(loud, key=lambda sensor: sensor.added / sensor.healthy)
            loudest.failed, loudest.test = True, loudest.ceiling
        alarming = self.was_alarm or statistic > self.threshold
        for stuck in self.stuck:
            at = stuck.output
            stuck.take(
                k, arrival.row[at - len(residual)], residual[at], variances[at], self.was_alarm
            )
            statistics.append(stuck.judge(alarming, max(explained, 0.0)))
            self.tests[Test("fast", stuck.fault)] = stuck.test
            self.tests[Test("repeats", stuck.fault)] = stuck.repeats
        self.statistic = max(statistics)
        if self.settings.after_alarm == "track" and (
            self._any_failed() or self.statistic > self.threshold
        ):
            raise Undecided

    def judged(self, verdict: Verdict, k: int) -> Verdict:
        """A test that is sure overrules the others. One that is not names only what they do not."""
        verdict = replace(verdict, statistic=max(verdict.statistic, self.statistic))
        for noisy in (sensor for sensor in self.noisy if sensor.failed):
            lasted = noisy.pairs if noisy.test >= noisy.ceiling else 1
            verdict = _named(verdict, noisy, math.sqrt(max(noisy.added, 0)), CERTAIN * (1 + lasted))
        for stuck in self.stuck:
            if stuck.failed:
                least = self.threshold * (1 + 1 / self.settings.window)
                verdict = replace(verdict, statistic=max(verdict.statistic, least))
                verdict = _named(verdict, stuck, stuck.last, CERTAIN**2)
            elif stuck.passes and not verdict.alarm:
                verdict = _named(verdict, stuck, stuck.last, self.statistic)
            elif stuck.passes and not self._any_failed():
                verdict = replace(_nameless(verdict, stuck.fault), conviction=0.0)
        if self.noisy and verdict.statistic > self.threshold and not verdict.alarm:
            verdict = replace(verdict, alarm=True, onset=k)
            for noisy in (sensor for sensor in self.noisy if sensor.passes):
                candidates = (*verdict.candidates, noisy.fault)
                verdict = replace(
                    verdict, candidates=candidates, leader=noisy.fault, onset=noisy.onset
                )
        self.was_alarm = verdict.alarm
        return verdict

    def _any_failed(self) -> bool:
        return any(sensor.failed for sensor in (*self.stuck, *self.noisy))


def _named(verdict: Verdict, sensor: Sensor, size: float, conviction: float) -> Verdict:
    name = sensor.fault
    return replace(
        _cleared(verdict),
        fault=name,
        faults=(name,),
        candidates=(name,),
        leader=name,
        onset=sensor.onset,
        magnitude=float(size),
        magnitudes={name: float(size)},
        conviction=conviction,
    )


class Consultation(Memory):
    """All of them, in the order in which they speak."""

    def __init__(
        self, panel: Panel, blind: UnknownInputs, first: Sample, threshold: float, own: float
    ) -> None:
        """`own` is the design's threshold."""
        self.panel, self.actuators, states = panel, None, len(blind.model.plant.states)
        if panel.side_bank:
            self.actuators = Actuators(Hypotheses(panel.side_bank, panel, threshold), states)
        self.slow = Slow(panel, blind, first, threshold) if panel.slow else None
        self.sensors = Sensors(panel, threshold, own) if panel.watches_sensors else None

    def consulted(
        self, verdict: Verdict, fast: Filtered, tests: dict[Test, float], events: OpenEvents
    ) -> Verdict:
        """`tests` are the method's own. The sensors have been watched."""
        if verdict.conviction is None:
            verdict = replace(verdict, conviction=verdict.statistic)
        if self.actuators:
            verdict = self.actuators.consulted(verdict, fast)
            tests = tests | self.actuators.onsets.tests
        if self.slow:
            verdict = self.slow.consulted(verdict, fast, events)
            tests = tests | self.slow.naming.onsets.tests
        if self.sensors:
            verdict, tests = self.sensors.judged(verdict, fast.step.k), tests | self.sensors.tests
        table = np.array([tests[test] for test in self.panel.limits], dtype=float)
        return replace(verdict, details={**verdict.details, "tests": table}) if tests else verdict
