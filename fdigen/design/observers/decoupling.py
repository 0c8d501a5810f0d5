"""What an unknown input observer cannot see, and the error dynamics that are left.

With T = I - HC, the error xi = e + HF eta of Xu et al. lies in a subspace. Working in that
subspace, and on the part of the residual that can move, keeps sets from being flat.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import pinv, qr, solve

from fdigen.design.observers.polytope import Polytope
from fdigen.scalar.matrix import Floats

RANK = 1e-9


def span(columns: Floats, floor: float = RANK) -> Floats:
    """An orthonormal basis, for columns whose sizes are about 1."""
    if not columns.size:
        return np.zeros((len(columns), 0))
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > floor]


def complement(basis: Floats) -> Floats:
    return span(np.eye(len(basis)) - basis @ basis.T, 0.5)


def cleaned(scaled: Floats) -> Floats:
    """Rounding's traces become zeros, so that an unused output is truly unused."""
    return np.where(np.abs(scaled) < 1e-14 * max(1, np.abs(scaled).max(initial=0)), 0.0, scaled)


def echelon(rows: Floats) -> Floats:
    """The same row space, with each row on as few outputs as pivoting allows."""
    if not len(rows):
        return rows
    # The slope settles ties in the same way on every machine.
    pivots = qr(rows * (1 - 1e-6 * np.arange(rows.shape[1])), pivoting=True)[2][: len(rows)]
    return cleaned(solve(rows[:, np.sort(pivots)], rows))


def entries(
    polytope: Polytope, drivers: Sequence[int], sample: int | None = None
) -> tuple[Floats, Floats]:
    """Scaled bases of the directions in which drivers enter the states, and the outputs."""
    sources = [polytope.sampled, polytope.stirred]
    sources = sources if sample is None else [polytope.sampled.take([sample])]
    bases = []
    for key, scale in (("E", polytope.state_scale), ("F", polytope.output_scale)):
        stack = np.concatenate([getattr(source, key) for source in sources])[:, :, list(drivers)]
        stack = stack / scale[:, None]
        sizes = np.abs(stack).max(axis=(0, 1), initial=0.0)
        bases.append(span(np.hstack(list(stack / np.where(sizes > 0, sizes, 1.0)))))
    return bases[0], bases[1]


def scaled_outputs(polytope: Polytope) -> Floats:
    return polytope.C * polytope.state_scale / polytope.output_scale[:, None]


def decoupler(
    polytope: Polytope, drivers: Sequence[int], sample: int | None = None
) -> Floats | None:
    """One H for the whole schedule, with HCE = E and HF = 0; None if the ranks forbid it."""
    inner, outer = entries(polytope, drivers, sample)
    shown = np.hstack([scaled_outputs(polytope) @ inner, outer])
    if span(shown).shape[1] < shown.shape[1]:
        return None
    scaled = cleaned(inner @ np.linalg.pinv(shown)[: inner.shape[1]])
    return scaled * polytope.state_scale[:, None] / polytope.output_scale


def subspaces(
    polytope: Polytope, H: Floats, gains: Sequence[Floats], floor: float
) -> tuple[Floats, Floats]:
    """Scaled bases of where the error can lie, and where the residual moves by over `floor`."""
    units = polytope.output_scale / polytope.state_scale[:, None]
    C, H = scaled_outputs(polytope), H * units
    reached = np.hstack([np.eye(len(H)) - H @ C, *(gain * units for gain in gains)])
    return span(reached), span(np.hstack([C @ reached, np.eye(len(C)) - C @ H]), floor)


@dataclass(frozen=True)
class ErrorSystem:
    """error+ = A error + E d - K residual, and residual = C error + F d, by operating point."""

    A: Floats
    C: Floats
    E: Floats
    F: Floats
    weights: Floats
    faults: int

    def closed(self, gains: Floats) -> tuple[Floats, Floats]:
        """The transition and the drivers' effect, with gains by vertex (or a batch of them)."""
        blended = np.einsum("pv,...vij->...pij", self.weights, gains)
        return self.A - blended @ self.C, self.E - blended @ self.F


