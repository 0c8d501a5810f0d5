"""Sizes and delays of the statistical methods.

One test's power has a closed form, but the chance that any of a window's correlated tests passes
has none. So it is integrated over draws of the residual. Each test is quadratic in the fault's
size, which gives the exact size from which a draw alarms.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fdigen.analysis import residuals, statistics
from fdigen.analysis.onsets import CLEAR, POWER, fault_shapes
from fdigen.analysis.result import FaultFinding
from fdigen.design.base import Design
from fdigen.design.kalman.diagnosability import slowest_mode
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.statistical import uncertain_states
from fdigen.scalar.matrix import Floats

DRAWS = 2400
# A fault lasts if the residual keeps this share of the most energy that it gave in a window.
LASTING = 1e-3
LONGEST_FOLLOWED = 10_000


@dataclass
class Forecast:
    """`rows` are healthy signals that reach past the window of the last onset."""

    design: Design
    rows: Floats
    onsets: tuple[int, ...]
    samples: int

    def __post_init__(self) -> None:
        design = self.design
        self.names, self.shapes = (
            [*design.spec.faults],
            fault_shapes(design.spec, design.event_window),
        )
        glr = design.parametric if isinstance(design, KitanidisDesign) else design
        self.glr = glr if isinstance(glr, GlrDesign) else None
        blinds = [self.glr.blind] if self.glr else []
        if isinstance(design, TrackingDesign):
            blinds.append(design.blind)
        if isinstance(design, KitanidisDesign) and design.energy:
            blinds.append(design.energy_blind)
        self.residuals = [residuals.filter_residual(b, self.rows, self.samples) for b in blinds]
        if isinstance(design, ObserverDesign):
            self.residuals = [residuals.observer_residual(design, self.rows, self.samples)]

    def findings(self) -> Iterator[FaultFinding]:
        draws, by_onset = DRAWS // len(self.onsets), []
        for index, onset in enumerate(self.onsets):
            tests = self._tests(onset, draws, index)
            by_onset.append(np.min([alarming_sizes(test, draws) for test in tests], axis=0))
        sizes, lasts = np.concatenate(by_onset, axis=1), self._lasting()
        for name, by_age, lasting, shows in zip(
            self.names, sizes, lasts, self._seen(), strict=True
        ):
            size = float(np.quantile(by_age.min(axis=1), POWER, method="higher"))
            if not (size < math.inf and shows):
                yield FaultFinding(name, "no", math.inf, math.nan, math.nan)
                continue
            delays = (_mean_delay(by_age, size * factor) for factor in (1, CLEAR))
            yield FaultFinding(name, "lastingly" if lasting else "in passing", size, *delays)

    @property
    def error_radius(self) -> float:
        transitions = [system.transition for system in self.residuals[0].systems[self.onsets[0] :]]
        return math.exp(slowest_mode(transitions, uncertain_states(self.design.model))[0])

    def separations(self) -> dict[str, dict[str, float]]:
        """`[a][b]`: the size of `a` that leads `b`, at any onset, by the margin 9 times in 10."""
        if self.glr is None:
            return {}
        bank, left = self.glr.bank, []
        columns = self._columns(bank.profiles)
        systems = residuals.of_drivers(self.residuals[0].systems, columns)
        for onset in self.onsets:
            stack = self.residuals[0].stack(onset, self.shapes, 0, 0)[columns]
            *_, (scores, information) = statistics.bank_sums(bank, systems, stack, onset)
            energies = np.maximum(np.einsum("aii->ai", information), 1e-300)[..., None]
            own = np.sum(stack**2, axis=(1, 2))
            rest = own - np.max(scores**2 / energies, axis=0, initial=0.0)
            left.append(np.where(rest > 1e-9 * own, rest, 0.0).T)
        # The lead is normal, with the mean e and the variance 4e, for an unexplained energy e.
        z = special.ndtri(POWER)
        with np.errstate(divide="ignore"):
            sizes = (z + np.sqrt(z**2 + bank.margin)) / np.sqrt(np.median(left, axis=0))
        return {
            a: dict(zip(bank.profiles, row.tolist(), strict=True))
            for a, row in zip(bank.profiles, sizes, strict=True)
        }

    def _columns(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def _tests(self, onset: int, draws: int, seed: int) -> Iterator[Iterable[Floats]]:
        design, systems = self.design, self.residuals[0].systems
        stacks = [residual.stack(onset, self.shapes, draws, seed) for residual in self.residuals]
        if self.glr:
            bank, threshold = self.glr.bank, self.glr.threshold.value
            systems = residuals.of_drivers(systems, self._columns(bank.profiles))
            yield statistics.bank_test(bank, threshold, systems, stacks[0], onset)
        if isinstance(design, TrackingDesign):
            systems = residuals.of_drivers(systems, self._columns(design.limits))
            drifts, stacks[0] = statistics.tracked(design, systems, stacks[0])
            yield drifts[:, onset:, :, None].transpose(1, 0, 2, 3)
        if isinstance(design, KitanidisDesign | TrackingDesign) and (energy := design.energy):
            yield statistics.energy_test(energy.window, energy.threshold, stacks[-1], onset)
        if isinstance(design, ObserverDesign):
            yield statistics.energy_test(1, design.threshold.value, stacks[0], onset)

    def _seen(self) -> list[bool]:
        """Rounding lets even a decoupled fault through, but only at some vast size."""
        seen = np.zeros(len(self.names), dtype=bool)
        for residual, onset in itertools.product(self.residuals, self.onsets):
            seen |= visible(residual.systems[onset:], self.shapes)
        return [bool(flag) for flag in seen]

    def _lasting(self) -> list[bool]:
        """Whether each fault still shows once the filter has had time to absorb it."""
        window, shares = self.design.event_window, []
        for residual in self.residuals:
            systems = list(residual.systems[self.onsets[0] :])
            # Held at one operating point, a fault can be followed for as long as it takes.
            held = self._energies([systems[-1]] * max(LONGEST_FOLLOWED, 4 * window))
            moving = self._energies(systems)
            peak = moving.max(axis=0)
            stirred = moving[-1] > 0.25 * peak
            kept = np.where(stirred & (not self.design.model.is_time_invariant), peak, held[-1])
            shares.append((np.nan_to_num(kept, nan=np.inf), peak))
        kept, peak = np.max(shares, axis=0)
        return [bool(lasts) for lasts in kept > LASTING * peak]

    def _energies(self, systems: list[SignatureSystem]) -> Floats:
        """By window and fault, with the last window whole."""
        window = self.design.event_window
        with np.errstate(all="ignore"):
            signatures = residuals.respond(systems, fault_shapes(self.design.spec, len(systems)))
            energies = np.pad(np.sum(signatures**2, axis=1), ((-len(systems) % window, 0), (0, 0)))
            return np.asarray(energies.reshape(-1, window, len(self.names)).sum(axis=1))


def alarming_sizes(test: Iterable[Floats], draws: int) -> Floats:
    """Faults by draws by ages: the least s from 0 up for which |noise + s signature| passes 1."""
    by_age = []
    for parts in test:
        noise, signatures = parts[:draws], parts[draws:]
        room = np.maximum(1 - np.einsum("dhc,dhc->hd", noise, noise), 1e-300)[:, None]
        along = signatures.transpose(1, 0, 2) @ noise.transpose(1, 2, 0)
        energy = np.einsum("fhc,fhc->hf", signatures, signatures)[..., None]
        inverse = (along + np.sqrt(along**2 + energy * room)) / room
        with np.errstate(divide="ignore", over="ignore"):
            by_age.append(1 / np.abs(inverse.max(axis=0, initial=0.0)))
    return np.stack(by_age, axis=-1)


def _mean_delay(by_age: Floats, size: float) -> float:
    alarms = by_age <= size
    return float(alarms.argmax(axis=1)[alarms.any(axis=1)].mean())


def visible(systems: Sequence[SignatureSystem], shapes: Floats) -> NDArray[np.bool_]:
    """By fault: whether its signature is more than the rounding of the terms that make it up."""
    early = [SignatureSystem(*map(np.abs, system)) for system in systems[:4]]
    ceilings = residuals.respond(early, np.abs(shapes)).max(axis=(0, 1))
    largest = np.abs(residuals.respond(systems, shapes)).max(axis=(0, 1))
    return np.asarray(largest > np.maximum(1e-12 * ceilings, 1e-13))
