"""The filter's small matrix operations. At these sizes, SciPy's checks cost far more than they."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from fdigen.scalar.matrix import Floats

_upper = lru_cache(maxsize=64)(lambda size: np.tri(size, dtype=bool).T.copy())


def block_diagonal(first: Floats, second: Floats) -> Floats:
    rows, columns = first.shape
    both = np.zeros((rows + second.shape[0], columns + second.shape[1]))
    both[:rows, :columns], both[rows:, columns:] = first, second
    return both


def triangular(rows: Floats) -> Floats:
    """The lower triangular L, with no negative diagonal, for which L Lᵀ = rows rowsᵀ."""
    size, columns = rows.shape
    if columns < size:
        rows = np.hstack([rows, np.zeros((size, size - columns))])
    reflected, _ = np.linalg.qr(rows.T, mode="raw")
    lower = np.where(_upper(size), reflected.T[:size], 0.0).T
    return lower * np.where(lower.diagonal() < 0, -1.0, 1.0)


def solve_lower(lower: Floats, right: Floats) -> Floats:
    """The diagonal has no zero."""
    return lapack.dtrtrs(lower.T, right, trans=1)[0] if right.size else right
