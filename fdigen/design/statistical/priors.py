"""The variances with which a statistical method starts."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake
from fdigen.model.discrete import NARROWING, DiscreteModel, stale
from fdigen.model.jacobian import gradient
from fdigen.model.plant import signal_lags
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.spec.functions import ELEMENTARY, Less, Maximum, Where
from fdigen.spec.symbols import SAMPLE, number, signal_of, symbols_in

# A wide prior's deviation, in units of the initial value, of 1, or of what the sensors resolve,
# whichever is largest. It is narrower where a wild first estimate would be fed to nonlinear
# equations.
WIDE = 1e6
WIDE_NONLINEAR = 10.0
# Before a late start, the signals are taken to have been within this much of where they are now,
# or within their own size.
UNSEEN = 10.0
LONGEST_WAIT = 1000
# A prediction this many deviations off has lost the measurement to rounding: start again.
LOST = 1e13


class Sight(NamedTuple):
    """By output, its variance from noise alone. By state, the least change that one would show."""

    noises: Floats
    resolutions: Floats


def prior_variances(model: DiscreteModel, plain: DiscreteModel | None = None) -> list[sp.Expr]:
    """A prior of numbers describes sample 0. A later start widens it, unless the state is slow.

    `plain` is the model with numbers for any symbols that only a running module can fill.
    """
    plant, probe, intake = model.plant, plain or model, Intake(model.plant)
    slopes = [gradient(plant.nominal(output), plant.state_symbols) for output in plant.outputs]
    measured = {i for row in slopes if len(row) == 1 for i, slope in row.items() if slope.is_Number}
    vague = any(state.spread is None for state in plant.states)
    resolutions = dict(enumerate(sight(probe).resolutions)) if vague else {}
    lifetimes = dict(enumerate(_lifetimes(probe)))
    driving = [s for s in symbols_in(*plant.flows, *plant.updates) if signal_of(s)]
    pace = reduce(Maximum, (ELEMENTARY["abs"](s) / UNSEEN for s in driving[:50]), sp.S.One)
    # A log may begin anywhere between two readings of a slow sensor.
    grace = max((plant.spec.reading(name).every - 1 for name in intake.may_be_stale), default=0)

    variances = []
    for i, state in enumerate(plant.states):
        linear = model.is_linear or i in measured
        unit = resolutions.get(i, 1.0) if linear and state.spread is None else 1.0
        width = number(WIDE) * NARROWING if linear else number(WIDE_NONLINEAR)
        wide = width**2 * Maximum(state.initial**2, number(max(1.0, unit) ** 2))
        variance = wide if state.spread is None else state.spread.variance
        read = signal_lags(state.initial)
        if state.spread and state.role == "state" and not read:
            late, life = Maximum(variance, wide), lifetimes.get(i, 0)
            if grace and not linear:
                late = Where(Less(grace, SAMPLE), late, WIDE_NONLINEAR * variance)
            if life:
                age = SAMPLE * pace / life
                late = Where(Less(1, age), late, variance * (1 + age) ** 2)
            variance = Where(Less(0, SAMPLE), late, variance)
        for name in (name for name in intake.may_be_stale if name in read):
            variance = Where(stale(name), Maximum(variance, wide), variance)
        variances.append(variance)
    return variances


@np.errstate(all="ignore")
def sight(model: DiscreteModel) -> Sight:
    """At the typical point, and over as many samples as there are states."""
    state, values = typical_point(model.plant)
    reading, step = model.measure(state, values), model.advance(state, values)
    variances, view = model.variances(values), reading.states
    noises, gains = reading.noises**2 @ variances, np.zeros(reading.states.shape)
    for _ in state:
        noises = np.where(noises > 0, noises, (view @ step.noises) ** 2 @ variances)
        gains, view = np.fmax(gains, np.abs(view)), view @ step.states
    noises = np.where(np.isfinite(noises) & (noises > 0), noises, 1.0)
    least = (np.sqrt(noises)[:, None] / gains).min(axis=0)
    # What is this hard to see is seen by rounding, or not at all.
    return Sight(noises, np.where(least < 1e12 * np.sqrt(noises.max()), least, 1.0))


@np.errstate(all="ignore")
def _lifetimes(model: DiscreteModel) -> list[int]:
    """By state: for how many samples it cannot have moved by more than its prior's deviation."""
    plant = model.plant
    state, values = typical_point(plant)
    if not any(s.role == "state" and s.spread and not signal_lags(s.initial) for s in plant.states):
        return []
    at, step = model.evaluator((), values), model.advance(state, values)
    stated = np.sqrt([float(at(s.spread.variance)) if s.spread else 1e100 for s in plant.states])  # type: ignore[arg-type]
    push = np.abs(step.value - state) + np.sqrt(step.noises**2 @ model.variances(values))
    # What has no bound can move a state anywhere.
    unbounded = [sp.Symbol(n) for n, d in plant.spec.disturbances.items() if d.bound is None]
    columns = [plant.drivers[len(plant.spec.faults) :].index(symbol) for symbol in unbounded]
    push += 1e50 * np.abs(step.noises[:, columns]).sum(axis=1)
    for symbol in filter(signal_of, symbols_in(*plant.flows, *plant.updates)):
        push += np.abs(
            model.next_state(state, values | {symbol: values[symbol] + UNSEEN}) - step.value
        )
    leak = np.abs(step.states - np.eye(len(state)))
    deviations, lives = stated, np.zeros(len(state), dtype=int)
    for _ in range(LONGEST_WAIT):
        deviations = np.fmin(deviations + leak @ deviations + push, 1e100)
        if not (holds := deviations <= 2 * stated).any():
            break
        lives += holds
    return lives.tolist()
