"""What `glr`, `whitening`, `kitanidis` and `tracking` detect and tell apart."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy import special

from fdigen.analysis import residuals
from fdigen.analysis.forecasts import statistics
from fdigen.analysis.onsets import POWER, Placement
from fdigen.analysis.power import Flags, Forecast, Test
from fdigen.analysis.residuals import Residual, by_sample, of_drivers
from fdigen.design.base import Design
from fdigen.design.kalman.diagnosability import slowest_mode
from fdigen.design.kalman.filter import run_filter
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical import uncertain_states
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats


class KalmanForecast(Forecast):
    def __init__(self, design: Design, placement: Placement, rows: Floats) -> None:
        super().__init__(design, placement, rows)
        glr = design.parametric if isinstance(design, KitanidisDesign) else design
        self.glr = glr if isinstance(glr, GlrDesign) else None
        self.energy = (
            design.energy if isinstance(design, KitanidisDesign | TrackingDesign) else None
        )
        blinds = [self.glr.blind] if self.glr else []
        if isinstance(design, TrackingDesign):
            blinds.append(design.blind)
        if isinstance(design, KitanidisDesign) and design.energy:
            blinds.append(design.energy_blind)
        self.residuals = [filter_residual(blind, rows, self.samples) for blind in blinds]

    def tests(self, onset: int, draws: int, seed: int) -> Iterator[Test]:
        design, energy = self.design, self.energy
        lead = max(statistics.EARLIER, energy.window if energy else 0)
        lead = onset if isinstance(design, TrackingDesign) else min(lead, onset)
        stacks = [r.stack(onset, lead, self.shapes, draws, seed) for r in self.residuals]
        systems = self.residuals[0].systems[onset - lead : onset + len(self.shapes)]
        if self.glr:
            bank, threshold = self.glr.bank, self.glr.threshold.value
            systems = of_drivers(systems, self._columns(bank.profiles))
            yield statistics.bank_test(bank, threshold, systems, stacks[0], lead)
        if isinstance(design, TrackingDesign):
            systems = of_drivers(systems, self._columns(design.limits))
            drifts, stacks[0] = statistics.tracked(design, systems, stacks[0])
            yield drifts[:, lead:, :, None].transpose(1, 0, 2, 3)
        if energy:
            yield statistics.energy_test(energy.window, energy.threshold, stacks[-1], lead)

    def energies(self, onset: int) -> Floats:
        return np.asarray(sum(r.energies(onset, self.shapes) for r in self.residuals))

    def lasting(self) -> Flags:
        design, varies = self.design, not self.design.model.is_time_invariant
        onset = self.placement.onsets[0]
        return residuals.lasting(self.residuals, design.spec, onset, design.event_window, varies)

    @property
    def error_radius(self) -> float:
        transitions = [s.transition for s in self.residuals[0].systems[self.placement.onsets[0] :]]
        return math.exp(slowest_mode(transitions, uncertain_states(self.design.model))[0])

    def separations(self) -> dict[str, dict[str, float]]:
        """The size of `a` that leads `b`, at any onset, by the margin."""
        if self.glr is None:
            return {}
        bank, residual, left = self.glr.bank, self.residuals[0], []
        for onset in self.onsets:
            lead = min(statistics.EARLIER, onset)
            stack = residual.stack(onset, lead, self.shapes, 0, 0)
            systems = residual.systems[onset - lead : onset + len(self.shapes)]
            systems = of_drivers(systems, self._columns(bank.profiles))
            *_, (scores, information) = statistics.bank_sums(bank, systems, stack, lead)
            energies = np.maximum(np.einsum("aii->ai", information), 1e-300)[..., None]
            own = np.sum(stack**2, axis=(1, 2))
            rest = own - np.max(scores**2 / energies, axis=0, initial=0.0)
            left.append(np.where(rest > 1e-9 * own, rest, 0.0).T)
        shows = np.array([self.showing[onset] for onset in self.onsets])
        typical = [
            np.median(np.array(left)[onsets if onsets.any() else slice(None), fault], axis=0)
            for fault, onsets in enumerate(shows.T)
        ]
        # The lead is normal, with the mean e and the variance 4e, for an unexplained energy e.
        z = special.ndtri(POWER)
        with np.errstate(divide="ignore"):
            sizes = (z + np.sqrt(z**2 + bank.margin)) / np.sqrt(typical)
        return self.by_pair(list(bank.profiles), sizes)

    def _columns(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]


def filter_residual(blind: UnknownInputs, rows: Floats, samples: int) -> Residual:
    """With a column for every fault, the arbitrary ones too."""
    spec = blind.model.plant.spec
    faults = {name: replace(fault, profile=sp.S.One) for name, fault in spec.faults.items()}
    plant = replace(blind.model.plant, spec=replace(spec, faults=faults))
    model = DiscreteModel(plant, blind.model.integrator)
    steps = run_filter(model, rows, UnknownInputs(model, blind.names))
    return Residual(by_sample({step.k: step.system for step in steps}, samples))
