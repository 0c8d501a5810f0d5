"""Matrix algebra in loops, for models that are too large to unroll.

`s` is the state as a row of words, and a matrix in it is (first word, rows, columns, row stride).
Unsigned indices spare the check for negative ones, so the loops vectorise.
"""

from typing import Any

import numpy as np

from fdigen.kernels.part import Reals, summing
from fdigen.kernels.verdict import NEGLIGIBLE

View = tuple[int, int, int, int]
# An index, signed or unsigned.
Word = Any


def clear_matrix(s: Reals, whole: View) -> None:
    for j in range(np.uint64(whole[0]), np.uint64(whole[0] + whole[1] * whole[3])):
        s[j] = 0.0


def scatter(s: Reals, entries: Reals) -> None:
    for i in range(len(entries)):
        s[np.uint64(entries[i, 0])] = entries[i, 1]


@summing
def orthogonalize(
    s: Reals, rows: View, weights: View, floors: View, shares: View, variances: View, weighted: View
) -> None:
    """Weighted Gram-Schmidt in place, with the first rows as pivots, on four rows at a time.

    Zeros fill `rows` and `weights` up to whole vectors of 8, and three rows of them follow.
    """
    start, height, _, stride = rows
    down, scaled, given = np.uint64(stride), np.uint64(weighted[0]), np.uint64(weights[0])
    for i in range(shares[2]):
        pivot, used = np.uint64(start + i * stride), rows[2]
        while used and s[pivot + np.uint64(used - 1)] == 0.0:
            used -= 1
        width, variance = np.uint64((used + 7) // 8 * 8), 0.0
        for j in range(width):
            s[scaled + j] = s[pivot + j] * s[given + j]
            variance += s[scaled + j] * s[pivot + j]
        inverse = 1.0 / variance if variance > s[floors[0] + i] else 0.0
        s[variances[0] + i], s[shares[0] + i * shares[3] + i] = variance, 1.0
        for row in range(i + 1, height, 4):
            # Without `min`, LLVM checks the whole matrix for overlap, finds it, and goes scalar.
            w = np.uint64(start + min(row, height - 1) * stride)
            x, y, z = w + down, w + down + down, w + down + down + down
            a = b = c = d = 0.0
            for j in range(width):
                a += s[scaled + j] * s[w + j]
                b += s[scaled + j] * s[x + j]
                c += s[scaled + j] * s[y + j]
                d += s[scaled + j] * s[z + j]
            a, b, c, d = found = a * inverse, b * inverse, c * inverse, d * inverse
            for j in range(width if a or b or c or d else np.uint64(0)):
                entry = s[pivot + j]
                s[w + j] -= a * entry
                s[x + j] -= b * entry
                s[y + j] -= c * entry
                s[z + j] -= d * entry
            for below in range(min(4, height - row)):
                s[np.uint64(shares[0] + (row + below) * shares[3] + i)] = found[below]


def factor(s: Reals, rows: View, lower: View, diagonal: View) -> None:
    """Plain Gram-Schmidt, for what seldom runs. The last row has the weights. It leaves zeros."""
    start, height, width, _ = rows
    weights = start + (height - 1) * width
    for i in range(height - 1):
        pivot, inverse = start + i * width, 0.0
        for row in range(i, height - 1):
            own, total = start + row * width, 0.0
            for j in range(width):
                total += s[pivot + j] * s[weights + j] * s[own + j]
            if row == i:
                s[diagonal[0] + i], inverse = total, 1.0 / total if total > NEGLIGIBLE else 0.0
                continue
            s[lower[0] + row * lower[3] + i] = total * inverse
            for j in range(width):
                s[own + j] -= total * inverse * s[pivot + j]
    for j in range(start, weights):
        s[j] = 0.0


def add_row(
    s: Reals, target: Word, first: Word, a: float, second: Word, b: float, length: int
) -> None:
    """target = a first + b second."""
    target, first, second = np.uint64(target), np.uint64(first), np.uint64(second)
    if target == first:
        for j in range(np.uint64(length)):
            s[target + j] = a * s[target + j] + b * s[second + j]
    else:
        for j in range(np.uint64(length)):
            s[target + j] = a * s[first + j] + b * s[second + j]


def combine(s: Reals, target: View, first: View, a: float, second: View, b: float) -> None:
    start, height, width, stride = target
    if width == stride == first[3] == second[3]:
        height, width = 1, height * width
    for i in range(height):
        left, right = first[0] + i * first[3], second[0] + i * second[3]
        add_row(s, start + i * stride, left, a, right, b, width)


@summing
def dot(s: Reals, first: Word, second: Word, length: int) -> float:
    """The sum may be reordered, so that it too vectorises."""
    first, second, total = np.uint64(first), np.uint64(second), 0.0
    for j in range(np.uint64(length)):
        total += s[first + j] * s[second + j]
    return total


def times_vector(s: Reals, target: View, left: View, right: View) -> None:
    for i in range(target[1]):
        s[target[0] + i] = dot(s, left[0] + i * left[3], right[0], left[2])


def row_variances(s: Reals, target: View, rows: View, weights: View) -> None:
    for i in range(rows[1]):
        row, given, total = np.uint64(rows[0] + i * rows[3]), np.uint64(weights[0]), 0.0
        for j in range(np.uint64(rows[2])):
            total += s[row + j] * s[given + j] * s[row + j]
        s[target[0] + i] = total


def next_column(s: Reals, at: Word, end: Word, below: tuple[Word, ...]) -> Word:
    """The next place at which this row, or one of those at the distances `below`, is not zero."""
    while at < end and not (s[at] or s[at + below[0]] or s[at + below[1]] or s[at + below[2]]):
        at += np.uint64(1)
    return at


def column_weights(s: Reals, at: Word, end: Word, below: tuple[Word, ...]) -> tuple[Any, ...]:
    if at < end:
        return s[at], s[at + below[0]], s[at + below[1]], s[at + below[2]]
    return 0.0, 0.0, 0.0, 0.0


def multiply(s: Reals, target: View, left: View, right: View) -> None:
    """Adds four rows of `right` to four of `target` at a time, and passes over zeros in `left`.

    `target` has no gaps, and room for whole blocks of four rows.
    """
    width, one, height = np.uint64(target[2]), np.uint64(1), target[1]
    top, stride, step = np.uint64(right[0]), np.uint64(right[3]), np.uint64(left[3])
    for i in range(0, height, 4):
        more = np.uint64(height - 1 - i) * step
        below = min(step, more), min(step + step, more), min(step + step + step, more)
        w, first = np.uint64(target[0] + i * target[3]), np.uint64(left[0] + i * left[3])
        x, y, z = w + width, w + width + width, w + width + width + width
        for j in range(np.uint64(4) * width):
            s[w + j] = 0.0
        end = first + np.uint64(left[2])
        p = next_column(s, first, end, below)
        while p < end:
            q = next_column(s, p + one, end, below)
            r = next_column(s, q + one, end, below)
            t = next_column(s, r + one, end, below)
            after = next_column(s, t + one, end, below)
            a, b = column_weights(s, p, end, below), column_weights(s, q, end, below)
            c, d = column_weights(s, r, end, below), column_weights(s, t, end, below)
            # Past the end, the first row stands in with no weight.
            p = top + (p - first) * stride
            q = top + (q - first) * stride if q < end else p
            r = top + (r - first) * stride if r < end else p
            t = top + (t - first) * stride if t < end else p
            for j in range(width):  # no overlap
                e, f, g, h = s[p + j], s[q + j], s[r + j], s[t + j]
                s[w + j] = s[w + j] + a[0] * e + b[0] * f + c[0] * g + d[0] * h
                s[x + j] = s[x + j] + a[1] * e + b[1] * f + c[1] * g + d[1] * h
                s[y + j] = s[y + j] + a[2] * e + b[2] * f + c[2] * g + d[2] * h
                s[z + j] = s[z + j] + a[3] * e + b[3] * f + c[3] * g + d[3] * h
            p = after


def eliminate(s: Reals, joined: View) -> None:
    """Gauss-Jordan with row pivoting on [left, right], which leaves the solution on the right."""
    start, size, width, stride = joined
    for i in range(size):
        best = i
        for j in range(i + 1, size):
            if abs(s[start + j * stride + i]) > abs(s[start + best * stride + i]):
                best = j
        row, other = start + i * stride, start + best * stride
        inverse = 1.0 / s[other + i]
        for j in range(width):
            value = s[other + j] * inverse
            s[other + j] = s[row + j]
            s[row + j] = value
        for j in range(size):
            other = start + j * stride
            if j != i and s[other + i] != 0.0:
                add_row(s, other, other, 1.0, row, -s[other + i], width)
