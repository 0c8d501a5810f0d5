"""Keeps the parameters that are set at run time in the state, with what follows from them."""

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from fdigen.emit.python.literals import assignment
from fdigen.emit.python.printer import print_function
from fdigen.emit.state.layout import SETTINGS, Layout
from fdigen.model.plant import Plant
from fdigen.model.tunable import HeldPlant, tuned_parameters, tuned_values
from fdigen.model.tuned_hold import hold_tables
from fdigen.scalar import matrix, ops
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.types import Spec

# Above this many entries in a hold's matrices, loops compile sooner.
LARGEST_UNROLLED = 60


class Parameters:
    """With a `hold`, each sample must begin with the last of the functions that `follow` gives."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        self.plant, self.spec, count = plant, plant.spec, len(plant.spec.tunable)
        self.given = self.hold = None
        if count:
            self.given = layout.add(SETTINGS, count, "saved", "in the order of PARAMETERS")
        if isinstance(plant, HeldPlant):
            self.hold = layout.add("hold", len(plant.entries), "scratch", "the sampled dynamics")
            self.held_for = layout.add("held_for", count + 1, "scratch", "these parameters, and 1")

    def values(self, program: Program) -> dict[sp.Symbol, Scalar]:
        if self.given is None:
            return {}
        values = _load(self.spec, program, self.given.offset)
        if self.hold and isinstance(self.plant, HeldPlant):
            slots = enumerate(self.plant.entries, self.hold.offset)
            values |= {symbol: program.load(slot, symbol.name[1:]) for slot, symbol in slots}
        return values

    def follow(self, space_of: Callable[[Program, bool], Space]) -> list[Program]:
        plant = self.plant
        assert self.given and self.hold and isinstance(plant, HeldPlant)
        sample = Program("_sample_dynamics", "The exact zero-order hold at these parameters.")
        space = space_of(sample, sum(map(len, plant.tables)) > LARGEST_UNROLLED)
        at = Evaluator(_load(self.spec, sample, self.given.offset))
        dynamics = matrix.array([[at(entry) for entry in row] for row in plant.dynamics.tolist()])
        tables = hold_tables(dynamics, self.spec.sample_time, plant.couplings, plant.noisy, space)
        found = {
            symbol: value
            for table, values in zip(plant.tables, tables, strict=True)
            for symbol, value in zip(table, values.flat, strict=True)
        }
        self.hold.store(sample, [found[symbol] for symbol in plant.entries])

        check = Program("_follow_parameters", "Samples the dynamics again if any has changed.")
        now = [*self.given.load(check, "now", self.spec.tunable), 1.0]
        before = self.held_for.load(check, "before", [*self.spec.tunable, "set"])
        same = ops.select(ops.all_of(map(ops.equal, now, before)), 1.0, 0.0)
        with check.when(check.apply("equal", same, 0.0)):
            check.call(sample.name, "s")
            self.held_for.store(check, now)
        return [sample, check]


def declarations(spec: Spec) -> list[str]:
    """`PARAMETERS`, and what the interface needs to check a user's values."""
    defaults = spec.values
    lines = [assignment("PARAMETERS", {name: defaults[sp.Symbol(name)] for name in spec.tunable})]
    if not spec.tunable:
        return lines
    names = [symbol.name for symbol in tuned_parameters(spec)]
    ranges = {name: spec.parameter_ranges.get(name, (-math.inf, math.inf)) for name in names}
    doc = "From the values of PARAMETERS, those of the names in _RANGES."
    program = Program("_all_parameters", doc, ("given",))
    given = {name: program.read("given", i) for i, name in enumerate(spec.tunable)}
    values = tuned_values(spec, given)
    program.returns(tuple(ops.named(value, symbol.name) for symbol, value in values.items()))
    tables = [assignment(name, np.asarray(table)) for name, table in program.tables.items()]
    # Python alone calls it, so it needs no decorator.
    function = print_function(program).partition("\n")[2]
    return ["\n".join([*lines, assignment("_RANGES", ranges), *tables]), function]


def _load(spec: Spec, program: Program, offset: int) -> dict[sp.Symbol, Scalar]:
    given = {name: program.load(slot, name) for slot, name in enumerate(spec.tunable, offset)}
    return {s: ops.named(value, s.name) for s, value in tuned_values(spec, given).items()}
