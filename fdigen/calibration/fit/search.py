"""Maximum likelihood by Fisher scoring, and by Powell's method where corners stop that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear, minimize

from fdigen.calibration.fit.likelihood import BROKEN, Innovations, Likelihood, Mask
from fdigen.errors import FdigenError
from fdigen.scalar.matrix import Floats

# Past this many deviations an innovation costs its logarithm, so that no outlier rules the fit.
GAUSSIAN = 4.5
# The search ends at so small a gain of log-likelihood, where one standard error is 0.5, or fails
# after so many steps.
TOLERANCE, ITERATIONS = 2e-3, 80
# Powell's method needs the square of the variables in trials, so more are left to the slopes.
MOST_WITHOUT_SLOPES = 12
# A variance on its way to zero stops at this share of its standard error.
FLOOR = 0.01
# Enough blocks for the scatter of their gradients, and long enough to be nearly independent.
SCORE_BLOCKS = 40
# In the information's correlation form, a direction with less than this is not determined.
SINGULAR = 1e-7


@dataclass(frozen=True)
class Estimate:
    """An error is infinite where the data cannot tell that variable from others."""

    x: Floats
    errors: Floats
    # The errors if all other variables were known: how far each may move unnoticed.
    steps: Floats
    converged: bool


class Problem:
    """The samples `scored` of these recordings, joined end to end, count in the likelihood."""

    def __init__(self, likelihood: Likelihood, recordings: Sequence[Floats], scored: Mask) -> None:
        self.likelihood, self.is_level = likelihood, likelihood.variables.is_level
        parts = np.split(scored, np.cumsum([len(rows) for rows in recordings])[:-1])
        ends = [int(np.flatnonzero(part).max(initial=-1)) + 1 for part in parts]
        self.recordings = [rows[:end] for rows, end in zip(recordings, ends, strict=True)]
        kept = np.concatenate([part[:end] for part, end in zip(parts, ends, strict=True)])
        self._rows = slice(None) if kept.all() else np.flatnonzero(kept)

    def innovations(self, x: Floats) -> Innovations:
        whole = self.likelihood.innovations(x, self.recordings)
        return Innovations._make(part[self._rows].ravel() for part in whole)

    def attempt(self, x: Floats) -> Innovations | None:
        """None where no such model exists, as with a negative dead time."""
        try:
            return self.innovations(x) if self.likelihood.variables.allows(x) else None
        except (FdigenError, ArithmeticError, ValueError):
            return None

    def cost(self, x: Floats) -> float:
        return cost_of(self.attempt(x))

    def rescaled(self, x: Floats, free: Mask | bool = True) -> Floats:
        """The levels times one factor, so that the innovations are of about the right size."""
        moved, last = self.is_level & free, np.inf
        for _ in range(6 * moved.any()):
            whitened, _, tested = self.innovations(x)
            spread = spread_of(whitened[tested])
            # Levels that are kept may stand in the way.
            if 0.7 < spread < 1.4 or 0.8 < spread / last < 1.25:
                break
            x, last = np.where(moved, x * np.clip(spread, 1e-4, 1e4) ** 2, x), spread or np.inf
            x = np.where(moved, np.maximum(x, self.likelihood.variables.low), x)
        return x

    def telling(self, x: Floats, asked: Mask | bool = True) -> Mask:
        """Which of the variables that are `asked` about reach the innovations at all."""
        here, found = self.innovations(x), np.zeros(len(x), dtype=bool)
        for i in np.flatnonzero(~found & asked):
            moved = x.copy()
            moved[i] = x[i] * 1e6 if self.is_level[i] else x[i] * 1.3 or 1.0
            there = self.attempt(moved)
            found[i] = there is None or np.sum(np.hstack(_changes(here, there)) ** 2) > 1e-3
        return found

    def fit(
        self,
        x: Floats,
        free: Mask,
        steps: Floats | None = None,
        tolerance: float = TOLERANCE,
        iterations: int = ITERATIONS,
    ) -> Estimate:
        """From `x`, moving the variables that are `free`. `steps` are an earlier estimate's.

        With a wider `tolerance`, the slopes' answer is good enough even at a corner.
        """
        found, rough = self._scored(x, free, steps, tolerance, iterations)
        if tolerance > TOLERANCE or not 0 < free.sum() <= MOST_WITHOUT_SLOPES:
            return found
        # A corner of the model makes the filter jump, and slopes then mislead.
        here = self.innovations(x := found.x)
        both = [np.diag(self._slopes(x, here, free, found.steps, w)[0]) for w in (True, False)]
        rough |= bool(np.any((np.max(both, 0) > 2 * np.min(both, 0)) & ~self.is_level[free]))
        while rough:
            x = self._without_slopes(found.x, free)
            found = self._scored(x, free, None, tolerance, iterations, wide=True)[0]
            rough = _gain(here, here := self.innovations(found.x)) > 1
        return found

    def _scored(
        self,
        x: Floats,
        free: Mask,
        steps: Floats | None,
        tolerance: float,
        iterations: int,
        wide: bool = False,
    ) -> tuple[Estimate, bool]:
        """And whether it ended since its steps did not gain what the slopes promised."""
        steps = np.zeros(len(x)) if steps is None else steps.copy()
        errors = np.full(len(x), np.inf)
        if not free.any():
            return Estimate(x, errors, steps, True), False
        here, damping, converged = self.innovations(x), 1e-4, False
        # With many variables an iteration costs more, and a last small gain is spread thinner.
        tolerance *= max(1, free.sum() / 6) ** 3
        for _ in range(iterations):
            information, scores = self._slopes(x, here, free, steps, wide)
            unit = steps[free] = 1 / np.sqrt(np.maximum(np.diag(information), 1e-200))
            curvature, gradient = information * np.outer(unit, unit), scores.sum(axis=1) * unit
            low, high = (side[free] / unit for side in self._box(x, steps))
            gain = 0.0
            while damping < 1e8 and gain <= 0:
                move = _boxed_step(curvature, gradient, damping, low, high)
                promised = -gradient @ move - move @ curvature @ move / 2
                if promised < tolerance / 10:
                    break
                trial = x.copy()
                trial[free] += move * unit
                there = self.attempt(trial)
                gain = _gain(here, there)
                damping *= 0.1 if gain > 0.5 * promised else 1 if gain > 0.1 * promised else 10
                damping = max(damping, 1e-7)
                if there is not None and gain > 0:
                    x, here = trial, there
            if converged := gain < tolerance:
                break
        errors[free] = unit * _standard_errors(curvature, scores * unit[:, None])
        return Estimate(x, errors, steps, converged), damping > 1

    def _without_slopes(self, x: Floats, free: Mask) -> Floats:
        variables, here = self.likelihood.variables, self.innovations(x)
        size = np.maximum(np.abs(x), np.abs(self._start)) / 10

        def moved(free_moves: Floats) -> Floats:
            move = np.zeros(len(x))
            move[free] = free_moves
            trial = np.where(self.is_level, x * np.exp(np.clip(move, -30, 30)), x + size * move)
            return np.asarray(np.clip(trial, variables.low, variables.high))

        def cost(move: Floats) -> float:
            return -max(_gain(here, self.attempt(moved(move))), -BROKEN)

        options = {"xtol": 1e-2, "ftol": 1e-2, "maxfev": 150 * int(free.sum())}
        best = minimize(cost, np.zeros(free.sum()), method="Powell", options=options)
        return moved(best.x) if best.fun < 0 else x

    def _slopes(
        self, x: Floats, here: Innovations, free: Mask, steps: Floats, wide: bool
    ) -> tuple[Floats, Floats]:
        """Fisher's information, and the cost's gradient in each of some blocks of samples."""
        means, spreads = np.zeros((2, int(free.sum()), len(here.whitened)))
        size = np.maximum(np.abs(x), np.minimum(steps, 1e4 * np.abs(x)))
        size = np.where(self.is_level, size, np.maximum(size, 0.1 * np.abs(self._start)))
        size = np.where(size > 0, size, 1.0)
        # A parameter that is known to many digits needs a step that is small beside its error.
        step_sizes = np.where(
            steps > 0, np.clip(1e-2 * steps, 1e-9 * size, 1e-4 * size), 1e-6 * size
        )
        if wide:
            # Across a jump, only a wide step gives a slope that means anything.
            step_sizes = np.where(self.is_level, x, size) / 100
        for row, i in enumerate(np.flatnonzero(free)):
            slopes = []
            for step in (step_sizes[i], -step_sizes[i]):
                there = self.attempt(x + step * (np.arange(len(x)) == i))
                slopes += [] if there is None else [np.array(_changes(here, there)) / step]
                if slopes and not wide:
                    break
            if slopes:
                # Of two, the lesser, or none where they disagree.
                slopes += [0 * slopes[0]] * (len(slopes) - 1)
                means[row], spreads[row] = np.median(slopes, axis=0)
        z = here.whitened
        weights = 1 / np.maximum(1, (z / GAUSSIAN) ** 2)
        scores = means * (weights * z) + spreads * (1 - weights * z**2)
        starts = np.linspace(0, len(z), min(SCORE_BLOCKS, len(z)), endpoint=False).astype(int)
        information = (means * weights) @ means.T + 2 * (spreads * weights) @ spreads.T
        return information, np.add.reduceat(scores, starts, axis=1)

    @property
    def _start(self) -> Floats:
        return self.likelihood.variables.start

    def _box(self, x: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """How far each variable may move in one iteration. A variance stays above zero."""
        reach = np.maximum(0.5 * np.abs(x), np.minimum(3 * steps, 0.2 * np.abs(self._start)))
        reach = np.where(self._start == 0, np.inf, np.maximum(reach, 0.1 * np.abs(self._start)))
        lowest = np.minimum(x, np.maximum(x / 10, FLOOR * steps))
        down, up = (
            np.where(self.is_level, lowest - x, -reach),
            np.where(self.is_level, 30 * x, reach),
        )
        variables = self.likelihood.variables
        return np.clip(variables.low - x, down, 0), np.clip(variables.high - x, 0, up)


def cost_of(innovations: Innovations | None) -> float:
    """The negative log-likelihood, but for a constant."""
    if innovations is None:
        return np.inf
    squares = innovations.whitened**2
    far = squares > GAUSSIAN**2
    squares[far] = GAUSSIAN**2 * (1 + np.log(squares[far] / GAUSSIAN**2))
    return float(squares.sum() / 2 + innovations.log_deviation.sum())


def _gain(here: Innovations, there: Innovations | None) -> float:
    """At the samples that both test. A longer dead time starts later, which must not pay."""
    if there is None:
        return -np.inf
    both = here.tested & there.tested
    before, after = (
        cost_of(Innovations._make(part[both] for part in one)) for one in (here, there)
    )
    return before - after


def spread_of(whitened: Floats) -> float:
    """A deviation that outliers do not move, and that a coarse sensor's many zeros do not void."""
    return float(np.quantile(np.abs(whitened), 0.9) / 1.645) if whitened.size else 1.0


