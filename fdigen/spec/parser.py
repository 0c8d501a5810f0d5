"""Turns the text of an expression into SymPy. Nothing in the text is ever run."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import sympy as sp

from fdigen.errors import Place, SpecError
from fdigen.spec import maxima
from fdigen.spec.functions import FUNCTIONS, AtMost, Equal, Less, Maximum, Power, Where
from fdigen.spec.symbols import number, rounded

KEYWORDS = frozenset({"if", "else", "and", "or", "not"})
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?:(?P<library>np|numpy|math|sp|sympy)\.)?(?P<name>{NAME.pattern})"
    r"|(?P<mark>\*\*|[<>=!]=|[-+*/^%<>()\[\],])"
    r"|(?P<stray>\S)"
)
_LIBRARY_CONSTANTS = {"pi": math.pi, "e": math.e, "E": math.e, "tau": math.tau}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"})
_COMPARISONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": Less,
    "<=": AtMost,
    ">": lambda a, b: Less(b, a),
    ">=": lambda a, b: AtMost(b, a),
    "==": Equal,
    "!=": lambda a, b: 1 - Equal(a, b),
}

Argument: TypeAlias = sp.Expr | list[Any]


class Names(Protocol):
    """What the names in an expression mean. Each method may raise an error at `place`."""

    def value(self, name: str, place: Place) -> sp.Expr: ...
    def past(self, name: str, lag: int, place: Place) -> sp.Expr: ...
    def function(self, name: str, place: Place) -> Callable[[list[Argument]], sp.Expr]: ...
    def whole_number(self, expression: sp.Expr, place: Place) -> int: ...


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(text: str, names: Names, place: Place) -> sp.Expr:
    return _Parser(text, names, place).whole()


def names_in(text: str) -> list[str]:
    return [token.text for token in _tokens(text) if token.kind == "name"]


def _tokens(text: str) -> list[_Token]:
    return [_token(match) for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY))]


def _token(match: re.Match[str]) -> _Token:
    kind, text = str(match.lastgroup), match["name"] or match[0]
    # As a number, since the spec may have a `pi` or an `e` of its own.
    if match["library"] and text in _LIBRARY_CONSTANTS:
        kind, text = "number", repr(_LIBRARY_CONSTANTS[text])
    return _Token("mark" if text in KEYWORDS else kind, text, match.start() + 1)


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, text: str, names: Names, place: Place) -> None:
        self.text, self.names, self.place = text, names, place
        self.tokens = [*_tokens(text), _Token("end", "", len(text) + 1)]
        self.position = self.depth = 0

    def whole(self) -> sp.Expr:
        if len(self.tokens) > 2 * maxima.EXPRESSION_TERMS:
            raise self.place.error(
                f"the expression passes the limit of {maxima.EXPRESSION_TERMS} terms"
            )
        result = self.nested(self.conditional)
        if self.ahead.kind != "end":
            raise self.unexpected("an operator")
        return result

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, *marks: str) -> str | None:
        if self.ahead.kind != "mark" or self.ahead.text not in marks:
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def expect(self, mark: str) -> None:
        if not self.accept(mark):
            raise self.unexpected(f"'{mark}'")

    def unexpected(self, wanted: str) -> SpecError:
        token = self.ahead
        found = "the end" if token.kind == "end" else repr(token.text[:40])
        near = " ".join(self.text[max(0, token.column - 40) : token.column + 20].split())
        message = f"expected {wanted} but found {found} at column {token.column} of {near!r}."
        if wanted != "a value" and (token.kind in ("name", "number") or token.text == "("):
            message += " Write a product with '*', and leave units out."
        elif token.text == "=":
            message += " Write only the right-hand side, and compare with '=='."
        elif token.text == "$":
            message += " Declare an index under 'repeat'."
        elif token.text == ",":
            message += " Write decimals with a point."
        return self.place.error(message)

    def nested(self, rule: Callable[[], Argument]) -> Any:
        self.depth += 1
        if self.depth > maxima.NESTING:
            raise self.place.error(f"the expression is nested past the limit of {maxima.NESTING}")
        result = rule()
        self.depth -= 1
        return result

    def conditional(self) -> sp.Expr:
        then = self.either()
        if not self.accept("if"):
            return then
        condition = self.either()
        self.expect("else")
        return Where(condition, then, self.nested(self.conditional))

    def either(self) -> sp.Expr:
        result = self.both()
        for _ in range(maxima.NESTING):
            if not self.accept("or"):
                return result
            result = Maximum(_truth(result), _truth(self.both()))
        raise self.place.error(f"a condition may have {maxima.NESTING} alternatives")

    def both(self) -> sp.Expr:
        parts = [self.comparison()]
        while self.accept("and"):
            parts.append(self.comparison())
        return sp.Mul(*map(_truth, parts)) if parts[1:] else parts[0]

    def comparison(self) -> sp.Expr:
        if self.accept("not"):
            return Equal(self.nested(self.comparison), 0)
        left, links = self.sum(), []
        while mark := self.accept(*_COMPARISONS):
            right = self.sum()
            links.append(_COMPARISONS[mark](left, right))
            left = right
        return sp.Mul(*links) if links else left

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while mark := self.accept("+", "-"):
            terms.append(self.product() if mark == "+" else -self.product())
        return sp.Add(*terms)

    def product(self) -> sp.Expr:
        factors = [self.signed()]
        remainders = 0
        while mark := self.accept("*", "/", "%"):
            operand = self.signed()
            if len(factors) >= maxima.FACTORS:
                raise self.place.error(f"a product passes the limit of {maxima.FACTORS} factors")
            if mark == "%":
                remainders += 1
                if remainders > 8:
                    raise self.place.error("a product may take 8 remainders")
                factors = [FUNCTIONS["mod"][0](sp.Mul(*factors), operand)]
            else:
                factors = [*factors, operand] if mark == "*" else _divided(factors, operand)
        return rounded(sp.Mul(*factors)) if factors[1:] else factors[0]

    def signed(self) -> sp.Expr:
        if mark := self.accept("+", "-"):
            operand = self.nested(self.signed)
            return operand if mark == "+" else -operand
        base = self.atom()
        return Power(base, self.nested(self.signed)) if self.accept("^", "**") else base

    def atom(self) -> sp.Expr:
        token = self.ahead
        if self.accept("("):
            inner = self.nested(self.conditional)
            self.expect(")")
            return inner
        if token.kind not in ("number", "name"):
            raise self.unexpected("a value")
        self.position += 1
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self.place.error(f"{token.text[:40]} is past the limit of 1.8e308")
            return number(float(token.text))
        if self.accept("("):
            function = self.names.function(token.text, self.place)
            return function(self.arguments())
        if self.accept("["):
            return self.names.past(token.text, self.lag(token.text), self.place)
        return self.names.value(token.text, self.place)

    def arguments(self) -> list[Argument]:
        arguments: list[Argument] = []
        while not self.accept(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.argument())
        return arguments

    def argument(self) -> Argument:
        return self.nested(self.row if self.accept("[") else self.conditional)

    def row(self) -> list[Argument]:
        entries = [self.argument()]
        while self.accept(","):
            entries.append(self.argument())
        self.expect("]")
        return entries

    def lag(self, name: str) -> int:
        if self.ahead.text != "k":
            raise self.place.error(f"write a past value as {name}[k-1]")
        self.position += 1
        offset = sp.S.Zero if self.ahead.text == "]" else self.nested(self.offset)
        self.expect("]")
        lag = -self.names.whole_number(offset, self.place)
        if not 0 <= lag <= maxima.LAG:
            raise self.place.error(
                f"'{name}' is outside the limits, 0 to {maxima.LAG} samples back"
            )
        return lag

    def offset(self) -> sp.Expr:
        if self.ahead.text not in ("+", "-"):
            raise self.unexpected("'-'")
        return self.sum()


def _truth(value: sp.Expr) -> sp.Expr:
    return value if isinstance(value, Less | AtMost | Equal) else 1 - Equal(value, 0)


def _divided(factors: list[sp.Expr], divisor: sp.Expr) -> list[sp.Expr]:
    if divisor.is_zero:
        return [sp.nan]
    if all(factor.is_Number for factor in (*factors, divisor)):
        # One rounding, so that 3/10 is the double 0.3.
        return [number(float(sp.Mul(*factors)) / float(divisor))] if float(divisor) else [sp.nan]
    return [*factors, 1 / divisor]
