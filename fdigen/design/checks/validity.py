"""Finds the scenarios in which `valid_when` lets nothing be tested."""

from fdigen.design.intake import Intake
from fdigen.design.operation.healthy import healthy_scenario
from fdigen.errors import quoted
from fdigen.model.plant import Plant
from fdigen.model.simulation import Simulation
from fdigen.spec.types import Scenario

# A scenario is simulated in Python, so it is first tried on the fewer of these samples.
LENGTHS = (100, 2_000)


def never_valid(plant: Plant) -> list[str]:
    spec = plant.spec
    if spec.detector.valid_when is None:
        return []
    scenarios = list(spec.scenarios.values()) or [healthy_scenario(spec, LENGTHS[-1])]
    idle = [scenario for scenario in scenarios if not _is_ever_valid(plant, scenario)]
    if not idle:
        return []
    where = f"the scenario{'s' * (len(idle) > 1)} {quoted(s.name for s in idle)}"
    if any(scenario.samples > LENGTHS[-1] for scenario in idle):
        where = f"the first {LENGTHS[-1]:,} samples of {where}"
    return [
        f"{spec.place / 'detector' / 'valid_when'}: it is never true in "
        f"{where if spec.scenarios else 'the made-up scenario'}, so nothing is tested there. "
        "Check it, or give a scenario the signals of normal operation"
    ]


def _is_ever_valid(plant: Plant, scenario: Scenario) -> bool:
    simulation, intake = Simulation(plant.spec, scenario), Intake(plant)
    lengths = sorted({min(length, scenario.samples) for length in LENGTHS})
    return any(intake.validity(simulation.run(length)).any() for length in lengths)
