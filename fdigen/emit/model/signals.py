"""How traced code reads the signals that the intake has taken."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import sympy as sp

from fdigen.design.intake import Intake
from fdigen.emit.model.parameters import Parameters
from fdigen.emit.precision import NARROWER_PRIORS, SINGLE
from fdigen.kernels import intake
from fdigen.model.discrete import NARROWING, stale
from fdigen.model.plant import Plant
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import SAMPLE, TIME, signal

if TYPE_CHECKING:
    from fdigen.emit.source import Source


class Signals:
    """Adds the parameters and the intake to a source."""

    def __init__(self, plant: Plant, source: "Source", kernel: intake.Intake) -> None:
        self.spec, self.rules, layout = plant.spec, Intake(plant), source.layout
        self._narrowing = NARROWER_PRIORS if layout.precision == SINGLE else 1.0
        self.parameters = Parameters(plant, layout)
        if self.parameters.hold:
            sample, follow = self.parameters.follow(source.space)
            source.function(sample)
            source.supply(kernel, prepare=follow)
        source.add(kernel)
        self.sample, self.fresh, self.usable = layout["sample"], layout["fresh"], layout["usable"]
        self.slots = {slot: layout["signals"].at(i) for i, slot in enumerate(self.rules.slots)}
        # Other symbols whose values are in the state, and where.
        self.given: dict[sp.Symbol, int] = {}
        if kernel.condition_lags is not None:
            program = Program("_valid_when", "The spec's condition, which is 0 where it is false.")
            at = Evaluator({**self.spec.values, **self.values(program)})
            program.returns(at(self.rules.conditions[0]))
            source.supply(kernel, condition=program)

    def values(self, program: Program) -> dict[sp.Symbol, Scalar]:
        """What expressions need. Loads that nothing uses are dropped."""
        k = self.sample.get(program)
        values: dict[sp.Symbol, Scalar] = {
            SAMPLE: k,
            NARROWING: self._narrowing,
            TIME: ops.named(k * self.spec.sample_time, "time"),
            **self.parameters.values(program),
            **{s: program.load(at, f"p{i}") for i, (s, at) in enumerate(self.given.items())},
        }
        for (name, lag), offset in self.slots.items():
            prefix = "y" if name in self.spec.outputs else "u"
            values[signal(name, lag)] = program.load(
                offset, f"{prefix}_{name}" + f"_{lag}_ago" * bool(lag)
            )
        for name in self.rules.may_be_stale:
            values[stale(name)] = ops.select(self.are_fresh(program, {name: 0}), 0.0, 1.0)
        return values

    def outputs(self, values: Mapping[sp.Symbol, Scalar]) -> Matrix:
        return matrix.array([values[signal(name)] for name in self.spec.outputs])

    def are_fresh(self, program: Program, lags: Mapping[str, int]) -> Scalar:
        """Whether none of these signals was missing or clipped, up to so many samples back."""
        fresh = self.fresh.load(program, "fresh", self.spec.signals)
        return ops.all_of(
            ops.less(lag, fresh[self.spec.signals.index(n)]) for n, lag in lags.items()
        )
