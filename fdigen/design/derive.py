"""Runs a spec through the model stage and its method's design."""

from dataclasses import replace

import numpy as np

from fdigen.design.base import Design
from fdigen.design.checks.abilities import (
    refuse_slow_regressors,
    refuse_tuned_dynamics,
    refuse_unhonoured,
)
from fdigen.design.checks.tuning import refuse_fixed_parameters
from fdigen.design.checks.validity import never_valid
from fdigen.design.checks.wrapping import wrap_warnings
from fdigen.design.families import method_module
from fdigen.design.kalman.diagnosability import shapeless_twins
from fdigen.errors import DesignError, FdigenError, quoted
from fdigen.model.build import detector_model
from fdigen.model.discrete import DiscreteModel
from fdigen.spec.types import Settings, Spec
from fdigen.spec.unused import unused


def derive(spec: Spec) -> Design:
    refuse_unhonoured(spec)
    try:
        model = detector_model(spec)
        refuse_slow_regressors(model.plant)
        refuse_fixed_parameters(spec)
        refuse_tuned_dynamics(model)
        design = _designed(model)
    except np.linalg.LinAlgError as error:
        # SciPy's Riccati and Lyapunov solvers give up in this way on nearly hidden modes.
        raise (spec.place / "model").impossible(
            f"the model is too ill-conditioned for '{spec.detector.method}' ({error}). Look for "
            "a mode that the outputs barely show, or noise levels many orders of magnitude apart"
        ) from None
    return replace(
        design,
        derived={
            "sample_time": spec.sample_time,
            "states": model.plant.state_names,
            **({"variables": list(model.plant.variables)} if model.plant.variables else {}),
            **design.derived,
        },
        notes=(*model.plant.notes, *design.notes),
        warnings=(
            *design.warnings,
            *wrap_warnings(model.plant),
            *never_valid(model.plant),
            *shapeless_twins(spec),
            *_said_once(spec, [*_undriven(spec), *unused(spec)]),
        ),
    )


def _designed(model: DiscreteModel) -> Design:
    spec = model.plant.spec
    try:
        design: Design = method_module(spec.detector.method).design(model)
    except DesignError as error:
        # These two ask more of an unknown input than `parity` does.
        if spec.detector.method in ("kitanidis", "uio") and _parity_detects_all(spec):
            hint = "The method 'parity' works on this model as it is"
            raise DesignError(f"{error}. {hint}") from None
        raise
    return design


def _parity_detects_all(spec: Spec) -> bool:
    isolation = "bank" if spec.detector.isolation == "bank" else None
    settings = Settings(method="parity", isolation=isolation)
    try:
        other = derive(replace(spec, detector=settings, document={**spec.document, "detector": {}}))
    except FdigenError:
        return False
    return max(other.sizes.values()) < np.inf


def _undriven(spec: Spec) -> list[str]:
    return [
        f"{scenario.place}: nothing drives {quoted(idle)}: inputs stay at 0, schedules at mid-range"
        for scenario in spec.scenarios.values()
        if (idle := [n for n in (*spec.inputs, *spec.schedule) if n not in scenario.signals])
    ]


def _said_once(spec: Spec, warnings: list[str]) -> list[str]:
    """Of the scenarios that share a flaw, as by `like`, the first is named and the rest counted."""
    places = [str(part) for s in spec.scenarios.values() for part in (s.place, s.place / "initial")]
    alike: dict[str, list[str]] = {}
    for warning in warnings:
        place = next((place for place in places if warning.startswith(f"{place}: ")), "")
        alike.setdefault(warning.removeprefix(place), []).append(warning)
    return [
        first + f" (and in {len(rest)} more scenario{'s' * (len(rest) > 1)})" * bool(rest)
        for first, *rest in alike.values()
    ]
