"""Emits the Kalman filter: linear, extended, or blind to unknown inputs (Kitanidis)."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import sympy as sp

from fdigen.design.kalman import ranges
from fdigen.design.kalman.blocks import Packing, linked
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.steady import Steady
from fdigen.design.outliers import worst_outlier
from fdigen.design.statistical.priors import LOST, prior_variances
from fdigen.emit.kalman.correction import Corrected, Corrector, Extras
from fdigen.emit.module import ModelSource
from fdigen.emit.state.handoff import Handoff
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.part import Role
from fdigen.model.discrete import Linearization
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import Space

__all__ = ["Extras", "KalmanEmitter"]


class _Corner:
    """Serves as the handoff of one of the four matrices, where the system is packed."""

    def __init__(self, stored: Handoff, packing: Packing, corner: tuple[slice, slice]) -> None:
        self.stored, self.packing, self.corner = stored, packing, corner
        self.shape = packing.pattern[corner].shape

    def load(self, program: Program) -> Matrix:
        return matrix.array(self.packing.unpacked(self.stored.load(program))[self.corner])


class KalmanEmitter(Corrector):
    """Lays out a `Filter`, and supplies its functions.

    A second filter in one module takes a `suffix`, and reports nothing. `extras` loads symbols of
    the model that are no signals. `priors` are variances for the first states; the rest get 0.
    With `variances`, each sample also fills `residual_variance` and `noise_variance` by output.
    """

    def __init__(
        self,
        module: ModelSource,
        part: Filter,
        steady: Steady | None = None,
        extras: Extras = lambda program: {},
        suffix: str = "",
        priors: Sequence[sp.Expr] | None = None,
        variances: bool = False,
        within: Corrector | None = None,
    ) -> None:
        self.part, blind = part, part.design
        super().__init__(module, blind, extras, suffix, within)
        self.steady, count, add = steady, len(self.outputs), self._field
        self.priors = prior_variances(self.model, blind.plain) if priors is None else priors
        # Where outputs are spent on unknown inputs, a `Spare` reports the others.
        hidden = suffix or "_by_output" * bool(blind.names)
        role: Role = "scratch" if hidden else "detail"
        self.residual = add(f"residual{hidden}", count, role, "measured minus predicted")
        self.whitened = add(f"whitened{hidden}", count, role, "the same, white and of variance 1")
        reported = len(module.model.plant.states)
        self.state = add(
            f"state{suffix}", reported, "scratch" if suffix else "detail", "the estimate"
        )
        self.reports_variances = variances
        if variances:
            self.residual_variance = add(
                f"residual_variance{suffix}", count, "scratch", "each residual's own variance"
            )
            self.noise_variance = add(
                f"noise_variance{suffix}", count, "scratch", "the part of it that is noise"
            )
            module.layout.bind(
                part, residual_variance=self.residual_variance, noise_variance=self.noise_variance
            )
        module.add_bound(
            part,
            prediction=self.prediction,
            covariance_l=self.covariance.lower,
            covariance_d=self.covariance.diagonal,
            residual=self.residual,
            whitened=self.whitened,
        )

    def emit(self, signatures: bool = True) -> None:
        """With `signatures`, `system` then has the handoffs that carry them."""
        if self.within is None:
            self.module.supply(self.part, start=self._start())
        if self.point:
            self._emit_search()
        doc = "Corrects the state with this sample, and predicts the next."
        space = self._begin(f"_filter{self.ending}", doc)
        program, now = space.program, self._correct(space)
        assert program is not None
        update, size = now.update, len(self.names)
        if not space.looped:
            matrix.label(update.gain[:size], "K", self.names, self.outputs)
            matrix.label(update.whitening, "W", self.outputs, self.outputs)
            matrix.label(update.remainder[:size, :size], "U", self.names, self.names)
            matrix.label(update.weights[:size], "corrected_D", self.names)
        shift = space.times(update.gain, now.residual)
        estimate = ranges.inside(self.plant, now.x + shift[:size])
        projected = matrix.array(update.projection @ now.residual)
        self._report_corrected(space, now, projected, estimate)

        program.part("advance", "Takes the estimate one period on, with the step's Jacobians")
        step = self.model.advance(now.around if self.nominal else estimate, now.values, space)
        if not space.looped:
            matrix.label(step.states, "F", self.names, self.names)
            matrix.label(step.faults, "F", self.names, list(self.model.plant.spec.faults))
        drivers = [
            step.noises[:, now.shared],
            *([self.blind.incidence(step)] if self.diffuse else []),
        ]
        after = step.value + space.times(space.block([drivers]), shift[size:])
        if self.nominal:
            self.nominal.store(program, ranges.inside(self.plant, step.value))
            after = after + space.times(step.states, estimate - now.around)
        after = matrix.label(after, "next", self.names)
        self.prediction.store(program, ranges.inside(self.plant, after))

        program.part("spread", "Finds the covariance of the next prediction")
        program.comment("A square root of it: the step's Jacobian times U, beside the noises")
        drivers = [columns for columns in drivers if columns.shape[1]]
        carried = space.block([[step.states, *drivers]]) if drivers else space.hold(step.states)
        early = now.shared.stop
        columns, doubts = ranges.doubts(self.plant, estimate, after)
        rows = [[carried @ update.remainder, step.noises[:, early:], columns]]
        weights = matrix.array([*update.weights, *now.variances[early:], *doubts])
        kept = [*after, *self.covariance.store(self.module, space, rows, weights)]
        if self.diffuse and now.diffuse:
            rows = [[carried @ now.diffuse.hidden]]
            kept += list(self.diffuse.store(self.module, space, rows, now.diffuse.weights))

        if signatures:
            self._hand_on(space, self._system(space, now, step, carried))
        program.part("check", "Whether the numbers are still sound")
        floors = matrix.array([matrix.dot(row * row, now.variances) for row in now.reading.noises])
        program.returns(
            self._is_sound(kept, matrix.each(ops.select, update.tested, projected, 0.0), floors)
        )
        self.module.supply(self.part, advance=program)

    def emit_settled(self) -> None:
        """The filter once its gain is constant and nothing is missing."""
        assert self.steady is not None
        correction, step = self.steady.correction, self.steady.step
        program = Program("_filter_settled", "The same, once the gain has settled to a constant.")
        space = self.module.space(program, self.looped)
        values, x = (
            self.module.signals.values(program),
            self.prediction.load(program, "x", self.names),
        )
        residual = self.module.signals.outputs(values) - self.model.measure(x, values, space).value
        residual = matrix.label(ranges.wrapped(self.plant.spec, residual), "residual", self.outputs)
        # Between blocks, the design's matrices hold only rounding.
        states, outputs = self.blocks.states, self.blocks.outputs
        whitening, own = correction.whitening * linked(outputs, outputs), linked(states, outputs)
        whitened = matrix.label(space.times(whitening, residual), "e", self.outputs)
        estimate = x + space.times(correction.gain[: len(x)] * own, residual)
        self._report(program, residual, whitened, estimate)
        if self.reports_variances:
            root = np.linalg.pinv(correction.whitening, rcond=0)
            self.residual_variance.store(program, np.sum(root**2, axis=1))
            self.noise_variance.store(
                program, self.steady.reading.noises**2 @ self.steady.variances
            )
        gain = correction.predictor_gain(step) @ correction.whitening * own
        after = self.model.next_state(x, values, space) + space.times(gain, residual)
        self.prediction.store(program, matrix.label(after, "next", self.names))
        program.returns(self._is_sound(list(after), residual, np.zeros(len(residual))))
        self.module.supply(self.part, advance_settled=program)

    def emit_outliers(self) -> None:
        """If the spec asks for the gate."""
        if self.model.plant.spec.detector.confirm > 1:
            doc = "The output that fits worst, if it is past the gate, or -1."
            space = self._begin(f"_worst_outlier{self.variant}", doc, "level")
            program, now = space.program, self._correct(space)
            assert program is not None
            level = program.argument("level")
            program.returns(worst_outlier(now.update.whitening, now.residual, level))
            self.module.supply(self.part, worst_outlier=program)

    def emit_adoption(self, source: Corrector) -> None:
        program = Program(f"_adopt{self.suffix}", "Starts from the method's own estimate.")
        for own, other in zip(self.remembered, source.remembered, strict=True):
            if own and other and own.size:
                with ExitStack() as loops:
                    index = [
                        loops.enter_context(program.loop(*a))
                        for a in zip("ij", own.shape, strict=False)
                    ]
                    entry = program.load(program.index(other.offset, *index), "entry")
                    program.store(program.index(own.offset, *index), entry)
        self.module.supply(self.part, adopt=program)

    def _hand_on(self, space: Space, matrices: tuple[Any, ...]) -> None:
        meaning = "[[A, B], [H, Phi]]: from Gamma and the profiles to the next, and the signatures"
        packing, size, handed = self.blocks.system, len(self.names), dict[Node, int]()
        shape = len(packing.pattern), packing.width
        whole = self.module.layout.add(f"system{self.ending}", shape, "scratch", meaning)
        self.module.layout.bind(self.part, system=whole)
        if packing.tight:
            rows = packing.packed(space.block([matrices[:2], matrices[2:]]))
            stored = Handoff(space, rows, whole.offset, packing.width, handed)
            halves = slice(size), slice(size, None)
            corners = (_Corner(stored, packing, (a, b)) for a in halves for b in halves)
            self.system = SignatureSystem._make(corners)
            return
        firsts = (whole.at(row, column) for row in (0, size) for column in (0, size))
        self.system = SignatureSystem._make(
            Handoff(space, entries, first, packing.width, handed)
            for entries, first in zip(matrices, firsts, strict=True)
        )

    def _start(self) -> Program:
        program = Program(
            f"_start_filter{self.suffix}", "Sets the state and its covariance to the prior."
        )
        at = self.model.evaluator((), self.module.signals.values(program))
        initial = ranges.inside(self.plant, [at(state.initial) for state in self.plant.states])
        for field in filter(None, (self.prediction, self.nominal)):
            field.store(program, initial)
        exact = [0.0] * (len(initial) - len(self.priors))
        self.covariance.reset(program, [*map(at, self.priors), *exact])
        if self.diffuse:
            self.diffuse.reset(program, [0.0] * len(initial))
        if self.unlocated:
            self.unlocated.store(program, self.state.size)
        return program

    def _report_corrected(
        self, space: Space, now: Corrected, projected: Matrix, estimate: Matrix
    ) -> None:
        program, update = space.program, now.update
        assert program is not None
        matrix.label(estimate, "estimate", self.names)
        whitened = matrix.label(matrix.array(update.whitening @ now.residual), "e", self.outputs)
        shown = matrix.each(ops.select, update.tested, projected, np.nan)
        self._report(program, shown, whitened, estimate)
        if self.unlocated:
            self.unlocated.store(program, now.unlocated)
        if self.reports_variances:
            before, noises = update.before, update.projection @ now.reading.noises
            spread = space.variances(before.outputs, before.weights)
            if self.unlocated:
                reason = "A reading that only locates a state gets this many times its square."
                vague = np.array(program.constant("_LOCATING", 1e6, reason))
                spread = matrix.each(ops.select, now.spent, projected * projected * vague, spread)
            self.residual_variance.store(program, spread)
            self.noise_variance.store(program, space.variances(noises, now.variances))
        if ranges.clips(self.plant.spec) and not self.suffix and self.module.physics:
            flags = self.module.signals.usable.load(program, "usable", self.outputs)
            dropped = sum(map(ops.select, now.evidence, [0.0] * len(flags), flags))
            with program.when(program.apply("less", 0.0, dropped)):
                status = self.module.layout["status"].offset
                program.call(
                    "_verdict_flag", "s", "_NOT_TESTED", writes=(range(status, status + 1),)
                )

    def _system(
        self, space: Space, now: Corrected, step: Linearization, carried: Any
    ) -> tuple[Any, ...]:
        assert space.program is not None
        space.program.part(
            "signatures",
            "Finds how faults reach the whitened residual: Zhang and Basseville's (45) and (46)",
        )
        gain, whitening = carried @ now.update.gain, space.hold(now.update.whitening)
        if not space.looped:
            matrix.label(gain, "FK", self.names, self.outputs)
        slopes, direct = space.hold(now.reading.states), space.hold(self.blind.shaped(now.reading))
        forcing = self.blind.shaped(step) - gain @ direct
        return step.states - gain @ slopes, forcing, whitening @ slopes, whitening @ direct

    def _report(
        self, program: Program, residual: Matrix, whitened: Matrix, estimate: Matrix
    ) -> None:
        self.residual.store(program, residual)
        self.whitened.store(program, whitened)
        self.state.store(program, estimate[: self.state.size])

    def _is_sound(self, carried: list[Scalar], residual: Matrix, floors: Matrix) -> Scalar:
        if self.steady is not None and np.all(np.diag(self.steady.correction.whitening) > 0):
            floors = np.diag(self.steady.correction.whitening) ** -2.0
        program = ops.program_of([*carried, *residual])
        reason = "A prediction this many deviations off has lost the reading to rounding."
        lost = program.constant("_LOST", LOST, reason) if program else LOST
        near = (
            ops.at_most(ops.call("abs", value), lost * float(f"{floor**0.5:.2g}"))
            for value, floor in zip(residual, floors, strict=True)
            if isinstance(floor, float) and floor > 0
        )
        sound = ops.all_of([ops.is_finite(sum(carried, 0.0)), *near])
        return True if isinstance(sound, float) else sound
