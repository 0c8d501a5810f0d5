"""The unknowns that set membership tracks: where they start, and how they may move."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fdigen.design.sets.bounded import ROUNDING
from fdigen.errors import Place
from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.types import Spec


@dataclass(frozen=True)
class Unknowns:
    """The arrays follow `names`. An unknown that is exact and never moves is `known` instead.

    Left in the set, it would make every volume zero.
    """

    names: tuple[str, ...]
    center: Floats
    radius: Floats
    drift: Floats
    free: NDArray[np.bool_]
    known: dict[str, float]

    @classmethod
    def of(cls, spec: Spec) -> "Unknowns":
        values, rows, known = spec.values, {}, {}

        def fixed(expression: sp.Expr, place: Place) -> float:
            if not expression.free_symbols <= values.keys():
                raise place.error(
                    "'set_membership' needs a constant here. Give one that holds throughout, or "
                    "use the method 'glr'"
                )
            return constant(expression, values)

        for name, unknown in spec.unknowns.items():
            spread, step = unknown.prior.spread, unknown.drift
            assert spread is not None
            center = fixed(unknown.prior.initial, spec.place / "unknowns" / name / "initial")
            radius = fixed(spread.size, spread.place)
            drift = fixed(step.size, step.place) if step else 0.0
            if radius or drift:
                radius += ROUNDING * (abs(center) + radius)
                rows[name] = (center, radius, drift * (1 + 10 * ROUNDING), unknown.free)
            else:
                known[name] = center
        centers, radii, drifts, free = np.array(list(rows.values())).reshape(-1, 4).T
        return cls(tuple(rows), centers, radii, drifts, free != 0, known)

    @property
    def symbols(self) -> list[sp.Symbol]:
        return [sp.Symbol(name) for name in self.names]

    @property
    def scales(self) -> Floats:
        """A length for each, so that their units decide nothing."""
        return self.radius + self.drift

    def with_known(self, values: Floats, order: tuple[str, ...], moved: bool = False) -> Floats:
        """Values for all the spec's unknowns. With `moved` they are changes, so 0 where known."""
        given = dict.fromkeys(self.known, 0.0) if moved else dict(self.known)
        given |= zip(self.names, values, strict=True)
        return np.array([given[name] for name in order], dtype=values.dtype)
