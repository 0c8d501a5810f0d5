"""The likeliest variables, for the part of the logs that a screen lets through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from fdigen.calibration.fit.ahead import fading_means
from fdigen.calibration.fit.likelihood import BROKEN, Likelihood, Mask
from fdigen.calibration.fit.search import GAUSSIAN, Estimate, Problem
from fdigen.calibration.fit.variables import Variables
from fdigen.calibration.logs import Logs
from fdigen.calibration.result import Fitted, Simulated, Stretch
from fdigen.design.statistical.assumptions import arbitrary_faults, decoupled_disturbances
from fdigen.errors import DataError, quoted
from fdigen.scalar.matrix import Floats

# From a filter and its variables to what stands out in the logs, and the logs without the dirt.
Screen = Callable[[Likelihood, Floats], tuple[Sequence[Stretch], Logs]]

# Fitting and screening take turns, at most so many times.
ROUNDS = 3
AT_END, ROUNDING = "at the end of its range", "the rounding of the sensor's steps"


@dataclass(frozen=True)
class Fit:
    """`free` are the variables that the `logs` bear on. Those are without the dirt."""

    likelihood: Likelihood
    estimate: Estimate
    free: Mask
    logs: Logs
    stretches: Sequence[Stretch] = ()
    doubts: tuple[str, ...] = ()
    simulated: Simulated | None = None

    @property
    def problem(self) -> Problem:
        return Problem(self.likelihood, self.logs.fresh(), self.logs.fitted)

    @property
    def whitened(self) -> Floats:
        """NaN where nothing is tested."""
        z, _, tested = self.likelihood.innovations(self.estimate.x, self.logs.fresh())
        return np.where(tested & (z != BROKEN), z, np.nan)

    def in_proportion(self) -> Floats:
        """The estimate, with the levels in the spec's own proportions unless the data object."""
        problem, variables, best = self.problem, self.likelihood.variables, self.estimate.x
        x = problem.rescaled(np.where(variables.is_level, 1.0, best))
        whitened, _, tested = problem.innovations(x)
        x[variables.is_level] *= np.mean(whitened[tested] ** 2)
        x = np.maximum(x, variables.low)
        return x if _as_likely(problem, x, best) else best

    def is_inexact(self) -> bool:
        """Whether the past tells anything of the innovations. With a right model it never does."""
        driving = self.logs.joined[:, : self.logs.outputs.start]
        driving = np.nan_to_num(driving - np.nanmean(driving, axis=0)) if driving.size else driving
        pasts = fading_means(np.hstack([driving, np.diff(driving, axis=0, prepend=driving[:1])]))
        for column in self.whitened.T:
            z = np.clip(np.nan_to_num(column), -GAUSSIAN, GAUSSIAN)[:, None]
            products = np.hstack([*pasts, *fading_means(z)]) * z
            if np.any(np.abs(products.sum(axis=0)) > GAUSSIAN * np.linalg.norm(products, axis=0)):
                return True
        return False

    def holding(self, found: Estimate, fixed: Mask) -> "Fit":
        """With the variables `fixed` as `found`, and the rest fitted to what they leave."""
        free, problem = self.free & ~fixed, self.problem
        # A level that had sunk to nothing would take long to climb back.
        levels = free & problem.is_level
        fresh = problem.rescaled(np.where(levels, self.likelihood.start, found.x), free)
        rest = problem.fit(min((found.x, fresh), key=problem.cost), free)
        errors, steps = np.where(fixed, [found.errors, found.steps], [rest.errors, rest.steps])
        return replace(
            self, estimate=Estimate(rest.x, errors, steps, found.converged and rest.converged)
        )


