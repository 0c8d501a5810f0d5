"""One window test: all the relations that a stretch of samples obeys (Chow and Willsky 1984).

The states and the unknown inputs are eliminated a sample at a time, by rotations alone. No power
of A is formed, so stiff and unstable plants lose no accuracy.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from fdigen.design.parity.plant import LinearPlant
from fdigen.kernels.parity.window import NEW_SHARE
from fdigen.scalar.matrix import Floats

# In scaled units. What is smaller is rounding: of an unknown, and of a relation's noise.
RANK, SILENT = 1e-13, 1e-11
# The weights of all tests together.
MOST_WEIGHTS = 500_000
# How closely the relations of a shorter window must lie among those of the whole.
SLIDING = 1e-7


@dataclass(frozen=True)
class Window:
    """`weights` are relations by samples by equations, and make the residual white.

    The first `counts[n]` relations use only the first n samples.
    """

    plant: LinearPlant
    weights: Floats
    counts: tuple[int, ...]

    @classmethod
    def blind_to(cls, plant: LinearPlant, names: Iterable[str], length: int) -> "Window":
        spec, channels = plant.model.plant.spec, plant.mixing.shape[1]
        free = np.hstack([plant.noise[:, :0], *(plant.directions[name] for name in names)])
        parts, counts = [], [0]
        check_size(plant, length**2 * channels // 2)
        for relations in _relations(plant, free, length):
            parts.append(relations)
            counts.append(counts[-1] + len(relations))
            check_size(plant, _size(counts, channels))
        weights = np.vstack(parts).reshape(counts[-1], length, len(plant.scales)) * plant.scales
        noise = (weights @ plant.noise).reshape(len(weights), length * plant.noise.shape[1])
        root = np.asarray(np.linalg.qr(noise.T, mode="r")).T
        if root.shape[1] < len(root) or np.any(np.abs(np.diag(root)) < SILENT):
            raise (spec.place / "noise").impossible(
                "no noise reaches a part of the residual, so any rounding would be an alarm. "
                "Give each output a 'std' under 'measurement'"
            )
        flat = solve_triangular(root, weights.reshape(len(root), length * len(free)), lower=True)
        return cls(plant, flat.reshape(weights.shape), tuple(counts))

    @property
    def degrees(self) -> int:
        return len(self.weights)

    @property
    def length(self) -> int:
        return len(self.counts) - 1

    @property
    def size(self) -> int:
        return _size(self.counts, self.plant.mixing.shape[1])

    @cached_property
    def table(self) -> Floats:
        """Relations by samples by channels."""
        return self.weights @ self.plant.mixing

    @cached_property
    def lengths(self) -> Floats:
        """By channel: the length of a column of the table, had nothing cancelled."""
        return np.linalg.norm(self.plant.mixing * self.plant.scales[:, None], axis=0)

    def spared(self, lost: NDArray[np.bool_]) -> Floats:
        """Orthonormal mixes of the relations that use no lost reading.

        `lost` is samples by channels, and may be shorter than the window.
        """
        rows = self.counts[len(lost)]
        spared = np.eye(rows, self.degrees)
        for sample, channel in np.argwhere(lost):
            column = spared @ self.table[:, sample, channel]
            if np.linalg.norm(column) > NEW_SHARE * self.lengths[channel]:
                spared = _rotated_clear(spared, column)
        return spared

    @cached_property
    def leaving(self) -> Floats | None:
        """The relations that need the oldest sample, as a table.

        With them the statistic can slide. None where rounding blurs which relations those are.
        """
        shorter = self.weights[: self.counts[-2]]
        own, later = (
            (weights @ self.plant.noise).reshape(
                len(weights), self.length * self.plant.noise.shape[1]
            )
            for weights in (self.weights, np.roll(shorter, 1, axis=1))
        )
        mixes = later @ own.T
        if self.length < 3 or np.abs(mixes @ own - later).max(initial=0.0) > SLIDING:
            return None
        return np.tensordot(np.linalg.svd(mixes)[2][len(mixes) :], self.table, 1)


def check_size(plant: LinearPlant, weights: int) -> None:
    if weights > MOST_WEIGHTS:
        raise (plant.model.plant.spec.place / "detector").error(
            f"the window tests are past the limit of {MOST_WEIGHTS:,} weights. Shorten 'window', "
            "lower 'most_faults', or use 'isolation: none'"
        )


def _size(counts: Iterable[int], channels: int) -> int:
    added = np.diff(list(counts))
    return int(added @ np.arange(1, len(added) + 1)) * channels


def _rotated_clear(rows: Floats, column: Floats) -> Floats:
    """One mix of the rows fewer, with none of the column in them: Householder's reflection."""
    normal = column.copy()
    normal[0] += np.copysign(np.linalg.norm(column), column[0])
    return rows[1:] - np.outer(normal[1:], normal @ rows) * (2 / (normal @ normal))


def _relations(plant: LinearPlant, free: Floats, length: int) -> Iterator[Floats]:
    """For each sample, the scaled relations that end with it, as mixes of all the equations."""
    outputs, scales = len(plant.C), plant.scales
    # A state that no output ever shows has no scale, and no part in any relation.
    shown = np.flatnonzero(scales[outputs:])
    free = free * scales[:, None]
    lengths = np.linalg.norm(free, axis=0)
    states = np.vstack([plant.C, plant.A])[:, shown] * scales[:, None] / scales[outputs + shown]
    unknowns = np.hstack([states, free[:, lengths > 0] / lengths[lengths > 0]])

    def equations(sample: int, rows: np.ndarray) -> Floats:
        chosen = np.zeros((len(rows), length * len(scales)))
        chosen[np.arange(len(rows)), sample * len(scales) + rows] = 1.0
        return chosen

    # The mixes that still hold an unknown, and how they hold this sample's.
    mixes, held = np.zeros((0, length * len(scales))), np.zeros((0, unknowns.shape[1]))
    for sample in range(length):
        mixes = np.vstack([mixes, equations(sample, np.arange(outputs))])
        held = np.vstack([held, unknowns[:outputs]])
        spent, clear = _split(held)
        yield clear @ mixes

        mixes = np.vstack([spent @ mixes, equations(sample, outputs + shown)])
        _, clear = _split(np.vstack([spent @ held, unknowns[outputs + shown]]))
        mixes, held = clear @ mixes, np.zeros((len(clear), unknowns.shape[1]))
        held[:, : len(shown)] = -clear[:, len(spent) :]


def _split(matrix: Floats) -> tuple[Floats, Floats]:
    """Orthonormal mixes of the rows: those that hold some unknown, and those that hold none."""
    left, values, _ = np.linalg.svd(matrix)
    rank = int(np.sum(values > RANK))
    return left.T[:rank], left.T[rank:]
