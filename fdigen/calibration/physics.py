"""Keeps the physics where the one-step likelihood would bend it, and checks what the fit gained.

The likelihood is the best judge of a model that is right. Of one that is not, it asks only for a
good next sample, which on smooth data a wrong time constant can give best.
"""

import numpy as np
from scipy import signal

from fdigen.calibration.ahead import AheadProblem, errors_ahead, root_mean_square
from fdigen.calibration.data import FOLDS, Data
from fdigen.calibration.estimation import Fit, Progress, refitted
from fdigen.calibration.fitting import Estimate, Problem
from fdigen.calibration.likelihood import Likelihood, Mask
from fdigen.calibration.result import Simulated
from fdigen.errors import FdigenError
from fdigen.model.build import detector_model
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats

# The horizon leaves this many runs in the data, and lets an unstable mode grow by this factor.
RUNS = 12
GROWTH = 2.0
SHORTEST, LONGEST = 4, 1000
# Rather than runs under this length, a short log has fewer of them, down to one for each fold.
SHORT_RUN = 100
# Simulation must cut the left-out error to this share. The second holds if it brings a stray back.
GAIN, GAIN_IF_BACK = 0.95, 1.25
# It may also cost this much log-likelihood for each reading: a sixth more one-step error.
PRICE = 0.15
# A parameter has strayed if it is this factor from the spec's value. A new sign counts as the next.
STRAY, REVERSED = 3.0, 10.0
# In standard errors: a correlation that noise would not give.
SURE = 4.5
MEMORIES = (1, 3, 10, 30, 100)
# A fit without a fold need only be well within its standard errors.
FOLD_TOLERANCE, FOLD_ITERATIONS = 0.05, 5


def keep_physics(fit: Fit, data: Data, progress: Progress) -> tuple[Fit, Simulated | None]:
    """The fit to deliver, and how well it simulates left-out data, where that can be asked."""
    likelihood, likeliest = fit.likelihood, fit.estimate.x
    knobs, rows = likelihood.knobs, fit.rows(data)
    # A simulation cannot know what an unknown input does.
    if likelihood.blind or not knobs.parameters:
        return fit, None
    given = np.where(knobs.is_level, likeliest, knobs.start)
    horizon = _horizon(likelihood, data, (given, likeliest))
    moving = fit.free & knobs.in_equations
    if not moving.any():
        return fit, None
    given = np.where(moving, given, likeliest)
    readings = np.concatenate(rows)[:, -likelihood.outputs :]

    def ahead(scored: Mask, x: Floats) -> Problem:
        return AheadProblem(likelihood, rows, scored, horizon, x)

    def left_out(problems: list[Problem], found: Estimate) -> Floats:
        errors = np.full((len(data.joined), likelihood.outputs), np.nan)
        for fold, problem in zip(data.folds, problems, strict=True):
            x = problem.fit(found.x, told(found), found.steps, FOLD_TOLERANCE, FOLD_ITERATIONS).x
            errors[fold] = errors_ahead(likelihood, x, rows, horizon)[fold]
        return root_mean_square(errors, readings)

    def told(found: Estimate) -> Mask:
        """Without a fold, what the data hardly tell would be a wild guess."""
        return moving & (found.errors < np.maximum(np.abs(found.x), 3 * found.steps))

    training = [data.fitted & ~fold for fold in data.folds]
    before = root_mean_square(errors_ahead(likelihood, given, rows, horizon), readings)
    after = left_out([Problem(likelihood, rows, part) for part in training], fit.estimate)
    criterion = "likelihood"
    progress(0.3)
    whitened = fit.whitened(data)
    inexact = is_predictable(whitened, data)
    if inexact and horizon >= SHORTEST:
        problem = ahead(data.fitted, likeliest)
        starts = (likeliest, np.where(moving, likelihood.start, likeliest))
        ends = [problem.fit(x, moving, tolerance=0.1).x for x in starts if problem.attempt(x)]
        x = min(ends, key=problem.cost)
        # The outputs' weights follow the errors, so fit again now that those have shrunk.
        found = ahead(data.fitted, x).fit(x, moving, tolerance=0.01)
        simulated = left_out([ahead(part, found.x) for part in training], found)
        if _is_better(found.x, likeliest, given, ratio(simulated, after)):
            other, problem = refitted(fit, data, found, moving), fit.problem(data)
            # Where an unknown load rules the runs, they tell less than the likelihood does. So
            # that is overruled only as far as it shows itself to be wrong.
            loss = problem.cost(other.estimate.x) - problem.cost(likeliest)
            absurd = _is_absurd(likeliest, given) & (_strayed(found.x, given) < 1)
            if absurd.any() or loss < _slack(whitened[data.fitted]):
                fit, after, criterion = other, simulated, "simulation"
    was, now = (dict(zip(knobs.spec.outputs, e.tolist(), strict=True)) for e in (before, after))
    strays = np.flatnonzero(inexact & moving & (_strayed(fit.estimate.x, given) > 1))
    names = tuple(knobs.names[i] for i in strays)
    return fit, Simulated(criterion, horizon, was, now, ratio(after, before), names)


