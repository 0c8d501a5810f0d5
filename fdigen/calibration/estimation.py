"""Fits the knobs to all the data, and again with each fold left out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from fdigen.calibration.data import Data
from fdigen.calibration.fitting import Estimate, Problem
from fdigen.calibration.knobs import Knobs
from fdigen.calibration.likelihood import BROKEN, Likelihood, Mask
from fdigen.calibration.outliers import find_outliers, without
from fdigen.calibration.result import Fitted
from fdigen.design.statistical.assumptions import arbitrary_faults, decoupled_disturbances
from fdigen.errors import DataError, quoted
from fdigen.scalar.matrix import Floats

# Called with the share of the work that is done.
Progress = Callable[[float], None]

ROUNDS = 4
AT_END, ROUNDING = "at the end of its range", "the rounding of the sensor's steps"


@dataclass(frozen=True)
class Fit:
    """`free` are the knobs that the data bear on. `outliers` were left out of the likelihood."""

    likelihood: Likelihood
    estimate: Estimate
    free: Mask
    outliers: Mask
    advice: tuple[str, ...] = ()

    def rows(self, data: Data) -> list[Floats]:
        return without(data.fresh, self.outliers, self.likelihood.outputs)

    def problem(self, data: Data) -> Problem:
        return Problem(self.likelihood, self.rows(data), data.fitted)

    def in_proportion(self, data: Data) -> Floats:
        """The estimate, with the levels in the spec's own proportions unless the data object."""
        problem, knobs, best = self.problem(data), self.likelihood.knobs, self.estimate.x
        x = problem.rescaled(np.where(knobs.is_level, 1.0, best))
        whitened, _, tested = problem.innovations(x)
        x[knobs.is_level] *= np.mean(whitened[tested] ** 2)
        x = np.maximum(x, knobs.low)
        return x if _as_likely(problem, x, best) else best

    def whitened(self, data: Data) -> Floats:
        """NaN where nothing is tested."""
        z, _, tested = self.likelihood.innovations(self.estimate.x, self.rows(data))
        return np.where(tested & (z != BROKEN), z, np.nan)


def fit_knobs(knobs: Knobs, data: Data, progress: Progress) -> Fit:
    spec = knobs.spec
    blind, arbitrary = decoupled_disturbances(spec), arbitrary_faults(spec)
    fit = _fit(Likelihood(knobs, blind), data, progress)
    if spec.detector.method != "kitanidis" or len(arbitrary) in (0, len(spec.faults)):
        return fit

    # Healthy data hold no arbitrary fault, and then tell more if none is allowed for. But the
    # method is for plants where one comes and goes, so see whether these data are free of it.
    blinder = _fit(Likelihood(knobs, (*blind, *arbitrary)), data, progress)
    agrees = _as_likely(blinder.problem(data), fit.estimate.x, blinder.estimate.x)
    sighted = fit.likelihood.innovations(fit.estimate.x, data.fresh)
    if agrees and _is_white(sighted.whitened):
        return fit
    advice = (
        f"{quoted(arbitrary, 'or')} seems to act in these recordings, so the fit is blind to it, "
        "and the energy test is not checked. Calibrate on data without it; or, if it is no "
        "fault, declare it under 'disturbances'."
    )
    return replace(blinder, advice=(advice,))


def _as_likely(problem: Problem, x: Floats, best: Floats) -> bool:
    """A likelihood-ratio test of `x`."""
    return bool(2 * (problem.cost(x) - problem.cost(best)) <= stats.chi2.isf(1e-4, max(1, len(x))))


def _is_white(whitened: Floats) -> bool:
    """Whether neighbours are as uncorrelated as noise of any size would leave them."""
    z = np.clip(whitened, -10, 10)
    correlation = np.sum(z[1:] * z[:-1], axis=0) / np.maximum(np.sum(z**2, axis=0), 1e-300)
    return bool(np.all(np.abs(correlation) < max(0.05, 4.5 / np.sqrt(len(z)))))


