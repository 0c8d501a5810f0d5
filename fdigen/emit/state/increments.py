"""Updates an estimate so that single precision loses no small increment, and no turn of an angle.

A slow state may change by less than its last digit in a sample. So the change is taken out of the
traced sum, and what adding it rounds away is kept for the next sample (Kahan's summation).
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from fdigen.scalar import ops
from fdigen.scalar.program import Node, Scalar

# A state that keeps less of itself than this forgets its rounding within a few samples.
LEAST_SHARE = 0.5


def updated(
    word: int, value: Scalar, remainder: Node, periods: Mapping[str, float]
) -> tuple[Scalar, Scalar]:
    """What to store for a word's new `value`, and the `remainder` that is then left over."""
    if isinstance(value, Node) and value.op == "select":
        # A bound holds exactly.
        choice, *branches = value.args
        then, otherwise = (updated(word, branch, remainder, periods) for branch in branches)
        new, left = (ops.select(choice, *pair) for pair in zip(then, otherwise, strict=True))
        return new, left
    if not (found := _increment(word, value)):
        return value, 0.0
    old, change = found[0], found[1] + remainder
    new = old + change
    left = change - (new - old)
    # The filter has labelled what it loaded by the state's name.
    if period := periods.get((old.name or "").partition("_")[2]):
        turns, rounded = ops.call("rint", new * (1 / period)), float(np.float32(period))
        return new - turns * rounded, left - turns * (period - rounded)
    return new, left


def _increment(word: int, value: Scalar) -> tuple[Node, Scalar] | None:
    """The word as it was loaded, and `value` less that, if it is one of the terms of `value`."""

    @cache
    def less_old(node: Scalar, scale: float) -> tuple[Node, Scalar] | None:
        if not isinstance(node, Node):
            return None
        if node.op == "load" and node.args == ("s", word):
            return (node, node * (scale - 1)) if abs(scale - 1) <= 1 - LEAST_SHARE else None
        if node.op == "mul" and not isinstance(node.args[0], Node):
            return less_old(node.args[1], scale * node.args[0])
        if node.op in ("add", "sub"):
            terms = [(node.args[0], scale), (node.args[1], scale if node.op == "add" else -scale)]
            for own, (other, factor) in (terms, terms[::-1]):
                if found := less_old(*own):
                    return found[0], found[1] + other * factor
        if node.op == "select":
            choice, *branches = node.args
            parts = [less_old(branch, scale) for branch in branches]
            if found := parts[0] or parts[1]:
                pairs = zip(parts, branches, strict=True)
                changes = (part[1] if part else whole * scale - found[0] for part, whole in pairs)
                return found[0], ops.select(choice, *changes)
        return None

    return less_old(value, 1.0)
