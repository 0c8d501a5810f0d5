"""Embeds a scheduled state matrix in a polytope, whose vertices carry an observer's gains."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from fdigen.model import linear
from fdigen.model.discrete import DiscreteModel
from fdigen.model.linear import Matrices, Values
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Floats, Matrix
from fdigen.spec import evaluate

MOST_AXES = 4
# An axis along which the scaled matrix moves less than this needs no vertices of its own.
NEGLIGIBLE_AXIS = 1e-4
# The box reaches this share past the samples, for extremes that lie between them.
MARGIN = 0.005
MOST_POINTS = 12


@dataclass(frozen=True)
class Blend:
    """The spec's own `declared` weights, or else those of a box around the state matrix.

    `axes[j] . A + offsets[j]` runs from 0 to 1 between two opposite faces of the box.
    """

    declared: tuple[sp.Expr, ...]
    axes: Floats
    offsets: Floats

    def weights(self, model: DiscreteModel, values: evaluate.Values, dynamics: Matrix) -> Matrix:
        if self.declared:
            at = model.evaluator((), values)
            return matrix.array([at(weight) for weight in self.declared])
        sides = []
        for axis, offset in zip(self.axes, self.offsets, strict=True):
            share = matrix.dot(dynamics[axis != 0], axis[axis != 0]) + float(offset)
            share = ops.minimum(ops.maximum(share, 0.0), 1.0)
            sides.append((1.0 - share, share))
        return matrix.array([math.prod(corner, start=1.0) for corner in itertools.product(*sides)])


@dataclass(frozen=True)
class Polytope:
    """`A` and `B` are by vertex. `weights` and `levels` are by sample of the schedule.

    `levels` are the noises' and disturbances' bounds or deviations. `points` index the few
    samples at which designs are compared: the middle, and the extremes.
    """

    model: DiscreteModel
    blend: Blend
    A: Floats
    B: Floats
    sampled: Matrices
    stirred: Matrices
    weights: Floats
    levels: Floats
    points: list[int]
    state_scale: Floats
    output_scale: Floats

    @property
    def C(self) -> Floats:
        return self.sampled.C[0]


def embed(model: DiscreteModel, sizes: list[sp.Expr]) -> Polytope:
    """`sizes` are the expressions of `Polytope.levels`."""
    points, x = linear.schedule_points(model), linear.working_state(model)
    sampled = linear.matrices_at(model, np.tile(x, (len(points), 1)), points)
    linear.require_linear(model, x, points)
    linear.require_scheduled(model, sampled, points[0])
    levels = np.abs(matrix.array([list(map(model.evaluator((), v), sizes)) for v in points]))
    state_scale, output_scale = _scales(sampled, levels[0], len(model.plant.noises))
    units = state_scale / state_scale[:, None]

    def weighed(blend: Blend) -> Floats:
        return np.array([blend.weights(model, *at) for at in zip(points, sampled.A, strict=True)])

    declared = tuple(vertex.weight for vertex in getattr(model.plant.spec.model, "vertices", ()))
    blend, exact = Blend(declared, np.zeros(0), np.zeros(0)), False
    if declared and _can_evaluate(declared, model, points[0]):
        weights = weighed(blend)
        vertices = _fitted(weights, sampled.A)
        exact = np.abs((np.tensordot(weights, vertices, 1) - sampled.A) * units).max() < 1e-9
    # Declared vertices of a continuous model are not those of its discretization.
    if not exact:
        blend, vertices = _box(sampled.A, units)
        weights = weighed(blend)
    return Polytope(
        model=model,
        blend=blend,
        A=vertices,
        B=_fitted(weights, sampled.B),
        sampled=sampled,
        stirred=linear.stirred(model, x, points),
        weights=weights,
        levels=levels,
        points=_extremes(sampled, weights, levels),
        state_scale=state_scale,
        output_scale=output_scale,
    )


def _can_evaluate(weights: tuple[sp.Expr, ...], model: DiscreteModel, values: Values) -> bool:
    known = values.keys() | model.plant.values.keys()
    return all(weight.free_symbols <= known for weight in weights)


def _fitted(weights: Floats, samples: Floats) -> Floats:
    mean = samples.mean(axis=0)
    return mean + np.tensordot(np.linalg.pinv(weights), samples - mean, 1)


def _box(samples: Floats, units: Floats) -> tuple[Blend, Floats]:
    """A box along the principal axes of the samples, which hugs a curve such as (1/v, 1/v^2)."""
    moves = ((samples - samples[0]) * units).reshape(len(samples), -1)
    moves[:, np.abs(moves).max(axis=0) < 1e-13] = 0.0
    axes = np.linalg.svd(moves - moves.mean(axis=0), full_matrices=False)[2][:MOST_AXES]
    axes = axes[np.ptp(moves @ axes.T, axis=0) > NEGLIGIBLE_AXIS] * moves.any(axis=0)
    for axis in axes:
        axis *= np.sign(axis @ (2 + np.cos(np.arange(len(axis)))))
    along = moves @ axes.T
    low = along.min(axis=0) - MARGIN * np.ptp(along, axis=0)
    width = (1 + 2 * MARGIN) * np.ptp(along, axis=0)
    shaped = axes.reshape(-1, *units.shape)
    corners = [low + width * np.array(c) for c in itertools.product((0, 1), repeat=len(axes))]
    vertices = np.array([samples[0] + np.tensordot(c, shaped, 1) / units for c in corners])
    readers = shaped * units / width[:, None, None]
    return Blend((), readers, -(readers * samples[0]).sum(axis=(1, 2)) - low / width), vertices


def _extremes(sampled: Matrices, weights: Floats, levels: Floats) -> list[int]:
    entries = np.hstack([m.reshape(len(m), -1) for m in (sampled.E, sampled.F, levels)])
    features = np.hstack([weights, np.abs(entries), -np.abs(entries)])
    varying = features[:, np.ptp(features, axis=0) > 1e-9 * np.abs(features).max(axis=0)]
    distinct: dict[bytes, int] = {}
    for index in (0, *varying.argmax(axis=0)):
        distinct.setdefault(varying[index].astype(np.float32).tobytes(), int(index))
    return list(distinct.values())[: max(MOST_POINTS, weights.shape[1] + 1)]


def _scales(sampled: Matrices, levels: Floats, noises: int) -> tuple[Floats, Floats]:
    """Units in which noise is about 1, so that no rank or solver depends on the user's units."""
    A, C, first = sampled.A[0], sampled.C[0], sampled.E.shape[2] - len(levels)
    A = A / max(1.0, np.abs(np.linalg.eigvals(A)).max())
    powers = np.array([np.linalg.matrix_power(A, k) for k in range(len(A))])
    driven = powers @ (sampled.E[0, :, first:] * levels)
    shown = np.hypot(sampled.F[0, :, first:] * levels, np.abs(C @ driven).max(axis=0))
    # A disturbance may be huge and then decoupled, so it has little say beside a noise.
    own, disturbed = (np.linalg.norm(part, axis=1) for part in np.hsplit(shown, [noises]))
    outputs = np.where(own > 0, np.maximum(own, 1e-4 * disturbed), disturbed)
    outputs = np.where(outputs > 0, outputs, 1.0)
    seen = np.abs(C @ powers / outputs[:, None]).max(axis=(0, 1))
    reached = np.sqrt((driven**2).sum(axis=2).max(axis=0))
    states = np.divide(1.0, seen, out=np.zeros_like(seen), where=seen > 0)
    # A state that no output shows is as large as the others, or the noises, make it.
    reached = np.maximum(reached, (np.abs(powers) @ states).max(axis=0))
    return np.where(seen > 0, states, np.where(reached > 0, reached, 1.0)), outputs