@dataclass(frozen=True)
class Frame:
    """xi = basis @ error, error = reader @ xi, and `tested` picks from y - C estimate.

    `hidden` are the drivers that it is blind to. `noises` index those that remain.
    """

    polytope: Polytope
    H: Floats
    basis: Floats
    reader: Floats
    tested: Floats
    hidden: tuple[int, ...]

    @classmethod
    def of(
        cls,
        polytope: Polytope,
        H: Floats,
        hidden: Sequence[int],
        gains: Sequence[Floats] = (),
        floor: float = RANK,
    ) -> "Frame":
        """`gains` are a user's M K1, which may push the error out of the range of T."""
        states, outputs = polytope.state_scale[:, None], polytope.output_scale
        basis, moving = subspaces(polytope, H, gains, floor)
        clear = complement(entries(polytope, hidden)[1])
        tested = echelon(span(clear @ clear.T @ moving).T)
        # With every state decoupled, one idle coordinate keeps the shapes ordinary.
        basis = echelon(basis.T).T if basis.size else np.zeros((len(H), 1))
        reader = cleaned(pinv(basis))
        return cls(polytope, H, basis * states, reader / states.T, tested / outputs, tuple(hidden))

    def rescaled(self, root: Floats, widths: Floats) -> "Frame":
        """With the error divided by the matrix `root`, and the residual by `widths`."""
        reader, tested = solve(root, self.reader), self.tested / widths[:, None]
        return replace(self, basis=self.basis @ root, reader=reader, tested=tested)

    @cached_property
    def projector(self) -> Floats:
        """From a state to the error's coordinates, through T."""
        scale = self.polytope.state_scale
        T = np.eye(len(scale)) - self.H @ self.polytope.C
        return self.reader @ (cleaned(T * scale / scale[:, None]) / scale * scale[:, None])

    @cached_property
    def readout(self) -> Floats:
        return self.tested @ self.polytope.C @ self.basis

    @cached_property
    def passed(self) -> Floats:
        """From the outputs to the tested residual, W (I - CH)."""
        return self.tested - self.tested @ self.polytope.C @ self.H

    @cached_property
    def noises(self) -> list[int]:
        """Columns of `Linearization.noises`."""
        faults, count = len(self.polytope.model.plant.spec.faults), self.polytope.levels.shape[1]
        return [i for i in range(count) if faults + i not in self.hidden]

    @cached_property
    def vertices(self) -> Floats:
        return self.projector @ self.polytope.A @ self.basis

    def system(self, samples: Sequence[int] | None = None) -> ErrorSystem:
        """Its drivers are the faults, then the remaining noises in units of their levels."""
        polytope, faults = self.polytope, len(self.polytope.model.plant.spec.faults)
        samples = list(polytope.points if samples is None else samples)
        at = polytope.sampled.take(samples)
        columns = [*range(faults), *(faults + i for i in self.noises)]
        sizes = np.hstack([np.ones((len(samples), faults)), polytope.levels[samples]])
        E, F = ((m * sizes[:, None, :])[:, :, columns] for m in (at.E, at.F))
        return ErrorSystem(
            A=self.projector @ at.A @ self.basis,
            C=self.readout,
            E=self.projector @ (E - at.A @ self.H @ F),
            F=self.passed @ F,
            weights=polytope.weights[samples],
            faults=faults,
        )

    @cached_property
    def delays(self) -> list[int | None]:
        """By fault: how many samples after its onset it first shows, or None if it never does."""
        polytope, system = self.polytope, self.system()
        at, faults = polytope.sampled.take(polytope.points), system.faults
        sizes = np.maximum(
            np.abs(at.E / polytope.state_scale[:, None]).max(axis=(0, 1)),
            np.abs(at.F / polytope.output_scale[:, None]).max(axis=(0, 1)),
        )[:faults]
        rows = np.abs(self.tested * polytope.output_scale).max(axis=1, initial=0.0)[:, None]
        responses, carried = [system.F[..., :faults]], system.E[..., :faults]
        for _ in self.reader:
            responses.append(system.C @ carried)
            carried = system.A @ carried
        shown = np.abs(np.array(responses) / rows).max(axis=(1, 2), initial=0.0) > RANK * sizes
        return [int(ages.argmax()) if ages.any() else None for ages in shown.T]

    def hidden_mode(self) -> float | None:
        """The size of an eigenvalue that does not decay and that no gain can move."""
        system = self.system()
        for A in system.A:
            for value in np.linalg.eigvals(A):
                pencil = np.vstack([value * np.eye(len(A)) - A, system.C])
                if abs(value) > 1 - 1e-9 and np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-8:
                    return float(abs(value))
        return None

    @cached_property
    def restart(self) -> tuple[Floats, Floats]:
        """A gain that reads the state off one sample, and the directions that it cannot read."""
        polytope = self.polytope
        clear = complement(entries(polytope, self.hidden)[1]).T
        C, states = clear @ scaled_outputs(polytope), polytope.state_scale[:, None]
        gain = cleaned(np.linalg.pinv(C, rcond=RANK) @ clear) * states / polytope.output_scale
        return gain, echelon(complement(span(C.T)).T).T * states
