"""Emits one unknown input observer: its first state, its step, and its start after a gap."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.single import ARITHMETIC, VAGUE, WIDE, Observer
from fdigen.design.sets.bounded import ROUNDING
from fdigen.emit.kalman.gate import return_worst_outlier
from fdigen.emit.module import Module
from fdigen.emit.observers.matrices import Present, ScheduledModel
from fdigen.emit.observers.spread import Covariance, Sets, numbered, product, traced
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Floats, Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import Space
from fdigen.spec.symbols import signal

MAIN = "main"
# A blind observer has had its chance to object once its set is within this many usual widths.
SETTLED = 2.0


@dataclass(frozen=True)
class Sample:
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
    """Defines `_start_NAME`, `_step_NAME` and `_restart_NAME`. The main one fills the details."""

    def __init__(
        self,
        design: ObserverDesign,
        module: Module,
        model: ScheduledModel,
        observer: Observer,
        name: str,
    ) -> None:
        self.design, self.module, self.model = design, module, model
        self.observer, self.frame, self.name = observer, observer.frame, name
        self.states, self.outputs = design.model.plant.state_names, design.spec.outputs
        self.C, self.is_main, add = self.frame.polytope.C, name == MAIN, module.layout.add
        size = len(self.frame.reader)
        self.center = add(f"{name}_center", size, "saved", "the observer's state")
        self.last = add(f"{name}_last", len(self.states), "saved", "its latest estimate")
        self.lost = add(f"{name}_lost", 1, "saved", "1 while it has no bound on its error")
        self.own = design.observers.own if self.is_main else None
        if self.is_main:
            self.recovering = add("recovering", 1, "saved", "1 until the error is its usual size")
            add("residual", len(self.outputs), "detail", "measured minus estimated outputs")
            add("state", len(self.states), "detail", "the estimate")
            for side in ("lower", "upper") if observer.limit else ():
                add(side, len(self.states), "detail", f"the state's {side} bound")
        else:
            self.settled = add(
                f"{name}_settled", 1, "scratch", "1 if it is about as sharp as usual"
            )
        if self.own:
            add("z", len(self.states), "saved", "the state of the spec's own observer")
            add("observer_state", len(self.states), "detail", "its estimate, M z + H y")
        self.spread = (
            Sets(module, observer, name, bounds=self.is_main)
            if observer.limit
            else Covariance(module, observer, name)
        )
        states, outputs = self.frame.polytope.state_scale[:, None], self.frame.polytope.output_scale
        scaled = np.hstack([self.frame.basis, self.frame.H * outputs]) / states
        module.coordinates.append(np.append(scaled, observer.limit or 0))

    def emit(self) -> None:
        for program in (self._start(), self._step(), self._restart()):
            self.module.function(program)
        self.module.template(
            "observers/single.py.j2",
            name=self.name,
            main=self.is_main,
            needed=np.flatnonzero(self.frame.H.any(axis=0)).tolist(),
            to_restart=np.flatnonzero(self.frame.restart[0].any(axis=0)).tolist(),
            states=len(self.states),
            outputs=len(self.outputs),
            bounded=self.observer.limit is not None,
            own=self.own is not None,
        )

    def emit_outlier_search(self) -> None:
        assert isinstance(self.spread, Covariance)
        program = Program("_search_outputs", "The output that is furthest past the gate, or -1.")
        now = self._sample(program)
        _, residual = self._estimate(now)
        used, readout, direct = self._tested(now)
        whitening, _ = self.spread.whitening(now.space, readout, direct)
        rows = matrix.array(self.frame.tested * used[:, None])
        return_worst_outlier(program, matrix.array(whitening @ rows), residual)
        self.module.function(program)

    def _start(self) -> Program:
        program = Program(f"_start_{self.name}", "From the prior, which describes sample 0 alone.")
        space, design = self.module.space(program, self.model.looped), self.design
        at = design.model.evaluator((), self.module.signals.values(program))
        initial = matrix.array([at(state.initial) for state in design.model.plant.states])
        self.last.store(program, initial)
        self.center.store(program, space.times(self.frame.projector, initial))
        late = ops.select(ops.less(0.0, self.module.signals.sample.get(program)), 1.0, 0.0)
        self.lost.store(program, late if design.priors else 1.0)
        if design.priors:
            sizes = matrix.array([at(size) for size in design.priors])
            generators = matrix.array(self.frame.projector * sizes)
            self.spread.replace(space, generators, np.zeros((len(generators), 0)))
        if self.is_main:
            vague = any(state.spread is None for state in design.model.plant.states)
            self.recovering.store(program, float(vague))
        if self.own:
            self.module.layout["z"].store(program, self._own_state(space, initial))
        return program

    def _step(self) -> Program:
        program = Program(f"_step_{self.name}", "Returns this sample's statistic, and moves on.")
        now, frame = self._sample(program), self.frame
        space, gains = now.space, self.observer.gains
        estimate, residual = self._estimate(now)
        sizes, slack = self._magnitudes(now, estimate, frame.H)

        program.comment("The part of the residual that can move, against what health allows")
        used, readout, direct = self._tested(now)
        tested = matrix.array(now.times(frame.tested, residual) * used)
        matrix.label(tested, "tested", numbered(tested))
        statistic, widths = self.spread.judge(space, readout, direct, tested, slack * ARITHMETIC)
        if self.is_main:
            program.comment("The details, and whether the test could tell anything")
            shown = matrix.each(lambda ok, r: ops.select(ok, r, np.nan), now.usable, residual)
            radii = self.spread.state_radii(space) if isinstance(self.spread, Sets) else None
            self._report(now, estimate, shown, radii, self._noise(now, frame.H), sizes)
            self._flag_vagueness(now, used, widths)
        else:
            settled = ops.select(self._is_within(now, widths, SETTLED), 1.0, 0.0)
            self.settled.store(program, settled)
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
        now, frame = self._sample(program), self.frame
        rescue, unread = frame.restart
        last = self.last.load(program, "last", self.states)
        estimate = last + now.times(rescue, now.y - now.times(self.C, last))
        matrix.label(estimate, "estimate", self.states)
        sizes, slack = self._magnitudes(now, estimate, rescue)
        wide = WIDE * (WIDE + matrix.dot(_absolute(estimate), 1 / frame.polytope.state_scale))
        if self.is_main:
            radii = matrix.array(np.abs(unread).sum(axis=1) * np.array(wide, dtype=object))
            blank = np.full(len(self.outputs), np.nan)
            self._report(now, estimate, blank, radii, self._noise(now, rescue), sizes)
            self.recovering.store(program, 1.0)
        if self.own:
            self._run_own(now, self._own_state(now.space, estimate))
        moved, drive = self._prediction(now, estimate, rescue, 0.0)
        unknown = matrix.array(unread * np.array(wide, dtype=object))
        unknown = product(now.space, frame.projector, now.model.A, unknown)
        extent = self.spread.replace(now.space, unknown, drive, self._rounding(now, sizes, slack))
        self.lost.store(program, 0.0)
        program.returns(ops.select(ops.is_finite(moved + extent), 0.0, np.nan))
        return program

    def _sample(self, program: Program) -> Sample:
        signals, noises = self.module.signals, self.frame.noises
        model = self.model.load(program, self.states, self.outputs)
        measured = signals.outputs(signals.values(program))
        flags = signals.usable.load(program, "usable", self.outputs)
        return Sample(
            space=self.module.space(program, self.model.looped),
            model=model._replace(E=model.E[:, noises], F=model.F[:, noises]),
            y=matrix.array(measured - model.offset),
            magnitudes=_absolute(measured) + _absolute(model.offset),
            usable=matrix.each(lambda flag: ops.differs(flag, 0.0), flags),
        )

    def _estimate(self, now: Sample) -> tuple[Matrix, Matrix]:
        center = self.center.load(traced(now.space), "center", numbered(self.frame.reader))
        estimate = now.times(self.frame.basis, center) + now.times(self.frame.H, now.y)
        matrix.label(estimate, "estimate", self.states)
        return estimate, matrix.label(now.y - now.times(self.C, estimate), "residual", self.outputs)

    def _tested(self, now: Sample) -> tuple[Matrix, Any, Any]:
        """1 for each row whose outputs are there, and the error's and noises' parts in those."""
        rows = [ops.all_of(now.usable[row != 0]) for row in self.frame.tested]
        used = matrix.array([ops.select(row, 1.0, 0.0) for row in rows])
        mask = matrix.array(np.diag(matrix.label(used, "used", numbered(used))))
        direct = product(now.space, self.frame.passed, now.model.F)
        return used, product(now.space, mask, self.frame.readout), product(now.space, mask, direct)

    def _noise(self, now: Sample, gain: Floats) -> Any:
        return product(now.space, gain, now.model.F)

    def _prediction(
        self, now: Sample, estimate: Matrix, gain: Floats, correction: Matrix | float
    ) -> tuple[Scalar, Any]:
        """Stores the next state. Returns its sum, and what the noises add to its error."""
        program, projector = traced(now.space), self.frame.projector
        self.last.store(program, estimate)
        ahead = now.times(now.model.A, estimate) + now.model.forcing
        after = now.times(projector, matrix.label(ahead, "ahead", self.states)) + correction
        self.center.store(program, matrix.label(after, "next", numbered(after)))
        echo = product(now.space, now.model.A, self._noise(now, gain))
        return sum(after, 0.0), product(now.space, projector, now.model.E - echo)

    def _magnitudes(self, now: Sample, estimate: Matrix, gain: Floats) -> tuple[Matrix, Matrix]:
        """The terms that make up the estimate and the tested residual, which scale rounding."""
        if not self.observer.limit:
            return np.zeros(len(estimate)), np.zeros(len(self.frame.tested))
        sizes = _absolute(estimate) + now.times(np.abs(gain), now.magnitudes)
        matrix.label(sizes, "size", self.states)
        outputs = now.magnitudes + now.times(np.abs(self.C), sizes)
        slack = now.times(np.abs(self.frame.tested), outputs)
        return sizes, matrix.label(slack, "slack", numbered(slack))

    def _rounding(self, now: Sample, sizes: Matrix, slack: Matrix) -> Matrix:
        if not self.observer.limit:
            return np.zeros(len(self.frame.reader))
        ahead = now.times(_absolute(now.model.A), sizes) + _absolute(now.model.forcing)
        fed = now.times(np.abs(self.observer.gains).max(axis=0), slack)
        return (now.times(np.abs(self.frame.projector), ahead) + fed) * ARITHMETIC

    def _report(
        self,
        now: Sample,
        estimate: Matrix,
        residual: Matrix,
        radii: Matrix | None,
        noise: Any,
        sizes: Matrix,
    ) -> None:
        program, layout = traced(now.space), self.module.layout
        layout["residual"].store(program, residual)
        layout["state"].store(program, estimate)
        if self.observer.limit:
            reach = radii + _absolute(now.space.entries(noise)).sum(axis=1)
            reach = matrix.label(reach * (1 + ROUNDING) + sizes * ARITHMETIC, "reach", self.states)
            layout["lower"].store(program, estimate - reach)
            layout["upper"].store(program, estimate + reach)

    def _flag_vagueness(self, now: Sample, used: Matrix, widths: Matrix) -> None:
        """A set that a gap has left far wider than usual would hide faults in silence."""
        program, count = traced(now.space), sum(used, 0.0)
        tight = self._is_within(now, widths, VAGUE)
        vague = ops.named(ops.select(tight, 0.0, self.recovering.get(program)), "vague")
        self.recovering.store(program, ops.select(ops.less(count, len(used)), 1.0, vague))
        untested = ops.less(0.0, ops.select(ops.less(0.0, count), vague, 1.0))
        assert not isinstance(untested, float)
        with program.when(untested):
            program.call("_verdict_flag", "s", "_NOT_TESTED")

    def _is_within(self, now: Sample, widths: Matrix, factor: float) -> Scalar:
        return ops.all_of(
            ops.at_most(width, now.model.loudness[0] * float(factor * usual))
            for width, usual in zip(widths, self.observer.usual_widths, strict=True)
        )

    def _own_state(self, space: Space, estimate: Matrix) -> Matrix:
        assert self.own is not None
        T = np.eye(len(estimate)) - self.own.H @ self.C
        return space.times(np.linalg.pinv(self.own.M) @ T, estimate)

    def _run_own(self, now: Sample, z: Matrix) -> None:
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