def fit_variables(variables: Variables, logs: Logs, screen: Screen) -> Fit:
    spec = variables.spec
    blind, arbitrary = decoupled_disturbances(spec), arbitrary_faults(spec)
    fit = _fit(Likelihood(variables, blind), logs, screen)
    if spec.detector.method != "kitanidis" or len(arbitrary) in (0, len(spec.faults)):
        return fit

    # Healthy data hold no arbitrary fault, and then tell more if none is allowed for. But the
    # method is for plants where one comes and goes, so see whether these data are free of it.
    blinder = _fit(Likelihood(variables, (*blind, *arbitrary)), logs, screen)
    if _as_likely(blinder.problem, fit.estimate.x, blinder.estimate.x) and not fit.is_inexact():
        return fit
    doubt = (
        f"{quoted(arbitrary, 'or')} seems to act in these recordings, so the fit is blind to it, "
        "and the energy test is not checked. Calibrate on data without it; or, if it is no "
        "fault, declare it under 'disturbances'."
    )
    return replace(blinder, doubts=(doubt,))


def _as_likely(problem: Problem, x: Floats, best: Floats) -> bool:
    """A likelihood-ratio test of `x`."""
    return bool(2 * (problem.cost(x) - problem.cost(best)) <= stats.chi2.isf(1e-4, max(1, len(x))))


def _fit(likelihood: Likelihood, logs: Logs, screen: Screen) -> Fit:
    problem = Problem(likelihood, logs.fresh(), logs.fitted)
    x = problem.rescaled(likelihood.start)
    _require_sound(likelihood, x, logs)
    free = problem.telling(x)
    x = problem.rescaled(np.where(free, x, likelihood.variables.start), free)
    (stretches, clean), steps = screen(likelihood, x), None
    for remaining in reversed(range(ROUNDS)):
        problem = Problem(likelihood, clean.fresh(), logs.fitted)
        estimate = problem.fit(problem.rescaled(x, free), free, steps)
        x, steps = estimate.x, estimate.steps
        if not remaining:
            break
        changed, before = likelihood.follow(x), stretches
        stretches, clean = screen(likelihood, x)
        if not changed and stretches == before:
            break
    fit = Fit(likelihood, estimate, free, clean, stretches)
    # Levels that the data cannot tell apart would otherwise end wherever the search left them.
    if np.any(np.isinf(estimate.errors) & free & problem.is_level):
        return replace(fit, estimate=replace(estimate, x=fit.in_proportion()))
    return fit


def _require_sound(likelihood: Likelihood, x: Floats, logs: Logs) -> None:
    whitened, _, tested = likelihood.innovations(x, logs.fresh())
    broken = np.flatnonzero(np.any(whitened == BROKEN, axis=1))
    if not tested.any():
        raise DataError(
            f"{', '.join(logs.names)}: the model can test no sample. Check for missing signals, "
            "that every output has noise, and that unknown inputs leave an output to spare"
        )
    if len(broken) > 0.05 * tested.any(axis=1).sum():
        log, sample = logs.locate(int(broken[0]))
        raise DataError(
            f"{logs.names[log]}: the filter's numbers break down at sample {sample}, and "
            f"{len(broken) - 1} times more. Check the signals' units, and start the parameters "
            "nearer to the truth"
        )


def fitted_values(fit: Fit) -> list[Fitted]:
    """In the units in which the spec states them."""
    variables, found, entries = fit.likelihood.variables, fit.estimate, []
    levels = [None] * len(variables.parameters) + list(variables.levels)
    for i, (name, level) in enumerate(zip(variables.names, levels, strict=True)):
        start, x, error, step, free = (
            part[i] for part in (variables.start, found.x, found.errors, found.steps, fit.free)
        )
        remark = "" if np.isfinite(error) else "the data cannot tell it from others"
        remark = remark if free else "the data say nothing about it"
        if free and min(x - variables.low[i], variables.high[i] - x) <= 1e-9 * abs(x):
            remark = AT_END if level is None else ROUNDING
        if level is None:
            entries.append(Fitted(name, float(start), float(x), float(error), remark=remark))
            continue
        stated = variables.stated(level)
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
