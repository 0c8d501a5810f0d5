"""Keeps the physics where the one-step likelihood would bend it, and checks what the fit gained.

The likelihood is the best judge of a model that is right. Of one that is not, it asks only for a
good next sample, which on smooth data a wrong time constant can give best.
"""

from dataclasses import replace

import numpy as np

from fdigen.calibration.fit.ahead import AheadProblem, errors_ahead, horizon_for, root_mean_square
from fdigen.calibration.fit.estimation import Fit
from fdigen.calibration.fit.likelihood import Mask
from fdigen.calibration.fit.search import Estimate, Problem
from fdigen.calibration.result import Simulated
from fdigen.scalar.matrix import Floats

# A value has strayed if it is this factor from the spec's, which no rough guess explains.
STRAY = 3.0
# From the whole fit, one without a fold is a few steps away, and need only be within its errors.
ROUGHLY, FEW_STEPS = 0.05, 3


def keep_physics(fit: Fit) -> Fit:
    """Of the likeliest fit and the one that simulates best, that whose two errors multiply to less.

    Those are its errors one sample ahead, and in long runs on left-out data.
    """
    likelihood, logs, likeliest = fit.likelihood, fit.logs, fit.estimate.x
    variables, rows = likelihood.variables, logs.fresh()
    moving = fit.free & variables.in_equations
    # A simulation cannot know what an unknown input does.
    if likelihood.blind or not moving.any():
        return fit
    given = np.where(moving, variables.start, likeliest)
    horizon = horizon_for(likelihood, logs, (given, likeliest))
    readings = logs.joined[:, logs.outputs]

    def ahead(scored: Mask, x: Floats) -> Problem:
        return AheadProblem(likelihood, rows, scored, horizon, x)

    def left_out(problems: list[Problem], found: Estimate) -> Floats:
        # Without a fold, what the data hardly tell would be a wild guess.
        told = moving & (found.errors < np.maximum(np.abs(found.x), 3 * found.steps))
        errors = np.full(readings.shape, np.nan)
        for fold, problem in zip(logs.folds, problems, strict=True):
            x = problem.fit(found.x, told, found.steps, ROUGHLY, FEW_STEPS).x
            errors[fold] = errors_ahead(likelihood, x, rows, horizon)[fold]
        return root_mean_square(errors, readings)

    training = [logs.fitted & ~fold for fold in logs.folds]
    before = root_mean_square(errors_ahead(likelihood, given, rows, horizon), readings)
    after = left_out([Problem(likelihood, rows, part) for part in training], fit.estimate)
    criterion, inexact = "likelihood", fit.estimate.converged and fit.is_inexact()
    if inexact and horizon > 1:
        problem = ahead(logs.fitted, likeliest)
        starts = (likeliest, np.where(moving, likelihood.start, likeliest))
        ends = [problem.fit(x, moving, tolerance=ROUGHLY).x for x in starts if problem.attempt(x)]
        x = min(ends, key=problem.cost)
        # The outputs' weights follow the errors, so fit again now that those have shrunk.
        found = ahead(logs.fitted, x).fit(x, moving, tolerance=ROUGHLY / 5)
        simulated = left_out([ahead(part, found.x) for part in training], found)
        if (gain := ratio(simulated, after)) < 1:
            other, problem = fit.holding(found, moving), fit.problem
            loss = problem.cost(other.estimate.x) - problem.cost(likeliest)
            if gain * np.exp(loss / problem.innovations(likeliest).tested.sum()) < 1:
                fit, after, criterion = other, simulated, "simulation"
    was, now = (dict(zip(variables.spec.outputs, e.tolist(), strict=True)) for e in (before, after))
    factors = np.divide(fit.estimate.x, given, out=np.ones_like(given), where=given != 0)
    strays = np.flatnonzero(inexact & moving & ((factors > STRAY) | (factors < 1 / STRAY)))
    names = tuple(variables.names[i] for i in strays)
    return replace(
        fit, simulated=Simulated(criterion, horizon, was, now, ratio(after, before), names)
    )


def ratio(errors: Floats, others: Floats) -> float:
    """The geometric mean, over the entries that both have."""
    both = (errors > 0) & (others > 0) & np.isfinite(errors + others)
    return float(np.exp(np.mean(np.log(errors[both] / others[both])))) if both.any() else 1.0


def with_stiff_paths(fit: Fit) -> tuple[Fit, Mask] | None:
    """With process noise that the fit raised far held as the spec has it, and which that is.

    Such noise lets the filter follow the model's error, and a fault just as well.
    """
    variables, found = fit.likelihood.variables, fit.estimate
    sensors = found.x[fit.free & variables.is_level & ~variables.drives]
    # Only the proportions matter to a filter, and all of a spec's levels may be guessed too low.
    allowed = max(1.0, float(np.median(sensors))) if len(sensors) else 1.0
    raised = fit.free & variables.drives & (found.x > STRAY**2 * allowed)
    if not raised.any():
        return None
    held = replace(found, x=np.where(raised, allowed, found.x))
    # The parameters stay too: a longer lag would let the same noise build up as far.
    return fit.holding(held, raised | ~variables.is_level), raised
