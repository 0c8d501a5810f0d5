"""How a scenario's signals are read, and how they fail: rules that give symbols their values."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from fdigen.model.faults import acted_on
from fdigen.model.plant import Plant
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import (
    ELEMENTARY,
    FUNCTIONS,
    AtMost,
    Equal,
    Less,
    Maximum,
    Minimum,
    Where,
    without_signs_of,
)
from fdigen.spec.symbols import SAMPLE, number, past_state, signal, symbols_in
from fdigen.spec.types import Injection, Scenario, Spec

Rules = dict[sp.Symbol, sp.Expr]


def while_injected(injection: Injection, value: sp.Expr) -> sp.Expr:
    value = Where(AtMost(injection.at, SAMPLE), value, 0)
    return value if injection.until is None else Where(Less(SAMPLE, injection.until), value, 0)


def has_reading(every: int) -> sp.Expr:
    """1 at the multiples of `every`. The half keeps rounding away from the floor's jump."""
    return Equal(SAMPLE, every * ELEMENTARY["floor"]((SAMPLE + 0.5) / every))


def true_outputs(plant: Plant) -> dict[str, sp.Expr]:
    """What sensors that are not stuck would read. A sign that a reading is free to choose is 1."""
    spec = plant.spec
    readings = set(map(signal, spec.outputs))
    stuck = {
        sp.Symbol(name): sp.S.Zero
        for name, fault in spec.faults.items()
        if (fault.failure, fault.site) == ("stuck", "output")
    }
    return {
        name: without_signs_of(output, readings).xreplace(stuck)
        for name, output in zip(spec.outputs, plant.outputs, strict=True)
    }


def output_rules(plant: Plant, scenario: Scenario) -> Rules:
    """Each output as a controller sees it: between its readings, it keeps the last."""
    spec = plant.spec
    rules: Rules = {}
    stuck = _stuck(spec, scenario, "output")
    for name, output in true_outputs(plant).items():
        reading, last, value = spec.reading(name), signal(name, 1), output
        if name in stuck:
            fault, free = stuck[name], sp.Symbol(f"@{name}")
            value = _sticking(scenario.faults[fault], free, last)
            rules |= {free: output, sp.Symbol(fault): value - free}
        if reading.range:
            low, high = reading.range
            value = Maximum(value, number(low)) if np.isfinite(low) else value
            value = Minimum(value, number(high)) if np.isfinite(high) else value
        if reading.period:
            turns = value / reading.period + _share_below_zero(plant, output, reading.period)
            value -= reading.period * ELEMENTARY["floor"](turns)
        if reading.every > 1:
            value = Where(has_reading(reading.every), value, last)
        rules[signal(name)] = value
    return rules


def actuator_rules(spec: Spec, scenario: Scenario) -> Rules:
    """A stuck input's fault makes up the gap between what is asked for and what is received."""
    rules = {}
    for name, fault in _stuck(spec, scenario, "input").items():
        received = sp.Symbol(f"{name}.received")
        free = acted_on(spec, "input", name, signal(name)) - sp.Symbol(fault)
        rules[received] = _sticking(scenario.faults[fault], free, past_state(received.name, 1))
        rules[sp.Symbol(fault)] = received - free
    return rules


def _stuck(spec: Spec, scenario: Scenario, site: str) -> Mapping[str, str]:
    """The injected stuck faults, by their signals."""
    faults = ((name, spec.faults[name]) for name in scenario.faults)
    return {str(f.target): name for name, f in faults if (f.failure, f.site) == ("stuck", site)}


def _sticking(injection: Injection, free: sp.Expr, last: sp.Expr) -> sp.Expr:
    level = Where(Less(0, SAMPLE), last, free) if injection.value is None else injection.value
    return Where(while_injected(injection, injection.size), level, free)


def _share_below_zero(plant: Plant, output: sp.Expr, period: float) -> float:
    """A reading runs from 0 to its period, unless the model itself wraps it round zero."""
    nominal = plant.nominal(output)
    if not nominal.has(*(FUNCTIONS[name][0] for name in ("floor", "round", "atan2"))):
        return 0.0
    symbols = symbols_in(nominal)
    points = np.random.default_rng(0).uniform(-5 * period, 5 * period, (40, len(symbols)))
    values = np.array([constant(nominal, dict(zip(symbols, p, strict=True))) for p in points])
    return 0.5 * bool(np.all(np.abs(values) < 0.51 * period) and values.min() < 0)
