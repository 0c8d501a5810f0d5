"""The symbols that expressions are made of. Built-in ones cannot collide with users' names."""

import re
from collections.abc import Mapping
from functools import cmp_to_key, lru_cache

import sympy as sp

TIME = sp.Symbol("@t")
SAMPLE = sp.Symbol("@k")
AGE = sp.Symbol("@age")
LAPLACE = sp.Symbol("@s")
SHIFT = sp.Symbol("@z")
# The share of the sampling period that has passed, inside an integration step.
PHASE = sp.Symbol("@phase")

_LONG_SUM = 20
_LAGGED = re.compile(r"(\w+)\[k(?:-(\d+))?\]")


@lru_cache(maxsize=1 << 12)
def signal(name: str, lag: int = 0) -> sp.Symbol:
    """A signal as it was measured, `lag` samples ago."""
    return sp.Symbol(f"{name}[k-{lag}]" if lag else f"{name}[k]")


def signal_of(symbol: sp.Symbol) -> tuple[str, int] | None:
    """The name and lag of a symbol that `signal` made."""
    match = _LAGGED.fullmatch(symbol.name)
    return (match[1], int(match[2] or 0)) if match else None


def written_name(symbol: sp.Symbol) -> str:
    """What the spec calls it: with no lag, and no mark of a built-in."""
    return (signal_of(symbol) or (symbol.name.strip("@"),))[0]


def derivative(name: str) -> sp.Symbol:
    """A state's derivative in a DAE, or its next value if time is discrete."""
    return sp.Symbol(f"der({name})")


def past_state(name: str, lag: int) -> sp.Symbol:
    """A state or a fault, `lag` samples ago."""
    return sp.Symbol(f"{name}@{lag}" if lag else name)


def past_state_of(symbol: sp.Symbol) -> tuple[str, int] | None:
    name, _, lag = symbol.name.partition("@")
    return (name, int(lag)) if name and lag else None


def symbols_in(*expressions: sp.Expr) -> list[sp.Symbol]:
    """The free symbols, in an order that does not change between runs."""
    return sorted(set().union(*map(_free_symbols, expressions)), key=lambda symbol: symbol.name)


@lru_cache(maxsize=1 << 12)
def _free_symbols(expression: sp.Expr) -> frozenset[sp.Symbol]:
    """SymPy walks the whole tree each time that it is asked."""
    return frozenset(expression.free_symbols)


def number(value: float) -> sp.Expr:
    """A double as SymPy sees it. 0 and ±1 are exact, so that they vanish from products."""
    return sp.Integer(int(value)) if value in (0, 1, -1) else sp.Float(float(value))


def rounded(expression: sp.Expr) -> sp.Expr:
    """With a double for its coefficient: SymPy's exact fractions can grow without end."""
    coefficient, rest = expression.as_coeff_Mul()
    if not coefficient.is_Rational or coefficient in (0, 1, -1):
        return expression
    return number(float(coefficient)) * rest


def times(entry: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """As `entry * symbol`, which is slow to see that a plain number leaves nothing to simplify."""
    return sp.Mul(entry, symbol, evaluate=False) if entry.is_Float and entry else entry * symbol


def added(*parts: sp.Expr) -> sp.Expr:
    """As `sp.Add`, which rebuilds each term of a dense row even with nothing to collect."""
    terms = [term for part in parts for term in sp.Add.make_args(part) if term is not sp.S.Zero]
    rests = {term.as_coeff_Mul()[1] for term in terms}
    if len(terms) < _LONG_SUM or len(rests) < len(terms) or any(term.is_number for term in terms):
        return sp.Add(*terms)
    return sp.Add(*sorted(terms, key=cmp_to_key(sp.Basic.compare)), evaluate=False)


def replaced(expression: sp.Expr, changes: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """As `xreplace`, but a dense row keeps the terms that do not change."""
    if changes.keys().isdisjoint(_free_symbols(expression)):
        return expression
    return added(*(sp.S(term.xreplace(changes)) for term in sp.Add.make_args(expression)))
