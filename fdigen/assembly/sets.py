"""The parts of `method: set_membership`."""

from itertools import combinations

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.design.sets.set_membership import SetMembershipDesign
from fdigen.kernels.method import Method
from fdigen.kernels.sets.consistency import Consistency
from fdigen.kernels.sets.feasible import Feasible
from fdigen.kernels.sets.shares import Minors, Shares
from fdigen.kernels.sets.zonotope import ObliqueZonotope


def assemble(design: SetMembershipDesign, frame: Frame) -> Method:
    tracking, order = design.tracking, list(design.spec.unknowns)
    unknowns, limit = tracking.unknowns, tracking.generators
    size, moving = len(unknowns.names), np.flatnonzero(unknowns.free | (unknowns.drift > 0))
    zonotope = ObliqueZonotope(label="set", size=size, limit=limit, columns=limit + len(moving))
    minors = _minors(zonotope) if tracking.rule == "volume" else ()
    feasible = Feasible(
        label="feasible",
        set=zonotope,
        shares=Shares(label="shares", set=zonotope, minors=minors) if limit > size else None,
        outputs=len(design.spec.outputs),
        first_center=unknowns.center,
        first_radius=unknowns.radius,
        steps=unknowns.drift,
        moving=moving,
        free=unknowns.free.astype(int) if unknowns.free.any() else None,
        places=np.array([order.index(name) for name in unknowns.names], dtype=int),
        known=np.array([unknowns.known.get(name, 0.0) for name in order]),
    )
    learner = tracking.learner(design.regressors.delay, feasible)
    return Consistency(label="method", intake=frame.intake, events=frame.events, learner=learner)


def _minors(zonotope: ObliqueZonotope) -> tuple[Minors, ...]:
    found: list[Minors] = []
    for order in range(2, zonotope.size + 1):
        places = {c: i for i, c in enumerate(combinations(range(zonotope.limit), order - 1))}
        chosen = list(combinations(range(zonotope.limit), order))
        lacking = [[places[c[:i] + c[i + 1 :]] for i in range(order)] for c in chosen]
        minors = Minors(
            label=f"minors_{order}",
            set=zonotope,
            order=order,
            columns=np.array(chosen),
            cofactors=np.array(lacking),
            smaller=found[-1] if found else None,
        )
        found.append(minors)
    return tuple(found)
