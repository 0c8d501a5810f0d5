"""Takes an expression apart into what multiplies each of some variables, without expanding it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.str import StrPrinter

from fdigen.errors import Place, quoted
from fdigen.spec.functions import AtMost, Equal, Less, Power, Where

_OFFSET, _BENT = "offset", "bent"
_FORMS = {
    Where: "({1} if {0} else {2})",
    Power: "pow({}, {})",
    Less: "({} < {})",
    AtMost: "({} <= {})",
    Equal: "({} == {})",
}


class Split(NamedTuple):
    """The expression is `offset + slopes @ variables + bent`; only `bent` has variables in it."""

    offset: sp.Expr
    slopes: list[sp.Expr]
    bent: sp.Expr
    # The subexpressions that are not affine.
    culprits: list[sp.Expr]


def split(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> Split:
    wanted, culprits = set(variables), []

    def parts(node: sp.Expr) -> dict[sp.Symbol | str, sp.Expr]:
        if not node.free_symbols & wanted:
            return {_OFFSET: node}
        if node in wanted:
            return {node: sp.S.One}
        if node.is_Add:
            terms = defaultdict(list)
            for term in node.args:
                for key, part in parts(term).items():
                    terms[key].append(part)
            return {key: sp.Add(*found) for key, found in terms.items()}
        moving = [arg for arg in node.args if arg.free_symbols & wanted]
        if node.is_Mul and len(moving) == 1:
            factor = sp.Mul(*(arg for arg in node.args if arg is not moving[0]))
            return {key: factor * part for key, part in parts(moving[0]).items()}
        if isinstance(node, Where) and node.args[0] not in moving:
            condition, then, otherwise = node.args[0], *map(parts, node.args[1:])
            return {
                key: Where(condition, then.get(key, 0), otherwise.get(key, 0))
                for key in then | otherwise
            }
        culprits.append(node)
        return {_BENT: node}

    found = defaultdict(lambda: sp.S.Zero, parts(sp.S(expression)))
    return Split(found[_OFFSET], [found[v] for v in variables], found[_BENT], culprits)


def require_affine(
    expression: sp.Expr, unknowns: Sequence[sp.Symbol], place: Place, otherwise: str
) -> Split:
    """`otherwise` ends the error with what would take the expression as it is."""
    result = split(expression, unknowns)
    if result.culprits:
        term = result.culprits[0]
        names = quoted(unknown.name for unknown in unknowns if term.has(unknown))
        raise place.error(
            f"the term {written(term)} is not affine in {names}. Make the combination an unknown "
            f"of its own (a product, a ratio or an exponential can be one), or {otherwise}"
        )
    return result


def written(expression: sp.Expr) -> str:
    """Roughly as a spec would have it."""
    text = _Writer().doprint(expression).replace("[k]", "").replace("@", "").replace("**", "^")
    return text if len(text) <= 200 else f"{text[:197]}..."


class _Writer(StrPrinter):
    def _print(self, node: Any, **settings: Any) -> str:
        if isinstance(node, sp.Float):
            return f"{float(node):g}"
        if type(node) not in _FORMS:
            return super()._print(node, **settings)
        form = "sqrt({})" if isinstance(node, Power) and node.args[1] == 0.5 else _FORMS[type(node)]
        return form.format(*map(self._print, node.args))
