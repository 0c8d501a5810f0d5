"""An observer over a recording, in NumPy: what the generated module must reproduce."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake, Sample
from fdigen.design.observers import gauge as membership
from fdigen.design.observers.single import ARITHMETIC, WIDE, Observer
from fdigen.design.sets.bounded import ROUNDING
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import signal


class Step(NamedTuple):
    k: int
    statistic: float
    residual: Floats
    state: Floats
    radii: Floats


def is_trusted(model: DiscreteModel, sample: Sample, needed: dict[str, int]) -> bool:
    """Whether the model's signals are all measured, and inside the ranges that were certified."""
    return all(sample.fresh[name] > lag for name, lag in needed.items()) and all(
        abs(sample.values[signal(name)] - (low + high) / 2) <= (high - low) * 0.500000001
        for name, (low, high) in model.plant.spec.schedule.items()
        if sample.fresh[name]
    )


def run_observer(
    observer: Observer, levels: list[sp.Expr], priors: list[sp.Expr] | None, rows: Floats
) -> Iterator[Step]:
    """`priors` are the initial states' bounds or deviations; with None, the first sample's are."""
    frame = observer.frame
    polytope, model, H = frame.polytope, frame.polytope.model, frame.H
    C, intake, size = polytope.C, Intake(model.plant), len(frame.H)
    rescue, unread = frame.restart
    lost, estimate = True, None
    for sample in intake.samples(rows):
        at = model.evaluator((), sample.values)

        def numbers(expressions: Iterable[sp.Expr]) -> Floats:
            return np.array([at(expression) for expression in expressions], dtype=float)  # noqa: B023

        if estimate is None:
            estimate = numbers(state.initial for state in model.plant.states)
            center, lost = frame.projector @ estimate, sample.k > 0 or priors is None
            spread = observer.compressed(frame.projector * numbers(priors or [sp.S.Zero] * size))
        blank = np.full(len(C), np.nan)
        needs = (H != 0).any(axis=0) | (lost & (rescue != 0).any(axis=0))
        if not (is_trusted(model, sample, intake.needed) and sample.usable[needs].all()):
            lost = True
            yield Step(sample.k, 0.0, blank, estimate, np.full(size, np.inf))
            continue

        step, reading = (f(np.zeros(size), sample.values) for f in (model.advance, model.measure))
        A, y = step.states, sample.outputs - reading.value
        E, F = ((part.noises * numbers(levels))[:, frame.noises] for part in (step, reading))
        outputs = np.abs(sample.outputs) + np.abs(reading.value)
        if lost:
            estimate = estimate + rescue @ (y - C @ estimate)
            wide = WIDE * (WIDE + np.abs(estimate / polytope.state_scale).sum())
            error, gain, statistic = np.hstack([wide * unread, -rescue @ F]), rescue, 0.0
            residual, correction, fed = blank, 0.0, 0.0
        else:
            estimate, gain = frame.basis @ center + H @ y, H
            error = np.hstack([frame.basis @ spread, -H @ F])
        states = np.abs(estimate) + np.abs(gain) @ outputs
        slack = np.abs(frame.tested) @ (outputs + np.abs(C) @ states)
        if not lost:
            rows_used = ~((frame.tested != 0) & ~sample.usable).any(axis=1)
            tested = frame.tested * rows_used[:, None]
            generators = tested @ C @ error
            generators[:, error.shape[1] - F.shape[1] :] += tested @ F
            residual = y - C @ estimate
            rounding = ROUNDING + ARITHMETIC * slack
            statistic = _statistic(observer, generators, tested @ residual, rounding)
            K = np.tensordot(polytope.blend.weights(model, sample.values, A), observer.gains, 1)
            correction, fed = K @ tested @ residual, K @ generators
            residual = np.where(sample.usable, residual, np.nan)
        radii = np.abs(error).sum(axis=1) * (1 + ROUNDING) + ARITHMETIC * states
        yield Step(sample.k, statistic, residual, estimate, radii)

        center = frame.projector @ (A @ estimate + step.value) + correction
        moved = frame.projector @ A @ error - fed
        moved[:, error.shape[1] - F.shape[1] :] += frame.projector @ E
        if observer.limit is not None:
            carried = np.abs(frame.projector) @ (np.abs(A) @ states + np.abs(step.value))
            box = ARITHMETIC * (carried + np.abs(observer.gains).max(axis=0) @ slack)
            moved = np.hstack([moved, np.diag(ROUNDING + box)])
        spread, lost = observer.compressed(moved), False


def _statistic(observer: Observer, generators: Floats, residual: Floats, rounding: Floats) -> float:
    if observer.limit is None:
        return float(np.sum(np.linalg.lstsq(generators, residual)[0] ** 2))
    generators = np.hstack([generators[:, generators.any(axis=0)], np.diag(rounding)])
    if observer.is_exact:
        normals = membership.facet_normals(generators)
    else:
        normals = np.vstack([observer.directions, observer.precision @ residual])
    return float(membership.gauge(generators, residual, normals)) / (1 + ROUNDING)
