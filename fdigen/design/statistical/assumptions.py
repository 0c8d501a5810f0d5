"""How statistical methods read a spec: its bounds, and what they must refuse."""

import sympy as sp

from fdigen.design.statistical.priors import prior_variances as prior_variances
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import signal_lags
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import AGE
from fdigen.spec.types import Spec


def uniform_bounds(model: DiscreteModel) -> list[str]:
    """The names whose `bound` is read as a uniform distribution."""
    plant = model.plant
    spreads = [(s.name, s.spread) for s in plant.states if s.role != "delay"]
    spreads += [(noise.name, noise.spread) for noise in plant.noises]
    names = [name for name, spread in spreads if spread and spread.kind == "bound"]
    bounded = plant.spec.disturbances.items()
    return names + [name for name, d in bounded if d.bound is not None and d.decouple != "true"]


def reading_notes(model: DiscreteModel) -> list[str]:
    plant, notes = model.plant, []
    if bounded := uniform_bounds(model):
        notes.append(f"The bounds of {quoted(bounded)} are read as uniform distributions.")
    if vague := [s.name for s in plant.states if s.spread is None and s.role == "state"]:
        notes.append(f"With no 'std' or 'bound', a wide prior starts {quoted(vague[:12])}.")
    if plant.spec.detector.confirm > 1:
        notes.append(
            f"Fewer than {plant.spec.detector.confirm} outliers in a row count as missing."
        )
    if plant.spec.detector.after_alarm == "track":
        notes.append("A fault that is found is estimated and compensated until it ends.")
    if depth := max(signal_lags(*plant.expressions).values(), default=0):
        notes.append(f"Testing starts at sample {depth}, once the past signals are known.")
    return notes


def refuse_unknown_inputs(spec: Spec) -> None:
    method = spec.detector.method
    for name, fault in spec.faults.items():
        if fault.profile is None:
            raise (spec.place / "faults" / name / "profile").error(
                f"'{method}' needs each fault's shape. For an arbitrary one, use the method "
                "'kitanidis', 'tracking', 'uio' or 'suio'"
            )
    for name, disturbance in spec.disturbances.items():
        if disturbance.decouple == "true":
            raise (spec.place / "disturbances" / name).error(
                f"'{method}' cannot decouple a disturbance. Give it a 'bound' and no 'decouple', "
                "so that it counts as noise, or use the method 'kitanidis', 'uio' or 'suio'"
            )


def refuse_gated_impulses(model: DiscreteModel) -> None:
    """`confirm` would take a fault that shows in an output for a moment for a glitch."""
    spec, plant = model.plant.spec, model.plant
    shortest = spec.detector.confirm
    for name, fault in spec.faults.items():
        if shortest == 1 or fault.profile is None:
            continue
        ages = range(shortest - 1, shortest + 50)
        brief = not any(constant(fault.profile, plant.values | {AGE: float(age)}) for age in ages)
        if brief and any(output.has(sp.Symbol(name)) for output in plant.outputs):
            raise (spec.place / "detector" / "confirm").error(
                f"it would discard the fault '{name}', an impulse on an output, as a glitch. "
                "Remove one of the two"
            )


def uncertain_states(model: DiscreteModel) -> list[bool]:
    """False for a state that only carries a fault, and so is known to be zero in health."""
    return [
        not (state.role == "delay" and state.spread and state.spread.size.is_zero)
        for state in model.plant.states
    ]


def arbitrary_faults(spec: Spec) -> tuple[str, ...]:
    return tuple(name for name, fault in spec.faults.items() if fault.profile is None)


def decoupled_disturbances(spec: Spec) -> tuple[str, ...]:
    return tuple(name for name, d in spec.disturbances.items() if d.decouple == "true")
