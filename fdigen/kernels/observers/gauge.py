"""How far out a residual lies in the zonotope that health allows: 1 is its edge."""

from fdigen.kernels.part import Reals, real, reals
from fdigen.kernels.sets.zonotope import Zonotope


class Image(Zonotope):
    """Made from the error's set at each sample, and never reduced."""

    def declare(self) -> None:
        shape, meaning = (self.size, self.columns), "generators: a row for each coordinate"
        self.generators = reals(shape, "scratch", meaning, name=self.label)
        self.radii = reals(self.size, "scratch", "their half-widths", name=f"{self.label}_radii")


class Gauge(Image):
    def declare(self) -> None:
        super().declare()
        name = self.label
        self.point = reals(self.size, "scratch", "the tested residual", name=f"{name}_point")
        self.gauge = real("scratch", "how far out it lies: 1 is the edge", name=f"{name}_gauge")

    def locate(self) -> None:
        """Fills in `gauge`, once `hull` has run."""
        raise NotImplementedError


class Interval(Gauge):
    def locate(self) -> None:
        self.gauge = abs(self.point[0]) / self.radii[0]


class Polygon(Gauge):
    def locate(self) -> None:
        """Exact membership: the residual's largest share of the set's reach across any edge."""
        gauge = 0.0 * (self.point[0] + self.point[1])  # so that a breakdown shows
        for j in range(self.columns):
            a, b, reach = -self.generators[1, j], self.generators[0, j], 0.0
            for i in range(self.columns):
                reach += abs(a * self.generators[0, i] + b * self.generators[1, i])
            out = abs(a * self.point[0] + b * self.point[1])
            gauge = out / reach if out > gauge * reach and reach > 0.0 else gauge
        self.gauge = gauge


class Polyhedron(Gauge):
    def locate(self) -> None:
        """Exact membership: the residual's largest share of the set's reach across any facet."""
        p, q, r = self.point[0], self.point[1], self.point[2]
        gauge = 0.0 * (p + q + r)  # so that a breakdown shows
        for j in range(self.columns):
            x, y, z = self.generators[0, j], self.generators[1, j], self.generators[2, j]
            for k in range(j):
                u, v, w = self.generators[0, k], self.generators[1, k], self.generators[2, k]
                a, b, c = y * w - z * v, z * u - x * w, x * v - y * u
                out, reach = abs(a * p + b * q + c * r), 0.0
                for i in range(self.columns):
                    u, v, w = self.generators[0, i], self.generators[1, i], self.generators[2, i]
                    reach += abs(a * u + b * v + c * w)
                gauge = out / reach if out > gauge * reach and reach > 0.0 else gauge
        self.gauge = gauge


class Outer(Gauge):
    directions: Reals  # the axes, and where each fault shows best
    precision: Reals  # times the residual, this gives one more direction

    def declare(self) -> None:
        super().declare()
        self.along = reals(self.size, "scratch", "a direction", name=f"{self.label}_along")

    def locate(self) -> None:
        """An outer test: along any direction, a healthy residual is within the set's reach."""
        gauge = 0.0
        for turn in range(len(self.directions) + 1):
            out = reach = 0.0
            for i in range(self.size):
                if turn:
                    entry = self.directions[turn - 1, i]
                else:
                    entry = 0.0
                    for j in range(self.size):
                        entry += self.precision[i, j] * self.point[j]
                self.along[i] = entry
                out += entry * self.point[i]
            for j in range(self.columns):
                extent = 0.0
                for i in range(self.size):
                    extent += self.along[i] * self.generators[i, j]
                reach += abs(extent)
            gauge = abs(out) / reach if abs(out) > gauge * reach and reach > 0.0 else gauge
        self.gauge = gauge
