"""Which names an expression may use where it stands, and what they mean there."""

import graphlib
import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from fdigen.errors import Place, quoted, suggestion
from fdigen.spec import maxima
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import FUNCTIONS
from fdigen.spec.parser import Argument, names_in, parse
from fdigen.spec.sizes import count_terms
from fdigen.spec.symbols import LAPLACE, SHIFT, number
from fdigen.spec.tables import TABLES

Text = str | float
Past = Callable[[str, int], sp.Expr]

_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_ELSEWHERE = {
    **dict.fromkeys(
        ("uniform", "normal"), "is for scenarios. Declare a model's noise under 'noise'"
    ),
    "der": "is for the model of 'kind: dae'",
    "sum": "adds over an index that 'repeat' declares, as in sum(i, V$i)",
}


@dataclass(frozen=True)
class Draws:
    """The random numbers that a scenario's expressions ask for: one per call, per sample."""

    kinds: dict[sp.Symbol, str] = field(default_factory=dict)

    def uniform(self, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        return (low + high) / 2 + (high - low) / 2 * self._symbol("uniform")

    def normal(self, mean: sp.Expr, std: sp.Expr) -> sp.Expr:
        return mean + std * self._symbol("normal")

    def _symbol(self, kind: str) -> sp.Symbol:
        symbol = sp.Symbol(f"@draw{len(self.kinds)}")
        self.kinds[symbol] = kind
        return symbol


@dataclass(frozen=True)
class Scope:
    """`declared` gives the role of every name in the spec; `visible`, those usable here."""

    declared: Mapping[str, str]
    numbers: Mapping[sp.Symbol, float]
    visible: Mapping[str, sp.Expr]
    allowed: str = "numbers and parameters"
    history: Mapping[str, Past] = field(default_factory=dict)
    lets: Mapping[str, tuple[Text, Place]] = field(default_factory=dict)
    draws: Draws | None = None
    derivative: Callable[[sp.Expr, Place], sp.Expr] | None = None
    # If given, a `let` name that varies stays a symbol, and its definition is put here.
    kept: dict[str, sp.Expr] | None = None
    _expanded: dict[str, sp.Expr] = field(default_factory=dict)
    # Shared by all of a spec's scopes.
    _spent: Counter[str] = field(default_factory=Counter)

    def widened(
        self,
        allowed: str,
        names: Mapping[str, sp.Expr],
        history: Mapping[str, Past] | None = None,
        draws: Draws | None = None,
    ) -> "Scope":
        """This scope and more. A built-in name, written with `@`, yields to a declared one."""
        hidden = {f"@{name}" for name in self.declared}
        added = {name.lstrip("@"): value for name, value in names.items() if name not in hidden}
        return replace(
            self,
            allowed=allowed,
            visible={**self.visible, **added},
            history={**self.history, **(history or {})},
            draws=draws or self.draws,
            _expanded={},
        )

    def expression(self, text: Text, place: Place) -> sp.Expr:
        # Large matrices are mostly these, and need none of the checks below.
        if isinstance(text, str) and _PLAIN_NUMBER.fullmatch(text):
            self._spent["terms"] += 1
            return number(float(text))
        result = parse(text, self, place) if isinstance(text, str) else number(text)
        self._spent["terms"] += count_terms(result, place)
        if self._spent["terms"] > maxima.SPEC_TERMS:
            raise place.error(
                f"with their 'let' names written out, the spec's expressions pass the limit of "
                f"{maxima.SPEC_TERMS} terms in all"
            )
        used = [symbol for symbol in result.free_symbols if symbol in self.numbers]
        known = result.xreplace({symbol: number(self.numbers[symbol]) for symbol in used})
        if known.has(sp.zoo) or not all(math.isfinite(float(n)) for n in known.atoms(sp.Number)):
            raise place.error(
                f"{str(text)[:60]!r} has no finite value: look for a division by zero, the root "
                "or logarithm of a negative number, or a result past the limit of 1.8e308"
            )
        return result

    def number(self, text: Text, place: Place) -> float:
        expression = self.expression(text, place)
        if not expression.free_symbols <= self.numbers.keys():
            raise place.error("this must be a constant: use numbers and parameters")
        value = constant(expression, self.numbers)
        if not math.isfinite(value):
            raise place.error("a step of this calculation is past the limit of 1.8e308")
        return value

    def count(self, text: Text, place: Place, low: int, high: int) -> int:
        value = self.whole_number(self.expression(text, place), place)
        if not low <= value <= high:
            raise place.error(f"{value:g} is outside the limits, {low} to {high}")
        return value

    def whole_number(self, expression: sp.Expr, place: Place) -> int:
        if not expression.free_symbols <= self.numbers.keys():
            raise place.error("this must be a whole number, made of numbers and parameters")
        value = constant(expression, self.numbers)
        if not math.isfinite(value) or abs(value - round(value)) > 1e-9:
            raise place.error(f"expected a whole number but found {value:g}")
        return round(value)

    def value(self, name: str, place: Place) -> sp.Expr:
        if name in self.visible:
            return self.visible[name]
        if name in self.lets:
            return self._expand(name)
        if name in self.declared:
            raise place.error(
                f"the {self.declared[name]} '{name}' cannot be used here: only {self.allowed} can"
            )
        if name in FUNCTIONS:
            raise place.error(f"'{name}' is a function: write {name}(...)")
        near = suggestion(name, [*self.visible, *self.lets])
        raise place.error(f"unknown name '{name[:100]}'. {near}")

    def past(self, name: str, lag: int, place: Place) -> sp.Expr:
        if lag and name in self.history:
            return self.history[name](name, lag)
        present = self.value(name, place)
        if lag:
            raise place.error(
                f"'{name}' has no past values here: measured signals have, and the states of a "
                "difference model"
            )
        return present

    def function(self, name: str, place: Place) -> Callable[[list[Argument]], sp.Expr]:
        functions = dict(FUNCTIONS)
        if self.draws is not None:
            functions |= {
                "uniform": (self.draws.uniform, 2, 2),
                "normal": (self.draws.normal, 2, 2),
            }
        if (der := self.derivative) is not None:
            functions["der"] = (lambda quantity: der(quantity, place), 1, 1)
        if name in self.declared:
            raise place.error(
                f"the {self.declared[name]} '{name}' is no function. Is a '*' missing?"
                + self._how_to_delay(name)
            )
        if name in TABLES:
            return lambda arguments: TABLES[name](arguments, self.numbers, place)
        if name in _ELSEWHERE and name not in functions:
            raise place.error(f"{name}() {_ELSEWHERE[name]}")
        if name not in functions:
            near = suggestion(name, [*functions, *TABLES])
            raise place.error(f"unknown function '{name}'. {near}")
        build, fewest, most = functions[name]

        def call(arguments: list[Argument]) -> sp.Expr:
            most_allowed = most or maxima.NESTING
            if not fewest <= len(arguments) <= most_allowed:
                wanted = str(fewest) if most else f"{fewest} to {most_allowed}"
                raise place.error(f"{name}() takes {wanted} arguments, not {len(arguments)}")
            if any(isinstance(argument, list) for argument in arguments):
                raise place.error(f"{name}() takes values, not lists")
            return build(*arguments)

        return call

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        """Without the `let` names that were kept as symbols."""
        for name, definition in reversed((self.kept or {}).items()):
            expression = expression.xreplace({sp.Symbol(name): definition})
            count_terms(expression, self.lets[name][1])
        return expression

    def _how_to_delay(self, name: str) -> str:
        if self.visible.get("s") == LAPLACE and name in self.history:
            return f" For a dead time theta, write exp(-theta*s)*{name}"
        if name in self.history:
            return (
                f" For a dead time, write a lag in whole samples: {name}[k-3], or "
                f"{name}[k - round(theta/dt)]"
            )
        if self.declared[name] == "state" and name in self.visible:
            return " A state can have a lag only in a 'difference' model, or a 'transfer' one"
        return ""

    def _expand(self, name: str) -> sp.Expr:
        # Leaves first, so that a long chain of definitions is no deep recursion.
        if name not in self._expanded:
            for needed in dependency_order(self.lets, [name], skip=self._expanded):
                value = self.expression(*self.lets[needed])
                varies = not value.free_symbols <= self.numbers.keys()
                if self.kept is not None and varies and not value.has(LAPLACE, SHIFT):
                    self.kept[needed], value = value, sp.Symbol(needed)
                self._expanded[needed] = value
        return self._expanded[name]


def dependency_order(
    definitions: Mapping[str, tuple[Text, Place]], wanted: Iterable[str], skip: Container[str] = ()
) -> list[str]:
    """The wanted definitions and all that they use, each after the ones it uses."""
    uses: dict[str, list[str]] = {}
    waiting = list(wanted)[::-1]
    while waiting:
        name = waiting.pop()
        if name not in uses:
            used = names_in(str(definitions[name][0]))
            uses[name] = [other for other in used if other in definitions and other not in skip]
            waiting.extend(uses[name])
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][:-1]
        subject = "are defined in a circle" if circle[1:] else "is defined by itself"
        raise definitions[circle[0]][1].error(
            f"{quoted(circle)} {subject}. Give one of them a value of its own"
        ) from None
