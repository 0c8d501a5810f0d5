"""`method: uio`: the unknown input observer (Xu et al. 2017, section 2) with a χ² test."""

import numpy as np
import sympy as sp
from scipy import stats

from fdigen.design.kalman.thresholds import chi_squared_thresholds, detectable_energy
from fdigen.design.observers.bank import ObserverDesign, Observers, assemble
from fdigen.design.observers.choice import driver_names
from fdigen.design.observers.polytope import Polytope, embed
from fdigen.design.observers.recasting import with_recasting
from fdigen.design.observers.single import Observer
from fdigen.design.statistical.assumptions import prior_variances, reading_notes, uniform_bounds
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.spec.functions import Power


def design(model: DiscreteModel) -> ObserverDesign:
    return with_recasting(_design, lambda model: embed(model, _levels(model)), model)


def _levels(model: DiscreteModel) -> list[sp.Expr]:
    return [Power(variance, 0.5) for variance in model.noise_variances]


def _design(polytope: Polytope) -> ObserverDesign:
    model, settings = polytope.model, polytope.model.plant.spec.detector
    observers = Observers.derive(polytope, bounded=False)
    for observer in (observers.main, *observers.bank.values()):
        _require_noise(observer)
    if settings.confirm > 1:
        _require_spare_outputs(observers.main)

    degrees = len(observers.main.frame.tested)
    gaussian = not uniform_bounds(model)
    law = f"a chi-squared statistic with {degrees} degree{'s' * (degrees > 1)} of freedom"
    law += "" if gaussian else ", as if the noise were Gaussian"
    threshold, probe = chi_squared_thresholds(model.plant.spec, degrees, law, gaussian)
    described = any(state.spread for state in model.plant.states)
    return assemble(
        observers,
        summary="An unknown input observer, with a chi-squared test (Xu et al. 2017).",
        threshold=threshold,
        probe=probe,
        levels=_levels(model),
        priors=[Power(v, 0.5) for v in prior_variances(model)] if described else None,
        bank_thresholds={
            name: min(threshold.value, float(stats.chi2.isf(threshold.rate, len(o.frame.tested))))
            for name, o in observers.bank.items()
        },
        energy=detectable_energy(threshold.value, degrees),
        notes=reading_notes(model),
    )


def _require_noise(observer: Observer) -> None:
    if any(np.linalg.svd(spread, compute_uv=False)[-1] < 1e-7 for spread, _ in observer.tour):
        raise (observer.frame.polytope.model.plant.spec.place / "noise").error(
            "no noise reaches a part of the residual, so no false-alarm rate can set a threshold. "
            "Give each output a 'std' under 'measurement'"
        )


def _require_spare_outputs(observer: Observer) -> None:
    """Without the output that H reads, the observer starts again, and would absorb the fault."""
    frame = observer.frame
    if frame.H.any():
        names = quoted(driver_names(frame.polytope, frame.hidden))
        raise (frame.polytope.model.plant.spec.place / "detector" / "confirm").error(
            f"'uio' cannot drop an outlier and still decouple {names}. Remove 'confirm', give "
            f"{names} a 'bound' and 'decouple: auto', or use the method 'kitanidis'"
        )
