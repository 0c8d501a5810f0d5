"""The observers of `uio` and `suio`, each run on the generators of its whole error."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from fdigen.assembly.detector import assemble
from fdigen.design.intake import Intake, Sample
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.reference import Belief, Run, Step
from fdigen.design.outliers import worst_outlier
from fdigen.kernels.detector import Detector
from fdigen.kernels.observers.bank import Observers
from fdigen.kernels.observers.single import Main, Observer
from fdigen.reference.arithmetic import Arithmetic
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import signal


def supply(design: ObserverDesign, detector: Detector) -> list[Arithmetic]:
    method = detector.method
    assert isinstance(method, Observers)
    return [_Detecting(design, method.main), *(_Observing(design, part) for part in method.blind)]


def estimates(design: ObserverDesign, rows: Floats) -> Iterator[tuple[Sample, Floats]]:
    """Each sample from the start on, and the state as the main observer alone sees it."""
    method, started = assemble(design, compiled=False).method, False
    assert isinstance(method, Observers)
    main, intake = method.main, method.main.intake
    arithmetic, method.observers = _Detecting(design, main), (main,)
    for intake.sample, intake.raw[:] in enumerate(rows):
        intake.take()
        if not started and (started := intake.is_ready()):
            method.start()
        if started:
            main.observe(main.schedule.holds())
            yield arithmetic.sample(), main.state.copy()


class _Observing(Arithmetic):
    part: Observer
    state: Belief

    def __init__(self, design: ObserverDesign, part: Observer) -> None:
        self.design, self.part, self.rules = design, part, Intake(design.model.plant)
        self.run = Run(part.design, design.levels, design.priors)
        part.take_prior = self.take_prior
        part.step, part.restart = lambda: self.advance(False), lambda: self.advance(True)

    def sample(self) -> Sample:
        return self.rules.sample(self.part.intake)

    def take_prior(self) -> None:
        self.state = self.run.start(self.sample())
        self.part.last[:] = self.state.estimate

    def advance(self, afresh: bool) -> float:
        step, self.state = self.run.step(self.state, self.sample(), afresh)
        self.part.last[:] = step.state
        self.report(step)
        return step.statistic

    def report(self, step: Step) -> None:
        if step.tested is None or step.generators is None:
            return
        observer, used = self.run.observer, step.tested.any(axis=1)
        rows = step.generators[used]
        if observer.limit is None:
            rows = np.diag(np.linalg.qr(rows.T, mode="r"))[:, None]
        usual = observer.frame.polytope.levels.max(axis=0)
        levels = np.abs(self.run.numbers(self.design.levels, self.sample()))
        loudness = np.max(levels[usual > 0] / usual[usual > 0], initial=1.0)
        shares = np.abs(rows).sum(axis=1) / observer.usual_widths[used]
        self.part.width = shares.max(initial=0.0) / loudness


class _Detecting(_Observing):
    part: Main
    # The state of the spec's own observer. The gate never takes back a sample of `suio`.
    z: Floats

    def __init__(self, design: ObserverDesign, part: Main) -> None:
        super().__init__(design, part)
        # Each run evaluates the model for itself.
        part.schedule.evaluate, part.worst_outlier = lambda: None, self.worst_outlier

    def take_prior(self) -> None:
        super().take_prior()
        self.z = self._own_state(self.state.estimate)

    def worst_outlier(self, level: float) -> int:
        step, _ = self.run.step(self.state, self.sample(), False)
        assert step.generators is not None and step.tested is not None
        whitening = np.linalg.pinv(step.generators) @ step.tested
        return cast(int, worst_outlier(whitening, np.nan_to_num(step.residual), level))

    def report(self, step: Step) -> None:
        super().report(step)
        part, own = self.part, self.design.observers.own
        part.residual[:], part.state[:] = step.residual, step.state
        if step.tested is not None:
            part.tested = step.tested.any(axis=1).sum()
        if part.bounded:
            part.lower[:], part.upper[:] = step.state - step.radii, step.state + step.radii
        if own:
            # The paper's (3), with the spec's own matrices.
            z, values = self._own_state(step.state), self.sample().values
            z = z if step.tested is None else self.z
            u = np.array([values[signal(name)] for name in self.design.spec.inputs])
            self.z = step.weights @ (own.N @ z + own.T @ u + (own.K1 + own.K2) @ step.y)
            part.observer_state[:] = own.M @ z + own.H @ step.y

    def _own_state(self, estimate: Floats) -> Floats:
        own, C = self.design.observers.own, self.run.observer.frame.polytope.C
        return np.linalg.pinv(own.M) @ (estimate - own.H @ C @ estimate) if own else estimate
