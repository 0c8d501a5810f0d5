"""What `glr`, `whitening`, `kitanidis` and `tracking` detect and tell apart."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fdigen.analysis.forecasts import failures, statistics
from fdigen.analysis.forecasts.naming import Fit, ruling_sizes
from fdigen.analysis.forecasts.slow import slow_sizes
from fdigen.analysis.onsets import Placement
from fdigen.analysis.power import Flags, Forecast, Test
from fdigen.analysis.residuals import Residual, Trial, by_sample
from fdigen.design.base import Design
from fdigen.design.kalman.bank import JOINT
from fdigen.design.kalman.diagnosability import slowest_mode
from fdigen.design.kalman.filter import FilterStep, run_filter
from fdigen.design.kalman.glr import GlrDesign
from fdigen.design.kalman.kitanidis import KitanidisDesign
from fdigen.design.kalman.panel import Panel
from fdigen.design.kalman.signatures import SignatureSystem, of_drivers
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical.assumptions import uncertain_states
from fdigen.scalar.matrix import Floats

# The slow test is followed only this far.
LONGEST_HORIZON = 3_000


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
        self.steps = [_filtered(blind, rows, self.samples) for blind in blinds]
        self.residuals = [
            Residual(
                [s.system for s in steps], live=np.array([s.whitening.any(axis=1) for s in steps])
            )
            for steps in self.steps
        ]
        self.panel: Panel | None = getattr(glr, "panel", None)

    def tests(self, trial: Trial) -> Iterator[Test]:
        design, energy, lead = self.design, self.energy, self._lead(trial.onset)
        stacks = [residual.stack(trial, lead, self.shapes) for residual in self.residuals]
        systems = self.residuals[0].systems[trial.onset - lead : trial.onset + len(self.shapes)]
        for bank in (self.glr and self.glr.bank, self.panel and self.panel.side_bank):
            if bank:
                own, limits = self._own(systems, bank.profiles), list(map(self._limit, bank.tests))
                yield statistics.bank_test(bank, limits, own, stacks[0], lead)
        if isinstance(design, TrackingDesign):
            drifts, stacks[0] = statistics.tracked(
                design, self._own(systems, design.limits), stacks[0]
            )
            yield drifts[:, lead:, :, None].transpose(1, 0, 2, 3)
        if energy:
            yield statistics.energy_test(energy.window, energy.threshold, stacks[-1], lead)

    def own_sizes(self, trial: Trial) -> list[Floats]:
        spec, found, lead = self.design.spec, super().own_sizes(trial), self._lead(trial.onset)
        stack = self.residuals[0].stack(trial, lead, self.shapes)[:, lead:]
        healthy, steps = stack[: trial.draws], self.steps[0][trial.onset :][: len(self.shapes)]
        responses = np.split(stack[trial.draws + len(self.names) :], len(found))
        for place, (index, pushed) in enumerate(zip(trial.pushes, responses, strict=True)):
            fault, limit = spec.faults[self.names[index]], self._limit(self.names[index])
            if fault.site == "input":
                found[place] = failures.stuck_input(healthy, pushed, limit)
            elif fault.failure == "noise":
                output = spec.outputs.index(str(fault.target))
                found[place] = failures.noisy_output(healthy, pushed, steps, output, limit)
        return found

    def sure_delay(self, stuck: str) -> float | None:
        counted = self.panel and stuck in self.panel.stuck
        return failures.repeats_delay(self.panel, stuck) if self.panel and counted else None

    @property
    def horizon(self) -> int | None:
        slow = self.glr and self.glr.panel.slow
        return min(slow.bank.window, LONGEST_HORIZON) if slow else None

    def slow_sizes(self) -> Floats | None:
        if not (self.glr and self.horizon):
            return None
        return slow_sizes(self.glr, self.rows, self.onsets[::2], self.horizon)

    def energies(self, onset: int) -> Floats:
        return np.asarray(sum(r.energies(onset, self.shapes) for r in self.residuals))

    def lasting(self) -> Flags:
        return self.lasting_in(self.residuals)

    @property
    def error_radius(self) -> float:
        transitions = [s.transition for s in self.residuals[0].systems[self.placement.onsets[0] :]]
        return math.exp(slowest_mode(transitions, uncertain_states(self.design.model))[0])

    def separations(self) -> dict[str, dict[str, float]]:
        if not (self.glr and self.panel):
            return {}
        bank, fits = self.panel.full_bank, []
        if not bank.profiles:
            return {}
        for onset in self.onsets:
            lead, residual = min(statistics.EARLIER, onset), self.residuals[0]
            stack = residual.stack(Trial(onset, 0), lead, self.shapes)
            systems = residual.systems[onset - lead : onset + len(self.shapes)]
            own = self._own(systems, bank.profiles)
            *_, (scores, information) = statistics.bank_sums(bank, own, stack, lead)
            fits.append(
                Fit(np.sum(stack**2, axis=(1, 2)), scores, np.einsum("aii->ai", information))
            )
        sizes = np.full((len(self.names), len(bank.profiles)), np.inf)
        for index, name in enumerate(self.names):
            shown = [
                fit for fit, k in zip(fits, self.onsets, strict=True) if self.showing[k][index]
            ]
            if shown and name in bank.profiles:
                limit = self._limit(name if name in bank.commands or not bank.joint else JOINT)
                sizes[index] = ruling_sizes(self.panel, bank, name, shown, limit)
        return self.by_pair(list(bank.profiles), sizes)

    def _lead(self, onset: int) -> int:
        """The healthy samples that the tests need before an onset."""
        if isinstance(self.design, TrackingDesign):
            return onset
        return min(onset, max(statistics.EARLIER, self.energy.window if self.energy else 0))

    def _limit(self, test: str) -> float:
        assert self.panel is not None
        return self.design.threshold.value * self.panel.limits["fast", test]  # type: ignore[index]

    def _own(
        self, systems: Sequence[SignatureSystem], faults: Iterable[str]
    ) -> list[SignatureSystem]:
        return of_drivers(systems, [self.names.index(name) for name in faults])


def _filtered(blind: UnknownInputs, rows: Floats, samples: int) -> list[FilterStep]:
    """With a column for every fault, the arbitrary ones too."""
    stepped = blind.with_steps(blind.model.plant.spec.faults)
    steps = run_filter(stepped.model, rows, stepped)
    return by_sample({step.k: step for step in steps}, samples)
