"""Newton's method with damping, as floats or as one bounded loop of a program."""

import math
from collections.abc import Callable, Sequence
from operator import add, mul

import numpy as np

from fdigen.model.tolerances import named_constant
from fdigen.scalar import matrix, ops
from fdigen.scalar.program import Program, Scalar

ITERATIONS = 100
# Errors relative to a value, or to this share of its scale where the value is near zero.
FLOOR = 1e-6
_TOLERANCES = (
    ("_ROOT_ERROR", 1e-13, "A root is found once its error is likely to be under this share."),
    ("_TINY_STEP", 1e-10, "It is also found after a step under this share."),
    (
        "_STALLED_STEP",
        1e-7,
        "A step this small that does not help has met the equations' rounding.",
    ),
)

Vector = Sequence[Scalar]
# A point -> the residuals there, and their Jacobian's entries, row by row.
Equations = Callable[[Vector], tuple[Vector, Vector]]


def newton(
    equations: Equations, start: Vector, scales: Sequence[float], program: Program | None
) -> list[Scalar]:
    """A root, or NaN if none is found. Each turn tries one point, `best + step`."""
    count = len(start)
    error, tiny_step, stalled_step = (named_constant(program, *row) for row in _TOLERANCES)

    def attempt(_: Scalar, carried: list[Scalar]) -> tuple[list[Scalar], Scalar]:
        best, step, best_residual = (carried[i * count :][:count] for i in range(3))
        # The squared relative size of the full step from `best`; negative until there is one.
        last = carried[-2]
        trial = list(map(add, best, step))
        residual, jacobian = equations(trial)
        # Residuals are compared as the steps that would remove them, so units do not matter.
        ahead, behind = _steps(jacobian, residual, best_residual)
        weights = list(map(_weight, trial, scales))
        size, before = (sum(x * x for x in map(mul, v, weights)) for v in (ahead, behind))

        searching = ops.less(last, 0.0)
        exact = ops.all_of(ops.equal(value, 0.0) for value in residual)
        accepted = _either(exact, ops.less(size, ops.select(searching, math.inf, before)))
        # Errors square, so this step leaves about size * (size / last)^2.
        near = ops.minimum(last, 1.0)
        close = _either(
            ops.at_most(size * size * size, near * near * (error * error)),
            ops.less(size, tiny_step * tiny_step),
        )
        stalled = ops.all_of([ops.at_most(0.0, last), ops.less(last, stalled_step * stalled_step)])
        converged = _either(exact, ops.all_of([ops.at_most(size, last), close]))
        done = ops.select(accepted, _flag(converged), _flag(stalled))

        onward = _chosen(exact, [0.0] * count, ahead)
        # Where the slopes are singular at the start, look ever further to both sides of it.
        wider = [step[i] * -2.0 + scales[i] * (10 + i) / 100 for i in range(count)]
        damping = _damping(best, step, scales)
        retreat = _chosen(searching, wider, [change * damping for change in step])
        after = _chosen(
            accepted, [*trial, *onward, *residual, size], [*best, *retreat, *best_residual, last]
        )
        return [*after, done], ops.differs(done, 0.0)

    with np.errstate(all="ignore"):
        first = [*start, *[0.0] * (2 * count), -1.0, 0.0]
        *found, done = ops.repeat(ITERATIONS, attempt, first, program, "iteration")
    solved = ops.differs(done, 0.0)
    return [ops.select(solved, found[i] + found[count + i], math.nan) for i in range(count)]


def _steps(jacobian: Vector, *residuals: Vector) -> list[Vector]:
    """For each residual, the step that would remove it."""
    if len(jacobian) == 1:
        inverse = ops.divide(1.0, jacobian[0])
        return [[-residual[0] * inverse] for residual in residuals]
    square = matrix.array(jacobian).reshape(len(residuals[0]), -1)
    return list(matrix.solve(square, -matrix.array(residuals).T).T.tolist())


def _chosen(condition: Scalar, then: Vector, otherwise: Vector) -> list[Scalar]:
    return [ops.select(condition, a, b) for a, b in zip(then, otherwise, strict=True)]


def _weight(value: Scalar, scale: float) -> Scalar:
    return ops.divide(1.0, ops.call("abs", value) + FLOOR * scale)


def _damping(best: Vector, step: Vector, scales: Sequence[float]) -> Scalar:
    """A half, or less if that would still move a value by more than its own size."""
    factor: Scalar = 0.5
    for value, change, scale in zip(best, step, scales, strict=True):
        reach = ops.divide(ops.call("abs", value) + scale, ops.call("abs", change))
        factor = ops.minimum(factor, reach)
    return factor


def _flag(condition: Scalar) -> Scalar:
    return ops.select(condition, 1.0, 0.0)


def _either(a: Scalar, b: Scalar) -> Scalar:
    return ops.differs(ops.select(a, 1.0, _flag(b)), 0.0)