def _fit(likelihood: Likelihood, data: Data, progress: Progress) -> Fit:
    problem = Problem(likelihood, data.fresh, data.fitted)
    x = problem.rescaled(likelihood.start)
    _require_sound(likelihood, x, data)
    free = problem.telling(x)
    x = problem.rescaled(np.where(free, x, likelihood.knobs.start), free)
    fit = _settled(likelihood, data, x, free, progress)
    estimate = fit.estimate
    # Levels that the data cannot tell apart would otherwise end wherever the search left them.
    if np.any(np.isinf(estimate.errors) & free & likelihood.knobs.is_level):
        return replace(fit, estimate=replace(estimate, x=fit.in_proportion(data)))
    return fit


def refitted(fit: Fit, data: Data, found: Estimate, fixed: Mask) -> Fit:
    """With the knobs `fixed` as they were `found`, and the noise fitted to what they leave."""
    free = fit.free & ~fixed
    # A level that had sunk to nothing would take long to climb back.
    fresh = np.where(free, fit.likelihood.start, found.x)
    problem = fit.problem(data)
    x = min((found.x, problem.rescaled(fresh, free)), key=problem.cost)
    rest = _settled(fit.likelihood, data, x, free, lambda share: None)
    estimate = Estimate(
        rest.estimate.x,
        np.where(fixed, found.errors, rest.estimate.errors),
        np.where(fixed, found.steps, rest.estimate.steps),
        found.converged and rest.estimate.converged,
    )
    return replace(fit, estimate=estimate, outliers=rest.outliers)


def _settled(likelihood: Likelihood, data: Data, x: Floats, free: Mask, progress: Progress) -> Fit:
    """Fits and looks for outliers in turn, until both agree."""
    outliers, steps = find_outliers(likelihood, x, data.fresh), None
    for _ in range(ROUNDS):
        progress(0.2)
        rows = without(data.fresh, outliers, likelihood.outputs)
        estimate = Problem(likelihood, rows, data.fitted).fit(x, free, steps)
        x, steps, before = estimate.x, estimate.steps, outliers
        changed = likelihood.follow(x)
        outliers = find_outliers(likelihood, x, data.fresh)
        if not changed and np.array_equal(outliers, before):
            break
    return Fit(likelihood, estimate, free, outliers)


def _require_sound(likelihood: Likelihood, x: Floats, data: Data) -> None:
    whitened, _, tested = likelihood.innovations(x, data.fresh)
    broken = np.flatnonzero(np.any(whitened == BROKEN, axis=1))
    if not tested.any():
        raise DataError(
            f"{', '.join(data.names)}: the model can test no sample. Check for missing signals, "
            "that every output has noise, and that unknown inputs leave an output to spare"
        )
    if len(broken) > 0.05 * tested.any(axis=1).sum():
        name, sample = data.locate(int(broken[0]))
        raise DataError(
            f"{name}: the filter's numbers break down at sample {sample}, and {len(broken) - 1} "
            "times more. Check the signals' units, and start the parameters nearer to the truth"
        )


def fitted_values(knobs: Knobs, fit: Fit) -> list[Fitted]:
    """In the units in which the spec states them."""
    found, entries = fit.estimate, []
    levels = [None] * len(knobs.parameters) + list(knobs.levels)
    for i, (name, level) in enumerate(zip(knobs.names, levels, strict=True)):
        start, x, error, step, free = (
            part[i] for part in (knobs.start, found.x, found.errors, found.steps, fit.free)
        )
        remark = "" if np.isfinite(error) else "the data cannot tell it from others"
        remark = remark if free else "the data say nothing about it"
        if free and min(x - knobs.low[i], knobs.high[i] - x) <= 1e-9 * abs(x):
            remark = AT_END if level is None else ROUNDING
        if level is None:
            entries.append(Fitted(name, float(start), float(x), float(error), remark=remark))
            continue
        stated = knobs.stated(level)
        before, upper = 1.0 if stated is None else stated, None
        if not remark and x < min(error, 2 * step):
            upper = float(before * (x + 2 * error) ** level.power)
            remark = f"too small to measure: under {upper:.2g}"
        after = float(before * x**level.power)
        if remark == ROUNDING:
            entries.append(Fitted(name, before, after, None, remark=remark))
            continue
        # Near zero a deviation is no longer linear in its variance.
        spread = before * (x + error) ** level.power - after
        spread = spread if x < error else after * level.power * error / x
        entries.append(Fitted(name, before, after, float(spread), stated is None, upper, remark))
    return entries
