"""Lets blocks that add up share one denominator, and so one set of states.

`minimal` would find the same, but at a high order its rank decisions drown in rounding.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce
from operator import mul

import numpy as np

from fdigen.model.diagrams.blocks import Block
from fdigen.model.diagrams.rational import VARIABLE, Polynomial, Ratio


def shared(blocks: Sequence[Block], outputs: Sequence[Hashable]) -> list[Block]:
    result = list(blocks)
    feeding, reading = defaultdict(list), defaultdict(list)
    for i, block in enumerate(blocks):
        feeding[block.target].append(i)
        reading[block.source].append(i)
    for node, feeders in feeding.items():
        if len(reading[node]) == 1 and node not in outputs and reading[node][0] not in feeders:
            _divide_first(result, feeders, reading[node][0])
        by_poles = defaultdict(list)
        for i in feeders:
            if result[i].ratio.degree(-1):
                by_poles[tuple(result[i].ratio.poles)].append(i)
        for poles, group in by_poles.items():
            if len(group) > 1 and len(poles) <= 1:
                origin = [VARIABLE] * _at_origin(result, group)
                _put_over(result, group, [*poles, *origin], Ratio(1.0))
    return result


def _divide_first(blocks: list[Block], feeders: list[int], reader: int) -> None:
    """(B*u + C*e)/A becomes B/A*u + C/A*e."""
    ratios = [blocks[i].ratio for i in feeders]
    if any(ratio.poles for ratio in ratios) or not any(ratio.powers for ratio in ratios):
        return
    moved = Ratio(1.0, {VARIABLE: _at_origin(blocks, feeders)})
    needed = max((ratio * moved).degree(1) for ratio in ratios)
    taken: list[Polynomial] = []
    for factor in (blocks[reader].ratio * moved**-1).factors(-1):
        if sum(len(f) - 1 for f in taken) < needed:
            taken.append(factor)
    moved = moved * _product(taken) ** -1
    rest = blocks[reader].ratio * moved**-1
    if taken and _product(taken).degree(1) >= needed and rest.degree(1) <= rest.degree(-1):
        blocks[reader] = replace(blocks[reader], ratio=rest)
        _put_over(blocks, feeders, taken, moved)


def _at_origin(blocks: Sequence[Block], group: Sequence[int]) -> int:
    return max(0, *(-blocks[i].ratio.powers.get(VARIABLE, 0) for i in group))


def _product(factors: Sequence[Polynomial]) -> Ratio:
    return reduce(mul, (Ratio(1.0, {factor: 1}) for factor in factors), Ratio(1.0))


def _put_over(
    blocks: list[Block], group: Sequence[int], factors: Sequence[Polynomial], times: Ratio
) -> None:
    """Multiplies the blocks by `times`, and gives them the factors as one denominator."""
    expanded = tuple(reduce(np.convolve, factors, np.ones(1)).tolist())
    change = times * _product(factors) * Ratio(1.0, {expanded: -1})
    for i in group:
        blocks[i] = replace(blocks[i], ratio=blocks[i].ratio * change)
