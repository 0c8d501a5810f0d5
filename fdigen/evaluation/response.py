"""What a fault would have added to a log's outputs, by the model."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from fdigen.design.base import Design
from fdigen.emit.rendering import render
from fdigen.emit.simulator import LARGEST_UNROLLED
from fdigen.emit.source import Source
from fdigen.importing import import_text
from fdigen.model.build import true_model
from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import signal_lags
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Floats
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import SAMPLE, TIME, signal
from fdigen.spec.types import Injection, Scenario

# With no estimate to start from, the state is simulated for so many samples before the onset.
LEAD_IN = 2_000


class Response:
    """Steps the model with and without the fault from each of the log's estimated states.

    Only the difference is carried on, so an unstable or a rough model stays with the log.
    """

    def __init__(self, design: Design) -> None:
        self.spec, self.model = design.spec, _exact_in_faults(design)
        plant = self.model.plant
        lags = signal_lags(*plant.expressions, *plant.prior_expressions)
        self.slots = [(name, lag) for name, depth in lags.items() for lag in range(depth + 1)]
        self._module = import_text("response", self._text())

    def table(self, rows: Floats, start: int, end: int, estimates: Floats | None) -> Floats:
        """The signals and states of those samples. `rows` is the whole log, with no gaps."""
        samples = np.arange(max(0, start - LEAD_IN), end)
        signals = [
            rows[np.maximum(samples - lag, 0), self.spec.signals.index(name)]
            for name, lag in self.slots
        ]
        states = np.full((len(samples), len(self.model.plant.states)), np.nan)
        values = {signal(*slot): float(c[0]) for slot, c in zip(self.slots, signals, strict=True)}
        values |= {**self.model.plant.values, SAMPLE: 0.0, TIME: 0.0}
        states[0] = [constant(state.initial, values) for state in self.model.plant.states]
        if estimates is not None:
            states[start - end :] = estimates
        table = np.column_stack([*signals, states])
        quiet = np.zeros((len(table), len(self.spec.faults)))
        carried = self._run(int(samples[0]), table, quiet)[:, len(self.spec.outputs) :]
        # An unstable model cannot be simulated for long, and then stays at its initial state.
        reach = 1e6 * np.abs(table[np.isfinite(table)]).max(initial=1.0)
        if estimates is None and not np.all(np.abs(carried) < reach):
            carried[:] = states[0]
        table[:, len(self.slots) :] = carried
        return np.ascontiguousarray(table[start - end :])

    def change(self, start: int, table: Floats, fault: str, values: Floats) -> Floats:
        """Of the outputs, where the fault takes these values from `start` on."""
        faults = np.zeros((len(table), len(self.spec.faults)))
        faults[:, list(self.spec.faults).index(fault)] = values
        return self._run(start, table, faults)[:, : len(self.spec.outputs)]

    def _run(self, first: int, table: Floats, faults: Floats) -> Floats:
        out = np.empty((len(table), len(self.spec.outputs) + len(self.model.plant.states)))
        self._module.simulate(np.zeros(self._module.SIZE), first, table, faults, out)
        return out

    def _text(self) -> str:
        source, spec, model = Source(), self.spec, self.model
        names = model.plant.state_names
        past = [(name, lag) for name, lag in self.slots if lag and name in spec.outputs]
        carried = source.layout.add("carried", len(names), "scratch", "")
        apart = source.layout.add("apart", len(names), "scratch", "")
        earlier = source.layout.add("earlier", len(past), "scratch", "")
        arguments = ("s", "first", "table", "faults", "out")
        program = Program("_simulate", "Writes the outputs' change, and the state.", arguments)
        space = source.space(program, len(names) > LARGEST_UNROLLED)
        with program.loop("row", program.apply("length", "out")) as row:
            k = program.apply("float", program.argument("first") + row)
            healthy: dict[sp.Symbol, Scalar] = {SAMPLE: k, TIME: k * spec.sample_time}
            healthy |= {signal(*s): program.read("table", row, i) for i, s in enumerate(self.slots)}
            given = [program.read("table", row, len(self.slots) + i) for i in range(len(names))]
            pairs = zip(given, carried.load(program, "carried", names), strict=True)
            x = matrix.array([ops.select(ops.is_finite(new), new, old) for new, old in pairs])
            moved = matrix.array(x + apart.load(program, "apart", names))
            faults = {
                sp.Symbol(n): program.read("faults", row, i) for i, n in enumerate(spec.faults)
            }
            changes = {slot: program.load(earlier.at(i)) for i, slot in enumerate(past)}

            def faulty(changes: Mapping[tuple[str, int], Scalar]) -> dict[sp.Symbol, Scalar]:
                read = {signal(*s): healthy.get(signal(*s), 0.0) + c for s, c in changes.items()}
                return healthy | faults | read

            change = model.measure(moved, faulty(changes), space).value
            change = change - model.measure(x, healthy, space).value
            changes |= {(name, 0): value for name, value in zip(spec.outputs, change, strict=True)}
            after = matrix.array(model.next_state(x, healthy, space))
            apart.store(program, model.next_state(moved, faulty(changes), space) - after)
            carried.store(program, after)
            earlier.store(program, [changes[name, lag - 1] for name, lag in past])
            for column, value in enumerate([*change, *x]):
                program.store((row, column), value, array="out")
        source.function(program)
        size, kernels = source.layout.size, source.text()
        return render("simulator.py.j2", kernels=kernels, size=size, normal=0, uniform=0)


def _exact_in_faults(design: Design) -> DiscreteModel:
    """The detector's own model may be linearized, or hold a fault only to first order."""
    spec = design.spec
    every = {name: Injection(0, None, sp.S.One) for name in spec.faults}
    model = true_model(spec, Scenario("faulty", 1, spec.place, faults=every))
    return model if model.plant.state_names == design.model.plant.state_names else design.model
