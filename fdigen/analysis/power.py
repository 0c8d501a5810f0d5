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

from fdigen.analysis.onsets import CLEAR, POWER, Placement
from fdigen.analysis.result import FaultFinding
from fdigen.design.base import Design
from fdigen.design.shapes import fault_shapes
from fdigen.scalar.matrix import Floats

DRAWS = 2400
# Of a test's hypotheses, only those that fit a fault best have a real chance to alarm first.
RIVALS = 24
# With more faults than this, there are half as many draws.
MANY = 12
# A fault rests where it leaves under this share of the most energy that it leaves anywhere.
RESTING = 1e-4
# Onsets that are added for a fault that rests at the usual ones, and the most in all.
ADDED, MOST_ONSETS = 3, 24

Flags = NDArray[np.bool_]
# By age: rows by hypotheses by components. The rows are draws of noise, and then unit faults.
Test = Iterable[Floats]


class Forecast(ABC):
    """What each family shares. `rows` are healthy signals that reach past the last onset."""

    def __init__(self, design: Design, placement: Placement, rows: Floats) -> None:
        self.design, self.placement, self.rows = design, placement, rows
        self.names, self.samples = [*design.spec.faults], placement.samples
        self.shapes = fault_shapes(design.spec, design.event_window)

    @abstractmethod
    def tests(self, onset: int, draws: int, seed: int) -> Iterator[Test]:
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

    @cached_property
    def showing(self) -> dict[int, Flags]:
        """By onset, the usual ones and others all over the operation: the faults that show."""
        energies = {k: self.energies(k) for k in (*self.placement.onsets, *self.placement.grid)}
        floor = RESTING * np.max(list(energies.values()), axis=0) * bool(self.placement.grid)
        return {onset: found > floor for onset, found in energies.items()}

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

    def findings(self) -> Iterator[FaultFinding]:
        grid = self.placement.grid or self.placement.onsets
        shares = np.mean([self.showing[onset] for onset in grid], axis=0)
        drawn = self.drawn(self.tests, DRAWS // (1 + (len(self.names) > MANY)))
        found = zip(self.names, drawn, self.lasting(), shares, strict=True)
        for name, by_age, lasting, share in found:
            if (size := smallest(by_age)) == math.inf:
                yield FaultFinding(name, "no", math.inf, math.nan, math.nan, 0.0)
                continue
            delay, clear = (mean_delay(by_age <= size * factor) for factor in (1, CLEAR))
            verdict = "lastingly" if lasting else "in passing"
            yield FaultFinding(name, verdict, size, delay, clear, float(share))  # type: ignore[arg-type]

    def drawn(self, tests: Callable[[int, int, int], Iterator[Test]], draws: int) -> list[Floats]:
        """For each fault, draws by ages: the size from which it alarms, where it shows at all."""
        each = draws // len(self.placement.onsets)
        by_onset = np.array([
            np.min([alarming_sizes(test, each) for test in tests(onset, each, seed)], axis=0)
            for seed, onset in enumerate(self.onsets)
        ])  # fmt: skip
        shows = np.array([self.showing[onset] for onset in self.onsets])
        return [
            by_onset[shows[:, fault], fault].reshape(-1, by_onset.shape[-1])
            for fault in range(len(self.names))
        ]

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


def mean_delay(alarms: Flags) -> float:
    return float(alarms.argmax(axis=1)[alarms.any(axis=1)].mean())


def alarming_sizes(test: Test, draws: int) -> Floats:
    """Faults by draws by ages: the least s from 0 up for which |noise + s signature| passes 1."""
    by_age = []
    for parts in test:
        noise, signatures = parts[:draws].transpose(1, 2, 0), parts[draws:]
        room = np.maximum(1 - np.einsum("hcd,hcd->hd", noise, noise), 1e-300)
        energy = np.einsum("fhc,fhc->fh", signatures, signatures)
        if len(noise) > RIVALS:
            best = np.argpartition(-energy, RIVALS, axis=1)[:, :RIVALS]
            signatures = np.take_along_axis(signatures, best[..., None], axis=1)
            energy, room = np.take_along_axis(energy, best, axis=1), room[best]
            along = np.einsum("fhc,fhcd->fhd", signatures, np.ascontiguousarray(noise)[best])
        else:
            along = (signatures.transpose(1, 0, 2) @ noise).transpose(1, 0, 2)
        inverse = (along + np.sqrt(along**2 + energy[..., None] * room)) / room
        with np.errstate(divide="ignore", over="ignore"):
            by_age.append(1 / np.abs(inverse.max(axis=1, initial=0.0)))
    return np.stack(by_age, axis=-1)
