"""A statistical detector's whitened residual, as a linear function of noise and faults.

A `stack` has the axes row, sample and channel. Its first rows are draws of the healthy residual,
and the rest are the signatures of unit faults. A linear filter then treats all rows at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake
from fdigen.design.kalman.filter import SignatureSystem, run_filter
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.reference import run_observer
from fdigen.model.discrete import DiscreteModel
from fdigen.scalar.matrix import Floats

BURN_IN = 200


@dataclass(frozen=True)
class Residual:
    """A system for each sample. With `noises`, the same for unit noises; else it is white."""

    systems: Sequence[SignatureSystem]
    noises: Sequence[SignatureSystem] = ()

    def stack(self, onset: int, shapes: Floats, draws: int, seed: int) -> Floats:
        """Up to the last age of `shapes`, which are ages by faults."""
        random, samples = np.random.default_rng(seed), onset + len(shapes)
        signatures = np.pad(respond(self.systems[onset:], shapes), ((onset, 0), (0, 0), (0, 0)))
        healthy = random.standard_normal((samples, signatures.shape[1], draws))
        if self.noises:
            error = np.zeros((len(self.noises[0].forcing), draws))
            for k in range(-BURN_IN, samples):
                system = self.noises[max(k, 0)]
                noise = random.standard_normal((system.forcing.shape[1], draws))
                healthy[max(k, 0)] = system.readout @ error + system.direct @ noise
                error = system.transition @ error + system.forcing @ noise
        return np.concatenate([healthy, signatures], axis=2).transpose(2, 0, 1)


def respond(systems: Sequence[SignatureSystem], shapes: Floats) -> Floats:
    """To faults that begin with the first system: ages by channels by faults."""
    effect, responses = np.zeros_like(systems[0].forcing), []
    for system, shape in zip(systems, shapes, strict=False):
        responses.append(system.readout @ effect + system.direct * shape)
        effect = system.transition @ effect + system.forcing * shape
    return np.array(responses)


def of_drivers(systems: Sequence[SignatureSystem], columns: list[int]) -> list[SignatureSystem]:
    return [s._replace(forcing=s.forcing[:, columns], direct=s.direct[:, columns]) for s in systems]


def by_sample(found: dict[int, SignatureSystem], samples: int) -> list[SignatureSystem]:
    """Samples before the first test, or after an open loop ran away, take the nearest system."""
    systems, latest = [], found[min(found)]
    for k in range(samples):
        latest = found.get(k, latest)
        systems.append(latest)
    return systems


def filter_residual(blind: UnknownInputs, rows: Floats, samples: int) -> Residual:
    """With a column for every fault, the arbitrary ones too."""
    spec = blind.model.plant.spec
    faults = {name: replace(fault, profile=sp.S.One) for name, fault in spec.faults.items()}
    plant = replace(blind.model.plant, spec=replace(spec, faults=faults))
    model = DiscreteModel(plant, blind.model.integrator)
    steps = run_filter(model, rows, UnknownInputs(model, blind.names))
    return Residual(by_sample({step.k: step.system for step in steps}, samples))


def observer_residual(design: ObserverDesign, rows: Floats, samples: int) -> Residual:
    """An observer's residual is whitened across its channels, but not over time."""
    observer, model, count = design.observers.main, design.model, len(design.spec.faults)
    frame, C = observer.frame, observer.frame.polytope.C
    steps = run_observer(observer, design.levels, design.priors, rows)
    faults: dict[int, SignatureSystem] = {}
    noises, covariance = {}, np.zeros((frame.basis.shape[1],) * 2)
    for sample, found in zip(Intake(model.plant).samples(rows), steps, strict=False):
        at = model.evaluator((), sample.values)
        levels = np.array([at(level) for level in design.levels], dtype=float)
        step, reading = (f(found.state, sample.values) for f in (model.advance, model.measure))
        E, F = (
            np.hstack([p.faults, (p.noises * levels)[:, frame.noises]]) for p in (step, reading)
        )
        weights = frame.polytope.blend.weights(model, sample.values, step.states)
        gain, carried = np.tensordot(weights, observer.gains, 1), frame.projector @ step.states
        readout, direct = frame.tested @ C @ frame.basis, frame.tested @ (F - C @ frame.H @ F)
        transition = carried @ frame.basis - gain @ readout
        forcing = frame.projector @ E - carried @ frame.H @ F - gain @ direct

        driven, sensed = forcing[:, count:], direct[:, count:]
        for _ in range(0 if faults else BURN_IN):
            covariance = transition @ covariance @ transition.T + driven @ driven.T
        values, vectors = np.linalg.eigh(readout @ covariance @ readout.T + sensed @ sensed.T)
        whitening = vectors.T / np.sqrt(np.maximum(values, 1e-18))[:, None]
        readout, direct = whitening @ readout, whitening @ direct
        faults[sample.k] = SignatureSystem(
            transition, forcing[:, :count], readout, direct[:, :count]
        )
        noises[sample.k] = SignatureSystem(transition, driven, readout, direct[:, count:])
        covariance = transition @ covariance @ transition.T + driven @ driven.T
    return Residual(by_sample(faults, samples), by_sample(noises, samples))
