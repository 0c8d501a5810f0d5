"""A fault's slope where the healthy plant sits on a corner, as a closed valve that leaks does."""

import sympy as sp

from fdigen.spec.functions import ELEMENTARY, AtMost, Less, Maximum, Minimum, Where

# Small beside any fault that matters, and not yet lost in a sum with a value up to 1e5.
ASIDE = 2.0**-36
_CORNERS = (Less, AtMost, Minimum, Maximum, ELEMENTARY["abs"])


def off_corners(expression: sp.Expr, fault: sp.Symbol, slope: sp.Expr) -> sp.Expr:
    """`slope`, or where that is 0, the slope just above the fault's value, or else just below."""
    conditions = (choice.args[0] for choice in expression.atoms(Where))
    if not any(fault in part.free_symbols for part in (*expression.atoms(*_CORNERS), *conditions)):
        return slope
    above, below = (slope.xreplace({fault: fault + step}) for step in (ASIDE, -ASIDE))
    return _unless_flat(slope, _unless_flat(above, _unless_flat(below, slope)))


def _unless_flat(slope: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    return Where(Less(0, ELEMENTARY["abs"](slope)), slope, otherwise)
