"""One finished observer: its coordinates, its set's order, and the faults that it surely finds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from fdigen.design.observers import gauge as membership
from fdigen.design.observers import lmi
from fdigen.design.observers.decoupling import Frame
from fdigen.design.observers.gains import WINDOW, Choice, settling
from fdigen.design.operation.shapes import fault_shapes
from fdigen.design.sets import zonotope
from fdigen.design.sets.bounded import ROUNDING, generator_limit
from fdigen.scalar.matrix import Floats

LONGEST_SETTLING = 2000
SWITCHED_SAMPLES = 300
# The share of a number by which a few operations on it can be off.
ARITHMETIC = 2e-14
# At a new start, what no output shows lies within this many times the estimate, or the noise.
WIDE = 1e3


@dataclass(frozen=True)
class Sizes:
    """The smallest faults that are detected: when they first show, within the window, for good."""

    first_step: Floats
    within_window: Floats
    lasting: Floats


@dataclass(frozen=True)
class Observer:
    """`limit` is the most generators that the error's set keeps, or None for a covariance."""

    frame: Frame
    gains: Floats
    certificate: Floats
    limit: int | None

    @cached_property
    def transitions(self) -> Floats:
        return self.frame.vertices - self.gains @ self.frame.readout

    @property
    def radii(self) -> Floats:
        """The spectral radius at each vertex."""
        return lmi.spectral_radii(self.transitions)

    @property
    def contraction(self) -> float:
        """The error shrinks at least this fast under any switching, in the certificate's norm."""
        return lmi.contraction(self.certificate, self.transitions)

    @property
    def residual_columns(self) -> int:
        """The residual's generators: the error's, the noises', and a box for rounding."""
        return (self.limit or 0) + len(self.sensed) + len(self.frame.tested)

    @property
    def is_exact(self) -> bool:
        return membership.is_affordable(len(self.frame.tested), self.residual_columns)

    @cached_property
    def sensed(self) -> list[int]:
        """Of the frame's noises, those that reach an output directly."""
        plant = self.frame.polytope.model.plant
        written = set().union(*(output.free_symbols for output in plant.outputs))
        noises = plant.drivers[len(plant.spec.faults) :]
        return [i for i in self.frame.noises if noises[i] in written]

    def compressed(self, generators: Floats) -> Floats:
        if self.limit is None:
            size = len(generators)
            return zonotope.padded(np.linalg.qr(generators.T).R.T, size)
        return zonotope.reduced(generators, self.limit)

    def widths(self, generators: Floats) -> Floats:
        return np.linalg.norm(generators, 2 if self.limit is None else 1, axis=1)

    @cached_property
    def tour(self) -> list[tuple[Floats, Floats]]:
        """The residual's generators, and the faults' effects on it by age, in healthy operation.

        It has each operating point once settled, and then many switches between them.
        """
        return list(self._toured())

    @cached_property
    def usual_widths(self) -> Floats:
        return np.max([self.widths(generators) for generators, _ in self.tour], axis=0)

    @cached_property
    def looseness(self) -> float:
        """How much wider order reduction makes the set. Infinite if it grows without end."""
        system = self.frame.system()
        transitions, drives = system.closed(self.gains)
        patience = min(settling(self.radii.max(), 1e-3) + WINDOW, LONGEST_SETTLING)
        count, size, _ = transitions.shape
        histories = [np.full(2 * patience, point) for point in range(count)]
        histories += [np.random.default_rng(0).integers(count, size=2 * patience)] * (count > 1)
        worst, noises = 1.0, drives[..., system.faults :]
        for points in histories:
            spread, sizes = np.zeros((size, 0)), []
            for p in points:
                spread = self.compressed(np.hstack([transitions[p] @ spread, noises[p]]))
                sizes.append(np.abs(spread).sum())
                if sizes[-1] > 1e12:
                    return np.inf
            exact, carried = 0.0, np.eye(size)
            for p in points[::-1]:
                exact += np.abs(carried @ noises[p]).sum()
                carried = carried @ transitions[p]
            # Twice the time gives twice the size where nothing is forgotten.
            if max(sizes[patience:]) > 1.9 * max(sizes[:patience]) and sizes[-1] > 2 * exact:
                return np.inf
            worst = max(worst, sizes[-1] / exact if exact else 1.0)
        return worst

    @cached_property
    def directions(self) -> Floats:
        """For the outer test: the axes, and where each fault shows best, early and late."""
        generators, effects = self.tour[0]
        firsts = [effects[0, min(d or 0, WINDOW - 1), i] for i, d in enumerate(self.frame.delays)]
        shifts = np.vstack([firsts, effects[1, -1]])
        found = membership.telling_direction(generators, shifts[shifts.any(axis=1)], 8)
        return np.vstack(
            [np.eye(len(generators)), found / np.abs(found).max(axis=1, keepdims=True)]
        )

    @cached_property
    def precision(self) -> Floats:
        """The outer test also looks along this matrix times the residual."""
        generators = self.tour[0][0]
        return linalg.inv(generators @ generators.T + 1e-9 * np.eye(len(generators)))

    def sizes(self, energy: float) -> Sizes:
        """The worst over the tour. A covariance needs `energy`, the non-centrality to reach."""

        def smallest(generators: Floats, shifts: Floats) -> Floats:
            if self.limit is None:
                whitened = shifts @ np.linalg.pinv(generators).T
                return np.sqrt(energy) / np.linalg.norm(whitened, axis=-1)
            normals = membership.facet_normals(generators) if self.is_exact else self.directions
            # Noise can hide a fault by the set's whole width.
            return 2 / membership.gauge(generators, shifts, normals)

        return self._worst(smallest)

    def _worst(self, smallest: Callable[[Floats, Floats], Floats]) -> Sizes:
        system, delays = self.frame.system(), self.frame.delays
        faults, (transitions, drives) = slice(system.faults), system.closed(self.gains)
        rest = np.linalg.solve(np.eye(transitions.shape[1]) - transitions, drives[..., faults])
        steady = np.swapaxes(system.C @ rest + system.F[..., faults], 1, 2)
        with np.errstate(divide="ignore"):
            constant, shaped = np.max([smallest(*stop) for stop in self.tour], axis=0)
            lasting = np.max([smallest(g, s) for (g, _), s in zip(self.tour, steady)], axis=0)  # noqa: B905
        first = np.array([
            np.inf if delay is None or delay >= WINDOW else constant[delay, i]
            for i, delay in enumerate(delays)
        ])  # fmt: skip
        unseen = np.array([delay is None for delay in delays])
        within = np.where(unseen, np.inf, shaped.min(axis=0))
        return Sizes(first, within, np.where(unseen | (lasting > 1e9 * first), np.inf, lasting))

    def _toured(self) -> Iterator[tuple[Floats, Floats]]:
        system = self.frame.system()
        faults, (count, size, _) = system.faults, system.A.shape
        transitions, drives = system.closed(self.gains)
        hold = min(settling(self.radii.max(), 1e-5) + WINDOW, LONGEST_SETTLING)
        switched = np.random.default_rng(0).integers(count, size=SWITCHED_SAMPLES * (count > 1))
        shapes = fault_shapes(self.frame.polytope.model.plant.spec, WINDOW)
        # Axes: constant or with the fault's own shape, age, fault, coordinate.
        shapes = np.array([np.ones_like(shapes), shapes])[..., None]
        errors, spread = np.zeros((2, WINDOW, faults, size)), np.zeros((size, 0))
        rounding = ROUNDING * np.eye(len(system.C))
        for k, p in enumerate([*np.repeat(range(count), hold), *switched]):
            if k >= count * hold or k % hold == hold - 1:
                direct = system.F[p][:, faults:]
                generators = np.hstack([system.C @ spread, direct[:, direct.any(axis=0)], rounding])
                yield generators, errors @ system.C.T + shapes * system.F[p][:, :faults].T
            spread = self.compressed(np.hstack([transitions[p] @ spread, drives[p][:, faults:]]))
            errors[:, 1:] = (errors @ transitions[p].T + shapes * drives[p][:, :faults].T)[:, :-1]


