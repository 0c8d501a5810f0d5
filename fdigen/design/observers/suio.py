"""`method: suio`: the set-theoretic unknown input observer (Xu et al. 2017, sections 3 and 4)."""

from fdigen.design.observers.bank import ObserverDesign, Observers, assemble
from fdigen.design.observers.polytope import Polytope, embed
from fdigen.design.observers.recasting import with_recasting
from fdigen.design.sets.bounded import (
    THRESHOLD,
    noise_bounds,
    refuse_deviations,
    require_initial_bounds,
)
from fdigen.model.discrete import DiscreteModel


def design(model: DiscreteModel) -> ObserverDesign:
    plant = model.plant
    refuse_deviations(plant.spec, able="uio")
    require_initial_bounds(plant, able="uio")
    return with_recasting(_design, lambda model: embed(model, noise_bounds(model.plant)), model)


def _design(polytope: Polytope) -> ObserverDesign:
    plant, observers = polytope.model.plant, Observers.derive(polytope, bounded=True)
    main = observers.main
    test = "exactly" if main.is_exact else "along a few directions, which is sound but not exact"
    return assemble(
        observers,
        summary="An unknown input observer whose error is bounded by a zonotope (Xu et al. 2017).",
        threshold=THRESHOLD,
        probe=None,
        levels=noise_bounds(plant),
        priors=[state.spread.size for state in plant.states if state.spread],
        bank_thresholds=dict.fromkeys(observers.bank, THRESHOLD.value),
        notes=[f"The set keeps {main.limit} generator(s), and membership is tested {test}."],
    )
