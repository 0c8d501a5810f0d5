"""The filter that a time-invariant model settles to, and how long that takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdigen.design.intake import is_slow
from fdigen.design.kalman import ranges
from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import Correction, SignatureSystem, correct
from fdigen.design.statistical.assumptions import uncertain_states
from fdigen.design.statistical.priors import WIDE, prior_variances
from fdigen.model.discrete import DiscreteModel, Linearization
from fdigen.model.plant import signal_lags
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import signal

TOLERANCE = 1e-10
LONGEST = 50_000


@dataclass(frozen=True)
class Steady:
    """After `settling` complete samples the filter is this one. None: it never quite is,
    or slow sensors or ranges may change it at any sample.
    """

    reading: Linearization
    step: Linearization
    variances: Floats
    correction: Correction
    settling: int | None

    @property
    def system(self) -> SignatureSystem:
        return self.correction.system(self.reading, self.step)

    def signatures(self, bank: Bank) -> Floats:
        return bank.signatures([self.system] * bank.window)


def steady_filter(model: DiscreteModel) -> Steady:
    """Iterates from the stated prior and from a wide one, which bounds the state after a gap."""
    state, values = typical_point(model.plant)
    reading, step = model.measure(state, values), model.advance(state, values)
    variances, at = model.variances(values), model.evaluator((), values)
    stated = np.sqrt(np.array([at(v) for v in prior_variances(model)], dtype=float))
    wide = np.maximum(stated, WIDE * np.maximum(1, np.abs(state)) * uncertain_states(model))
    first = _iterate(np.diag(stated), reading, step, variances)
    spec = model.plant.spec
    uneven = ranges.clips(spec) or any(is_slow(spec, name) for name in spec.outputs)
    if first.settling is None or uneven or ranges.bounds(model.plant):
        return replace(first, settling=None)
    second = _iterate(np.diag(wide), reading, step, variances)
    agree = second.settling is not None and _distance(first, second) < 10 * TOLERANCE
    settling = max(first.settling, second.settling or 0) if agree else None
    return Steady(reading, step, variances, first.correction, settling)


def _iterate(
    factor: Floats, reading: Linearization, step: Linearization, variances: Floats
) -> Steady:
    everything = np.ones(len(reading.value), dtype=bool)
    checkpoint, before, gap = 2 * len(factor) + 8, None, np.inf
    for count in range(LONGEST):
        correction = correct(factor, reading, variances, everything)
        factor = correction.next_factor(step)
        now = Steady(reading, step, variances, correction, None)
        if not np.all(np.abs(factor) < 1e100):
            break
        if count == checkpoint:
            gap, previous_gap = _distance(before, now) if before else np.inf, gap
            if gap < TOLERANCE:
                return Steady(reading, step, variances, correction, count)
            # A gain that falls as 1/k, as for an unknown with no drift, never arrives.
            if count > 2000 and gap > previous_gap / 2:
                break
            checkpoint, before = count + count // 2, now
    return now


def _distance(a: Steady, b: Steady) -> float:
    """Compares what the whitened residual sees of two filters, which has no units."""
    seen = []
    for steady in (a, b):
        system, gain = steady.system, steady.correction.predictor_gain(steady.step)
        responses = [steady.correction.whitening @ np.linalg.pinv(b.correction.whitening, rcond=0)]
        for _ in range(len(gain) + 1):
            responses.append(system.readout @ gain)
            gain = system.transition @ gain
        seen.append(np.array(responses))
    return float(np.abs(seen[0] - seen[1]).max())


def discrete_matrices(model: DiscreteModel) -> dict[str, Any]:
    """The matrices of a time-invariant model. B and D need inputs that act linearly, at once."""
    plant = model.plant
    state, values = typical_point(plant)
    reading, step = model.measure(state, values), model.advance(state, values)
    variances, size = model.variances(values), len(state)
    matrices = {
        "A": step.states,
        "C": reading.states,
        "Bf": step.faults,
        "Df": reading.faults,
        "Q": step.noises * variances @ step.noises.T,
        "R": reading.noises * variances @ reading.noises.T,
        "S": step.noises * variances @ reading.noises.T,
    }

    def response(inputs: Floats) -> Floats:
        point = values | dict(zip(map(signal, plant.spec.inputs), inputs, strict=True))
        rest = np.zeros(size)
        return np.concatenate([model.next_state(rest, point), model.measure(rest, point).value])

    count = len(plant.spec.inputs)
    if count and not any(signal_lags(*plant.expressions).values()):
        offset, trial = response(np.zeros(count)), -1.7 - np.arange(count, dtype=np.float64)
        gains = np.column_stack([response(unit) - offset for unit in np.eye(count)])
        if np.allclose(response(trial), offset + gains @ trial, rtol=1e-9, atol=0):
            matrices |= {"B": gains[:size], "D": gains[size:]}
    return dict(sorted(matrices.items()))
