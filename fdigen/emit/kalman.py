"""Emits the Kalman filter in square-root form: the covariance is kept as L D Lᵀ.

Weighted Gram-Schmidt does both updates, so the covariance is semidefinite by construction, a
missing output is a skipped pivot, and a noise may enter the state and an output at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.design.kalman import SignatureSystem, follows_trajectory
from fdigen.design.statistical import prior_variances
from fdigen.design.steady import Steady
from fdigen.emit.layout import Handoff
from fdigen.emit.module import Module
from fdigen.model.discrete import DiscreteModel, Linearization
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import LoopedSpace, Space

# Above this many states and outputs, loops compile much sooner and run about as fast.
LARGEST_UNROLLED = 13
# A prediction this many deviations off has lost the measurement to rounding: start again.
LOST = 1e13


@dataclass(frozen=True)
class Update:
    """What the outputs told about the state and about the noises that they share with it."""

    whitening: Matrix
    whitened: Matrix
    # Rows: the states, then the `shared` noises. The gain acts on the whitened innovation.
    gain: Any
    shift: Matrix
    remainder: Any
    weights: Matrix
    shared: slice


class KalmanEmitter:
    """Defines `_start_filter(s)` and `_filter(s)`, which returns whether its numbers are sound."""

    def __init__(self, module: Module, model: DiscreteModel, steady: Steady | None) -> None:
        self.module, self.model, self.steady = module, model, steady
        self.names, self.outputs = model.plant.state_names, model.plant.spec.outputs
        size, count, add = len(self.names), len(self.outputs), module.layout.add
        self.looped = size + count > LARGEST_UNROLLED
        self.prediction = add(
            "prediction", size, "saved", "the state, before this sample's outputs"
        )
        self.lower = add("covariance_l", (size, size), "saved", "its covariance is L D L^T")
        self.diagonal = add("covariance_d", size, "saved", "")
        self.nominal = None
        if follows_trajectory(model):
            self.nominal = add("nominal", size, "saved", "the state that the inputs alone lead to")
        self.residual = add("residual", count, "detail", "measured minus predicted outputs")
        self.whitened = add("whitened", count, "detail", "the residual, white and of unit variance")
        self.state = add("state", size, "detail", "the estimate, after this sample's outputs")

    def emit(self, dense: bool = False) -> SignatureSystem:
        """Adds the filter, and returns handoffs of the system that carries the signatures."""
        self.module.section("Kalman filter")
        self.module.function(self._start())
        program = Program("_filter", "Corrects the state with this sample, and predicts the next.")
        space = self.module.space(program, self.looped)
        values, x = (
            self.module.signals.values(program),
            self.prediction.load(program, "x", self.names),
        )
        usable = self.module.signals.usable.load(program, "usable", self.outputs)
        around = self.nominal.load(program, "nominal", self.names) if self.nominal else x

        program.comment("The outputs that the model predicts, and their Jacobians")
        reading = self.model.measure(around, values, space)
        predicted = (
            reading.value + space.times(reading.states, x - around)
            if self.nominal
            else reading.value
        )
        residual = matrix.label(
            self.module.signals.outputs(values) - predicted, "residual", self.outputs
        )
        variances = self.model.variances(values)
        update = self._correct(space, reading, residual, usable, variances)
        estimate = matrix.label(x + update.shift[: len(x)], "estimate", self.names)
        shown = matrix.each(
            lambda ok, r: ops.select(ops.differs(ok, 0.0), r, np.nan), usable, residual
        )
        self._report(program, shown, update.whitened, estimate)

        program.comment("One period of the model, and its Jacobians")
        step = self.model.advance(around if self.nominal else estimate, values, space)
        if not space.looped:
            matrix.label(step.states, "F", self.names, self.names)
        after = step.value + space.times(step.noises[:, update.shared], update.shift[len(x) :])
        if self.nominal:
            self.nominal.store(program, step.value)
            after = after + space.times(step.states, estimate - around)
        self.prediction.store(program, matrix.label(after, "next", self.names))
        carried = space.block([[step.states, step.noises[:, update.shared]]])
        diagonal = self._propagate(space, update, carried, step, variances)

        program.comment("How faults reach the whitened residual: the paper's (45) and (46)")
        gain = carried @ update.gain
        readout = space.hold(update.whitening) @ reading.states
        direct = space.hold(update.whitening) @ self.tested(reading.faults)
        forcing = self.tested(step.faults) - gain @ direct
        system = (step.states - gain @ readout, forcing, readout, direct)
        handoffs = SignatureSystem(*(Handoff(self.module.layout, space, m, dense) for m in system))

        floors = matrix.array([matrix.dot(row * row, variances) for row in reading.noises])
        program.returns(self._is_sound([*after, *diagonal], residual * usable, floors))
        self.module.function(program)
        return handoffs

    def tested(self, incidence: Any) -> Any:
        """The columns of the faults that the signatures are for."""
        return incidence

    def emit_settled(self) -> None:
        """`_filter_settled(s)`: the filter once its gain is constant and nothing is missing."""
        assert self.steady is not None
        correction, step = self.steady.correction, self.steady.step
        program = Program("_filter_settled", "The same, once the gain has settled to a constant.")
        space = self.module.space(program, self.looped)
        values, x = (
            self.module.signals.values(program),
            self.prediction.load(program, "x", self.names),
        )
        residual = self.module.signals.outputs(values) - self.model.measure(x, values, space).value
        matrix.label(residual, "residual", self.outputs)
        whitened = matrix.label(space.times(correction.whitening, residual), "e", self.outputs)
        estimate = x + space.times(correction.state_gain @ correction.whitening, residual)
        self._report(program, residual, whitened, estimate)
        gain = correction.predictor_gain(step) @ correction.whitening
        after = self.model.next_state(x, values, space) + space.times(gain, residual)
        self.prediction.store(program, matrix.label(after, "next", self.names))
        program.returns(self._is_sound(list(after), residual, np.zeros(len(residual))))
        self.module.function(program)

    def _start(self) -> Program:
        program = Program("_start_filter", "Sets the state and its covariance to the prior.")
        at = self.model.evaluator((), self.module.signals.values(program))
        initial = [at(state.initial) for state in self.model.plant.states]
        for field in filter(None, (self.prediction, self.nominal)):
            field.store(program, initial)
        self.diagonal.store(program, [at(variance) for variance in prior_variances(self.model)])
        with program.loop("i", self.lower.size) as i:
            program.store(program.index(self.lower.offset, i), 0.0)
        for row in range(len(initial)):
            program.store(self.lower.at(row, row), 1.0)
        return program

    def _factor(self, space: Space) -> Any:
        size = len(self.names)
        if isinstance(space, LoopedSpace):
            return space.at(self.lower.offset, (size, size))
        assert space.program is not None
        stored = self.lower.load(space.program, "L", self.names, self.names)
        return np.where(np.tri(size, k=-1, dtype=bool), stored, np.eye(size))

    def _correct(
        self,
        space: Space,
        reading: Linearization,
        residual: Matrix,
        usable: Matrix,
        variances: Matrix,
    ) -> Update:
        program = space.program
        assert program is not None
        size, count = len(self.names), len(self.outputs)
        seen = np.flatnonzero(matrix.pattern(reading.noises).any(axis=0))
        early = int(seen[-1]) + 1 if len(seen) else 0
        shared = self._shared_noises(early)

        program.comment("Condition the state on each output in turn")
        lower = self._factor(space)
        weights = matrix.array([*self.diagonal.load(program, "D", self.names), *variances[:early]])
        noise_rows = np.eye(early)[shared]
        rows = space.block([
            [reading.states @ lower, reading.noises[:, :early]],
            [lower, np.zeros((size, early))],
            [np.zeros((len(noise_rows), size)), noise_rows],
        ])  # fmt: skip
        shares, spreads, remainder = space.orthogonalize(rows, weights, count, list(usable))
        matrix.label(spreads, "variance", self.outputs)
        scales = matrix.each(
            lambda ok, v: ops.call(
                "sqrt", ops.select(ops.differs(ok, 0.0), ops.reciprocal(v), 0.0)
            ),
            usable,
            spreads,
        )
        matrix.label(scales, "scale", self.outputs)
        unmix = matrix.forward_substitute(space.entries(shares[:count]), np.eye(count))
        innovations = matrix.array(unmix @ residual)
        return Update(
            whitening=matrix.array(unmix * scales[:, None]),
            whitened=matrix.label(innovations * scales, "e", self.outputs),
            gain=shares[count:] @ _diagonal(spreads * scales),
            shift=space.times(shares[count:], innovations),
            remainder=remainder,
            weights=weights,
            shared=shared,
        )

    def _shared_noises(self, early: int) -> slice:
        """Of the first noises, which cover those in the outputs, the ones in the state too."""
        plant = self.model.plant
        moving = set().union(*(e.free_symbols for e in (*plant.flows, *plant.updates)))
        noises = plant.drivers[len(plant.spec.faults) :][:early]
        return slice(next((i for i, noise in enumerate(noises) if noise in moving), early), early)

    def _propagate(
        self, space: Space, update: Update, carried: Any, step: Linearization, variances: Matrix
    ) -> Matrix:
        program, early, size = space.program, update.shared.stop, len(self.names)
        assert program is not None
        program.comment("The next covariance")
        rows = space.block([[carried @ update.remainder, step.noises[:, early:]]])
        weights = matrix.array([*update.weights, *variances[early:]])
        lower, diagonal, _ = space.orthogonalize(rows, weights, size)
        self.diagonal.store(program, matrix.label(diagonal, "next_D", self.names))
        if space.looped:
            self._factor(space).assign(lower)
        else:
            matrix.label(lower, "next_L", self.names, self.names)
            for i, j in zip(*np.tril_indices(size, -1), strict=True):
                program.store(self.lower.at(int(i), int(j)), lower[i, j])
        return diagonal

    def _report(
        self, program: Program, residual: Matrix, whitened: Matrix, estimate: Matrix
    ) -> None:
        self.residual.store(program, residual)
        self.whitened.store(program, whitened)
        self.state.store(program, estimate)

    def _is_sound(self, carried: list[Scalar], residual: Matrix, floors: Matrix) -> Scalar:
        if self.steady is not None and np.all(np.diag(self.steady.correction.whitening) > 0):
            floors = np.diag(self.steady.correction.whitening) ** -2.0
        near = (
            ops.at_most(ops.call("abs", value), LOST * float(floor) ** 0.5)
            for value, floor in zip(residual, floors, strict=True)
            if isinstance(floor, float) and floor > 0
        )
        sound = ops.all_of([ops.is_finite(sum(carried, 0.0)), *near])
        return True if isinstance(sound, float) else sound


def _diagonal(entries: Matrix) -> Matrix:
    return matrix.array(np.where(np.eye(len(entries), dtype=bool), entries, 0.0))
