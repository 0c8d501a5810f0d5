"""Zonotopes {center + H z : |z| <= 1} in NumPy. The kernels are checked against them.

The functions take the generator matrix H, a column for each generator. Zero columns are padding.
"""

from typing import Literal

import numpy as np

from fdigen.kernels.sets.zonotope import CANCELLED, SLANT_SHARE, TIE_BREAK
from fdigen.scalar.matrix import Floats

# Which generators a reduction keeps: the longest (Property 4.3 in Xu et al. 2017), or those that
# a box fits worst.
Ranking = Literal["length", "slant"]


def radii(generators: Floats) -> Floats:
    """The half-widths of the interval hull."""
    return np.abs(generators).sum(axis=1)


def padded(generators: Floats, columns: int) -> Floats:
    result = np.zeros((len(generators), columns))
    result[:, : generators.shape[1]] = generators
    return result


def reduced(
    generators: Floats, limit: int, weights: Floats | None = None, ranking: Ranking = "length"
) -> Floats:
    """Exactly `limit` generators of a set that holds the given one, and has the same hull.

    The best keep their order, and a box around the rest fills the last columns. A set that fits
    loses only its zero columns. `weights` scale the rows, so that units do not decide the ranking.
    """
    size, columns = generators.shape
    scaled = np.abs(generators if weights is None else generators * weights[:, None])
    if ranking == "length":
        scores = (scaled**2).sum(axis=0)
    else:
        scores = scaled.sum(axis=0) - SLANT_SHARE * scaled.max(axis=0)
    if np.count_nonzero(scores) <= limit:
        return padded(generators[:, scores != 0], limit)
    order = np.argsort(-scores * (1 - TIE_BREAK * np.arange(columns)), kind="stable")
    kept, boxed = np.sort(order[: limit - size]), order[limit - size :]
    return np.hstack([generators[:, kept], np.diag(radii(generators[:, boxed]))])


def reduced_obliquely(generators: Floats, limit: int) -> Floats:
    """As `reduced`, but the box lies along the set's own main generators, whatever the units.

    The hull may grow, but a thin, slanted set stays thin, where an upright box would fill it out.
    """
    size, columns = generators.shape
    # Gauss-Jordan elimination, which keeps `basis @ inner` equal to the generators.
    basis, inner = np.eye(size), generators.copy()
    for i in range(size):
        pivot = np.argmax(np.abs(inner[i]) * (1 - TIE_BREAK * np.arange(columns)))
        factors = inner[:, pivot].copy()
        if factors[i]:
            basis[:, i], row = basis @ factors, inner[i] / factors[i]
            inner = cleaned(inner - np.outer(factors, row), np.abs(inner))
            inner[i] = row
    inner = reduced(inner, limit, ranking="slant")
    return cleaned(basis @ inner, np.abs(basis) @ np.abs(inner))


def cleaned(sums: Floats, terms: Floats) -> Floats:
    """Zero where only rounding is left of terms of this size, so that it is not a generator."""
    return np.where(np.abs(sums) <= CANCELLED * terms, 0.0, sums)
