"""What a fault would have added to a log's outputs, by the model."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.base import Design
from fdigen.emit.model.simulator import LARGEST_UNROLLED
from fdigen.emit.native import import_quickly
from fdigen.emit.source import Source
from fdigen.errors import FdigenError
from fdigen.kernels.response import Stepper
from fdigen.model.build import true_model
from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import signal_lags
from fdigen.scalar.matrix import Floats
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import SAMPLE, TIME, signal
from fdigen.spec.types import Injection, Scenario

# With no estimate to start from, the state is simulated for so many samples before the onset.
LEAD_IN = 2_000


class Course(NamedTuple):
    """By sample: its number and the signals, the state, the outputs, and the next state."""

    known: Floats
    states: Floats
    outputs: Floats
    following: Floats


class Response:
    """Steps the model with and without the fault from each of the log's estimated states.

    Only the difference is carried on, so an unstable or a rough model stays with the log.
    """

    def __init__(self, design: Design) -> None:
        self.spec, self.model = design.spec, _exact_in_faults(design)
        plant = self.model.plant
        lags = signal_lags(*plant.expressions, *plant.prior_expressions)
        self.slots = [(name, lag) for name, depth in lags.items() for lag in range(depth + 1)]
        self._module = import_quickly("response", self._text())

    def along(self, rows: Floats, start: int, end: int, estimates: Floats | None) -> Course:
        """The healthy model over those samples. `rows` is the whole log, with no gaps."""
        plant, samples = self.model.plant, np.arange(max(0, start - LEAD_IN), end)
        signals = [
            rows[np.maximum(samples - lag, 0), self.spec.signals.index(name)]
            for name, lag in self.slots
        ]
        values = {signal(*slot): float(c[0]) for slot, c in zip(self.slots, signals, strict=True)}
        values |= {**plant.values, SAMPLE: 0.0, TIME: 0.0}
        states = np.full((len(samples), len(plant.states)), np.nan)
        states[0] = [constant(state.initial, values) for state in plant.states]
        if estimates is not None:
            states[start - end :] = estimates
        known = np.column_stack([samples.astype(float), *signals])
        course = Course(known, states, np.empty((len(known), len(plant.outputs))), states.copy())
        self._module.healthy(np.zeros(self._module.SIZE), *course)
        # An unstable model cannot be simulated for long, and then stays at its initial state.
        reach = 1e6 * max(np.abs(known).max(), np.abs(states[0]).max(initial=1.0))
        if estimates is None and not np.all(np.abs(states) < reach):
            states[:] = states[0]
            self._module.healthy(np.zeros(self._module.SIZE), *course)
        return Course._make(part[start - end :].copy() for part in course)

    def change(self, course: Course, fault: str, values: Floats) -> Floats:
        """Of the outputs, where the fault takes these values."""
        change, index = np.empty_like(course.outputs), list(self.spec.faults).index(fault)
        buffer, values = np.zeros(self._module.SIZE), np.ascontiguousarray(values)
        self._module.faulty(buffer, *course, index, values, change)
        return change

    def _text(self) -> str:
        source, spec, model = Source(), self.spec, self.model
        symbols = {
            "known": [SAMPLE, *(signal(*slot) for slot in self.slots)],
            "faults": [sp.Symbol(name) for name in spec.faults],
        }
        read = [
            (1 + i, spec.outputs.index(name), lag)
            for i, (name, lag) in enumerate(self.slots)
            if name in spec.outputs
        ]
        stepper = Stepper(
            known_count=len(symbols["known"]),
            fault_count=len(spec.faults),
            state_count=len(model.plant.states),
            output_count=len(spec.outputs),
            past=np.array([row for row in read if row[-1]]),
            present=np.array([row for row in read if not row[-1]]),
        )
        source.add(stepper)
        fields = source.layout
        for name, target in (("measure", "outputs"), ("advance", "state")):
            program = Program(f"_{name}", f"Sets the {target}.")
            space = source.space(program, stepper.state_count > LARGEST_UNROLLED)
            values: dict[sp.Symbol, Scalar] = {
                symbol: program.load(fields[group].at(i))
                for group in symbols
                for i, symbol in enumerate(symbols[group])
            }
            values[TIME] = values[SAMPLE] * spec.sample_time
            x = fields["state"].load(program, "x", model.plant.state_names)
            if target == "outputs":
                fields[target].store(program, model.measure(x, values, space).value)
            else:
                fields[target].store(program, model.next_state(x, values, space))
            source.supply(stepper, **{name: program})
        doc = "A model that is stepped along a log, with and without a fault."
        return source.standalone(doc, stepper.healthy, stepper.faulty)


def _exact_in_faults(design: Design) -> DiscreteModel:
    """The detector's own model may be linearized, or hold a fault only to first order."""
    spec = design.spec
    every = {name: Injection(0, None, sp.S.One) for name in spec.faults}
    try:
        model = true_model(spec, Scenario("faulty", 1, spec.place, faults=every))
    except FdigenError:
        return design.model
    return model if model.plant.state_names == design.model.plant.state_names else design.model
