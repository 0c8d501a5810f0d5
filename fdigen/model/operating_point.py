"""`linearize: {at: ...}`: replaces a plant by its tangent at one point."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.optimize import least_squares, root

from fdigen.errors import quoted
from fdigen.model.jacobian import VectorFunction, gradient
from fdigen.model.plant import Plant
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Evaluator, constant
from fdigen.spec.symbols import number, past_state_of, signal_of, symbols_in, written_name

Point = dict[sp.Symbol, sp.Expr]


def tangent_plant(plant: Plant, given: Mapping[str, sp.Expr]) -> Plant:
    """Signals that the point leaves out stay as they are, and schedule the tangent."""
    place = plant.spec.place / "model" / "linearize" / "at"
    numbers = {name: number(constant(value, plant.values)) for name, value in given.items()}
    point: Point = dict.fromkeys(plant.drivers, sp.S.Zero)
    for symbol in symbols_in(*plant.flows, *plant.updates, *plant.outputs):
        measured = signal_of(symbol)
        if measured and measured[0] in numbers:
            point[symbol] = numbers[measured[0]]
    point |= _resting_states(plant, numbers, point)
    everything = {symbol: number(value) for symbol, value in plant.values.items()} | point

    def tangent(expression: sp.Expr) -> sp.Expr:
        variables = list(point)
        terms = [
            sp.S(slope.xreplace(everything)) * (variables[i] - point[variables[i]])
            for i, slope in gradient(expression, variables).items()
        ]
        result = sp.Add(expression.xreplace(everything), *terms)
        if result.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise place.error("the model or its slope is not finite at this point. Choose another")
        return result

    where = ", ".join(f"{s.name} = {float(point[s.symbol]):.6g}" for s in plant.states)
    return replace(
        plant,
        flows=tuple(map(tangent, plant.flows)),
        updates=tuple(map(tangent, plant.updates)),
        outputs=tuple(map(tangent, plant.outputs)),
        notes=(*plant.notes, f"Linearized at {where}."),
    )


def _resting_states(plant: Plant, numbers: Mapping[str, sp.Expr], signals: Point) -> Point:
    guess = dict(zip(plant.state_symbols, map(number, typical_point(plant)[0]), strict=True))
    fixed = {s.symbol: guess[s.symbol] for s in plant.states if s.role != "state"}
    fixed |= {s.symbol: numbers[s.name] for s in plant.states if s.name in numbers}
    delayed = {
        symbol: sp.Symbol(past[0])
        for symbol in plant.state_symbols
        if (past := past_state_of(symbol))
    }
    free = [i for i, symbol in enumerate(plant.state_symbols) if symbol not in fixed]
    unknowns = [plant.state_symbols[i] for i in free]
    rates = [
        plant.flows[i] if plant.flows else plant.updates[i] - unknowns[n]
        for n, i in enumerate(free)
    ]
    rates = [plant.nominal(rate.xreplace(delayed).xreplace(signals | fixed)) for rate in rates]

    place = plant.spec.place / "model" / "linearize" / "at"
    if stray := [s for s in symbols_in(*rates) if s not in unknowns]:
        names = [written_name(s) for s in stray]
        raise place.error(
            f"the equilibrium of {quoted(unknowns)} depends on {quoted(names)}. "
            "Give a value for either"
        )
    if free:
        solution = _equilibrium(
            VectorFunction(rates, unknowns), [float(guess[s]) for s in unknowns]
        )
        if solution is None:
            raise place.impossible(
                f"found no equilibrium for {quoted(unknowns)}. Give their values here, or "
                "'initial' values nearer to it"
            )
        fixed |= dict(zip(unknowns, map(number, solution), strict=True))
    return fixed | {symbol: (fixed | signals)[now] for symbol, now in delayed.items()}


def _equilibrium(rates: VectorFunction, guess: list[float]) -> Floats | None:
    def at(x: Floats) -> Evaluator:
        return Evaluator(dict(zip(rates.variables, x, strict=True)))

    def value(x: Floats) -> Floats:
        return np.nan_to_num(rates.value(at(x), Space()), nan=1e150, posinf=1e150, neginf=-1e150)

    def slopes(x: Floats) -> Floats:
        return np.nan_to_num(rates.jacobian(at(x)), posinf=1e150, neginf=-1e150)

    # Later starts help where the first sits on a corner, such as an empty tank, or overshoots one.
    lifted = np.array(guess) + 1.0
    for start in (np.array(guess), *(lifted * factor for factor in (1, 0.1, 1e-2, 1e-4, 10))):
        with np.errstate(all="ignore"):
            near = least_squares(value, start, slopes, x_scale="jac").x
            for x in (root(value, begin, jac=slopes, tol=1e-14).x for begin in (start, near)):
                scale = np.abs(slopes(x)) @ (np.abs(x) + 1e-6 * np.abs(start))
                if np.all(np.abs(value(x)) <= 1e-9 * scale):
                    return x
    return None
