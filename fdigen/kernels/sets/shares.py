"""Each generator's share of a zonotope's size, which prices a cut that replaces it."""

import math

from fdigen.kernels.part import Counts, Part, inline, reals
from fdigen.kernels.sets.zonotope import Zonotope

# A row is in the span of the earlier ones when this share of its squared length is left.
FLAT = 1e-16


class Minors(Part):
    """The determinants of the generators' first rows, expanded along the last of those."""

    set: Zonotope
    order: int
    columns: Counts  # by minor: its generators
    cofactors: Counts  # by minor: the smaller ones that lack each of those
    smaller: "Minors | None"

    def declare(self) -> None:
        if self.order < self.set.size:
            self.values = reals(len(self.columns), "scratch", "determinants", name=self.label)

    @inline
    def determinant(self, minor: int) -> float:
        zonotope, smaller, value = self.set, self.smaller, 0.0
        for i in range(self.order):
            column, rest = self.columns[minor, i], self.cofactors[minor, i]
            cofactor = smaller.values[rest] if smaller else zonotope.generators[0, rest]
            value = zonotope.generators[self.order - 1, column] * cofactor - value
        return value


class Shares(Part):
    set: Zonotope
    # Of each order from 2. With none, leverages stand in for shares of the volume.
    minors: tuple[Minors, ...]

    def declare(self) -> None:
        size, limit = self.set.size, self.set.limit
        self.shares = reals(limit, "scratch", "each generator's part in the volume", aligned=True)
        self.basis = reals((size, limit), "scratch", "the generators' rows, made orthonormal")

    def find(self) -> None:
        if self.minors:
            self.shares[:] = 0.0
            for minors in self.minors:
                if minors.order < self.set.size:
                    for minor in range(len(minors.columns)):
                        minors.values[minor] = minors.determinant(minor)
            full, total = self.minors[-1], 0.0
            for minor in range(len(full.columns)):
                volume = abs(full.determinant(minor))
                total += volume
                for i in range(full.order):
                    self.shares[full.columns[minor, i]] += volume
            if total > 0.0:
                for j in range(self.set.limit):
                    self.shares[j] /= total
                return
        self.leverages()

    def leverages(self) -> None:
        """The root of each generator's share of the squared determinants, within the set's span."""
        self.shares[:] = 0.0
        for i in range(self.set.size):
            before = after = 0.0
            for j in range(self.set.limit):
                entry = self.basis[i, j] = self.set.generators[i, j]
                before += entry * entry
            for earlier in range(i):
                overlap = 0.0
                for j in range(self.set.limit):
                    overlap += self.basis[i, j] * self.basis[earlier, j]
                for j in range(self.set.limit):
                    self.basis[i, j] -= overlap * self.basis[earlier, j]
            for j in range(self.set.limit):
                after += self.basis[i, j] * self.basis[i, j]
            scale = 1.0 / math.sqrt(after) if after > FLAT * before else 0.0
            for j in range(self.set.limit):
                self.basis[i, j] *= scale
                self.shares[j] += self.basis[i, j] * self.basis[i, j]
        for j in range(self.set.limit):
            self.shares[j] = math.sqrt(self.shares[j])
