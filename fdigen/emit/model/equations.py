"""Functions of a plant's symbols, printed with the spec's names, and calls to them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.emit.model.guesses import Guesses
from fdigen.emit.model.transcript import Lets, Transcript
from fdigen.emit.python.printer import identifier, print_function
from fdigen.emit.python.usage import Usage
from fdigen.emit.state.layout import Field, Layout
from fdigen.model.algebraic.loops import unfolded
from fdigen.model.faults import with_faults
from fdigen.model.noise import centering
from fdigen.model.plant import Plant
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Node, Program, Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import past_state_of, signal_of, symbols_in

# Python builds longer tuples and argument lists piece by piece, which Numba compiles slowly.
LONGEST_TUPLE = 29

Named = Sequence[tuple[str, sp.Expr]]


class _Function(NamedTuple):
    """Arguments or results that are too many for a tuple pass through a field."""

    name: str
    given: Field | None
    found: Field | None


def written(symbol: sp.Symbol) -> str:
    name, lag = signal_of(symbol) or past_state_of(symbol) or (symbol.name, 0)
    return name.removeprefix("@state_").lstrip("@") + f"_{lag}_ago" * bool(lag)


class Equations:
    """Equal functions are defined once, whichever model asks for them."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        self.plant, self.spec, self.layout = plant, plant.spec, layout
        self.guesses = Guesses(plant, layout)
        self._programs: list[Program] = []
        self._by_use: dict[tuple[object, ...], tuple[_Function, list[sp.Symbol]]] = {}
        self._by_text: dict[str, _Function] = {}

    def call(
        self,
        space: Space,
        name: str,
        doc: str,
        named: Named,
        fixed: Mapping[sp.Symbol, float],
        point: Callable[[sp.Symbol], Scalar],
    ) -> Matrix:
        """The expressions' values at the point. Symbols that are not `fixed` become arguments."""
        if not self.plant.guesses:
            return self._call(space, name, doc, named, fixed, point)
        expressions, loops = unfolded([expression for _, expression in named])
        solved: dict[sp.Symbol, Scalar] = {}

        def known(symbol: sp.Symbol) -> Scalar:
            return solved[symbol] if symbol in solved else point(symbol)

        assert space.program is not None
        fixed = {s: value for s, value in fixed.items() if s not in self.plant.guesses}
        about = "Solves an algebraic loop by damped Newton steps. NaN if they do not converge."
        for loop in loops:
            roots = [(f"{symbol.name}_solved", root) for symbol, root in loop.items()]
            solve = partial(self._call, space, "_solve", about, roots, fixed)
            found = self.guesses.solved(space.program, roots[0][1], known, solve)
            solved |= zip(loop, found, strict=True)
        named = [(name, e) for (name, _), e in zip(named, expressions, strict=True)]
        return self._call(space, name, doc, named, fixed, known)

    def _call(
        self,
        space: Space,
        name: str,
        doc: str,
        named: Named,
        fixed: Mapping[sp.Symbol, float],
        point: Callable[[sp.Symbol], Scalar],
    ) -> Matrix:
        program, key = space.program, (name, *named, *fixed.items())
        assert program is not None
        if key not in self._by_use:
            self._by_use[key] = self._define(Program(name, doc, ()), named, fixed)
        function, symbols = self._by_use[key]
        values = [point(symbol) for symbol in symbols]
        if function.given:
            function.given.store(program, values)
        arguments = [*"s" * bool(function.given or function.found), *values * (not function.given)]
        names = [name for name, _ in named]
        if function.found is None:
            return np.array(program.results(function.name, arguments, names))
        slots = range(function.found.offset, function.found.offset + len(named))
        program.call(function.name, *arguments, writes=(slots,))
        return np.array([program.load(slot, name) for slot, name in zip(slots, names, strict=True)])

    def called_in(self, text: str) -> list[Program]:
        """The equations first, and then their derivatives."""
        called = [program for program in self._programs if re.search(rf"\b{program.name}\(", text)]
        return sorted(called, key=lambda program: program.name.startswith("_slopes"))

    def with_definitions(self, symbols: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        """With the parameters that theirs are made of: states, signals, and then the rest."""
        found, plant = set(symbols), self.plant
        for symbol, definition in reversed([*self.spec.parameters.items()]):
            if symbol in found and symbol.name not in self.spec.tunable:
                found |= definition.free_symbols
        listed = [*plant.state_symbols, *plant.drivers, *self.spec.parameters]
        order = {symbol: place for place, symbol in enumerate(listed)}

        def rank(symbol: sp.Symbol) -> tuple[float, int, int, str]:
            if measured := signal_of(symbol):
                name, lag = measured
                return len(plant.states) - 0.5, self.spec.signals.index(name), lag, ""
            return order.get(symbol, len(listed)), 0, 0, symbol.name

        return sorted(found, key=rank)

    @cached_property
    def _lets(self) -> Lets:
        """As they stand in the plant, with its faults and its noises' centres."""
        centered = centering(self.spec)
        faulty = with_faults(self.spec, self.spec.lets, {})[0]
        return Lets({name: expression.xreplace(centered) for name, expression in faulty.items()})

    def _define(
        self, program: Program, named: Named, fixed: Mapping[sp.Symbol, float]
    ) -> tuple[_Function, list[sp.Symbol]]:
        arguments, results = self._trace(program, named, fixed)
        program.returns(results if results[1:] else results[0])
        uses, taken = Usage(program).uses, set[str]()
        arguments = {symbol: node for symbol, node in arguments.items() if uses[node]}
        for symbol, node in arguments.items():
            shadowed = signal_of(symbol) and written(symbol) in self.plant.state_names
            node.args = (identifier(written(symbol) + "_measured" * bool(shadowed), taken),)
        program.arguments = tuple(node.args[0] for node in arguments.values())

        text = print_function(program)
        if text not in self._by_text:
            copies = sum(p.name.rstrip("_0123456789") == program.name for p in self._programs)
            program.name += f"_{copies + 1}" * bool(copies)
            self._by_text[text] = self._through_buffer(program, [*arguments.values()], results)
            self._programs.append(program)
        return self._by_text[text], list(arguments)

    def _trace(
        self, program: Program, named: Named, fixed: Mapping[sp.Symbol, float]
    ) -> tuple[dict[sp.Symbol, Node], tuple[Node, ...]]:
        program.as_written = True
        expressions = [self._lets.named(expression) for _, expression in named]
        lets = self._lets.needed_by(expressions)
        symbols = self.with_definitions(symbols_in(*(expression for _, expression in named)))
        parameters = {
            symbol: definition
            for symbol, definition in self.spec.parameters.items()
            if symbol in symbols and symbol.name not in self.spec.tunable
        }
        arguments = {
            symbol: program.fresh("argument", symbol.name)
            for symbol in symbols
            if symbol not in fixed and symbol not in parameters
        }
        numbers = dict(fixed)
        for symbol, definition in lets.items():
            if definition.free_symbols <= numbers.keys():
                numbers[symbol] = constant(definition, numbers)
        at = Transcript(program, {**fixed, **arguments}, numbers)
        for title, definitions in (("Parameters", parameters), ("The spec's let names", lets)):
            program.comment(title)
            for symbol, definition in definitions.items():
                value = at(definition)
                if isinstance(value, Node) or symbol in parameters:
                    value = program.fresh("variable", value, name=symbol.name)
                at[symbol] = value
        program.comment("Equations" * bool(parameters or lets))
        return arguments, tuple(
            program.fresh("variable", at(expression), name=name)
            for (name, _), expression in zip(named, expressions, strict=True)
        )

    def _through_buffer(
        self, program: Program, arguments: list[Node], results: tuple[Node, ...]
    ) -> _Function:
        given = found = None
        name, add = program.name[1:], self.layout.add
        if len(arguments) > LONGEST_TUPLE:
            given = add(f"for_{name}", len(arguments), "scratch", "that function's arguments")
            for slot, node in enumerate(arguments, given.offset):
                node.op, node.name, node.args = "load", node.args[0], ("s", slot)
            program.arguments = ()
        if len(results) > LONGEST_TUPLE:
            found = add(f"from_{name}", len(results), "scratch", "that function's results")
            program.body.pop()
            found.store(program, results)
        if given or found:
            program.arguments = ("s", *program.arguments)
        return _Function(program.name, given, found)
