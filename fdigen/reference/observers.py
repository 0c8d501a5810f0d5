"""The observers of `uio` and `suio`, each run on the generators of its whole error."""

from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np
import sympy as sp

from fdigen.assembly.detector import assemble
from fdigen.design.intake import Intake, Sample
from fdigen.design.observers import gauge
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.single import ARITHMETIC, WIDE
from fdigen.design.outliers import worst_outlier
from fdigen.design.sets.bounded import ROUNDING
from fdigen.kernels.detector import Detector
from fdigen.kernels.observers.bank import Observers
from fdigen.kernels.observers.single import Main, Observer
from fdigen.reference.arithmetic import Arithmetic
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import signal


def supply(design: ObserverDesign, detector: Detector) -> list[Arithmetic]:
    method = detector.method
    assert isinstance(method, Observers)
    return [_Run(design, part) for part in method.observers]


def estimates(design: ObserverDesign, rows: Floats) -> Iterator[tuple[Sample, Floats]]:
    """Each sample from the start on, and the state as the main observer alone sees it."""
    method, started = assemble(design, compiled=False).method, False
    assert isinstance(method, Observers)
    main, intake = method.main, method.main.intake
    arithmetic, method.observers = _Run(design, main), (main,)
    for intake.sample, intake.raw[:] in enumerate(rows):
        intake.take()
        if not started and (started := intake.is_ready()):
            method.start()
        if started:
            main.observe(main.schedule.holds())
            yield arithmetic.sample(), main.state.copy()


class _Run(Arithmetic):
    part: Observer
    # The observer's state, and its error's generators.
    state: tuple[Floats, Floats]

    def __init__(self, design: ObserverDesign, part: Observer) -> None:
        self.design, self.part, self.rules = design, part, Intake(design.model.plant)
        self.observer, self.frame = part.design, part.design.frame
        part.take_prior = self.take_prior
        part.step, part.restart = lambda: self.advance(False), lambda: self.advance(True)
        if isinstance(part, Main):
            # Each run evaluates the model for itself.
            part.schedule.evaluate, part.worst_outlier = lambda: None, self.worst_outlier

    def sample(self) -> Sample:
        return self.rules.sample(self.part.intake)

    def numbers(self, expressions: Iterable[sp.Expr]) -> Floats:
        at = self.design.model.evaluator((), self.sample().values)
        return np.array([at(expression) for expression in expressions], dtype=float)

    def take_prior(self) -> None:
        first = self.part.last = self.numbers(state.initial for state in self.rules.plant.states)
        sizes, projector = self.numbers(self.design.priors or [sp.S.Zero]), self.frame.projector
        self.state = projector @ first, self.observer.compressed(projector * sizes)
        self.z = self._own_state(first)

    def worst_outlier(self, level: float) -> int:
        before = self.state, self.part.last
        self.advance(False)
        (self.state, self.part.last), (generators, tested, residual) = before, self._latest
        return cast(int, worst_outlier(np.linalg.pinv(generators) @ tested, residual, level))

    def advance(self, afresh: bool) -> float:
        """With `afresh`, it reads the state off this sample, and tests nothing."""
        observer, frame, part, sample = self.observer, self.frame, self.part, self.sample()
        polytope, model, H, (center, spread) = (
            frame.polytope,
            self.design.model,
            frame.H,
            self.state,
        )
        C, (rescue, unread), levels = polytope.C, frame.restart, self.numbers(self.design.levels)
        step, reading = (f(np.zeros(len(H)), sample.values) for f in (model.advance, model.measure))
        A, y = step.states, sample.outputs - reading.value
        E, F = ((of.noises * levels)[:, frame.noises] for of in (step, reading))
        outputs = np.abs(sample.outputs) + np.abs(reading.value)
        weights = polytope.blend.weights(model, sample.values, A)
        if afresh:
            estimate = part.last + rescue @ (y - C @ part.last)
            wide = WIDE * (WIDE + np.abs(estimate / polytope.state_scale).sum())
            error, gain = np.hstack([wide * unread, -rescue @ F]), rescue
        else:
            estimate, gain = frame.basis @ center + H @ y, H
            error = np.hstack([frame.basis @ spread, -H @ F])
        states = np.abs(estimate) + np.abs(gain) @ outputs
        slack = np.abs(frame.tested) @ (outputs + np.abs(C) @ states)
        center, statistic = frame.projector @ (A @ estimate + step.value), 0.0
        moved, noises = frame.projector @ A @ error, slice(error.shape[1] - F.shape[1], None)
        if not afresh:
            used = ~((frame.tested != 0) & ~sample.usable).any(axis=1)
            tested = frame.tested * used[:, None]
            generators = tested @ C @ error
            generators[:, noises] += tested @ F
            residual, K = y - C @ estimate, np.tensordot(weights, observer.gains, 1)
            statistic = self._statistic(generators, tested @ residual, slack)
            center, moved = center + K @ tested @ residual, moved - K @ generators
            part.width = self._width(generators, used, levels)
            self._latest = generators, tested, residual * sample.usable
            if isinstance(part, Main):
                part.residual, part.tested = np.where(sample.usable, residual, np.nan), used.sum()
        moved[:, noises] += frame.projector @ E
        if observer.limit is not None:
            carried = np.abs(frame.projector) @ (np.abs(A) @ states + np.abs(step.value))
            box = ARITHMETIC * (carried + np.abs(observer.gains).max(axis=0) @ slack)
            moved = np.hstack([moved, np.diag(ROUNDING + box)])
        self.state, part.last = (center, observer.compressed(moved)), estimate
        if isinstance(part, Main):
            part.state[:] = estimate
            if part.bounded:
                radii = np.abs(error).sum(axis=1) * (1 + ROUNDING) + ARITHMETIC * states
                part.lower, part.upper = estimate - radii, estimate + radii
            if own := self.design.observers.own:
                # The paper's (3). Only `suio` has it, so no gate takes `z` back.
                z = self._own_state(estimate) if afresh else self.z
                u = np.array([sample.values[signal(name)] for name in self.design.spec.inputs])
                self.z = weights @ (own.N @ z + own.T @ u + (own.K1 + own.K2) @ y)
                part.observer_state = own.M @ z + own.H @ y
        return statistic

    def _statistic(self, generators: Floats, residual: Floats, slack: Floats) -> float:
        if self.observer.limit is None:
            return float(np.sum(np.linalg.lstsq(generators, residual)[0] ** 2))
        rounding = np.diag(ROUNDING + ARITHMETIC * slack)
        generators = np.hstack([generators[:, generators.any(axis=0)], rounding])
        if self.observer.is_exact:
            normals = gauge.facet_normals(generators)
        else:
            normals = np.vstack([self.observer.directions, self.observer.precision @ residual])
        return float(gauge.gauge(generators, residual, normals)) / (1 + ROUNDING)

    def _width(self, generators: Floats, used: Any, levels: Floats) -> float:
        rows, usual = generators[used], self.frame.polytope.levels.max(axis=0)
        if self.observer.limit is None:
            rows = np.diag(np.linalg.qr(rows.T, mode="r"))[:, None]
        loudness = np.max(np.abs(levels[usual > 0]) / usual[usual > 0], initial=1.0)
        shares = np.abs(rows).sum(axis=1) / self.observer.usual_widths[used]
        return float(shares.max(initial=0.0) / loudness)

    def _own_state(self, estimate: Floats) -> Floats:
        own, C = self.design.observers.own, self.frame.polytope.C
        return np.linalg.pinv(own.M) @ (estimate - own.H @ C @ estimate) if own else estimate
