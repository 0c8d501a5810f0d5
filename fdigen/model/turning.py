"""Finds the states that only wrap, such as a rotor's angle, and so need never grow."""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from fdigen.model.jacobian import gradient
from fdigen.model.plant import Plant
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import ELEMENTARY
from fdigen.spec.symbols import symbols_in

# Gears may make a state's period a multiple of that of any one term, up to this one.
MOST_MULTIPLE = 12
# An equation is tried at so many points, and must repeat to within this share of its size.
POINTS, TOLERANCE = 6, 1e-9
WAVES = tuple(ELEMENTARY[name] for name in ("sin", "cos", "tan"))


def periods(plant: Plant) -> dict[str, float]:
    """By state: the least shift that no equation, sensor or fault can tell from none."""
    if getattr(plant.spec.model, "linearize", None) == "trajectory":
        return {}  # the estimate is then compared with a second copy of the state
    turning = [(f.args[0], math.tau) for e in plant.expressions for f in e.atoms(*WAVES)]
    readings = zip(plant.outputs, map(plant.spec.reading, plant.spec.outputs), strict=True)
    turning += [(output, reading.period) for output, reading in readings if reading.period]
    shifts: dict[int, set[float]] = {}
    for angle, turn in turning:
        for index, slope in gradient(plant.nominal(angle), plant.state_symbols).items():
            if slope.is_Number and not plant.states[index].range:
                shifts.setdefault(index, set()).add(turn / abs(float(slope)))
    found = {}
    for index, own in shifts.items():
        tried = (max(own) * multiple for multiple in range(1, MOST_MULTIPLE + 1))
        if period := next((shift for shift in tried if _repeats(plant, index, shift)), None):
            found[plant.states[index].name] = period
    return found


def _repeats(plant: Plant, index: int, shift: float) -> bool:
    symbol, updates = plant.states[index].symbol, list(plant.updates)
    if index >= len(plant.flows):
        updates[index] -= symbol
    rest = plant.expressions[len(plant.flows) + len(updates) + len(plant.outputs) :]
    profiles = [fault.profile for fault in plant.spec.faults.values() if fault.profile is not None]
    turns = [plant.spec.reading(name).period for name in plant.spec.outputs]
    equations: Sequence[tuple[sp.Expr, float | None]] = [
        *((e, None) for e in (*plant.flows, *updates, *rest, *profiles)),
        *zip(plant.outputs, turns, strict=True),
    ]
    random = np.random.default_rng(0)
    for equation, turn in equations:
        if _has_corner(equation, symbol):
            return False
        symbols = symbols_in(equation)
        for draws in random.uniform(0, 1, (POINTS * (symbol in symbols), len(symbols))):
            point = dict(zip(symbols, draws, strict=True)) | plant.values
            point[symbol] = random.uniform(-shift, shift)
            here, there = (
                constant(equation, point | {symbol: point[symbol] + by}) for by in (0.0, shift)
            )
            gap = there - here - (turn * np.rint((there - here) / turn) if turn else 0.0)
            if not abs(gap) <= TOLERANCE * (abs(here) + (turn or 0.0)):
                return False
    return True


def _has_corner(expression: sp.Basic, symbol: sp.Symbol, bent: bool = False) -> bool:
    """Whether the state is inside another function, such as a stop, which no few points show."""
    if not expression.args:
        return bent and expression == symbol
    bent |= not (expression.is_Add or expression.is_Mul or expression.is_Pow)
    bent &= not isinstance(expression, WAVES)
    return any(_has_corner(argument, symbol, bent) for argument in expression.args)
