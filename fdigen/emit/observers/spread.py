"""The two ways in which an observer's module carries its error: a zonotope, or a covariance.

Both are a matrix of generators, and differ in how they compress it and judge a residual.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdigen.design.observers.single import Observer
from fdigen.design.sets.bounded import ROUNDING
from fdigen.emit.module import Module
from fdigen.emit.sets.zonotope import add_zonotope
from fdigen.emit.state.layout import Field
from fdigen.kernels.observers.gauge import Gauge, Image, Interval, Outer, Polygon, Polyhedron
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import LoopedSpace, Space


def product(space: Space, first: Any, *others: Any) -> Any:
    """A matrix product that is done at build time where it can be, and by loops where large."""
    for other in others:
        arrays = isinstance(first, np.ndarray) and isinstance(other, np.ndarray)
        if arrays and (not space.looped or all(map(matrix.is_constant, (first, other)))):
            first = matrix.array(first @ other)
        else:
            first = space.hold(first) @ other
    return first


def traced(space: Space) -> Program:
    assert space.program is not None
    return space.program


class Covariance:
    """A triangular square root, so that it stays semidefinite whatever the prior."""

    def __init__(self, module: Module, observer: Observer, name: str) -> None:
        self.size = len(observer.frame.reader)
        self.root = module.layout.add(
            f"{name}_root", (self.size, self.size), "saved", "a square root of the covariance"
        )

    def replace(self, space: Space, old: Any, new: Any, rounding: Matrix | None = None) -> Scalar:
        """Makes the error the sum of two parts. Returns a number that is finite if they are."""
        weights = np.ones(old.shape[1] + new.shape[1])
        shares, variances, _ = space.orthogonalize([[old, new]], weights, self.size)
        deviations = matrix.each(lambda variance: ops.call("sqrt", variance), variances)
        root = product(space, shares, matrix.array(np.diag(deviations)))
        if isinstance(space, LoopedSpace):
            space.at(self.root.offset, (self.size, self.size)).assign(root)
        else:
            self.root.store(traced(space), root)
        return sum(deviations, 0.0)

    def advance(self, space: Space, transition: Any, new: Any, rounding: Matrix) -> Scalar:
        return self.replace(space, product(space, transition, self._load(space)), new)

    def whitening(self, space: Space, readout: Any, direct: Any) -> tuple[Matrix, Matrix]:
        """For the residual, and the variances of its decorrelated parts."""
        rows = space.block([[product(space, readout, self._load(space)), direct]])
        shares, variances, _ = space.orthogonalize([[rows]], np.ones(rows.shape[1]), len(rows))
        scales = matrix.each(lambda v: ops.call("sqrt", ops.reciprocal(v)), variances)
        unmix = matrix.forward_substitute(space.entries(shares), np.eye(len(rows)))
        return matrix.array(unmix * scales[:, None]), variances

    def judge(
        self, space: Space, readout: Any, direct: Any, residual: Matrix, rounding: Matrix
    ) -> tuple[Scalar, Matrix]:
        """The statistic, and how wide a healthy residual is."""
        whitening, variances = self.whitening(space, readout, direct)
        whitened = matrix.label(matrix.array(whitening @ residual), "e", numbered(residual))
        widths = matrix.each(lambda variance: ops.call("sqrt", variance), variances)
        return matrix.dot(whitened, whitened), widths

    def _load(self, space: Space) -> Any:
        if isinstance(space, LoopedSpace):
            return space.at(self.root.offset, (self.size, self.size))
        axis = numbered(range(self.size))
        stored = self.root.load(traced(space), "root", axis, axis)
        return np.where(np.tri(self.size, dtype=bool), stored, 0.0)


class Sets:
    """The error's zonotope, and the residual's that is made from it at each sample."""

    def __init__(self, module: Module, observer: Observer, name: str, bounds: bool) -> None:
        assert observer.limit is not None
        self.module, self.observer, self.limit = module, observer, observer.limit
        frame = observer.frame
        self.size, states = frame.reader.shape
        spare = max(len(frame.noises) + self.size, states - self.limit)
        self.error = add_zonotope(module, f"{name}_set", self.size, self.limit, spare)
        self.allowed = _gauge(observer, f"{name}_allowed")
        self.spanned = Image(label="spanned", size=states, limit=self.limit, columns=self.limit)
        module.add(self.allowed, self.spanned if bounds else None)

    def replace(self, space: Space, old: Any, new: Any, rounding: Matrix | None = None) -> Scalar:
        program, generators = traced(space), self.error.generators
        with program.loop("i", self.size) as i, program.loop("j", generators.shape[1]) as j:
            program.store(program.index(generators.offset, i, j), 0.0)
        _write(space, generators, 0, old)
        return self._extend(space, new, rounding)

    def advance(self, space: Space, transition: Any, new: Any, rounding: Matrix) -> Scalar:
        self._transform(space, transition, self.error.generators)
        return self._extend(space, new, rounding)

    def judge(
        self, space: Space, readout: Any, direct: Any, residual: Matrix, rounding: Matrix
    ) -> tuple[Scalar, Matrix]:
        program, noises = traced(space), self.observer.frame.noises
        allowed, point, gauge = (
            self.module.layout.of(self.allowed, name) for name in ("generators", "point", "gauge")
        )
        self._transform(space, readout, allowed)
        sensed = np.eye(len(noises))[:, [noises.index(i) for i in self.observer.sensed]]
        _write(space, allowed, self.limit, product(space, direct, sensed))
        for i, margin in enumerate(rounding):
            program.store(allowed.at(i, self.limit + sensed.shape[1] + i), margin + ROUNDING)
        point.store(program, residual)
        widths = self._hull(program, self.allowed, "width")
        program.call(self.module.name_of(self.allowed.locate), "s")
        return gauge.get(program, "gauge") * (1 / (1 + ROUNDING)), widths

    def state_radii(self, space: Space) -> Matrix:
        spanned = self.module.layout.of(self.spanned, "generators")
        self._transform(space, self.observer.frame.basis, spanned)
        return self._hull(traced(space), self.spanned, "radius")

    def _hull(self, program: Program, image: Image, label: str) -> Matrix:
        program.call(self.module.name_of(image.hull), "s")
        radii = self.module.layout.of(image, "radii")
        return radii.load(program, label, numbered(range(image.size)))

    def _extend(self, space: Space, new: Any, rounding: Matrix | None) -> Scalar:
        program, generators = traced(space), self.error.generators
        _write(space, generators, self.limit, new)
        for i, margin in enumerate(() if rounding is None else rounding):
            program.store(generators.at(i, self.limit + new.shape[1] + i), margin + ROUNDING)
        program.call(self.error.reduce, "s")
        program.call(self.error.hull, "s")
        return sum(self.error.radii.load(program, "extent", numbered(range(self.size))), 0.0)

    def _transform(self, space: Space, factor: Any, target: Field) -> None:
        """Fills the target's first columns with `factor` times the error's generators."""
        program, source = traced(space), self.error.generators
        if isinstance(space, LoopedSpace):
            kept = space.at(source.offset, (self.size, source.shape[1]))[:, : self.limit]
            _write(space, target, 0, space.hold(factor) @ kept)
            return
        with program.loop("j", self.limit) as j:
            column = [
                program.load(program.index(source.at(i), j), f"g_{i}") for i in range(self.size)
            ]
            for i, row in enumerate(factor):
                program.store(program.index(target.at(i), j), matrix.dot(row, np.array(column)))


def numbered(items: Sequence[Any] | Matrix) -> list[str]:
    return [str(i) for i in range(len(items))]


def _write(space: Space, field: Field, column: int, block: Any) -> None:
    if isinstance(space, LoopedSpace):
        whole = space.at(field.offset, (field.shape[0], field.shape[1]))
        whole[:, column : column + block.shape[1]].assign(block)
        return
    for i, j in np.ndindex(block.shape):
        traced(space).store(field.at(i, column + j), block[i, j] + 0.0)


def _gauge(observer: Observer, label: str) -> Gauge:
    size, columns = len(observer.frame.tested), observer.residual_columns
    shape: dict[str, Any] = {"label": label, "size": size, "limit": columns, "columns": columns}
    if observer.is_exact:
        return (Interval, Polygon, Polyhedron)[size - 1](**shape)
    return Outer(**shape, directions=observer.directions, precision=observer.precision)
