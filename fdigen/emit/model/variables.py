"""Emits the detail `variables`: a DAE's algebraic variables at the estimate."""

from collections.abc import Callable

from fdigen.emit.source import Source
from fdigen.kernels.detector import Detector
from fdigen.scalar.program import Program
from fdigen.spec.evaluate import Values


def emit_variables(
    source: Source, detector: Detector, signals: Callable[[Program], Values]
) -> None:
    """Only if there are any and the method estimates the whole state."""
    physics, state = source.physics, source.layout.fields.get("state")
    assert physics is not None
    plant = physics.model.plant
    if not plant.variables or state is None or state.size != len(plant.states):
        return
    source.section("Algebraic variables")
    program = Program("_find_variables", "Solves for the variables at the estimate.")
    estimate = state.load(program, "estimate", plant.state_names)
    at, named = physics.model.evaluator(estimate, signals(program)), [*plant.variables.items()]
    physics.equations.guesses.keeping = False
    space = source.space(program, False)
    found = physics.evaluate("_variables", "The algebraic variables.", named, at, space)
    physics.equations.guesses.keeping = True
    source.layout.add("variables", len(named), "detail", "at the estimate").store(program, found)
    source.supply(detector, find_variables=program)
