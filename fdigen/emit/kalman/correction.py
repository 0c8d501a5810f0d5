"""Emits the first half of a Kalman filter's sample: what the outputs say of the state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from fdigen.design.kalman import ranges
from fdigen.design.kalman.filter import follows_trajectory
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical.priors import sight
from fdigen.emit.kalman.conditioning import (
    Rows,
    Update,
    condition,
    condition_blindly,
)
from fdigen.emit.kalman.covariance import Covariance
from fdigen.emit.module import ModelSource
from fdigen.emit.state.layout import Field
from fdigen.kernels.part import COUNT, Role
from fdigen.model.discrete import Linearization
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Assign, Node, Program, Scalar
from fdigen.scalar.space import Space

Extras = Callable[[Program], Mapping[sp.Symbol, Scalar]]


@dataclass(frozen=True)
class Corrected:
    """The update's rows: states, `shared` noises, unknown inputs.

    By output, `evidence` is false for a reading that a limit makes useless, and `spent` true for
    one that only locates a state.
    """

    values: dict[sp.Symbol, Scalar]
    x: Matrix
    around: Matrix
    reading: Linearization
    residual: Matrix
    variances: Matrix
    shared: slice
    update: Update
    diffuse: Rows | None
    evidence: list[Scalar]
    spent: list[Scalar]
    unlocated: Scalar


class Corrector:
    """The fields that a filter carries from sample to sample, and its measurement update.

    A filter `within` another works on that one's first states, in place, and leaves the rest alone.
    """

    def __init__(
        self,
        module: ModelSource,
        blind: UnknownInputs,
        extras: Extras,
        suffix: str,
        within: "Corrector | None",
    ) -> None:
        self.module, self.blind, self.model = module, blind, blind.model
        self.extras, self.suffix, self.plant = extras, suffix, blind.model.plant
        self.names, self.outputs = self.plant.state_names, self.plant.spec.outputs
        self.within, self.variant = within, "_dormant" if within else ""
        # What ends the names of its functions.
        self.ending = suffix + self.variant
        # Both must linearize at the same point.
        self.whole = within.model if within else self.model
        size, add = len(self.names), self._field
        tracks = size > len(module.model.plant.states)
        self.blocks, self.looped = blind.blocks, blind.blocks.looped
        self.prediction = add(f"prediction{suffix}", size, "saved", "the state, before the outputs")
        self.covariance = Covariance(
            add, f"covariance{suffix}", self.names, self.blocks, "its covariance", tracks
        )
        self.diffuse = self.nominal = self.point = self.unlocated = None
        if blind.names:
            self.diffuse = Covariance(
                add, f"diffuse{suffix}", self.names, self.blocks, "the part with no bound", tracks
            )
        if follows_trajectory(self.whole):
            self.nominal = add(f"nominal{suffix}", size, "saved", "where the inputs alone lead")
        elif ranges.searched_states(self.whole):
            self.point = add(f"point{suffix}", size, "scratch", "where the outputs are linearized")
        if any(state.spread is None for state in self.plant.states):
            meaning = "how many more readings may only locate a state with no prior"
            self.unlocated = add(f"unlocated{suffix}", (), "added", meaning, dtype=COUNT)

    @property
    def remembered(self) -> list[Field | None]:
        """Its saved fields, in an order that all filters share."""
        diffuse = (self.diffuse.lower, self.diffuse.diagonal) if self.diffuse else (None, None)
        covariance = self.covariance.lower, self.covariance.diagonal
        return [self.prediction, *covariance, *diffuse, self.nominal, self.unlocated]

    def _field(self, name: str, shape: Any, role: Role, meaning: str, **options: Any) -> Field:
        if self.within is None:
            return self.module.layout.add(name, shape, role, meaning, **options)
        shared = self.module.layout[name]
        return replace(shared, shape=(shape,)) if isinstance(shape, int) else shared

    def _begin(self, name: str, doc: str, *arguments: str) -> Space:
        """A function that is about to call `_correct`."""
        program = Program(name, doc, ("s", *arguments))
        if self.point:
            program.call(f"_find_point{self.ending}", "s")
        return self.module.space(program, self.looped)

    def _correct(self, space: Space) -> Corrected:
        program, signals, spec = space.program, self.module.signals, self.plant.spec
        assert program is not None
        values = {**signals.values(program), **self.extras(program)}
        x = self.prediction.load(program, "x", self.names)
        elsewhere = self.nominal or self.point
        around = elsewhere.load(program, "around", self.names) if elsewhere else x
        flags = signals.usable.load(program, "usable", self.outputs)

        program.part("correct", "Corrects the state with this sample's outputs")
        reading, outputs = self.model.measure(around, values, space), signals.outputs(values)
        residual = outputs - reading.value
        if elsewhere:
            residual = residual - space.times(reading.states, x - around)
        residual = matrix.label(ranges.wrapped(spec, residual), "residual", self.outputs)

        program.comment("Condition the state on each output in turn")
        variances, shared = self.model.variances(values), self._shared_noises(reading)
        rows, diffuse = self._rows_of(space, reading, variances, shared)
        evidence: list[Scalar] = [1.0] * len(outputs)
        if ranges.clips(spec):
            spread = space.variances(rows.outputs, rows.weights)
            if diffuse:
                spread = spread + space.variances(diffuse.outputs, diffuse.weights) * np.array(
                    program.constant("_UNBOUNDED", 1e12, "It stands in for an infinite variance.")
                )
            noises = space.variances(reading.noises, variances)
            evidence = ranges.is_evidence(spec, outputs, residual, spread, noises)
        usable = [
            ops.all_of([ops.differs(f, 0.0), e]) for f, e in zip(flags, evidence, strict=True)
        ]
        update, left = self._condition(space, reading, rows, diffuse, usable)

        spent: list[Scalar] = [0.0] * len(outputs)
        unlocated: Scalar = 0.0
        if self.unlocated:
            program.comment("A state with no prior may be anywhere")
            usual, count = sight(self.blind.plain or self.model).noises, self.unlocated.get(program)
            spent, unlocated = ranges.locating(update.whitening, residual, usual, count)
            kept = matrix.array([ops.select(flag, 0.0, 1.0) for flag in spent])
            update = replace(update, whitening=matrix.array(update.whitening * kept[:, None]))
        found = (residual, variances, shared, update, left, evidence, spent, unlocated)
        return Corrected(values, x, around, reading, *found)

    def _emit_search(self) -> None:
        """`_find_point(s)`: Gauss-Newton steps towards the likeliest state inside the ranges."""
        assert self.point is not None
        step = Program(f"_move_point{self.ending}", "One step. Returns 1 if it was a short one.")
        space = self.module.space(step, self.looped)
        now = self._correct(space)
        shift = space.times(now.update.gain, now.residual)[: len(now.x)]
        moved = matrix.label(ranges.inside(self.plant, now.x + shift, now.around), "to", self.names)
        self.point.store(step, moved)
        squares = (moved - now.around) * (moved - now.around)
        short = ranges.is_short(self.whole, now.around, squares, ranges.SHORTEST_STEP)
        step.returns(ops.select(short, 1.0, 0.0))
        self.module.function(step)

        doc = "The prediction, or a better point if the state may be near the end of its range."
        program = Program(f"_find_point{self.ending}", doc)
        space = self.module.space(program, self.looped)
        x = self.prediction.load(program, "x", self.names)
        self.point.store(program, x)
        spread = space.variances(*self.covariance.load(space))
        far = ranges.is_short(self.whole, x, spread, 1 / ranges.REACH)
        with program.when(program.apply("not", far)), program.loop("_", ranges.SEARCHES):
            (done,) = program.results(step.name, ["s"], ["done"])
            leave = ops.differs(done, 0.0)
            assert isinstance(leave, Node)
            program.add(Assign((), (), leave))
        self.module.function(program)

    def _rows_of(
        self, space: Space, reading: Linearization, variances: Matrix, shared: slice
    ) -> tuple[Rows, Rows | None]:
        """In terms of the noises, and of the unknown inputs."""
        early, inputs = shared.stop, len(self.blind.names)
        noise_rows = np.vstack([np.eye(early)[shared], np.zeros((inputs, early))])
        direct = reading.noises[:, :early]
        rows = _rows(space, self.covariance, reading.states, direct, noise_rows, variances[:early])
        if self.diffuse is None:
            return rows, None
        input_rows = np.eye(len(noise_rows))[:, len(noise_rows) - inputs :]
        direct, weights = self.blind.incidence(reading), self.blind.scales**2
        return rows, _rows(space, self.diffuse, reading.states, direct, input_rows, weights)

    def _condition(
        self,
        space: Space,
        reading: Linearization,
        rows: Rows,
        diffuse: Rows | None,
        usable: list[Scalar],
    ) -> tuple[Update, Rows | None]:
        if diffuse is None:
            return condition(space, rows, usable, self.outputs), None
        spreads = space.variances(diffuse.hidden[: len(self.names)], diffuse.weights)
        slopes = np.hstack([reading.states, self.blind.incidence(reading)])
        reach = space.variances(slopes, matrix.array([*spreads, *self.blind.scales**2]))
        update, hidden = condition_blindly(space, rows, diffuse, reach, usable, self.outputs)
        return update, Rows(None, hidden, diffuse.weights)

    def _shared_noises(self, reading: Linearization) -> slice:
        """It stops after the last noise in an output, and starts at the first in the state too."""
        plant = self.plant
        seen = np.flatnonzero(matrix.pattern(reading.noises).any(axis=0))
        early = int(seen[-1]) + 1 if len(seen) else 0
        moving = set().union(*(e.free_symbols for e in (*plant.flows, *plant.updates)))
        noises = plant.drivers[len(plant.spec.faults) :][:early]
        return slice(next((i for i, noise in enumerate(noises) if noise in moving), early), early)


def _rows(
    space: Space,
    covariance: Covariance,
    slopes: Matrix,
    direct: Matrix,
    others: Matrix,
    variances: Any,
) -> Rows:
    """The outputs, and the state above `others`, in terms of its factor and more noises."""
    lower, diagonal = covariance.load(space)
    size = len(diagonal)
    hidden = [[lower, np.zeros((size, len(variances)))], [np.zeros((len(others), size)), others]]
    weights = matrix.array([*diagonal, *variances])
    return Rows(space.block([[slopes @ lower, direct]]), space.block(hidden), weights)
