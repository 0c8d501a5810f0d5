"""Linear systems as four matrices, and how to rid them of modes that do nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, matrix_balance, qr, schur
from scipy.sparse.csgraph import connected_components

from fdigen.scalar.matrix import Floats

# Rank decisions, boldest first. One is accepted only if it leaves the response as it was.
_TOLERANCES = (1e-7, 1e-10, 1e-13)
_SAME_RESPONSE = 1e-10
_ROUNDING = 1e-13


@dataclass(frozen=True)
class System:
    """x' = a x + b u and y = c x + d u. `names` say where each state came from."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    names: tuple[str, ...]

    @property
    def order(self) -> int:
        return len(self.a)

    @property
    def dual(self) -> "System":
        return System(self.a.T, self.c.T, self.b.T, self.d.T, self.names)

    def response(self, point: complex) -> NDArray[np.complex128]:
        states = np.linalg.solve(point * np.eye(self.order) - self.a, self.b)
        return np.asarray(self.c @ states + self.d, dtype=complex)

    def in_units(self, units: Floats) -> "System":
        """The same system, with each state counted in multiples of its unit."""
        a = self.a * units / units[:, None]
        return replace(self, a=a, b=self.b / units[:, None], c=self.c * units)

    def keeping(self, kept: NDArray[np.intp], lift: Floats) -> "System":
        """On the subspace where the whole state is `lift` times the kept states."""
        names = tuple(self.names[i] for i in kept)
        return System(
            product(self.a[kept], lift), self.b[kept], product(self.c, lift), self.d, names
        )


def product(left: Floats, right: Floats) -> Floats:
    """The matrix product, with an exact zero wherever its terms cancel."""
    result = left @ right
    return np.where(np.abs(result) <= _ROUNDING * (np.abs(left) @ np.abs(right)), 0.0, result)


def reached(a: Floats, b: Floats) -> NDArray[np.bool_]:
    """The states to which a path of non-zero entries leads from the inputs."""
    found, links = np.asarray(b.any(axis=1)), a != 0
    while (more := links[:, found].any(axis=1) & ~found).any():
        found = found | more
    return found


def balancing(system: System) -> Floats:
    """Units, in powers of 2, that make the states alike whatever the signals' own units."""
    units = np.ones(system.order)
    for _ in range(3):
        scaled = _normalized(system.in_units(units))
        size = np.abs(np.diag(scaled.a)).max(initial=0.0) or 1.0
        links = np.zeros((system.order + 1,) * 2)
        links[:-1, :-1] = scaled.a / size
        links[:-1, -1] = np.linalg.norm(scaled.b, axis=1)
        links[-1, :-1] = np.linalg.norm(scaled.c, axis=0)
        np.fill_diagonal(links, 0.0)
        scale = matrix_balance(links, permute=False, separate=True)[1][0]
        units = units * scale[:-1] / scale[-1]
    return units


def minimal(system: System, continuous: bool = False) -> tuple[System, Floats]:
    """Drops what no input moves and no output sees, and lifts the rest into the old states.

    The states that stay are some of the old ones, so names and sparsity survive.
    """
    kept = np.flatnonzero(reached(system.a, system.b) & reached(system.a.T, system.c.T))
    lift = np.eye(system.order)[:, kept]
    system = system.keeping(kept, lift)
    if not system.order:
        return system, lift
    units = balancing(system)
    system, lift = system.in_units(units), lift * units
    points = _test_points(system, continuous)
    while system.order:
        if found := _without_unreached(system, points):
            system, lift = found[0], lift @ found[2]
        elif found := _without_unreached(system.dual, points):
            system, lift = found[0].dual, lift[:, found[1]]
        else:
            break
    return system, lift


def _normalized(system: System) -> System:
    across = np.linalg.norm(system.b, axis=0)
    down = np.linalg.norm(system.c, axis=1)[:, None]
    b, c = system.b / np.where(across, across, 1.0), system.c / np.where(down, down, 1.0)
    return replace(system, b=b, c=c, d=np.zeros_like(system.d))


