"""Reads a model's states off its sensors, each with a bound on how wrong that can be."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import sympy as sp

from fdigen.design.sets.deviation import deviation, size_of
from fdigen.errors import quoted
from fdigen.model.affine import split
from fdigen.model.noise import symbolic
from fdigen.scalar.program import Scalar
from fdigen.spec.evaluate import Evaluator, Values
from fdigen.spec.symbols import past_state_of, signal
from fdigen.spec.types import Spec

Terms = list[list[sp.Expr]]


@cache
def radius_of(symbol: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(f"@radius_{symbol.name}")


class Sensors:
    """As many outputs as there are states, which are `readout @ states + rests`.

    The other outputs have a zero row in `readout`, and no entry in `rests`.
    """

    def __init__(
        self,
        spec: Spec,
        states: Sequence[sp.Symbol],
        outputs: Sequence[sp.Expr],
        bounds: Mapping[sp.Symbol, sp.Expr],
    ) -> None:
        self.readout = np.zeros((len(outputs), len(states)))
        self.rests: dict[int, sp.Expr] = {}
        self._bounds = _of_true_readings(spec, outputs, bounds)
        self._states: dict[sp.Symbol, sp.Expr] = {}
        if not states:
            return
        self._choose(spec, states, outputs)
        inverse = symbolic(np.linalg.inv(self.readout[list(self.rests)]).astype(float))
        radii = {noise: radius_of(noise) for noise in bounds}
        readings = [signal(spec.outputs[row]) - rest for row, rest in self.rests.items()]
        for state, reading in zip(states, inverse * sp.Matrix(readings), strict=True):
            self._states |= {state: reading, radius_of(state): deviation(reading, radii)}

    def read(self, signals: Values) -> dict[sp.Symbol, Scalar]:
        """The signals, with the centre and the radius of each noise and state."""
        at, point = Evaluator(signals), dict(signals)
        for noise, bound in self._bounds.items():
            point |= {noise: 0.0, radius_of(noise): at(bound)}
        at = Evaluator(point)
        return point | {symbol: at(value) for symbol, value in self._states.items()}

    def _choose(self, spec: Spec, states: Sequence[sp.Symbol], outputs: Sequence[sp.Expr]) -> None:
        place, linear = spec.place / "model" / "outputs", {}
        for row, output in enumerate(outputs):
            if used := [name for name in spec.unknowns if output.has(sp.Symbol(name))]:
                raise (place / spec.outputs[row]).error(
                    f"'set_membership' reads the states off the outputs, so these cannot use "
                    f"{quoted(used)}. Write the model as a regression, or use the method 'glr'"
                )
            parts = split(output, states)
            delayed = any(map(past_state_of, output.free_symbols))
            if not (parts.culprits or delayed) and all(s.is_Number for s in parts.slopes):
                linear[row] = (np.array(parts.slopes, dtype=float), parts.offset)
        # A sensor of one state first: it needs no other sensor to be good.
        for row in sorted(linear, key=lambda row: np.count_nonzero(linear[row][0])):
            self.readout[row] = linear[row][0]
            if _rank(self.readout) > len(self.rests):
                self.rests[row] = linear[row][1]
            else:
                self.readout[row] = 0.0
        if len(self.rests) < len(states):
            hidden = [
                state.name
                for i, state in enumerate(states)
                if _rank(np.delete(self.readout, i, axis=1)) == len(self.rests)
            ]
            raise place.error(
                f"'set_membership' needs every state measured, but no output that is linear in "
                f"the states gives {quoted(hidden)}. Add one, write the model as a regression on "
                "past signals, or use the method 'suio' or 'glr'"
            )


def _rank(rows: np.ndarray) -> int:
    """Whatever the units of the rows and columns."""
    for axis in (1, 0):
        largest = np.abs(rows).max(axis=axis, keepdims=True, initial=0.0)
        rows = rows / np.where(largest > 0, largest, 1.0)
    return int(np.linalg.matrix_rank(rows, tol=1e-5)) if rows.size else 0


def _of_true_readings(
    spec: Spec, outputs: Sequence[sp.Expr], bounds: Mapping[sp.Symbol, sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """A bound such as 1% of the reading is of the true reading, which noise has moved.

    Twice the bound at the measured value covers that move, for any share up to a half.
    """
    sizes = {noise: size_of(bound) for noise, bound in bounds.items()}
    moves = {}
    for name, output in zip(spec.outputs, outputs, strict=True):
        gains = zip(split(output, list(sizes)).slopes, sizes.values(), strict=True)
        moves[signal(name)] = 2 * sp.Add(*(abs(g) * size for g, size in gains if g.is_Number))
    return {noise: size + deviation(size, moves) for noise, size in sizes.items()}
