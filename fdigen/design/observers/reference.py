"""An observer in NumPy, sample by sample: what the generated module must reproduce."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.intake import Sample
from fdigen.design.observers import gauge as membership
from fdigen.design.observers.single import ARITHMETIC, WIDE, Observer
from fdigen.design.sets.bounded import ROUNDING
from fdigen.scalar.matrix import Floats


class Belief(NamedTuple):
    estimate: Floats
    center: Floats
    spread: Floats


class Step(NamedTuple):
    statistic: float
    residual: Floats
    state: Floats
    radii: Floats
    # The outputs less the inputs' direct part, and the vertices' weights.
    y: Floats
    weights: Floats
    # If there was a test: its rows of the residual (0 for missing ones), and what health allows.
    tested: Floats | None = None
    generators: Floats | None = None


@dataclass(frozen=True)
class Run:
    """`priors` are the initial states' bounds or deviations; with None, the first sample's are."""

    observer: Observer
    levels: list[sp.Expr]
    priors: list[sp.Expr] | None

    def numbers(self, expressions: Iterable[sp.Expr], sample: Sample) -> Floats:
        at = self.observer.frame.polytope.model.evaluator((), sample.values)
        return np.array([at(expression) for expression in expressions], dtype=float)

    def start(self, sample: Sample) -> Belief:
        frame = self.observer.frame
        projector, states = frame.projector, frame.polytope.model.plant.states
        estimate = self.numbers((state.initial for state in states), sample)
        sizes = self.numbers(self.priors or [sp.S.Zero] * len(estimate), sample)
        spread = self.observer.compressed(projector * sizes)
        return Belief(estimate, projector @ estimate, spread)

    def step(self, belief: Belief, sample: Sample, afresh: bool) -> tuple[Step, Belief]:
        """With `afresh`, it reads the state off this sample, and tests nothing."""
        observer, frame, (estimate, center, spread) = self.observer, self.observer.frame, belief
        polytope, model, H = frame.polytope, frame.polytope.model, frame.H
        C, size, (rescue, unread) = polytope.C, len(H), frame.restart
        blank = np.full(len(C), np.nan)
        step, reading = (f(np.zeros(size), sample.values) for f in (model.advance, model.measure))
        A, y, levels = (
            step.states,
            sample.outputs - reading.value,
            self.numbers(self.levels, sample),
        )
        E, F = ((part.noises * levels)[:, frame.noises] for part in (step, reading))
        outputs = np.abs(sample.outputs) + np.abs(reading.value)
        weights = polytope.blend.weights(model, sample.values, A)
        if afresh:
            estimate = estimate + rescue @ (y - C @ estimate)
            wide = WIDE * (WIDE + np.abs(estimate / polytope.state_scale).sum())
            error, gain = np.hstack([wide * unread, -rescue @ F]), rescue
        else:
            estimate, gain = frame.basis @ center + H @ y, H
            error = np.hstack([frame.basis @ spread, -H @ F])
        states = np.abs(estimate) + np.abs(gain) @ outputs
        slack = np.abs(frame.tested) @ (outputs + np.abs(C) @ states)
        radii = np.abs(error).sum(axis=1) * (1 + ROUNDING) + ARITHMETIC * states
        found = Step(0.0, blank, estimate, radii, y, weights)
        center = frame.projector @ (A @ estimate + step.value)
        moved, noises = frame.projector @ A @ error, slice(error.shape[1] - F.shape[1], None)
        if not afresh:
            tested = frame.tested * ~((frame.tested != 0) & ~sample.usable).any(axis=1)[:, None]
            generators = tested @ C @ error
            generators[:, noises] += tested @ F
            residual, K = y - C @ estimate, np.tensordot(weights, observer.gains, 1)
            rounding = ROUNDING + ARITHMETIC * slack
            found = found._replace(
                statistic=_statistic(observer, generators, tested @ residual, rounding),
                residual=np.where(sample.usable, residual, np.nan),
                tested=tested,
                generators=generators,
            )
            center, moved = center + K @ tested @ residual, moved - K @ generators
        moved[:, noises] += frame.projector @ E
        if observer.limit is not None:
            carried = np.abs(frame.projector) @ (np.abs(A) @ states + np.abs(step.value))
            box = ARITHMETIC * (carried + np.abs(observer.gains).max(axis=0) @ slack)
            moved = np.hstack([moved, np.diag(ROUNDING + box)])
        return found, Belief(estimate, center, observer.compressed(moved))


def _statistic(observer: Observer, generators: Floats, residual: Floats, rounding: Floats) -> float:
    if observer.limit is None:
        return float(np.sum(np.linalg.lstsq(generators, residual)[0] ** 2))
    generators = np.hstack([generators[:, generators.any(axis=0)], np.diag(rounding)])
    if observer.is_exact:
        normals = membership.facet_normals(generators)
    else:
        normals = np.vstack([observer.directions, observer.precision @ residual])
    return float(membership.gauge(generators, residual, normals)) / (1 + ROUNDING)
