"""Refuses a tunable parameter whose value the build would fix."""

from collections.abc import Sequence
from dataclasses import fields, replace

import sympy as sp

from fdigen.errors import FdigenError
from fdigen.model.build import detector_model
from fdigen.model.plant import Plant
from fdigen.model.tunable import dependents
from fdigen.spec.load import resolve
from fdigen.spec.types import Dae, Diagram, Spec

_SECTIONS = {"readings": "signals", "parameter_ranges": "parameters"}


def refuse_fixed_parameters(spec: Spec) -> None:
    """Builds the model again with other values. Any number that moves was made from them."""
    if not spec.tunable:
        return
    plant = detector_model(_with_values_moved(spec, (), 0.0)).plant
    changed = {f.target for f in spec.faults.values() if f.site == "parameter"} | set(spec.tunable)
    suspects = _obstacle(plant, spec.tunable) is not None
    for name in spec.tunable:
        sources = _sources(spec, sp.Symbol(name)) & changed
        shaping = set(dependents(spec, [name]))
        if sources:
            reason = f"it is defined from '{min(sources)}', which can change too"
        elif any(f.profile and f.profile.free_symbols & shaping for f in spec.faults.values()):
            reason = "it shapes a fault's profile, which is tabulated"
        elif not (suspects and (reason := _obstacle(plant, [name]) or "")):
            continue
        raise (spec.place / "parameters" / name / "tunable").error(
            f"the detector cannot follow '{name}' at run time: {reason}. Remove the key, and build "
            "a module for each value"
        )


def _sources(spec: Spec, symbol: sp.Symbol) -> set[str]:
    found = set(spec.parameters[symbol].free_symbols)
    for other, definition in reversed([*spec.parameters.items()]):
        found |= definition.free_symbols if other in found else set()
    return {source.name for source in found}


def _obstacle(plant: Plant, names: Sequence[str]) -> str | None:
    spec = plant.spec
    for share in (1e-6, -1e-6):
        try:
            other = _with_values_moved(spec, names, share)
            for field in fields(Spec):
                fixed = field.compare and field.name != "parameters"
                if fixed and getattr(spec, field.name) != getattr(other, field.name):
                    return (
                        f"'{_SECTIONS.get(field.name, field.name)}' needs its value for the build"
                    )
            if replace(detector_model(other).plant, spec=spec, notes=plant.notes) == plant:
                return None
        except FdigenError:
            continue
        if isinstance(spec.model, Diagram):
            return "a diagram's blocks become numbers ('kind: ode' or 'difference' keeps them)"
        if getattr(spec.model, "operating_point", None) is not None:
            return "'linearize: {at: ...}' makes numbers of the equations"
        kind = "the DAE is reduced" if isinstance(spec.model, Dae) else "a covariance is factored"
        return f"{kind} with its value"
    return "the spec needs its exact value, as for a count, a lag or an end of a range"


def _with_values_moved(spec: Spec, names: Sequence[str], share: float) -> Spec:
    """Without the scenarios, which describe the plant and not the detector."""
    document, values = dict(spec.document), spec.values
    parameters = dict(document["parameters"])
    for place, name in enumerate(names):
        value = values[sp.Symbol(name)]
        low, high = spec.parameter_ranges.get(name, (-float("inf"), float("inf")))
        # By shares that differ, so that a ratio of two moves as well.
        step = share * (1 + place / 7) * (abs(value) or 1.0)
        moved = value + step if low <= value + step <= high else value - step
        parameters[name] = {**parameters[name], "value": repr(moved)}
    detector = {k: v for k, v in (document.get("detector") or {}).items() if k != "threshold_from"}
    document |= {"name": spec.name, "parameters": parameters, "detector": detector, "scenarios": {}}
    return resolve(document, spec.place)
