"""Emits the model's matrices at the present sample, once for all the observers."""

from typing import NamedTuple

import numpy as np

from fdigen.design.observers.bank import ObserverDesign
from fdigen.emit.module import Module
from fdigen.kernels.observers.single import Schedule
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar

# Above this many states and outputs, loops compile much sooner.
LARGEST_UNROLLED = 10


class Present(NamedTuple):
    """x+ = A x + forcing + E w and y = C x + offset + F w, for w of bound or deviation 1."""

    A: Matrix
    forcing: Matrix
    E: Matrix
    offset: Matrix
    F: Matrix
    weights: Matrix
    loudness: Matrix  # the noise as a multiple of what the design took as usual, from 1 up


class ScheduledModel:
    """Only the entries that vary go through the state, and each of them once."""

    def __init__(self, design: ObserverDesign, module: Module, part: Schedule) -> None:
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
        self._present = Present(
            A=A,
            forcing=matrix.label(step.value, "forcing", states),
            E=matrix.array(space.entries(step.noises) * levels),
            offset=matrix.label(reading.value, "offset", outputs),
            F=matrix.array(reading.noises * levels),
            weights=matrix.label(weights, "weight", [str(i + 1) for i in range(len(weights))]),
            loudness=matrix.array([loudness]),
        )
        module.add(part)
        self._places: dict[Node, int] = {}
        for name, entries in self._present._asdict().items():
            new = [e for e in entries.flat if isinstance(e, Node) and e not in self._places]
            if varying := list(dict.fromkeys(new)):
                meaning = f"the entries of {name} that vary"
                field = module.layout.add(f"model_{name.lower()}", len(varying), "scratch", meaning)
                field.store(program, varying)
                self._places |= {entry: field.at(i) for i, entry in enumerate(varying)}
        module.supply(part, evaluate=program)

    def load(self, program: Program, states: list[str], outputs: tuple[str, ...]) -> Present:
        def loaded(entry: Scalar) -> Scalar:
            return program.load(self._places[entry]) if isinstance(entry, Node) else entry

        present = Present(*(matrix.each(loaded, entries) for entries in self._present))
        matrix.label(present.A, "A", states, states)
        matrix.label(present.forcing, "forcing", states)
        matrix.label(present.offset, "offset", outputs)
        matrix.label(present.weights, "weight", [str(i + 1) for i in range(len(present.weights))])
        return present
