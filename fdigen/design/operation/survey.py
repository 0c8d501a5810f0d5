"""The whole of a healthy scenario, in a length that NumPy can follow."""

from dataclasses import replace

import sympy as sp

from fdigen.model.discrete import DiscreteModel
from fdigen.spec.functions import ELEMENTARY
from fdigen.spec.symbols import SAMPLE, TIME, number
from fdigen.spec.types import Scenario

# The most samples, and the most samples times states.
SAMPLES, EFFORT = 2_400, 24_000
# A stretch is this many windows, and there are at least so many.
WINDOWS, STRETCHES = 3, 8


def condensed(model: DiscreteModel, scenario: Scenario, window: int, lead: int = 0) -> Scenario:
    """A long scenario becomes evenly spread stretches of its signals, one after the other.

    The first `lead` samples stay as they are, for a detector that is slow to settle.
    """
    stretch = max(WINDOWS * window, 60)
    count = max(STRETCHES, min(SAMPLES, EFFORT // max(1, len(model.plant.states))) // stretch)
    jump = (scenario.samples - lead - count * stretch) // (count - 1)
    if jump <= 0:
        return scenario
    passed = ELEMENTARY["floor"]((SAMPLE - lead + 0.5) / stretch)
    clock = SAMPLE + jump * (passed + ELEMENTARY["abs"](passed)) / 2
    skipping = {SAMPLE: clock, TIME: clock * number(model.plant.spec.sample_time)}
    return replace(
        scenario,
        samples=lead + count * stretch,
        signals={name: sp.S(e.xreplace(skipping)) for name, e in scenario.signals.items()},
        disturbances={
            name: sp.S(e.xreplace(skipping)) for name, e in scenario.disturbances.items()
        },
    )
