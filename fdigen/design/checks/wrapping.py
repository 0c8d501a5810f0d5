"""Finds outputs that wrap in the model, although the spec gives them no `period`."""

import math

import sympy as sp

from fdigen.model.plant import Plant
from fdigen.spec.functions import ELEMENTARY


def wrap_warnings(plant: Plant) -> list[str]:
    spec, warnings = plant.spec, []
    for name, output in zip(spec.outputs, plant.outputs, strict=True):
        jumps = output.has(ELEMENTARY["floor"], ELEMENTARY["atan2"])
        if jumps and not spec.reading(name).period and (period := _period(plant.nominal(output))):
            warnings.append(
                f"{spec.place / 'model' / 'outputs' / name}: '{name}' wraps, so a reading just "
                f"across the jump would alarm. Add 'signals: {{{name}: {{period: {period:.15g}}}}}'"
            )
    return warnings


def _period(output: sp.Expr) -> float | None:
    """Of an angle from `atan2`, or of a remainder. Steps from `floor` alone are no remainder."""
    terms = [term.as_coeff_Mul() for term in sp.Add.make_args(output)]
    for factor, term in terms:
        if isinstance(term, ELEMENTARY["atan2"]):
            return 2 * math.pi * abs(float(factor))
        if isinstance(term, ELEMENTARY["floor"]):
            others = (other for _, other in terms if other is not term)
            if any(other.free_symbols & term.free_symbols for other in others):
                return abs(float(factor))
        elif term.is_Add and (inner := _period(term)):
            return inner * abs(float(factor))
    return None
