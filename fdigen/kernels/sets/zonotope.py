"""The generators H of a zonotope {center + H z : |z| <= 1}: their hull, and order reduction."""

from fdigen.kernels.part import Part, Reals, reals

# Of two scores that differ only by rounding, the earlier column wins, on every machine.
TIE_BREAK = 1e-7
# Under 1, so that generators along an axis are still ranked by their length.
SLANT_SHARE = 0.999
# What is left of a cancellation is zero under this share. The rounding tolerance covers it.
CANCELLED = 1e-12


def cleaned(total: float, terms: float) -> float:
    """Zero where only rounding is left of terms of this size, so that it is not a generator."""
    return 0.0 if abs(total) <= CANCELLED * terms else total


class Zonotope(Part):
    """A row for each coordinate, so that loops over generators are contiguous."""

    size: int  # the set's coordinates
    limit: int  # the generators that a reduction leaves
    columns: int  # with the spare ones, which take new generators
    weights: Reals | None = None  # by coordinate, so that units do not decide the ranking
    # Whether a reduction keeps the generators that a box fits worst, or the longest.
    by_slant: bool = False

    def declare(self) -> None:
        assert self.columns >= self.limit >= self.size
        name, shape, meaning = self.label, (self.size, self.columns), "a row for each coordinate"
        self.generators = reals(shape, "saved", f"generators: {meaning}", name=name, aligned=True)
        self.radii = reals(self.size, "scratch", "their hull's half-widths", name=f"{name}_radii")
        if self.columns > self.limit:
            meaning = "how much each is worth keeping"
            self.scores = reals(shape[1], "scratch", meaning, name=f"{name}_scores", aligned=True)

    def hull(self) -> None:
        for i in range(self.size):
            radius = 0.0
            for j in range(self.columns):
                radius += abs(self.generators[i, j])
            self.radii[i] = radius

    def reduce(self) -> None:
        """Keeps the best generators and a box around the rest, and zeroes the spare columns."""
        live = 0
        for j in range(self.columns):
            score, largest = 0.0, 0.0
            for i in range(self.size):
                entry = abs(self.generators[i, j])
                if self.weights is not None:
                    entry *= self.weights[i]
                if self.by_slant:
                    score += entry
                    largest = entry if entry > largest else largest
                else:
                    score += entry * entry
            if self.by_slant:
                score -= SLANT_SHARE * largest
            live += score != 0.0
            self.scores[j] = score * (1.0 - TIE_BREAK * j)

        room, kept = live if live <= self.limit else self.limit - self.size, 0
        self.radii[:] = 0.0  # of the box
        for j in range(self.columns):
            score, better = self.scores[j], 0
            for other in range(self.columns):
                better += self.scores[other] > score
            keep = (better < room) & (kept < room)
            # No branch: a generator that goes is overwritten by the next one that stays.
            for i in range(self.size):
                entry = self.generators[i, kept] = self.generators[i, j]
                self.radii[i] += 0.0 if keep else abs(entry)
            kept += keep

        for i in range(self.size):
            for j in range(self.columns):
                self.generators[i, j] = self.generators[i, j] if j < kept else 0.0
            if live > self.limit:
                self.generators[i, self.limit - self.size + i] = self.radii[i]


class ObliqueZonotope(Zonotope):
    by_slant: bool = True

    def declare(self) -> None:
        super().declare()
        if self.columns > self.limit:
            name, size = self.label, self.size
            self.basis = reals((size, size), "scratch", "the main ones", name=f"{name}_basis")
            self.inner = reals((size, self.limit), "scratch", "in that basis", name=f"{name}_inner")

    def reduce_obliquely(self) -> None:
        """Reduces in the basis of the set's main generators, so that a thin set stays thin."""
        self.change_basis()
        self.reduce()
        self.inner[:] = self.generators[:, : self.limit]
        for i in range(self.size):
            for j in range(self.limit):
                total = terms = 0.0
                for other in range(self.size):
                    term = self.basis[i, other] * self.inner[other, j]
                    total += term
                    terms += abs(term)
                self.generators[i, j] = cleaned(total, terms)

    def change_basis(self) -> None:
        """Gauss-Jordan elimination, which keeps the basis times the rows unchanged."""
        for i in range(self.size):
            for j in range(self.size):
                self.basis[i, j] = 1.0 if i == j else 0.0
        for i in range(self.size):
            pivot, largest = 0, 0.0
            for j in range(self.columns):
                entry = abs(self.generators[i, j]) * (1.0 - TIE_BREAK * j)
                if entry > largest:
                    pivot, largest = j, entry
            if largest == 0.0:
                continue
            self.radii[:] = self.generators[:, pivot]  # the multiples of this row in each
            divisor = self.radii[i]
            for j in range(self.columns):
                self.generators[i, j] /= divisor
            for other in range(self.size):
                total, factor = 0.0, self.radii[other]
                for j in range(self.size):
                    total += self.basis[other, j] * self.radii[j]
                self.basis[other, i] = total
                if other != i:
                    for j in range(self.columns):
                        entry = self.generators[other, j]
                        rest = entry - factor * self.generators[i, j]
                        self.generators[other, j] = cleaned(rest, abs(entry))
