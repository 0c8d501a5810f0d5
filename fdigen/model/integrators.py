"""Runge-Kutta steps that carry their own exact Jacobian along, stage by stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.model.tolerances import named_constant
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space

NEWTON_ITERATIONS = 30
NEWTON_TOLERANCE = 1e-10

# (state, share of the period) -> (derivative, a function that gives its Jacobian).
# The Jacobian's first columns are the state's; the others are quantities held over the period.
Flow = Callable[[Matrix, Scalar], tuple[Matrix, Callable[[], Matrix]]]


@dataclass(frozen=True)
class Scheme:
    """A Butcher tableau whose stages are explicit or diagonally implicit."""

    order: int
    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]

    def growth(self, z: complex) -> float:
        """The factor by which one step scales a mode, for z = eigenvalue x step."""
        slopes: list[complex] = []
        for *earlier, own in self.stages:
            start = 1 + sum(a * k for a, k in zip(earlier, slopes, strict=True))
            slopes.append(z * start / (1 - own * z))
        return abs(1 + sum(b * k for b, k in zip(self.weights, slopes, strict=True)))


_GAMMA = 1 - math.sqrt(0.5)
SCHEMES = {
    "euler": Scheme(1, ((0,),), (1,)),
    "rk4": Scheme(4, ((0,), (0.5, 0), (0, 0.5, 0), (0, 0, 1, 0)), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    "tustin": Scheme(2, ((0,), (0.5, 0.5)), (0.5, 0.5)),
    # L-stable (Alexander 1977): fast modes die out, where Tustin would let them ring.
    "sdirk": Scheme(2, ((_GAMMA,), (1 - _GAMMA, _GAMMA)), (1 - _GAMMA, _GAMMA)),
}


@dataclass(frozen=True)
class Integrator:
    """`linear` says that the flow is affine in the state, so that one Newton step is exact."""

    scheme: Scheme
    substeps: int
    period: float
    linear: bool

    def advance(self, flow: Flow, x: Matrix, columns: int, space: Space) -> tuple[Matrix, Any]:
        """The state one period on, and its Jacobian of `columns` columns (None for 0)."""
        size = len(x)
        origin = np.zeros(size)
        if getattr(space.physics, "by_increments", False):
            # Only the change is integrated, so that a small one keeps its digits.
            origin, x = x, origin
        start = np.eye(size, columns)
        stored = space.workspace([[start]]) if columns and space.looped else None

        def substep(turn: Scalar, carried: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            slopes: Any = stored
            if columns and stored is None:
                slopes = matrix.array(carried[size:]).reshape(size, columns)
            after, slopes = self._step(
                flow, origin, matrix.array(carried[:size]), slopes, turn, space
            )
            if stored is not None:
                stored.assign(slopes)
            return [*after, *(slopes.flat if columns and stored is None else ())], 0.0

        carried = [*x, *(start.flat if stored is None else ())]
        carried = ops.repeat(self.substeps, substep, carried, space.program, "substep")
        after = origin + matrix.array(carried[:size])
        if columns and stored is None:
            return after, matrix.array(carried[size:]).reshape(size, columns)
        return after, stored

    def _step(
        self, flow: Flow, origin: Matrix, x: Matrix, slopes: Any, turn: Scalar, space: Space
    ) -> tuple[Matrix, Any]:
        step, size = self.period / self.substeps, len(x)
        rates: list[Matrix] = []
        rate_slopes: list[Any] = []

        def ahead(start: Any, weights: Any, terms: list[Any]) -> Any:
            for weight, term in zip(weights, terms, strict=True):
                start = start + term * (weight * step) if weight else start
            return start

        def explain(job: str) -> None:
            if space.program:
                space.program.comment(job + ", and its derivatives" * (slopes is not None))

        for *earlier, own in self.scheme.stages:
            explain(f"The rates at the integrator's stage {len(earlier) + 1}")
            phase = (turn + sum(earlier) + own) * (1 / self.substeps)
            base = ahead(x, earlier, rates)
            if own:
                stage = self._newton(flow, origin, base, x, phase, own * step, space)
                rate = (stage - base) * (1 / (own * step))
                jacobian = flow(origin + stage, phase)[1]
            else:
                rate, jacobian = flow(origin + base, phase)
            rates.append(rate)
            if slopes is not None:
                local = jacobian()
                held = np.hstack([np.zeros((size, size)), local[:, size:]])
                slope = local[:, :size] @ ahead(slopes, earlier, rate_slopes) + held
                if own:
                    slope = space.solve(np.eye(size) - local[:, :size] * (own * step), slope)
                rate_slopes.append(slope)
        explain("The step, as a weighted sum of the stages")
        after = ahead(x, self.scheme.weights, rates)
        return after, None if slopes is None else ahead(slopes, self.scheme.weights, rate_slopes)

    def _newton(
        self,
        flow: Flow,
        origin: Matrix,
        base: Matrix,
        guess: Matrix,
        phase: Scalar,
        gain: float,
        space: Space,
    ) -> Matrix:
        """Solves stage = base + gain * flow(origin + stage)."""

        def improve(_: Scalar, carried: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            stage = matrix.array(carried)
            rate, jacobian = flow(origin + stage, phase)
            left = np.eye(len(stage)) - jacobian()[:, : len(stage)] * gain
            change = space.solve(left, base + rate * gain - stage)
            converged = ops.all_of(
                ops.at_most(_size(delta), (_size(now) + _size(before)) * tolerance)
                for delta, now, before in zip(change, origin + stage, origin + base, strict=True)
            )
            return list(stage + change), converged

        reason = "Newton's method ends at a step under this share of the state."
        tolerance = named_constant(space.program, "_NEWTON_TOLERANCE", NEWTON_TOLERANCE, reason)
        count = 1 if self.linear else NEWTON_ITERATIONS
        return matrix.array(ops.repeat(count, improve, list(guess), space.program, "iteration"))


def _size(value: Scalar) -> Scalar:
    return ops.call("abs", value)
