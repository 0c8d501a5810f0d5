"""What each disturbance costs, found by designing the detector again without it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy as sp

from fdigen.analysis.result import DisturbanceCost
from fdigen.design.base import UNDETECTABLE, Design
from fdigen.design.derive import derive
from fdigen.design.observers.bank import ObserverDesign
from fdigen.errors import FdigenError
from fdigen.spec.types import Spec


def treatments(design: Design) -> dict[str, str]:
    if isinstance(design, ObserverDesign):
        return design.treatments
    kept = "bounded" if design.probe is None else "counted as noise"
    disturbances = design.spec.disturbances.items()
    return {name: "decoupled" if d.decouple == "true" else kept for name, d in disturbances}


def costs(design: Design) -> Iterator[DisturbanceCost]:
    for name, treatment in treatments(design).items():
        try:
            calm = derive(without(design.spec, name)).sizes
        except FdigenError as error:
            remark = f"Without '{name}' there is no design to compare with: {error}"
            yield DisturbanceCost(name, treatment, {}, remark)
            continue
        factors = {f: _ratio(size, calm[f]) for f, size in design.sizes.items()}
        yield DisturbanceCost(name, treatment, factors)


def without(spec: Spec, name: str) -> Spec:
    """The disturbance is held at its centre."""
    held = {sp.Symbol(name): spec.disturbances[name].center}

    def calmed(part: Any) -> Any:
        changes: dict[str, Any] = {
            key: {line: sp.S(value.xreplace(held)) for line, value in getattr(part, key).items()}
            for key in ("equations", "outputs")
            if hasattr(part, key)
        }
        if hasattr(part, "vertices"):
            changes["vertices"] = tuple(map(calmed, part.vertices))
        return replace(part, **changes)

    others = {other: d for other, d in spec.disturbances.items() if other != name}
    lets = {let: sp.S(value.xreplace(held)) for let, value in spec.lets.items()}
    return replace(spec, model=calmed(spec.model), disturbances=others, lets=lets)


def _ratio(size: float, calm: float) -> float:
    if not 0 < calm < UNDETECTABLE:
        return math.nan
    return size / calm if size < 1e9 * calm else math.inf
