"""A statistical detector's whitened residual, as a linear function of noise and faults.

A `stack` has the axes row, sample and channel. Its first rows are draws of the healthy residual,
the next are the signatures of unit faults, and the last are the responses to any `pushes`. A linear
filter then treats all rows at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fdigen.design.kalman.signatures import SignatureSystem, of_drivers, respond
from fdigen.design.operation.shapes import fault_shapes
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

BURN_IN = 200
# A fault lasts if the residual keeps this share of the most energy that it gave in a window.
LASTING = 1e-3
LONGEST_FOLLOWED = 10_000

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Trial:
    """Draws at one onset. `pushes` are values of faults, by their indices: ages by draws."""

    onset: int
    draws: int
    seed: int = 0
    pushes: Mapping[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Residual:
    """A system for each sample. With `noises`, the same for unit noises; else it is white."""

    systems: Sequence[SignatureSystem]
    noises: Sequence[SignatureSystem] = ()
    # Samples by channels: false where a reading is missing, or is spent on an unknown input.
    live: NDArray[np.bool_] | None = None

    def stack(self, trial: Trial, lead: int, shapes: Floats, burn_in: int = BURN_IN) -> Floats:
        """From `lead` samples before the onset to the last age of `shapes`: ages by faults."""
        random, first, draws = np.random.default_rng(trial.seed), trial.onset - lead, trial.draws
        systems = self.systems[trial.onset : trial.onset + len(shapes)]
        pushed = [respond(of_drivers(systems, [i] * draws), v) for i, v in trial.pushes.items()]
        signatures = np.concatenate([respond(systems, shapes), *pushed], axis=2)
        signatures = np.pad(signatures, ((lead, 0), (0, 0), (0, 0)))
        healthy = random.standard_normal((*signatures.shape[:2], draws))
        if self.live is not None:
            healthy *= self.live[first : first + len(healthy), :, None]
        if self.noises:
            error = np.zeros((len(self.noises[0].forcing), draws))
            for k in range(-burn_in * bool(len(error)), len(healthy)):
                system = self.noises[max(first + k, 0)]
                noise = random.standard_normal((system.forcing.shape[1], draws))
                healthy[max(k, 0)] = system.readout @ error + system.direct @ noise
                error = system.transition @ error + system.forcing @ noise
        return np.concatenate([healthy, signatures], axis=2).transpose(2, 0, 1)

    def energies(self, onset: int, shapes: Floats) -> Floats:
        """By fault. It is 0 where the signature is only the rounding of the terms in it."""
        systems = self.systems[onset : onset + len(shapes)]
        early = [SignatureSystem(*map(np.abs, system)) for system in systems[:4]]
        ceilings = respond(early, np.abs(shapes)).max(axis=(0, 1))
        signatures = respond(systems, shapes)
        real = np.abs(signatures).max(axis=(0, 1)) > np.maximum(1e-12 * ceilings, 1e-13)
        return np.asarray(real * np.sum(signatures**2, axis=(0, 1)))


def lasting(
    residuals: Iterable[Residual], spec: Spec, onset: int, window: int, varies: bool
) -> NDArray[np.bool_]:
    """Whether each fault still shows once the filter has had time to absorb it."""

    def energies(systems: list[SignatureSystem]) -> Floats:
        """By window and fault, with the last window whole."""
        with np.errstate(all="ignore"):
            signatures = respond(systems, fault_shapes(spec, len(systems)))
            found = np.pad(np.sum(signatures**2, axis=1), ((-len(systems) % window, 0), (0, 0)))
            return np.asarray(found.reshape(-1, window, len(spec.faults)).sum(axis=1))

    shares, cycle = [], min(int(np.lcm.reduce([spec.reading(n).every for n in spec.outputs])), 1000)
    for residual in residuals:
        systems = list(residual.systems[onset:])
        # Held at one operating point, a fault can be followed for as long as it takes.
        last = systems[-cycle:]
        held = energies(last * (max(LONGEST_FOLLOWED, 4 * window) // len(last)))
        moving = energies(systems)
        peak = moving.max(axis=0)
        # It may rest at the very end, so any late sign of it counts.
        late = moving[len(moving) // 2 :].max(axis=0) if varies else 0.0
        stirred = (late > 0.25 * peak) & (held.max(axis=0) < 0.25 * peak) | (
            varies & (moving[-1] > 0.25 * peak)
        )
        kept = np.where(stirred, peak, held[-max(1, cycle // window + 1) :].max(axis=0))
        shares.append((np.nan_to_num(kept, nan=np.inf), peak))
    kept, peak = np.max(shares, axis=0)
    return np.asarray(kept > LASTING * peak)


def by_sample(found: Mapping[int, Entry], samples: int) -> list[Entry]:
    """Samples before the first test, or after an open loop ran away, take the nearest entry."""
    systems, latest = [], found[min(found)]
    for k in range(samples):
        latest = found.get(k, latest)
        systems.append(latest)
    return systems
