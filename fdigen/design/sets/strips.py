"""A zonotope cut by a strip: Ingimundarson et al. 2008, (18) and (19), corrected.

Each generator j offers a zonotope around the intersection, in which the strip takes its place.
Column operations keep determinants, so that zonotope's volume is the old one times
`share_j * half_width / |slopes @ H_j|`, where `share_j` is the part of the old volume that comes
from parallelotopes with j in them. One pass over the old determinants prices every choice.
"""

import math
from functools import cache
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fdigen.design.sets.zonotope import cleaned
from fdigen.kernels.sets.feasible import WEAK_PIVOT
from fdigen.kernels.sets.shares import FLAT
from fdigen.kernels.sets.zonotope import TIE_BREAK
from fdigen.scalar.matrix import Floats

# `parallelotope` has as many generators as unknowns, so that every share is 1. `leverage` takes
# shares of the squared determinants, which Gram-Schmidt gives without listing them.
Rule = Literal["parallelotope", "volume", "leverage"]
# The volume rule is used while its determinants take no more multiplications than this.
AFFORDABLE = 4000


def choose_rule(size: int, generators: int) -> Rule:
    if generators == size:
        return "parallelotope"
    cost = sum(order * math.comb(generators, order) for order in range(1, size + 1))
    return "volume" if cost <= AFFORDABLE else "leverage"


@cache
def subsets(generators: int, size: int) -> NDArray[np.intp]:
    return np.array(list(combinations(range(generators), size)))


def shares(generators: Floats, rule: Rule) -> Floats:
    size, count = generators.shape
    if rule == "parallelotope":
        return np.ones(count)
    if rule == "volume":
        chosen = subsets(count, size)
        volumes = np.abs(np.linalg.det(generators.T[chosen]))
        total = volumes.sum()
        # A flat set has no volume to compare, but it has leverages within its span.
        if total > 0:
            return np.bincount(chosen.ravel(), np.repeat(volumes, size), count) / total
    basis = np.zeros_like(generators)
    for i, row in enumerate(generators):
        rest = row
        for unit in basis[:i]:
            rest = rest - (rest @ unit) * unit
        if rest @ rest > FLAT * (row @ row):
            basis[i] = rest / math.sqrt(rest @ rest)
    return np.sqrt((basis**2).sum(axis=0))


def intersect(
    center: Floats, generators: Floats, slopes: Floats, target: float, error: float, rule: Rule
) -> tuple[Floats, Floats]:
    """A zonotope around the points with `|slopes @ x - target| <= error`. There must be some."""
    along = slopes @ generators
    reach, residual = np.abs(along).sum(), target - slopes @ center
    low, high = max(-reach, residual - error), min(reach, residual + error)
    if high - low >= 2 * reach:
        return center, generators
    middle, half_width = (low + high) / 2, (high - low) / 2
    floor = WEAK_PIVOT * (np.abs(slopes) @ np.abs(generators) + WEAK_PIVOT * reach)
    gains = np.where(np.abs(along) > floor, np.abs(along), np.nan)
    costs = shares(generators, rule) * half_width / gains
    costs = np.nan_to_num(costs * (1 + TIE_BREAK * np.arange(1, len(costs) + 1)), nan=np.inf)
    pivot = int(costs.argmin())
    if costs[pivot] >= 1:
        return center, generators
    direction = generators[:, pivot] / along[pivot]
    cut = cleaned(generators - np.outer(direction, along), np.abs(generators))
    cut[:, pivot] = half_width * direction
    return center + middle * direction, cut


def shortest_variation(slopes: Floats, gap: float) -> Floats:
    """The paper's (22): the least change of the unknowns that moves the prediction by `gap`."""
    length = slopes @ slopes
    return slopes * (gap / length) if length > 0 else np.full(len(slopes), np.nan)