def _changes(here: Innovations, there: Innovations) -> tuple[Floats, Floats]:
    """Of each innovation, in its first deviation; and of the logarithm of that deviation."""
    spread = there.log_deviation - here.log_deviation
    mean = there.whitened * np.exp(np.minimum(spread, 200)) - here.whitened
    sound = (np.abs(mean) < 1e20) & here.tested & there.tested
    return np.where(sound, mean, 0.0), np.where(sound, spread, 0.0)


def _boxed_step(
    curvature: Floats, gradient: Floats, damping: float, low: Floats, high: Floats
) -> Floats:
    root = np.linalg.cholesky(curvature + damping * np.eye(len(gradient)))
    bounds = (low, np.maximum(high, low + 1e-300))
    return lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, method="bvls").x


def _standard_errors(curvature: Floats, scores: Floats) -> Floats:
    """Fisher's, or the sandwich estimate where a misfit of the model makes that larger."""
    values, vectors = np.linalg.eigh(curvature)
    sound = values > SINGULAR
    inverse = vectors[:, sound] / values[sound] @ vectors[:, sound].T
    sandwich = np.sum((inverse @ (scores - scores.mean(axis=1, keepdims=True))) ** 2, axis=1)
    errors = np.sqrt(np.maximum(np.diag(inverse), sandwich))
    return np.where(np.sum(vectors[:, ~sound] ** 2, axis=1) > 1e-3, np.inf, errors)
