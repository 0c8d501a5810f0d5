"""Faults that leave no trace early in a scenario, such as the gain of a fan that starts late."""

from collections.abc import Sequence

import numpy as np

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import run_filter
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.operation.healthy import healthy_scenario
from fdigen.design.operation.survey import condensed
from fdigen.model.simulation import Simulation

# A unit fault's whitened signature that is shorter than this is no trace.
TRACE = 1e-12


def showing_later(
    bank: Bank, blind: UnknownInputs, window: Sequence[SignatureSystem]
) -> dict[str, Sequence[SignatureSystem]]:
    """For each fault that rests in this window: a typical one in which it shows, if any does."""
    model, spec = blind.model, blind.model.plant.spec
    resting = np.linalg.norm(bank.signatures(window), axis=(0, 1)) < TRACE
    if model.is_time_invariant or not (spec.scenarios and resting.any()):
        return {}
    scenario = condensed(model, healthy_scenario(spec, 0), bank.window)
    rows = Simulation(spec, scenario).run(scenario.samples)
    systems = [step.system for step in run_filter(model, rows, blind)]
    windows = [systems[k : k + bank.window] for k in range(0, len(systems), bank.window)]
    lengths = [np.linalg.norm(bank.signatures(later), axis=(0, 1)) for later in windows]
    found: dict[str, Sequence[SignatureSystem]] = {}
    for name, rests, by_window in zip(bank.profiles, resting, np.transpose(lengths), strict=False):
        showing = [index for index in np.argsort(by_window) if by_window[index] >= TRACE]
        if rests and showing:
            found[name] = windows[showing[len(showing) // 2]]
    return found