def ratio(errors: Floats, others: Floats) -> float:
    """The geometric mean over the outputs."""
    both = (errors > 0) & (others > 0)
    return float(np.exp(np.mean(np.log(errors[both] / others[both])))) if both.any() else 1.0


def is_predictable(whitened: Floats, data: Data) -> bool:
    """Whether the past tells anything of the innovations. With a right model it never does."""
    driving = data.joined[:, : -whitened.shape[1]]
    driving = np.nan_to_num(driving - np.nanmean(driving, axis=0)) if driving.size else driving
    for column in whitened.T:
        tested, z = np.isfinite(column[1:]), np.clip(np.nan_to_num(column), -SURE, SURE)
        known = np.column_stack([z, driving, np.diff(driving, axis=0, prepend=driving[:1])])
        for memory in MEMORIES:
            products = (_past(known, memory) * z[1:, None])[tested]
            if np.any(np.abs(products.sum(axis=0)) > SURE * np.linalg.norm(products, axis=0)):
                return True
    return False


def _slack(whitened: Floats) -> float:
    """What predicting each innovation from earlier ones would gain, with the `PRICE`."""
    slack = 0.0
    for column in whitened.T:
        z = np.clip(column[np.isfinite(column)], -SURE, SURE)
        if len(z) > 2 * len(MEMORIES) and z[1:].any():
            past = np.column_stack([_past(z, memory) for memory in MEMORIES])
            left = z[1:] - past @ np.linalg.lstsq(past, z[1:], rcond=None)[0]
            slack += len(z) * (PRICE - np.log(max(left @ left / (z[1:] @ z[1:]), 1e-12)) / 2)
    return slack


def _past(values: Floats, memory: int) -> Floats:
    """For each sample but the first, a fading sum of those before it."""
    return np.asarray(signal.lfilter([1], [1, 1 / memory - 1], values, axis=0)[:-1])


def _horizon(likelihood: Likelihood, data: Data, trials: tuple[Floats, ...]) -> int:
    samples = int(data.fitted.sum())
    horizon = max(samples // RUNS, min(SHORT_RUN, samples // FOLDS))
    horizon = min(horizon, LONGEST, max(map(len, data.rows)))
    radius = max(_spectral_radius(likelihood, x) for x in trials)
    if radius > 1 and horizon * np.log(radius) > np.log(GROWTH):
        horizon = int(np.log(GROWTH) / np.log(radius))
    return max(1, horizon)


def _spectral_radius(likelihood: Likelihood, x: Floats) -> float:
    try:
        model = detector_model(likelihood.knobs.trial(x))
    except FdigenError:
        return 0.0
    with np.errstate(all="ignore"):
        slopes = np.array(model.advance(*typical_point(model.plant)).states, dtype=float)
    return float(
        np.abs(np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0))).max(initial=0.0)
    )


def _is_better(x: Floats, likeliest: Floats, given: Floats, error_ratio: float) -> bool:
    """Under feedback it is the simulation that misleads, so the spec's values have a say."""
    far, near = _strayed(likeliest, given), _strayed(x, given)
    needed = GAIN_IF_BACK if np.any((far > 1) & (near < 1)) else GAIN
    return bool(near @ near < far @ far + 1 and error_ratio < needed)


def _strayed(x: Floats, given: Floats) -> Floats:
    """By knob, how far it is from the spec's value: 1 at `STRAY` times as much or as little."""
    return np.abs(np.log(np.clip(_factors(x, given), 1 / REVERSED, REVERSED))) / np.log(STRAY)


def _is_absurd(x: Floats, given: Floats) -> Mask:
    """Not where it is merely near zero, as an offset may well be."""
    return (_factors(x, given) > REVERSED) | (_factors(x, given) < -1 / STRAY)


def _factors(x: Floats, given: Floats) -> Floats:
    return np.divide(x, given, out=np.ones_like(x), where=given != 0)
