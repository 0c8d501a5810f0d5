"""The healthy runs on which a design is examined."""

from dataclasses import replace

from fdigen.model.simulation import Simulation
from fdigen.model.typical import typical_scenario
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Scenario, Spec

# Of a longer scenario, a threshold is derived from this many samples past the first window.
LONGEST = 4_000
SHORTEST = 12


def healthy_scenario(spec: Spec, samples: int) -> Scenario:
    """The spec's own account of normal operation, or else a made-up one of this length."""
    named = spec.scenarios.get(spec.detector.threshold_from or "")
    options = sorted(spec.scenarios.values(), key=lambda s: (bool(s.faults), bool(s.parameters)))
    chosen = named or next(iter(options), None)
    return replace(chosen, faults={}, expect=None) if chosen else typical_scenario(spec, samples)


def healthy_rows(spec: Spec, samples: int, loudness: float = 1.0) -> Floats:
    """Up to `samples` rows of normal operation; fewer if an open loop runs away."""
    scenario = healthy_scenario(spec, samples)
    rows = Simulation(spec, scenario).run(samples, loudness=loudness)
    if len(rows) < min(samples, SHORTEST):
        mend = "Check its signals and initial states"
        if not spec.scenarios:
            mend = "Add a scenario with the plant's usual signals"
        raise scenario.place.error(
            f"the simulated plant is no longer finite at sample {len(rows)}. {mend}. "
            "If the model is stiff, set 'discretization: {method: sdirk}'"
        )
    return rows
