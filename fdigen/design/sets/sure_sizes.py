"""The smallest faults that set membership is sure to detect: the paper's (24) and (26)."""

from collections.abc import Sequence

import numpy as np

from fdigen.design.sets.feasible_set import Step, Tracking
from fdigen.design.sets.regressors import Regressors
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import AGE, past_state_of

LONGEST_WAIT = 1000


def sure_sizes(regressors: Regressors, tracking: Tracking, steps: Sequence[Step]) -> Floats:
    """Samples x faults: the size that must alarm, if this is where the fault first shows.

    A healthy residual lies within its width, so a push of twice that width takes it outside.
    A fault that does not show at a sample has an infinite size there.
    """
    spec = regressors.spec
    first = [_first_value(regressors, name) for name in spec.faults]
    sizes = np.full((len(steps), len(first)), np.inf)
    for i, step in enumerate(steps):
        (center, radius), widths = step.before, step.found.widths
        if tracking.conditional:
            slopes = regressors.table(step.sample.values, step.before)[:, 1:-1]
            widths = widths + np.abs(slopes) @ tracking.unknowns.drift
        previous = steps[max(i - regressors.delay, 0)]
        effects = _effects(regressors, previous, step, center)
        # A gain fault's effect depends on the unknowns, so take the least that their box allows.
        moved = [_effects(regressors, previous, step, center + side) for side in np.diag(radius)]
        least = np.abs(effects) - sum(np.abs(other - effects) for other in moved)
        ratios = np.nan_to_num(np.maximum(least, 0) / widths[:, None]).max(axis=0) * first
        sizes[i, ratios > 0] = 2 / ratios[ratios > 0]
    return sizes


def _effects(regressors: Regressors, previous: Step, step: Step, unknowns: Floats) -> Floats:
    """Outputs x faults: what a unit of each fault does at the first sample at which it shows."""
    model, plant = regressors.model, regressors.model.plant
    given = regressors.unknowns.known | dict(zip(regressors.unknowns.names, unknowns, strict=True))

    def state(at: Step) -> Floats:
        read = regressors.sensors.read(at.sample.values)
        past = {s.symbol: past_state_of(s.symbol) or (s.name,) for s in plant.states}
        known = {symbol.name: value for symbol, value in read.items()} | given
        return np.array([known.get(past[s.symbol][0], 0.0) for s in plant.states], dtype=float)

    reading = model.measure(state(step), step.sample.values)
    effects = np.array(reading.faults, dtype=float)
    if effects.any(axis=0).all():
        return effects
    move = model.advance(state(previous), previous.sample.values)
    carried = move.faults
    for _ in plant.states:
        effects = np.where(effects.any(axis=0), effects, reading.states @ carried)
        carried = move.states @ carried
    return effects


def _first_value(regressors: Regressors, fault: str) -> float:
    profile, values = regressors.spec.faults[fault].profile, regressors.model.plant.values
    if profile is None:
        return 1.0
    shape = (abs(constant(profile, {**values, AGE: float(age)})) for age in range(LONGEST_WAIT))
    return next((value for value in shape if value), 0.0)
