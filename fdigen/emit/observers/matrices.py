"""Emits the model's matrices at the present sample, once for all the observers."""

from typing import NamedTuple

import numpy as np

from fdigen.design.observers.bank import ObserverDesign
from fdigen.emit.module import Module
from fdigen.emit.state.layout import Handoff
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import Space

# Above this many states and outputs, loops compile much sooner.
LARGEST_UNROLLED = 10


class Present(NamedTuple):
    """x+ = A x + forcing + E w and y = C x + offset + F w, where w has bounds or deviations of 1.

    `loudness` is how far the noise exceeds what the design took as usual, from 1 up.
    """

    A: Matrix
    forcing: Matrix
    E: Matrix
    offset: Matrix
    F: Matrix
    weights: Matrix
    loudness: Matrix


class ScheduledModel:
    """Defines `_schedule(s)`, which returns whether every signal that the model reads is there."""

    def __init__(self, design: ObserverDesign, module: Module) -> None:
        model, polytope = design.model, design.observers.main.frame.polytope
        states, outputs = model.plant.state_names, design.spec.outputs
        self.looped = len(states) + len(outputs) > LARGEST_UNROLLED
        program = Program("_schedule", "The model's matrices and the vertices' weights, just now.")
        space, values = module.space(program, self.looped), module.signals.values(program)
        at, origin = model.evaluator((), values), np.zeros(len(states))
        step, reading = model.advance(origin, values, space), model.measure(origin, values, space)
        A = matrix.label(space.entries(step.states), "A", states, states)
        levels = matrix.array([at(level) for level in design.levels])
        loudness: Scalar = 1.0
        for level, usual in zip(levels, polytope.levels.max(axis=0), strict=True):
            if isinstance(level, Node) and usual > 0:
                loudness = ops.maximum(loudness, ops.call("abs", level) * float(1 / usual))
        weights = polytope.blend.weights(model, values, A)
        present = Present(
            A=A,
            forcing=matrix.label(step.value, "forcing", states),
            E=matrix.array(space.entries(step.noises) * levels),
            offset=matrix.label(reading.value, "offset", outputs),
            F=matrix.array(reading.noises * levels),
            weights=matrix.label(weights, "weight", [str(i + 1) for i in range(len(weights))]),
            loudness=matrix.array([loudness]),
        )
        self._handoffs = [
            Handoff(module.layout, Space(program), part, name=f"model_{name.lower()}")
            for name, part in present._asdict().items()
        ]
        fresh = module.signals.are_fresh(program, module.signals.rules.needed)
        program.returns(True if isinstance(fresh, float) else fresh)
        module.function(program)

    def load(self, program: Program, states: list[str], outputs: tuple[str, ...]) -> Present:
        present = Present(*(matrix.array(handoff.load(program)) for handoff in self._handoffs))
        matrix.label(present.A, "A", states, states)
        matrix.label(present.forcing, "forcing", states)
        matrix.label(present.offset, "offset", outputs)
        matrix.label(present.weights, "weight", [str(i + 1) for i in range(len(present.weights))])
        return present
