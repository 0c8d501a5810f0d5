"""What `uio` detects and tells apart. Its residual is whitened across channels, not over time."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fdigen.analysis.forecasts.statistics import energy_test
from fdigen.analysis.onsets import Placement
from fdigen.analysis.power import DRAWS, Flags, Forecast, Test, smallest
from fdigen.analysis.residuals import BURN_IN, Residual, Trial, by_sample
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.single import Observer
from fdigen.reference.observers import estimates
from fdigen.scalar.matrix import Floats


class _Moment(NamedTuple):
    """The model at one sample. The drivers are the faults, and then noises of unit size."""

    A: Floats
    E: Floats
    F: Floats
    weights: Floats


class ObserverForecast(Forecast):
    design: ObserverDesign

    def __init__(self, design: ObserverDesign, placement: Placement, rows: Floats) -> None:
        super().__init__(design, placement, rows)
        self.moments = dict(_moments(design, rows))
        self.residual = self._residual(design.observers.main)

    def tests(self, trial: Trial) -> Iterator[Test]:
        return self._tests(self.residual, self.design.threshold.value, trial)

    def energies(self, onset: int) -> Floats:
        return self.residual.energies(onset, self.shapes)

    def lasting(self) -> Flags:
        return self.lasting_in([self.residual])

    def separations(self) -> dict[str, dict[str, float]]:
        """The size of `a` to which the observer that is blind to `b` objects within a window."""
        bank, sizes = self.design.observers.bank, []
        for name, observer in bank.items():
            tests = partial(
                self._tests, self._residual(observer), self.design.bank_thresholds[name]
            )
            found = zip(self.drawn(tests, DRAWS // 4), observer.frame.delays, strict=True)
            sizes.append([np.inf if delay is None else smallest(draws) for draws, delay in found])
        return self.by_pair(list(bank), np.transpose(sizes)) if bank else {}

    def _tests(self, residual: Residual, threshold: float, trial: Trial) -> Iterator[Test]:
        yield energy_test(1, threshold, residual.stack(trial, 0, self.shapes), 0)

    def _residual(self, observer: Observer) -> Residual:
        frame, C, count = observer.frame, observer.frame.polytope.C, len(self.names)
        drivers = [*range(count), *(count + noise for noise in frame.noises)]
        faults: dict[int, SignatureSystem] = {}
        noises, covariance = {}, np.zeros((frame.basis.shape[1],) * 2)
        for k, (A, E, F, weights) in self.moments.items():
            E, F = E[:, drivers], F[:, drivers]
            gain, carried = np.tensordot(weights, observer.gains, 1), frame.projector @ A
            readout, direct = frame.tested @ C @ frame.basis, frame.tested @ (F - C @ frame.H @ F)
            transition = carried @ frame.basis - gain @ readout
            forcing = frame.projector @ E - carried @ frame.H @ F - gain @ direct

            driven, sensed = forcing[:, count:], direct[:, count:]
            for _ in range(0 if faults else BURN_IN):
                covariance = transition @ covariance @ transition.T + driven @ driven.T
            values, vectors = np.linalg.eigh(readout @ covariance @ readout.T + sensed @ sensed.T)
            whitening = vectors.T / np.sqrt(np.maximum(values, 1e-18))[:, None]
            readout, direct = whitening @ readout, whitening @ direct
            faults[k] = SignatureSystem(transition, forcing[:, :count], readout, direct[:, :count])
            noises[k] = SignatureSystem(transition, driven, readout, direct[:, count:])
            covariance = transition @ covariance @ transition.T + driven @ driven.T
        return Residual(by_sample(faults, self.samples), by_sample(noises, self.samples))


def _moments(design: ObserverDesign, rows: Floats) -> Iterator[tuple[int, _Moment]]:
    model, main = design.model, design.observers.main
    for sample, state in estimates(design, rows):
        at = model.evaluator((), sample.values)
        levels = np.array([at(level) for level in design.levels], dtype=float)
        step, reading = (f(state, sample.values) for f in (model.advance, model.measure))
        E, F = (np.hstack([part.faults, part.noises * levels]) for part in (step, reading))
        weights = main.frame.polytope.blend.weights(model, sample.values, step.states)
        yield sample.k, _Moment(step.states, E, F, weights)
        if model.is_time_invariant:
            return
