"""The measurement update, by weighted Gram-Schmidt on rows of square-root factors.

The covariance stays semidefinite by construction, a missing output is a skipped pivot, and a
noise may enter the state and an output at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.design.kalman.unknown_inputs import RANK_TOLERANCE
from fdigen.model.tolerances import named_constant
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space


@dataclass(frozen=True)
class Rows:
    """Outputs and hidden quantities, as combinations of variables with the variances `weights`."""

    outputs: Any
    hidden: Any
    weights: Matrix


@dataclass(frozen=True)
class Update:
    """All three matrices act on the raw residual. `tested` has a condition for each output.

    `before` has the rows of the projected residual.
    """

    projection: Matrix
    whitening: Matrix
    gain: Any
    remainder: Any
    weights: Matrix
    tested: Sequence[Scalar]
    before: Rows


def condition(space: Space, rows: Rows, usable: Sequence[Scalar], names: Sequence[str]) -> Update:
    floors = [ops.select(flag, ops.NEGLIGIBLE, math.inf) for flag in usable]
    own = None if space.looped else _own_noises(rows)
    if own is None:
        unmix, gain, variances, remainder = _eliminate(space, rows, floors)
        inverses, weights = matrix.each(ops.reciprocal, variances, floors), rows.weights
    else:
        shares, inverses, remainder, weights = _bierman(rows, own, usable, names)
        unmix, gain = _gains(space, shares, len(names))
    scales = matrix.label(matrix.each(lambda v: ops.call("sqrt", v), inverses), "scale", names)
    whitening = matrix.array(unmix * scales[:, None])
    return Update(np.eye(len(names)), whitening, gain, remainder, weights, usable, rows)


def condition_blindly(
    space: Space,
    rows: Rows,
    diffuse: Rows,
    reach: Matrix,
    usable: Sequence[Scalar],
    names: Sequence[str],
) -> tuple[Update, Any]:
    """First spends outputs on the variables of infinite variance, then tests the others.

    `reach` bounds each output's diffuse variance, had nothing cancelled. Also returns what is left
    of the diffuse rows.
    """
    before = space.variances(diffuse.hidden, diffuse.weights)
    reason = "What is left of a diffuse variance is rounding if it is under this share of it."
    rounding = named_constant(space.program, "_DIFFUSE_TOLERANCE", RANK_TOLERANCE**2, reason)
    floors = [
        ops.select(flag, size * rounding + ops.NEGLIGIBLE, math.inf)
        for flag, size in zip(usable, reach, strict=True)
    ]
    projection, spent, variances, left = _eliminate(space, diffuse, floors)
    spare = [
        ops.named(ops.all_of([flag, ops.at_most(variance, floor)]), f"spare_{name}")
        for flag, variance, floor, name in zip(usable, variances, floors, names, strict=True)
    ]
    after = space.variances(left, diffuse.weights)
    real = [
        ops.select(ops.less(a * rounding, b), 1.0, 0.0) for a, b in zip(before, after, strict=True)
    ]
    mask = np.where(np.eye(len(real), dtype=bool), matrix.array(real), 0.0)
    left = space.hold(mask) @ left

    outputs = space.hold(projection) @ rows.outputs
    update = condition(
        space, Rows(outputs, rows.hidden - spent @ rows.outputs, rows.weights), spare, names
    )
    whitening = matrix.array(update.whitening @ projection)
    return Update(
        projection,
        whitening,
        update.gain @ projection + spent,
        update.remainder,
        update.weights,
        spare,
        update.before,
    ), left


def _eliminate(space: Space, rows: Rows, floors: list[Scalar]) -> tuple[Matrix, Any, Matrix, Any]:
    count = len(floors)
    stacked = [[rows.outputs], [rows.hidden]]
    shares, variances, remainder = space.orthogonalize(stacked, rows.weights, count, floors)
    return *_gains(space, shares, count), variances, remainder


def _gains(space: Space, shares: Any, count: int) -> tuple[Matrix, Any]:
    """From the raw residual: to each output's own news, and to the hidden quantities."""
    unmix = matrix.forward_substitute(space.entries(shares[:count]), np.eye(count))
    return unmix, shares[count:] @ unmix


def _own_noises(rows: Rows) -> list[float] | None:
    """The variances, if each of the last columns is a constant noise in one output alone."""
    count = len(rows.outputs)
    last = np.vstack([rows.outputs, rows.hidden])[:, -count:]
    if not np.array_equal(matrix.pattern(last), np.eye(len(last), count)):
        return None
    variances = np.diag(last) ** 2 * rows.weights[-count:] if matrix.is_constant(last) else None
    if variances is None or not matrix.is_constant(variances) or min(variances) <= ops.NEGLIGIBLE:
        return None
    return [float(variance) for variance in variances]


def _bierman(
    rows: Rows, noises: list[float], usable: Sequence[Scalar], names: Sequence[str]
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Bierman's update (1977): as accurate, and it keeps a triangular factor triangular.

    Returns the shares as Gram-Schmidt does, the outputs' inverse variances, and the new factor
    with its weights.
    """
    count = len(noises)
    factor = np.vstack([rows.outputs, rows.hidden])[:, :-count].astype(object)
    weights = rows.weights[:-count].astype(object)
    shares, inverses = np.eye(len(factor), count).astype(object), []
    for i, noise in enumerate(noises):
        if program := ops.program_of([usable[i]]):
            program.comment(f"Bierman's update by {names[i]}, one column of the factor at a time")
        variance: Scalar = noise
        inverse, below = ops.divide(1.0, noise), factor[i + 1 :]
        covariances = np.zeros(len(below), dtype=object)
        for j in np.flatnonzero(matrix.pattern(factor[i]))[::-1]:
            slope = ops.named(ops.select(usable[i], factor[i, j], 0.0), "slope")
            weighted, column = ops.named(slope * weights[j], "weighted"), below[:, j].copy()
            below[:, j] = column - covariances * (slope * inverse)
            covariances = covariances + column * weighted
            before, variance = variance, variance + slope * weighted
            inverse = ops.named(ops.divide(1.0, variance), "inverse")
            weights[j] = weights[j] * (before * inverse)
        shares[i + 1 :, i] = covariances * inverse
        inverses.append(ops.select(usable[i], inverse, 0.0))
    return matrix.array(shares), matrix.array(inverses), factor[count:], weights
