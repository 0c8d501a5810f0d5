"""What wrapping, clipping, ranges and wide priors ask of the filter, on floats or traced."""

import math
from collections.abc import Sequence

import numpy as np

from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import Plant
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Floats, Matrix
from fdigen.scalar.program import Scalar
from fdigen.spec.types import Spec

# A prediction is well inside a sensor's range if it is this many deviations from the limit.
WELL_INSIDE = 4.0
# An estimate stops this share short of its bound, where a logarithm or a quotient would fail.
MARGIN, LEAST_MARGIN = 1e-12, 1e-30
# The search for a point of linearization: it runs while a bound is within so many deviations,
# goes at most this share of the way to a bound, and ends at a step under this share of the way.
REACH, LONGEST_STEP, SHORTEST_STEP, SEARCHES = 10.0, 0.9, 0.01, 30
# An innovation comes from a wide prior if noise makes up less than this share of its variance,
# and it contradicts that prior if it is this many deviations off.
NOISE_SHARE, CONTRADICTION = 1e-4, 3.0


def wrapped(spec: Spec, residual: Matrix) -> Matrix:
    """The short way round, for outputs with a period."""
    periods = [spec.reading(name).period for name in spec.outputs]
    if not any(periods):
        return residual
    return matrix.array(
        [
            value - ops.call("rint", value * (1 / period)) * period if period else value
            for value, period in zip(residual, periods, strict=True)
        ]
    )


def clips(spec: Spec) -> bool:
    return any(spec.reading(name).range for name in spec.outputs)


def is_evidence(
    spec: Spec, outputs: Matrix, residual: Matrix, variances: Matrix, noises: Matrix
) -> list[Scalar]:
    """By output: whether its reading may be used, given the residual's and the noise's variance.

    A reading at a limit counts only against a prediction well inside. Near the limit that leaves
    out the noise's one tail, so its mirror image is left out too, or the rest would be a bias.
    """
    found = []
    for name, y, r, variance, noise in zip(
        spec.outputs, outputs, residual, variances, noises, strict=True
    ):
        sides = []
        for side, limit in zip((-1.0, 1.0), spec.reading(name).range or (), strict=False):
            if math.isinf(limit):
                continue
            beyond = (y - limit) * side
            room, size = r * side - beyond, ops.call("abs", r)
            inside = ops.less(ops.call("sqrt", variance) * WELL_INSIDE, room)
            kept = ops.less(
                size, ops.select(ops.less(noise * WELL_INSIDE**2, r * r), math.inf, room)
            )
            truths = (ops.select(truth, 1.0, 0.0) for truth in (kept, inside))
            sides.append(ops.differs(ops.select(ops.less(beyond, 0.0), *truths), 0.0))
        found.append(ops.all_of(sides))
    return found


def bounds(plant: Plant) -> dict[int, tuple[float, float]]:
    """By state: the ends of its range, a hair inside."""
    found = {}
    for index, state in enumerate(plant.states):
        if state.range:
            low, high = state.range
            below, above = (
                min(MARGIN * abs(end) + LEAST_MARGIN, 1e-3 * (high - low), 1e290)
                for end in state.range
            )
            found[index] = (low + below, high - above)
    return found


def inside(plant: Plant, x: Matrix | Sequence[Scalar], start: Matrix | None = None) -> Matrix:
    """The state within its ranges. With `start`, it only goes most of the way from there."""
    kept = np.array(x, dtype=object)
    for index, ends in bounds(plant).items():
        for end, limited in zip(ends, (ops.maximum, ops.minimum), strict=True):
            if math.isfinite(end):
                short = 0.0 if start is None else (start[index] - end) * (1 - LONGEST_STEP)
                kept[index] = limited(kept[index], short + end)
    return matrix.array(kept)


def doubts(plant: Plant, start: Matrix, after: Matrix) -> tuple[Floats, Matrix]:
    """Further noises, as columns and their variances, for a step that leaves a state's range.

    Such a step cannot be right, as after an impossible input, so all of it is in doubt.
    """
    ends, kept = bounds(plant), inside(plant, after)
    variances = []
    for index, (low, high) in ends.items():
        step = ops.minimum(ops.call("abs", after[index] - start[index]), min(high - low, 1e30))
        variances.append(ops.select(ops.equal(kept[index], after[index]), 0.0, step * step))
    return np.eye(len(after))[:, list(ends)], matrix.array(variances)


def searched_states(model: DiscreteModel) -> list[int]:
    """States with a range, in which the outputs bend: their tangent may point out of it."""
    symbols = model.plant.state_symbols
    return [index for index in bounds(model.plant) if symbols[index] in model.readout_varies_with]


def is_short(model: DiscreteModel, x: Matrix, squares: Matrix, share: float) -> Scalar:
    """Whether, in each searched state, a squared length is under a share of the way to a bound."""
    ends = bounds(model.plant)
    return ops.all_of(
        ops.at_most(squares[index], way * way)
        for index in searched_states(model)
        for end in ends[index]
        if math.isfinite(end)
        for way in [(x[index] - end) * share]
    )


def locating(
    whitening: Matrix, residual: Matrix, usual: Floats, unlocated: Scalar
) -> tuple[list[Scalar], Scalar]:
    """Which innovations only show a wide prior to be too narrow, and are therefore no evidence.

    Each innovation that a wide prior dominates locates one state, so `unlocated` counts them down.
    `usual` are the outputs' variances from noise alone.
    """
    spent = []
    for row in whitening:
        share, whitened = matrix.dot(row * row, usual), matrix.dot(row, residual)
        wide = ops.all_of(
            [ops.less(0.0, unlocated), ops.less(0.0, share), ops.less(share, NOISE_SHARE)]
        )
        spent.append(ops.all_of([wide, ops.less(CONTRADICTION**2, whitened * whitened)]))
        unlocated = unlocated - ops.select(wide, 1.0, 0.0)
    return spent, unlocated
