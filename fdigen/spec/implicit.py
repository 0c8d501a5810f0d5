"""Reads equations as engineers write them: with two sides, and `der()` anywhere."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy as sp

from fdigen.errors import Place
from fdigen.spec import maxima
from fdigen.spec.functions import Equal, switches_on
from fdigen.spec.scope import Scope
from fdigen.spec.symbols import SAMPLE, TIME, derivative, signal_of, symbols_in, written_name

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


def with_derivatives(scope: Scope, states: Collection[str]) -> Scope:
    """`der()` takes an expression of the states, and is multiplied out by the chain rule."""
    rates = {sp.Symbol(name): derivative(name) for name in states} | {TIME: sp.S.One}

    def der(quantity: sp.Expr, place: Place) -> sp.Expr:
        quantity = scope.written_out(quantity)
        for symbol in symbols_in(quantity):
            name = written_name(symbol)
            role = scope.declared.get(name)
            if name.startswith("der("):
                raise place.error(f"give {name} a state of its own, as in '{name} = v'")
            if role == "variable":
                raise place.error(f"'{name}' stands under der(). Move it to 'states'")
            if signal_of(symbol) or symbol == SAMPLE or role in ("disturbance", "noise source"):
                raise place.error(
                    f"'{name}' is held between samples, and has no derivative. Take it out of "
                    "der() by choosing another state, or pass it through a short lag"
                )
        if switches_on(quantity) & rates.keys():
            raise place.error("this jumps, and has no derivative. Take it out of der()")
        moving = [symbol for symbol in symbols_in(quantity) if symbol in rates]
        if not moving:
            raise place.error("der() of a constant is 0. Put a state under it")
        return sp.Add(*(quantity.diff(symbol) * rates[symbol] for symbol in moving))

    return replace(scope, derivative=der)


def read_equations(
    texts: Mapping[int | str, str], scope: Scope, place: Place
) -> dict[str, sp.Expr]:
    """Each equation's left side minus its right, by label. A list is numbered from 1."""
    if len(texts) > maxima.EQUATIONS:
        raise place.error(f"past the limit of {maxima.EQUATIONS} equations")
    equations = {}
    for key, text in texts.items():
        label = str(key + 1) if isinstance(key, int) else key
        if not (label.strip() and label.isprintable() and len(label) <= 100):
            raise (place / key).error("label an equation with 1 to 100 printable characters")
        equations[label] = _residual(text, scope, place / key)
    return equations


def sides(text: str) -> list[str]:
    return _EQUALS.split(text)


def _residual(text: str, scope: Scope, place: Place) -> sp.Expr:
    left, *right = sides(text)
    if len(right) == 1:
        return scope.expression(left, place) - scope.expression(right[0], place)
    if not right and isinstance(whole := scope.expression(text, place), Equal):
        return whole.args[0] - whole.args[1]
    raise place.error("write an equation with one '=', such as 'der(h) = q - 0.5*sqrt(h)'")
