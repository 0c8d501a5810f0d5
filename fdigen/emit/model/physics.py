"""Puts a model's equations into the module once, in functions that a reviewer can check.

They keep the spec's names, and whatever steps or reads the model calls them. Their derivatives
are functions too, written the same way, so that a compiler finds what the two share.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import sympy as sp

from fdigen.design.kalman.tracked_model import Switches
from fdigen.emit.model.equations import Equations, Named, written
from fdigen.emit.precision import SINGLE
from fdigen.emit.state.layout import Layout
from fdigen.model.discrete import DiscreteModel
from fdigen.model.jacobian import VectorFunction
from fdigen.model.zoh import Held
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import PHASE, SAMPLE, TIME, signal_of, symbols_in

_KINDS = {
    "rates": ("The states' derivatives with respect to time.", "{}_rate"),
    "next_state": ("The states one sample later.", "{}_next"),
    "outputs": ("What the sensors should read.", "{}_predicted"),
}
Point = Callable[[sp.Symbol], Scalar]


class Physics:
    """Evaluates `model`, and models that were made from it, by calls to `equations`."""

    def __init__(self, model: DiscreteModel, layout: Layout) -> None:
        self.model, self.equations = model, Equations(model.plant, layout)
        spec = model.plant.spec
        # Whether a state's change must stand apart from the state, lest it round away.
        self.by_increments = layout.precision == SINGLE
        # Where faults are compensated they are arguments, and elsewhere they are zero.
        tracking = spec.detector.after_alarm == "track"
        self._tracked = {
            sp.Symbol(name)
            for name, fault in spec.faults.items()
            if tracking and fault.profile is not None
        }
        self._moving = {*model.plant.state_symbols, TIME, SAMPLE, PHASE}
        self._noises = set(model.plant.drivers[len(spec.faults) :])
        self._additions = cache(self._find_additions)
        self._computed = cache(self._find_computed)

    def value(self, function: VectorFunction, at: Evaluator, space: Space) -> Matrix:
        rows = self._stated_rows(function.kind)
        hold = self._hold if function.kind == "next_state" else None
        if not rows or (space.looped and (hold.rates if hold else function).is_dense):
            return function.value(at, space)
        if self.by_increments and function.kind == "next_state" and hold is None:
            return function.value(at, space)
        additions, sizes = self._additions(function), self._fault_sizes(function)

        def point(symbol: sp.Symbol) -> Scalar:
            return at(sizes.get(symbol, symbol))

        if additions is None:
            results = self._values(function, rows, at, space)
        elif hold is None:
            results = self._values(self.model.functions[function.kind], rows, point, space)
        else:
            rates = self._values(hold.rates, rows, point, space)
            start = [point(x) + at(kick) for x, kick in hold.kicks.items()]
            response = matrix.array([[at(entry) for entry in row] for row in hold.response])
            results = matrix.array(start) + space.times(response, rates)
        value = [at(expression) for expression in function.expressions]
        for row, result, added in zip(rows, results, additions or [0] * len(rows), strict=True):
            # What is known at build time stays known, so that zeros still fold.
            if isinstance(value[row], Node):
                value[row] = result + at(sp.S(added))
        return matrix.array(value)

    def jacobian(self, function: VectorFunction, at: Evaluator, space: Space) -> Matrix:
        slopes = function.jacobian(at).astype(object)
        fixed = self._fixed(list(function.slopes.values()), at)
        entries = self._computed(function, tuple(fixed.items()))
        if any(isinstance(slopes[entry], Node) for entry in entries):
            names = (
                f"d_{function.names[i]}_by_{written(function.variables[j])}" for i, j in entries
            )
            named = list(zip(names, map(function.slopes.__getitem__, entries), strict=True))
            name = f"_slopes_of_{function.kind}"
            doc = f"The derivatives of _{function.kind} that are not constant."
            results = self.equations.call(space, name, doc, named, fixed, at)
            for entry, result in zip(entries, results, strict=True):
                slopes[entry] = result if isinstance(slopes[entry], Node) else slopes[entry]
        return matrix.array(slopes)

    def evaluate(self, name: str, doc: str, named: Named, at: Evaluator, space: Space) -> Matrix:
        """Any other expressions of the model, as a function of that name."""
        fixed = self._fixed([expression for _, expression in named], at)
        return self.equations.call(space, name, doc, named, fixed, at)

    def _values(
        self, function: VectorFunction, rows: Sequence[int], point: Point, space: Space
    ) -> Matrix:
        doc, form = _KINDS[function.kind]
        named = [(form.format(function.names[row]), function.expressions[row]) for row in rows]
        fixed = self._fixed([expression for _, expression in named], point)
        fixed = {symbol: value for symbol, value in fixed.items() if symbol not in self._tracked}
        return self.equations.call(space, f"_{function.kind}", doc, named, fixed, point)

    def _fixed(self, expressions: Sequence[sp.Expr], point: Point) -> dict[sp.Symbol, float]:
        """The parameters that are constant, and the noises and faults that are zero."""
        return {
            symbol: value
            for symbol in self.equations.with_definitions(symbols_in(*expressions))
            if symbol not in self._moving and not signal_of(symbol)
            if not isinstance(value := point(symbol), Node)
        }

    def _find_computed(
        self, function: VectorFunction, fixed: tuple[tuple[sp.Symbol, float], ...]
    ) -> list[tuple[int, int]]:
        """The derivatives that take any arithmetic at run time."""
        probe, symbols = Program("probe", ""), symbols_in(*function.slopes.values())
        at = Evaluator({symbol: probe.argument(symbol.name) for symbol in symbols} | dict(fixed))
        found = ((entry, at(slope)) for entry, slope in function.slopes.items())
        return [entry for entry, v in found if isinstance(v, Node) and v.op != "argument"]

    def _stated_rows(self, kind: str) -> list[int]:
        """Unknowns and delays only carry values on, and so does what is added to an integral."""
        plant = self.model.plant
        if kind == "next_state":
            return [i for i, s in enumerate(plant.states) if s.role == "state" and not plant.flows]
        return list(range(len(self.model.functions[kind].expressions)))

    def _find_additions(self, function: VectorFunction) -> list[sp.Expr] | None:
        """What a model adds to each of `model`'s own equations. None if it differs otherwise."""
        own, additions = self.model.functions[function.kind], []
        sizes = self._fault_sizes(function)
        for row in self._stated_rows(function.kind):
            terms = set(sp.Add.make_args(function.expressions[row]))
            needed = {
                term
                for term in sp.Add.make_args(own.expressions[row].xreplace(sizes))
                if term.as_coeff_Mul()[1] not in self._noises and not term.is_zero
            }
            if not needed <= terms:
                return None
            additions.append(sp.Add(*(terms - needed)))
        return additions

    def _fault_sizes(self, function: VectorFunction) -> dict[sp.Symbol, sp.Expr]:
        """What stands for each fault in a model that has their sizes as states."""
        sizes = {fault: sp.Symbol(f"@size_{fault.name}") for fault in self._tracked}
        return {
            fault: fault + size * Switches.of(fault.name).shape
            for fault, size in sizes.items()
            if size in function.variables
        }

    @cached_property
    def _hold(self) -> Held | None:
        """The filter's model is only first order in a fault that multiplies a state."""
        hold = self.model.hold
        return hold if hold and not hold.coupled & self._tracked else None
