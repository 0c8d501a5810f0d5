"""Sizes and delays of the statistical methods.

One test's power has a closed form, but the chance that any of a window's correlated tests passes
has none. So it is integrated over draws of the residual. Each test is quadratic in the fault's
size, which gives the exact size from which a draw alarms.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fdigen.analysis.onsets import POWER, Placement
from fdigen.analysis.residuals import Residual, Trial, lasting
from fdigen.design.base import Design
from fdigen.design.operation.shapes import fault_shapes
from fdigen.scalar.matrix import Floats

DRAWS = 2400
# Of a test's hypotheses, only those that fit a fault best have a real chance to alarm first.
RIVALS = 24
# A fault rests where it leaves under this share of the energy that it typically leaves.
RESTING = 1e-2
# Onsets that are added for a fault that rests at the usual ones, and the most in all.
ADDED, MOST_ONSETS = 3, 24

Flags = NDArray[np.bool_]
# By age: rows by hypotheses by components. The rows are those of a stack.
Test = Iterable[Floats]


class Forecast(ABC):
    """What each family shares. `rows` are healthy signals that reach past the last onset."""

    def __init__(self, design: Design, placement: Placement, rows: Floats) -> None:
        self.design, self.placement, self.rows = design, placement, rows
        self.names, self.samples = [*design.spec.faults], placement.samples
        self.shapes = fault_shapes(design.spec, design.event_window)

    @abstractmethod
    def tests(self, trial: Trial) -> Iterator[Test]:
        """The detector alarms when a hypothesis's components have a length over 1."""

    @abstractmethod
    def energies(self, onset: int) -> Floats:
        """What each unit fault leaves in the residual within a window: 0 for mere rounding."""

    @abstractmethod
    def lasting(self) -> Flags:
        """Whether each fault still shows once the detector has had time to absorb it."""

    @abstractmethod
    def separations(self) -> dict[str, dict[str, float]]:
        """`[a][b]`: the size from which `a` rules out `b` 9 times in 10."""

    @property
    def error_radius(self) -> float | None:
        return None

    @property
    def horizon(self) -> int | None:
        """The ages of `slow_sizes`."""
        return None

    def own_sizes(self, trial: Trial) -> list[Floats]:
        """For each push, draws by ages: the size from which a test made for that failure alarms."""
        return [np.full((trial.draws, len(self.shapes)), np.inf) for _ in trial.pushes]

    def sure_delay(self, stuck: str) -> float | None:
        """The samples after which a stuck signal is found whatever its value, if it ever is."""
        return None

    def slow_sizes(self) -> Floats | None:
        """Faults by draws by ages, for a test that looks further back than the window."""
        return None

    @cached_property
    def showing(self) -> dict[int, Flags]:
        """By onset, the usual ones and others all over the operation: the faults that show."""
        energies = {k: self.energies(k) for k in (*self.placement.onsets, *self.placement.grid)}
        floors = [
            RESTING * np.median(own[own >= RESTING**2 * own.max()]) * bool(self.placement.grid)
            for own in np.transpose(list(energies.values()))
        ]
        return {onset: found > floors for onset, found in energies.items()}

    @cached_property
    def onsets(self) -> list[int]:
        """The usual ones, and more for a fault that shows only at other times."""
        onsets = list(self.placement.onsets)
        for fault in range(len(self.names)):
            others = [k for k in self.placement.grid if self.showing[k][fault] and k not in onsets]
            tried = sum(self.showing[onset][fault] for onset in onsets)
            if others and tried < 2 and (len(onsets) < MOST_ONSETS or not tried):
                onsets += {others[(2 * i + 1) * len(others) // (2 * ADDED)] for i in range(ADDED)}
        return onsets

    def drawn(self, tests: Callable[[Trial], Iterator[Test]], draws: int) -> list[Floats]:
        """For each fault, draws by ages: the size from which it alarms, where it shows at all."""
        each = draws // len(self.placement.onsets)
        by_onset = np.array([
            np.min([alarming_sizes(test, each) for test in tests(Trial(onset, each, seed))], axis=0)
            for seed, onset in enumerate(self.onsets)
        ])  # fmt: skip
        shows = np.array([self.showing[onset] for onset in self.onsets])
        return [
            by_onset[shows[:, fault], fault].reshape(-1, by_onset.shape[-1])
            for fault in range(len(self.names))
        ]

    def lasting_in(self, residuals: Iterable[Residual]) -> Flags:
        design, varies = self.design, not self.design.model.is_time_invariant
        return lasting(
            residuals, design.spec, self.placement.onsets[0], design.event_window, varies
        )

    def by_pair(self, rivals: Sequence[str], sizes: Floats) -> dict[str, dict[str, float]]:
        """From an array of faults by rivals."""
        return {
            name: dict(zip(rivals, row.tolist(), strict=True))
            for name, row in zip(self.names, sizes, strict=True)
            if name in rivals
        }


def smallest(by_age: Floats) -> float:
    if not len(by_age):
        return math.inf
    return float(np.quantile(by_age.min(axis=1), POWER, method="higher"))


def crossing(along: Floats, energy: Floats, room: Floats) -> Floats:
    """The least s from 0 up for which 2 s along + s² energy uses up the room."""
    room = np.maximum(room, 1e-300)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(room / np.abs(along + np.sqrt(along**2 + energy * room)))


def alarming_sizes(test: Test, draws: int) -> Floats:
    """Faults by draws by ages: the least s from 0 up for which |noise + s signature| passes 1."""
    by_age = []
    for parts in test:
        noise, signatures = parts[:draws].transpose(1, 2, 0), parts[draws:]
        room = 1 - np.einsum("hcd,hcd->hd", noise, noise)
        energy = np.einsum("fhc,fhc->fh", signatures, signatures)
        if len(noise) > RIVALS:
            best = np.argpartition(-energy, RIVALS, axis=1)[:, :RIVALS]
            signatures = np.take_along_axis(signatures, best[..., None], axis=1)
            energy, room = np.take_along_axis(energy, best, axis=1), room[best]
            along = np.einsum("fhc,fhcd->fhd", signatures, np.ascontiguousarray(noise)[best])
        else:
            along = (signatures.transpose(1, 0, 2) @ noise).transpose(1, 0, 2)
        by_age.append(crossing(along, energy[..., None], room).min(axis=1, initial=np.inf))
    return np.stack(by_age, axis=-1)