def finished(choice: Choice, bounded: bool) -> Observer:
    """In coordinates that make the usual error round, which is where a box loses least."""
    frame, spec = choice.frame, choice.frame.polytope.model.plant.spec
    system = frame.system()
    transitions, drives = system.closed(choice.gains)
    noises = drives[..., system.faults :]
    shape = np.mean(
        [
            linalg.solve_discrete_lyapunov(A, G @ G.T)
            for A, G in zip(transitions, noises, strict=True)
        ],
        axis=0,
    )
    size = len(shape)
    root = np.linalg.cholesky((shape + shape.T) / 2 + 1e-4 * (np.trace(shape) or 1) * np.eye(size))
    direct = system.F[..., system.faults :]
    widths = np.sqrt(((system.C @ root) ** 2).sum(axis=1) + (direct**2).sum(axis=2).mean(axis=0))
    widths = np.where(widths > 1e-9, widths, 1.0)
    observer = Observer(
        frame.rescaled(root, widths),
        np.linalg.solve(root, choice.gains) * widths,
        root.T @ choice.certificate @ root,
        None,
    )
    if not bounded:
        return observer

    # An interval is its own box, so one generator is exact.
    usual = 1 if size == 1 else min(8 * size, 4 * size + 16)
    limits = dict.fromkeys(generator_limit(spec, size, usual * more) for more in (1, 3, 9, 27))
    # Generators cost time, so each further helping must cure a worse looseness.
    best = None
    for limit, tolerated in zip(limits, (1.25, 1.5, 3.0, np.inf), strict=False):
        attempt = replace(observer, limit=limit)
        best = attempt if attempt.looseness < np.inf else best
        if attempt.looseness < tolerated:
            break
    if best:
        return best
    raise (spec.place / "detector" / "generators").impossible(
        f"with {limit} generators, order reduction widens the error's set faster than the observer "
        "shrinks it, so the detector would go blind. Allow more, or use the method 'uio'"
    )
