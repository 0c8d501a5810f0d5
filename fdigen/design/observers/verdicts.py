"""What `uio` and `suio` must say of each sample."""

import math
from dataclasses import replace

import numpy as np

from fdigen.design.intake import NOT_TESTED, Intake, Sample
from fdigen.design.judge import Judge, Verdict, exceeds, is_tie, misfits
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.reference import Run, Step
from fdigen.design.observers.single import SETTLED, VAGUE, Observer
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import signal


class ObserverJudge(Judge):
    def __init__(self, design: ObserverDesign, first: Sample, threshold: float) -> None:
        self.design, self.threshold, plant = design, threshold, design.model.plant
        observers, intake = (design.observers.main, *design.observers.bank.values()), Intake(plant)
        self.runs = [Run(observer, design.levels, design.priors, intake) for observer in observers]
        self.beliefs = tuple(run.start(first) for run in self.runs)
        self.recovering = any(state.spread is None for state in plant.states)
        self.z = self._own_state(self.beliefs[0].estimate)
        # An episode lasts until no observer has seen anything for a window.
        self.first_sign, self.last_sign = 0, -math.inf
        self.ruled_out: set[str] = set()

    def test(self, sample: Sample) -> Verdict:
        pairs = zip(self.runs, self.beliefs, strict=True)
        (main, *blind), self.beliefs = zip(*(run.step(b, sample) for run, b in pairs), strict=True)
        design, alarm = self.design, exceeds(main.statistic, self.threshold)
        # Each blind observer's statistic, scaled to stand against the detector's threshold.
        objections = {
            name: step.statistic * design.threshold.value / level
            for (name, level), step in zip(design.bank_thresholds.items(), blind, strict=False)
        }
        objecting = {name for name, value in objections.items() if exceeds(value, self.threshold)}
        if alarm or objecting:
            if sample.k - self.last_sign > design.event_window:
                self.first_sign, self.ruled_out = sample.k, set()
            self.last_sign, ruled_out = sample.k, self.ruled_out | objecting
            self.ruled_out = ruled_out if ruled_out < set(objections) else objecting
        details = {"residual": main.residual, "state": main.state}
        if blind:
            details["bank"] = np.array([step.statistic for step in blind])
        if design.observers.main.limit is not None:
            details |= {"lower": main.state - main.radii, "upper": main.state + main.radii}
        if design.observers.own:
            details["observer_state"] = self._own_estimate(main, sample)
        verdict = Verdict(
            statistic=main.statistic,
            alarm=alarm,
            status=0 if self._could_tell(main, sample) else NOT_TESTED,
            details=details,
            misfits=_misfits(main) if design.spec.detector.confirm > 1 else None,
        )
        if not alarm:
            return verdict
        banked = zip(design.observers.bank.items(), blind, strict=True)
        settling = {
            name
            for (name, observer), step in banked
            if verdict.status
            or step.tested is None
            or self._is_wide(observer, step, sample, SETTLED)
        }
        return self._diagnosed(verdict, objections, settling)

    def _diagnosed(
        self, verdict: Verdict, objections: dict[str, float], settling: set[str]
    ) -> Verdict:
        names = list(self.design.spec.faults)
        left = [name for name in names if name not in self.ruled_out]
        if not left:
            return replace(verdict, onset=self.first_sign)
        leader = min(left, key=lambda name: objections.get(name, 0.0))
        tied = objections and sum(is_tie(objections[n], objections[leader]) for n in left) > 1
        delay = self.design.observers.main.frame.delays[names.index(leader)] or 0
        named = tuple(left) if len(left) == 1 and leader not in settling else ()
        return replace(
            verdict,
            fault=next(iter(named), None),
            faults=named,
            candidates=tuple(sorted(left, key=lambda name: name != leader)),
            leader=leader,
            onset=max(0, self.first_sign - delay),
            magnitudes=dict.fromkeys(named, math.nan),
            unsure=frozenset(("leader", "onset") if tied else ()),
        )

    def _could_tell(self, step: Step, sample: Sample) -> bool:
        """After a gap it cannot, until the residual's spread is within ten times the usual."""
        if step.tested is None or step.generators is None:
            self.recovering = True
            return False
        observer, used = self.design.observers.main, step.tested.any(axis=1)
        vague = self.recovering and self._is_wide(observer, step, sample, VAGUE)
        self.recovering = vague or not used.all()
        return bool(used.any()) and not vague

    def _is_wide(self, observer: Observer, step: Step, sample: Sample, factor: float) -> bool:
        assert step.tested is not None and step.generators is not None
        used = step.tested.any(axis=1)
        widths = np.abs(step.generators[used]).sum(axis=1)
        if observer.limit is None:
            widths = np.abs(np.diag(np.linalg.qr(step.generators[used].T, mode="r")))
        usual = observer.frame.polytope.levels.max(axis=0)
        levels = np.abs(self.runs[0].numbers(self.design.levels, sample))
        loudness = np.max(levels[usual > 0] / usual[usual > 0], initial=1.0)
        shares = widths / (factor * loudness * observer.usual_widths[used])
        return exceeds(shares.max(initial=0.0), 1.0)

    def _own_state(self, estimate: Floats) -> Floats:
        own, C = self.design.observers.own, self.design.observers.main.frame.polytope.C
        return np.linalg.pinv(own.M) @ (estimate - own.H @ C @ estimate) if own else estimate

    def _own_estimate(self, step: Step, sample: Sample) -> Floats:
        """The paper's (3), with the spec's own matrices."""
        own = self.design.observers.own
        if own is None or step.y is None or step.weights is None:
            return np.full(len(step.state), np.nan)
        z = self._own_state(step.state) if step.tested is None else self.z
        u = np.array([sample.values[signal(name)] for name in self.design.spec.inputs])
        self.z = step.weights @ (own.N @ z + own.T @ u + (own.K1 + own.K2) @ step.y)
        return own.M @ z + own.H @ step.y


def _misfits(step: Step) -> Floats:
    if step.tested is None or step.generators is None:
        return np.zeros(len(step.residual))
    whitening = np.linalg.pinv(step.generators) @ step.tested
    return misfits(whitening, whitening @ np.nan_to_num(step.residual))


judge = ObserverJudge
