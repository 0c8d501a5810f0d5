"""From a `Spec` to the model that the detector believes, and the one that scenarios obey."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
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


class _Built:
    """A plant, and the ways to step it. Each is worked out once, since every scenario asks."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant

    @cached_property
    def stepped(self) -> DiscreteModel:
        """As the spec asks."""
        model = self.plant.spec.model
        if isinstance(model, Dynamics):
            return discretize(self.plant, model.discretization, model.substeps)
        return discretize(self.plant)

    def true(self, faults: Collection[str]) -> DiscreteModel:
        model, first_order = self._usual
        return model if first_order.isdisjoint(faults) else self._fine

    @cached_property
    def _usual(self) -> tuple[DiscreteModel, set[str]]:
        """And the drivers in which it is only first order: for a hold, those that scale a state."""
        plant = self.plant
        if not plant.flows:
            return self.stepped, set()
        hold = Hold(plant)
        if hold.obstacle() and getattr(plant.spec.model, "discretization", None) == "zoh":
            return discretize(plant), set()
        coupled = () if self.stepped.integrator else hold.couplings
        return self.stepped, {driver.name for driver, _, _ in coupled}

    @cached_property
    def _fine(self) -> DiscreteModel:
        speed = np.abs(decaying_modes(integrated(self.plant, "rk4", 1))).max(initial=1.0)
        if speed > 20:
            return integrated(self.plant, "sdirk", 200)
        return integrated(self.plant, "rk4", math.ceil(20 * speed))


_latest: list[tuple[Spec, _Built]] = []


def build_plant(spec: Spec) -> Plant:
    return _built(spec).plant


def detector_model(spec: Spec) -> DiscreteModel:
    built = _built(spec)
    if isinstance(spec.model, Dynamics) and spec.model.operating_point is not None:
        built = _Built(tangent_plant(built.plant, spec.model.operating_point))
    return built.stepped


def true_model(spec: Spec, scenario: Scenario) -> DiscreteModel:
    """Never linearized, and with the scenario's own parameters."""
    changed = {sp.Symbol(name): number(value) for name, value in scenario.parameters.items()}
    parameters = {symbol: changed.get(symbol, value) for symbol, value in spec.parameters.items()}
    built = _built(replace(spec, parameters=parameters, model=_started(spec, scenario)))
    if isinstance(spec.model, Diagram) and scenario.initial.keys() & set(spec.signals):
        built = _Built(after_history(built.plant, scenario.initial))
    return built.true(scenario.faults)


def _built(spec: Spec) -> _Built:
    """The latest is kept, since each scenario asks again, and a dense model takes seconds."""
    for known, built in _latest[:]:
        if known.document is spec.document and known.place is spec.place and known == spec:
            return built
    kind = import_module(f"fdigen.model.kinds.{type(spec.model).__name__.lower()}")
    built = _Built(kind.plant(spec))
    _latest[:] = [(spec, built)]
    return built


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
