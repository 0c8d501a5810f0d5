"""A point and an operation at which to examine a plant when the spec names none."""

import numpy as np
import sympy as sp

from fdigen.model.plant import Plant, signal_lags
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import ELEMENTARY
from fdigen.spec.symbols import SAMPLE, TIME, number, signal
from fdigen.spec.types import Dae, Scenario, Spec


def typical_levels(spec: Spec) -> dict[str, float]:
    """The operating point where there is one; else mid-range schedules, and 1 for the rest."""
    levels = dict.fromkeys(spec.signals, 1.0)
    if isinstance(spec.model, Dae):
        levels |= _dae_inputs(spec)
    levels |= {name: (low + high) / 2 for name, (low, high) in spec.schedule.items()}
    point = getattr(spec.model, "operating_point", None) or {}
    return levels | {n: constant(point[n], spec.values) for n in levels if n in point}


def _dae_inputs(spec: Spec) -> dict[str, float]:
    """Its equations may have no solution just anywhere, so a scenario's first inputs are taken.

    Without one the levels differ from 1 and from each other, to miss the corner of `sqrt(u - h)`.
    """
    levels = {name: 1 + 0.618 / (i + 1) for i, name in enumerate(spec.inputs)}
    start = {**spec.values, TIME: 0.0, SAMPLE: 0.0}
    for scenario in list(spec.scenarios.values())[:1]:
        known = start | dict.fromkeys(scenario.draws, 0.0)
        for name, rule in scenario.signals.items():
            if name in levels and rule.free_symbols <= known.keys():
                levels[name] = constant(rule, known) or levels[name]
    return levels


def typical_point(plant: Plant) -> tuple[Floats, dict[sp.Symbol, float]]:
    """The initial state, and values for the signals and time."""
    levels = typical_levels(plant.spec)
    lags = signal_lags(*plant.expressions, *plant.prior_expressions)
    values = {TIME: 0.0, SAMPLE: 0.0} | {
        signal(name, lag): level
        for name, level in levels.items()
        for lag in range(lags.get(name, 0) + 1)
    }
    state = [constant(state.initial, plant.values | values) for state in plant.states]
    return np.array(state), values


def typical_scenario(spec: Spec, samples: int) -> Scenario:
    """A healthy run in which every input and scheduling signal sways at a pace of its own."""
    levels = typical_levels(spec)
    point = getattr(spec.model, "operating_point", None) or {}
    signals = {}
    for i, name in enumerate((*spec.inputs, *spec.schedule)):
        low, high = spec.schedule.get(name, (0.5, 1.5))
        swing = 0.01 * abs(levels[name]) if name in point else 0.45 * (high - low)
        sway = ELEMENTARY["sin"](SAMPLE / number(5 + 2.7 * i) + i)
        signals[name] = number(levels[name]) + number(swing) * sway
    # A name shared with a state would set that too, so only where the state starts from it.
    states = getattr(spec.model, "states", {})
    past = {
        name: levels[name]
        for name in spec.signals
        if name not in states or states[name].initial == signal(name)
    }
    return Scenario("typical", samples, spec.place / "model", signals, past)
