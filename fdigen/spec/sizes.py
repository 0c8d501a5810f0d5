"""Refuses expressions, and combinations of sizes, that would make a build explode."""

import sympy as sp

from fdigen.errors import Place
from fdigen.spec import maxima
from fdigen.spec.types import Spec


def count_terms(expression: sp.Expr, place: Place, what: str = "its 'let' names") -> int:
    """Counts the expression as a tree, since that is how SymPy will walk it."""
    level, terms = [expression], 0
    for _ in range(maxima.NESTING + 1):
        terms += len(level)
        if terms > maxima.EXPRESSION_TERMS:
            raise place.error(
                f"with {what} written out, the expression passes the limit of "
                f"{maxima.EXPRESSION_TERMS} terms"
            )
        if any(node.is_Mul and len(node.args) > maxima.FACTORS for node in level):
            raise place.error(f"a product passes the limit of {maxima.FACTORS} factors")
        level = [argument for node in level for argument in node.args]
        if not level:
            return terms
    raise place.error(
        f"with {what} written out, the expression is nested past the limit of {maxima.NESTING}"
    )


def check_bank(spec: Spec, states: int) -> None:
    """Each size may be within its own limit while their product fills the memory."""
    settings, faults, outputs = spec.detector, len(spec.faults), len(spec.outputs)
    if settings.method not in ("glr", "whitening", "kitanidis"):
        return
    per_onset = faults * (states + outputs + faults)
    if settings.window * per_onset > maxima.BANK_NUMBERS:
        raise (spec.place / "detector" / "window").error(
            f"window x faults x (states + outputs + faults) is {settings.window * per_onset}, past "
            f"the limit of {maxima.BANK_NUMBERS}. Use a window of at most "
            f"{maxima.BANK_NUMBERS // per_onset}, or fewer faults"
        )


def check_past(lags: dict[str, int], place: Place) -> None:
    if sum(lags.values()) > maxima.PAST_VALUES:
        raise place.error(
            f"the signals' longest lags sum to {sum(lags.values())}, past the limit of "
            f"{maxima.PAST_VALUES} past values. Use a longer sample time"
        )
