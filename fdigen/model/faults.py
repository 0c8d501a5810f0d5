"""Writes the faults that say where they enter into the equations."""

from collections.abc import Mapping

import sympy as sp

from fdigen.spec.sizes import count_terms
from fdigen.spec.symbols import added, past_state, replaced, signal_of, symbols_in
from fdigen.spec.types import Spec

Equations = Mapping[str, sp.Expr]
_FAULTY = "the parameters that a fault changes"


def acted_on(spec: Spec, site: str, target: str, value: sp.Expr, lag: int = 0) -> sp.Expr:
    """`value` with the gains, and then the biases, of the faults on one target."""
    faults = {n: f for n, f in spec.faults.items() if (f.site, f.target) == (site, target)}
    gains = [1 + past_state(name, lag) for name, fault in faults.items() if fault.gain]
    biases = [past_state(name, lag) for name, fault in faults.items() if not fault.gain]
    return added(sp.Mul(value, *gains), *biases) if faults else value


def with_faults(
    spec: Spec, equations: Equations, outputs: Equations
) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
    """A fault on an input that is read late appears as `past_state(fault, lag)`."""
    changes: dict[sp.Symbol, sp.Expr] = {}
    for symbol in (*map(sp.Symbol, spec.unknowns), *spec.parameters):
        # A parameter that is defined from a faulty one is faulty too.
        definition = spec.parameters.get(symbol, symbol)
        value = definition.xreplace(changes) if definition.free_symbols & changes.keys() else symbol
        value = acted_on(spec, "parameter", symbol.name, value)
        if value != symbol:
            changes[symbol] = value
            count_terms(value, spec.place / "parameters" / symbol.name, _FAULTY)
    for symbol in symbols_in(*equations.values(), *outputs.values()):
        if measured := signal_of(symbol):
            value = acted_on(spec, "input", measured[0], symbol, measured[1])
            changes |= {symbol: value} if value != symbol else {}

    def faulty(site: str, name: str, expression: sp.Expr) -> sp.Expr:
        if (changed := replaced(expression, changes)) is not expression:
            count_terms(changed, spec.place / "model", _FAULTY)
        return acted_on(spec, site, name, changed)

    return (
        {name: faulty("state", name, e) for name, e in equations.items()},
        {name: faulty("output", name, e) for name, e in outputs.items()},
    )
