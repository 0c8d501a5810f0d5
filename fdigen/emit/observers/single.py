"""Emits one unknown input observer: its first state, its step, and its start after a gap."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.single import ARITHMETIC, WIDE
from fdigen.design.outliers import worst_outlier
from fdigen.design.sets.bounded import ROUNDING
from fdigen.emit.module import Module
from fdigen.emit.observers.matrices import Present, ScheduledModel
from fdigen.emit.observers.spread import Covariance, Sets, numbered, product, traced
from fdigen.kernels.observers.single import Main, Observer
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Floats, Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import Space
from fdigen.spec.symbols import signal


@dataclass(frozen=True)
class Tracing:
    """What one traced function knows. `y` has the inputs' direct part taken off."""

    space: Space
    model: Present
    y: Matrix
    magnitudes: Matrix
    usable: Matrix

    def times(self, factor: Any, vector: Matrix) -> Matrix:
        if isinstance(factor, np.ndarray) and matrix.pattern(factor).sum() <= 4 * len(factor):
            return matrix.array(factor @ vector)
        return self.space.times(factor, vector)


class ObserverEmitter:
    """The main observer's functions also fill in the details."""

    def __init__(
        self, design: ObserverDesign, module: Module, model: ScheduledModel, part: Observer
    ) -> None:
        self.design, self.module, self.model, self.part = design, module, model, part
        observer, name, add = part.design, part.label, module.layout.add
        self.observer, self.frame, self.name = observer, observer.frame, name
        self.states, self.outputs = design.model.plant.state_names, design.spec.outputs
        self.C, self.is_main = self.frame.polytope.C, isinstance(part, Main)
        self.center = add(f"{name}_center", len(self.frame.reader), "saved", "the observer's state")
        module.add(part)
        self.last = module.layout.of(part, "last")
        self.own = design.observers.own if self.is_main else None
        if self.own:
            add("z", len(self.states), "saved", "the state of the spec's own observer")
        self.spread = (
            Sets(module, observer, name, bounds=self.is_main)
            if observer.limit
            else Covariance(module, observer, name)
        )
        states, outputs = self.frame.polytope.state_scale[:, None], self.frame.polytope.output_scale
        scaled = np.hstack([self.frame.basis, self.frame.H * outputs]) / states
        module.coordinates.append(np.append(scaled, observer.limit or 0))

    def emit(self) -> None:
        programs = {"take_prior": self._start(), "step": self._step(), "restart": self._restart()}
        self.module.supply(self.part, **programs)

    def emit_outlier_search(self) -> None:
        assert isinstance(self.spread, Covariance)
        doc = "The output that is furthest past the gate, or -1."
        program = Program("_search_outputs", doc, ("s", "level"))
        now = self._tracing(program)
        _, residual = self._estimate(now)
        used, readout, direct = self._tested(now)
        whitening, _ = self.spread.whitening(now.space, readout, direct)
        rows = matrix.array(self.frame.tested * used[:, None])
        level = program.argument("level")
        program.returns(worst_outlier(matrix.array(whitening @ rows), residual, level))
        self.module.supply(self.part, worst_outlier=program)

    def _start(self) -> Program:
        program = Program(f"_start_{self.name}", "From the prior, which describes sample 0 alone.")
        space, design = self.module.space(program, self.model.looped), self.design
        at = design.model.evaluator((), self.module.signals.values(program))
        initial = matrix.array([at(state.initial) for state in design.model.plant.states])
        self.last.store(program, initial)
        self.center.store(program, space.times(self.frame.projector, initial))
        if design.priors:
            sizes = matrix.array([at(size) for size in design.priors])
            generators = matrix.array(self.frame.projector * sizes)
            self.spread.replace(space, generators, np.zeros((len(generators), 0)))
        if self.own:
            self.module.layout["z"].store(program, self._own_state(space, initial))
        return program

    def _step(self) -> Program:
        program = Program(f"_step_{self.name}", "Returns this sample's statistic, and moves on.")
        now, frame = self._tracing(program), self.frame
        space, gains = now.space, self.observer.gains
        estimate, residual = self._estimate(now)
        sizes, slack = self._magnitudes(now, estimate, frame.H)

        program.comment("The part of the residual that can move, against what health allows")
        used, readout, direct = self._tested(now)
        tested = matrix.array(now.times(frame.tested, residual) * used)
        matrix.label(tested, "tested", numbered(tested))
        statistic, widths = self.spread.judge(space, readout, direct, tested, slack * ARITHMETIC)
        widest = reduce(ops.maximum, widths * (1 / self.observer.usual_widths))
        width = widest * ops.reciprocal(now.model.loudness[0])
        self.module.layout.of(self.part, "width").store(program, width)
        if self.is_main:
            program.comment("The details")
            shown = matrix.each(lambda ok, r: ops.select(ok, r, np.nan), now.usable, residual)
            radii = self.spread.state_radii(space) if isinstance(self.spread, Sets) else None
            self._report(now, estimate, radii, self._noise(now, frame.H), sizes)
            self.module.layout["residual"].store(program, shown)
            self.module.layout["tested"].store(program, sum(used, 0.0))
        if self.own:
            self._run_own(now, self.module.layout["z"].load(program, "z", self.states))

        program.comment("The next state and error. A noise is one generator, in both of its roles")
        gain = matrix.array(np.tensordot(now.model.weights, gains, 1))
        matrix.label(gain, "K", numbered(gain), numbered(tested))
        moved, drive = self._prediction(now, estimate, frame.H, now.times(gain, tested))
        closed = product(space, frame.projector, now.model.A, frame.basis)
        closed, drive = closed - product(space, gain, readout), drive - product(space, gain, direct)
        extent = self.spread.advance(space, closed, drive, self._rounding(now, sizes, slack))
        program.returns(ops.select(ops.is_finite(moved + extent), statistic, np.nan))
        return program

    def _restart(self) -> Program:
        doc = "Reads the state off this sample. What no output shows gets a very wide range."
        program = Program(f"_restart_{self.name}", doc)
        now, frame = self._tracing(program), self.frame
        rescue, unread = frame.restart
        last = self.last.load(program, "last", self.states)
        estimate = last + now.times(rescue, now.y - now.times(self.C, last))
        matrix.label(estimate, "estimate", self.states)
        sizes, slack = self._magnitudes(now, estimate, rescue)
        wide = WIDE * (WIDE + matrix.dot(_absolute(estimate), 1 / frame.polytope.state_scale))
        if self.is_main:
            radii = matrix.array(np.abs(unread).sum(axis=1) * np.array(wide, dtype=object))
            self._report(now, estimate, radii, self._noise(now, rescue), sizes)
        if self.own:
            self._run_own(now, self._own_state(now.space, estimate))
        moved, drive = self._prediction(now, estimate, rescue, 0.0)
        unknown = matrix.array(unread * np.array(wide, dtype=object))
        unknown = product(now.space, frame.projector, now.model.A, unknown)
        extent = self.spread.replace(now.space, unknown, drive, self._rounding(now, sizes, slack))
        program.returns(ops.select(ops.is_finite(moved + extent), 0.0, np.nan))
        return program

    def _tracing(self, program: Program) -> Tracing:
        signals, noises = self.module.signals, self.frame.noises
        model = self.model.load(program, self.states, self.outputs)
        measured = signals.outputs(signals.values(program))
        flags = signals.usable.load(program, "usable", self.outputs)
        return Tracing(
            space=self.module.space(program, self.model.looped),
            model=model._replace(E=model.E[:, noises], F=model.F[:, noises]),
            y=matrix.array(measured - model.offset),
            magnitudes=_absolute(measured) + _absolute(model.offset),
            usable=matrix.each(lambda flag: ops.differs(flag, 0.0), flags),
        )

    def _estimate(self, now: Tracing) -> tuple[Matrix, Matrix]:
        center = self.center.load(traced(now.space), "center", numbered(self.frame.reader))
        estimate = now.times(self.frame.basis, center) + now.times(self.frame.H, now.y)
        matrix.label(estimate, "estimate", self.states)
        return estimate, matrix.label(now.y - now.times(self.C, estimate), "residual", self.outputs)

    def _tested(self, now: Tracing) -> tuple[Matrix, Any, Any]:
        """1 for each row whose outputs are there, and the error's and noises' parts in those."""
        rows = [ops.all_of(now.usable[row != 0]) for row in self.frame.tested]
        used = matrix.array([ops.select(row, 1.0, 0.0) for row in rows])
        mask = matrix.array(np.diag(matrix.label(used, "used", numbered(used))))
        direct = product(now.space, self.frame.passed, now.model.F)
        return used, product(now.space, mask, self.frame.readout), product(now.space, mask, direct)

    def _noise(self, now: Tracing, gain: Floats) -> Any:
        return product(now.space, gain, now.model.F)

    def _prediction(
        self, now: Tracing, estimate: Matrix, gain: Floats, correction: Matrix | float
    ) -> tuple[Scalar, Any]:
        """Stores the next state. Returns its sum, and what the noises add to its error."""
        program, projector = traced(now.space), self.frame.projector
        self.last.store(program, estimate)
        ahead = now.times(now.model.A, estimate) + now.model.forcing
        after = now.times(projector, matrix.label(ahead, "ahead", self.states)) + correction
        self.center.store(program, matrix.label(after, "next", numbered(after)))
        echo = product(now.space, now.model.A, self._noise(now, gain))
        return sum(after, 0.0), product(now.space, projector, now.model.E - echo)

    def _magnitudes(self, now: Tracing, estimate: Matrix, gain: Floats) -> tuple[Matrix, Matrix]:
        """The terms that make up the estimate and the tested residual, which scale rounding."""
        if not self.observer.limit:
            return np.zeros(len(estimate)), np.zeros(len(self.frame.tested))
        sizes = _absolute(estimate) + now.times(np.abs(gain), now.magnitudes)
        matrix.label(sizes, "size", self.states)
        outputs = now.magnitudes + now.times(np.abs(self.C), sizes)
        slack = now.times(np.abs(self.frame.tested), outputs)
        return sizes, matrix.label(slack, "slack", numbered(slack))

    def _rounding(self, now: Tracing, sizes: Matrix, slack: Matrix) -> Matrix:
        if not self.observer.limit:
            return np.zeros(len(self.frame.reader))
        ahead = now.times(_absolute(now.model.A), sizes) + _absolute(now.model.forcing)
        fed = now.times(np.abs(self.observer.gains).max(axis=0), slack)
        return (now.times(np.abs(self.frame.projector), ahead) + fed) * ARITHMETIC

    def _report(
        self, now: Tracing, estimate: Matrix, radii: Matrix | None, noise: Any, sizes: Matrix
    ) -> None:
        program, layout = traced(now.space), self.module.layout
        layout["state"].store(program, estimate)
        if self.observer.limit:
            reach = radii + _absolute(now.space.entries(noise)).sum(axis=1)
            reach = matrix.label(reach * (1 + ROUNDING) + sizes * ARITHMETIC, "reach", self.states)
            layout["lower"].store(program, estimate - reach)
            layout["upper"].store(program, estimate + reach)

    def _own_state(self, space: Space, estimate: Matrix) -> Matrix:
        assert self.own is not None
        T = np.eye(len(estimate)) - self.own.H @ self.C
        return space.times(np.linalg.pinv(self.own.M) @ T, estimate)

    def _run_own(self, now: Tracing, z: Matrix) -> None:
        assert self.own is not None
        program, layout, own = traced(now.space), self.module.layout, self.own
        program.comment("The paper's (3). The set's centre undoes N, T and K2, by its (34)")
        layout["observer_state"].store(program, now.times(own.M, z) + now.times(own.H, now.y))
        values = self.module.signals.values(program)
        known = matrix.array([*z, *(values[signal(n)] for n in self.design.spec.inputs), *now.y])
        vertices = np.concatenate([own.N, own.T, own.K1 + own.K2], axis=2)
        moves = np.array([now.times(vertex, known) for vertex in vertices])
        layout["z"].store(program, now.model.weights @ moves)


def _absolute(values: Matrix) -> Matrix:
    return matrix.each(lambda value: ops.call("abs", value), values)