def _without_unreached(
    system: System, points: NDArray[np.complex128]
) -> tuple[System, NDArray[np.intp], Floats] | None:
    unit = _normalized(system)
    for basis in _reachable_subspaces(unit):
        # The slope settles ties alike on every machine.
        preference = 1 - 1e-3 * np.arange(system.order) / system.order
        kept = np.sort(qr(basis.T * preference, pivoting=True)[2][: basis.shape[1]])
        lift = np.linalg.solve(basis[kept].T, basis.T).T
        lift[np.abs(lift) < _ROUNDING] = 0.0
        lift[kept] = np.eye(len(kept))
        if _responds_alike(unit, unit.keeping(kept, lift), points):
            return system.keeping(kept, lift), kept, lift
    return None


def _reachable_subspaces(system: System) -> Iterator[Floats]:
    """Proper subspaces that seem to hold all that the inputs reach."""
    size = system.order
    scale = float(np.linalg.norm(system.a, 1)) or 1.0
    for tolerance in _TOLERANCES:
        basis = _krylov(system.a / scale, system.b, tolerance)
        if basis.shape[1] == size:
            break
        yield basis
    # Rounding grows along a long Krylov sequence, so look at each group of poles alone too.
    form, vectors = schur(system.a / scale)
    poles = np.diag(form) + 0j
    for i in np.flatnonzero(np.diag(form, -1)):
        poles[i : i + 2] += 1j * np.sqrt(abs(form[i, i + 1] * form[i + 1, i]))
    near = np.abs(poles - poles[:, None]) <= 1e-3 * np.abs(poles) + 1e-7
    count, groups = connected_components(near, directed=False)
    for group in range(count if count > 1 else 0):
        ordered, turned, _, _, others, *_, failed = lapack.dtrsen(
            groups != group, form, vectors, job="N"
        )
        last = turned[:, others:]
        for tolerance in () if failed else _TOLERANCES[1:]:
            basis = _krylov(ordered[others:, others:], last.T @ system.b, tolerance)
            if others + basis.shape[1] == size:
                break
            yield np.hstack([turned[:, :others], last @ basis])


def _krylov(a: Floats, b: Floats, tolerance: float) -> Floats:
    basis, fresh = np.zeros((len(a), 0)), b
    while fresh.size and basis.shape[1] < len(a):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, sizes > tolerance][:, : len(a) - basis.shape[1]]
        basis, fresh = np.hstack([basis, directions]), a @ directions
    return basis


def _test_points(system: System, continuous: bool) -> NDArray[np.complex128]:
    """Just outside the stable region, at frequencies where the poles act."""
    poles = np.linalg.eigvals(system.a)
    speeds = np.abs(poles if continuous else poles - 1)
    speeds = speeds[speeds > 1e-7 * speeds.max()] if speeds.any() else np.ones(1)
    if continuous:
        return np.geomspace(speeds.min() / 3, speeds.max() * 3, 10) * (0.137 + 1j)
    angles = np.concatenate(
        [np.geomspace(min(speeds.min(), 0.1) / 3, 0.3, 4), np.arange(0.5, 3.2, 0.5)]
    )
    return np.exp(np.minimum(0.137 * angles, 0.0137) + 1j * angles)


def _responds_alike(whole: System, part: System, points: NDArray[np.complex128]) -> bool:
    for point in points:
        resolvent = np.linalg.inv(point * np.eye(whole.order) - whole.a)
        states = resolvent @ whole.b
        # Near a repeated pole, rounding in `a` alone moves the response by more.
        exposure = np.linalg.norm(whole.c @ resolvent, axis=1) * np.linalg.norm(whole.a, 1)
        rounding = _ROUNDING * np.clip(exposure / 100, 1, 1e4)
        allowed = _SAME_RESPONSE * (np.abs(whole.c) @ np.abs(states))
        allowed += np.outer(rounding, np.linalg.norm(states, axis=0))
        if not np.all(np.abs(whole.c @ states - part.response(point)) <= allowed):
            return False
    return True
