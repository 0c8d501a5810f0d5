"""Marks of the derived coordinates in which a module keeps its state.

A realization or an observer may come out otherwise on another machine, or in another release.
Numbers that were saved in the old coordinates would then pass for a fault.
"""

from collections.abc import Iterable

import numpy as np

from fdigen.model.discrete import DiscreteModel
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Diagram

TOLERANCE = 1e-9


def realization_parts(model: DiscreteModel) -> list[Floats]:
    """What fixes the states of a diagram. Other kinds' states are the user's own."""
    if not isinstance(model.plant.spec.model, Diagram):
        return []
    point = typical_point(model.plant)
    return [model.advance(*point).states, *model.measure(*point).states]


def marks(parts: Iterable[Floats]) -> tuple[tuple[float, float], ...]:
    """For each array of numbers on one scale: a checksum, and how far rounding may move it."""
    # Saved states carry these sums, so the weights must stay as they are.
    weighted = (np.ravel(part) * (2 + np.sin(np.arange(np.size(part)))) for part in parts)
    return tuple((float(w.sum()), float(f"{TOLERANCE * np.abs(w).sum():.1e}")) for w in weighted)
