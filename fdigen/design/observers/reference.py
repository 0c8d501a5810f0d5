"""An observer in NumPy, sample by sample: what the generated module must reproduce."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake, Sample
from fdigen.design.observers import gauge as membership
from fdigen.design.observers.single import ARITHMETIC, WIDE, Observer
from fdigen.design.sets.bounded import ROUNDING
from fdigen.kernels.verdict import OUT_OF_RANGE
from fdigen.scalar.matrix import Floats


class Belief(NamedTuple):
    """What an observer carries on. While it is `lost`, only its latest estimate means anything."""

    lost: bool
    estimate: Floats
    center: Floats
    spread: Floats


class Step(NamedTuple):
    k: int
    statistic: float
    residual: Floats
    state: Floats
    radii: Floats
    # If the model held: the outputs less the inputs' direct part, and the vertices' weights.
    y: Floats | None = None
    weights: Floats | None = None
    # If there was a test: its rows of the residual (0 for missing ones), and what health allows.
    tested: Floats | None = None
    generators: Floats | None = None


@dataclass(frozen=True)
class Run:
    """`priors` are the initial states' bounds or deviations; with None, the first sample's are."""

    observer: Observer
    levels: list[sp.Expr]
    priors: list[sp.Expr] | None
    intake: Intake

    def numbers(self, expressions: Iterable[sp.Expr], sample: Sample) -> Floats:
        at = self.observer.frame.polytope.model.evaluator((), sample.values)
        return np.array([at(expression) for expression in expressions], dtype=float)

    def start(self, sample: Sample) -> Belief:
        projector = self.observer.frame.projector
        estimate = self.numbers((state.initial for state in self.intake.plant.states), sample)
        sizes = self.numbers(self.priors or [sp.S.Zero] * len(estimate), sample)
        lost = sample.k > 0 or self.priors is None
        spread = self.observer.compressed(projector * sizes)
        return Belief(lost, estimate, projector @ estimate, spread)

    def step(self, belief: Belief, sample: Sample) -> tuple[Step, Belief]:
        observer, frame, (lost, estimate, center, spread) = (
            self.observer,
            self.observer.frame,
            belief,
        )
        polytope, model, H = frame.polytope, frame.polytope.model, frame.H
        C, size, (rescue, unread) = polytope.C, len(H), frame.restart
        blank = np.full(len(C), np.nan)
        needs = (H != 0).any(axis=0) | (lost & (rescue != 0).any(axis=0))
        if not (self._is_trusted(sample) and sample.usable[needs].all()):
            unbounded = Step(sample.k, 0.0, blank, estimate, np.full(size, np.inf))
            return unbounded, belief._replace(lost=True)

        step, reading = (f(np.zeros(size), sample.values) for f in (model.advance, model.measure))
        A, y, levels = (
            step.states,
            sample.outputs - reading.value,
            self.numbers(self.levels, sample),
        )
        E, F = ((part.noises * levels)[:, frame.noises] for part in (step, reading))
        outputs = np.abs(sample.outputs) + np.abs(reading.value)
        weights = polytope.blend.weights(model, sample.values, A)
        if lost:
            estimate = estimate + rescue @ (y - C @ estimate)
            wide = WIDE * (WIDE + np.abs(estimate / polytope.state_scale).sum())
            error, gain = np.hstack([wide * unread, -rescue @ F]), rescue
        else:
            estimate, gain = frame.basis @ center + H @ y, H
            error = np.hstack([frame.basis @ spread, -H @ F])
        states = np.abs(estimate) + np.abs(gain) @ outputs
        slack = np.abs(frame.tested) @ (outputs + np.abs(C) @ states)
        radii = np.abs(error).sum(axis=1) * (1 + ROUNDING) + ARITHMETIC * states
        found = Step(sample.k, 0.0, blank, estimate, radii, y, weights)
        center = frame.projector @ (A @ estimate + step.value)
        moved, noises = frame.projector @ A @ error, slice(error.shape[1] - F.shape[1], None)
        if not lost:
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
        return found, Belief(False, estimate, center, observer.compressed(moved))

    def _is_trusted(self, sample: Sample) -> bool:
        """Whether the model's signals are all there, and inside the ranges that were certified."""
        measured = all(sample.fresh[name] > lag for name, lag in self.intake.needed.items())
        return measured and not sample.status & OUT_OF_RANGE


def run_observer(
    observer: Observer, levels: list[sp.Expr], priors: list[sp.Expr] | None, rows: Floats
) -> Iterator[Step]:
    run, belief = Run(observer, levels, priors, Intake(observer.frame.polytope.model.plant)), None
    for sample in run.intake.samples(rows):
        step, belief = run.step(belief or run.start(sample), sample)
        yield step


def _statistic(observer: Observer, generators: Floats, residual: Floats, rounding: Floats) -> float:
    if observer.limit is None:
        return float(np.sum(np.linalg.lstsq(generators, residual)[0] ** 2))
    generators = np.hstack([generators[:, generators.any(axis=0)], np.diag(rounding)])
    if observer.is_exact:
        normals = membership.facet_normals(generators)
    else:
        normals = np.vstack([observer.directions, observer.precision @ residual])
    return float(membership.gauge(generators, residual, normals)) / (1 + ROUNDING)
