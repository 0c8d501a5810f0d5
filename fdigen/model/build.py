"""From a `Spec` to the model that the detector believes, and the one that scenarios obey."""

import math
from dataclasses import replace
from importlib import import_module

import numpy as np
import sympy as sp

from fdigen.model.diagrams.history import after_history
from fdigen.model.discrete import DiscreteModel
from fdigen.model.discretize import decaying_modes, discretize, integrated
from fdigen.model.operating_point import tangent_plant
from fdigen.model.plant import Plant
from fdigen.model.zoh import Hold
from fdigen.spec.symbols import number
from fdigen.spec.types import Dae, Diagram, Dynamics, Regression, Scenario, Spec

_latest: list[tuple[Spec, Plant]] = []


def build_plant(spec: Spec) -> Plant:
    """The latest is kept, since each scenario asks again, and a dense model takes seconds."""
    for known, plant in _latest[:]:
        if known.document is spec.document and known.place is spec.place and known == spec:
            return plant
    kind = import_module(f"fdigen.model.kinds.{type(spec.model).__name__.lower()}")
    plant = kind.plant(spec)
    _latest[:] = [(spec, plant)]
    return plant


def detector_model(spec: Spec) -> DiscreteModel:
    plant = build_plant(spec)
    if isinstance(spec.model, Dynamics) and spec.model.operating_point is not None:
        plant = tangent_plant(plant, spec.model.operating_point)
    return _stepped(plant)


def true_model(spec: Spec, scenario: Scenario) -> DiscreteModel:
    """Never linearized, and with the scenario's own parameters."""
    changed = {sp.Symbol(name): number(value) for name, value in scenario.parameters.items()}
    parameters = {symbol: changed.get(symbol, value) for symbol, value in spec.parameters.items()}
    plant = build_plant(replace(spec, parameters=parameters, model=_started(spec, scenario)))
    if isinstance(spec.model, Diagram) and scenario.initial.keys() & set(spec.signals):
        plant = after_history(plant, scenario.initial)
    if not plant.flows:
        return DiscreteModel(plant)
    hold = Hold(plant)
    if hold.obstacle() and getattr(spec.model, "discretization", None) == "zoh":
        return discretize(plant)
    model = _stepped(plant)
    first_order = {driver.name for driver, _, _ in hold.couplings} & scenario.faults.keys()
    if model.integrator is not None or not first_order:
        return model
    # The hold is only first order in a fault that multiplies a state, so integrate finely.
    speed = np.abs(decaying_modes(integrated(plant, "rk4", 1))).max(initial=1.0)
    if speed > 20:
        return integrated(plant, "sdirk", 200)
    return integrated(plant, "rk4", math.ceil(20 * speed))


def _started(spec: Spec, scenario: Scenario) -> Dynamics | Diagram | Regression:
    """A DAE's states may be sums of the spec's, which the scenario's values reach as priors."""
    if not isinstance(spec.model, Dae):
        return spec.model
    states = {
        name: replace(prior, initial=number(scenario.initial[name]))
        for name, prior in spec.model.states.items()
        if name in scenario.initial
    }
    return replace(spec.model, states={**spec.model.states, **states})


def _stepped(plant: Plant) -> DiscreteModel:
    model = plant.spec.model
    if isinstance(model, Dynamics):
        return discretize(plant, model.discretization, model.substeps)
    return discretize(plant)
