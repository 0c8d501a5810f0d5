"""A plant from one sample to the next: values and Jacobians, as floats or as a program."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fdigen.model.integrators import Integrator
from fdigen.model.jacobian import VectorFunction
from fdigen.model.plant import Plant, signal_lags
from fdigen.model.tunable import Running
from fdigen.model.zoh import Held
from fdigen.scalar import matrix
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Scalar
from fdigen.scalar.space import Space
from fdigen.spec.evaluate import Batch, Evaluator, Values
from fdigen.spec.functions import switches_on
from fdigen.spec.sizes import check_past
from fdigen.spec.symbols import PHASE, TIME, symbols_in

NUMBERS = Space()
# A factor on the deviation of the widest priors. It is 1 unless given.
NARROWING = sp.Symbol("@narrowing")


def stale(output: str) -> sp.Symbol:
    """1 while an output's value is no exact reading of this sample. It is 0 unless given."""
    return sp.Symbol(f"@stale_{output}")


class Linearization(NamedTuple):
    """A value, and its Jacobians. `noises` has the disturbances' columns after the noises'."""

    value: Matrix
    states: Any
    faults: Any
    noises: Any


class DiscreteModel:
    """`values` hold the signals and time; drivers that they leave out are zero.

    `hold` has the continuous equations, if the plant is their exact zero-order hold.
    """

    def __init__(
        self, plant: Plant, integrator: Integrator | None = None, hold: Held | None = None
    ) -> None:
        check_past(signal_lags(*plant.expressions), plant.spec.place / "model")
        self.plant, self.integrator, self.hold = plant, integrator, hold
        self.variables = [*plant.state_symbols, *plant.drivers]
        zeros = [*plant.drivers, *map(stale, plant.spec.readings)]
        self._base = {**plant.values, **dict.fromkeys(zeros, 0.0), NARROWING: 1.0}
        states, variables = plant.state_names, self.variables
        faults = set(map(sp.Symbol, plant.spec.faults))
        self._flows = VectorFunction(plant.flows, variables, "rates", states, faults)
        self._updates = VectorFunction(plant.updates, variables, "next_state", states, faults)
        self._outputs = VectorFunction(
            plant.outputs, variables, "outputs", plant.spec.outputs, faults
        )
        self.functions = {f.kind: f for f in (self._flows, self._updates, self._outputs)}

    def evaluator(self, x: Any, values: Values) -> Evaluator:
        states = dict(zip(self.plant.state_symbols, x, strict=False))
        return Evaluator({**self._base, **values, **states})

    def measure(self, x: Matrix, values: Values, space: Space = NUMBERS) -> Linearization:
        at = self.evaluator(x, values)
        return self._split(_value(self._outputs, at, space), _slopes(self._outputs, at, space))

    def advance(self, x: Matrix, values: Values, space: Space = NUMBERS) -> Linearization:
        if self._constant_slopes is not None:
            return self._split(self.next_state(x, values, space), self._constant_slopes)
        return self._split(*self._advance(x, values, space, len(self.variables)))

    def next_state(self, x: Matrix, values: Values, space: Space = NUMBERS) -> Matrix:
        return self._advance(x, values, space, 0)[0]

    def flow_jacobian(self, x: Matrix, values: Values) -> Matrix:
        """The Jacobian of the continuous states' derivatives with respect to themselves."""
        at = self.evaluator(x, {PHASE: 0.0, **values})
        return self._flows.jacobian(at)[:, : len(self.plant.flows)]

    @cached_property
    def noise_variances(self) -> list[sp.Expr]:
        """For the columns of `Linearization.noises`. A disturbance with no bound gets 0."""
        bounds = [d.bound or sp.S.Zero for d in self.plant.spec.disturbances.values()]
        return [*(n.spread.variance for n in self.plant.noises), *(b**2 / 3 for b in bounds)]

    def variances(self, values: Values) -> Matrix:
        return matrix.array(self._variances(self.evaluator((), values)))

    @cached_property
    def varies_with(self) -> set[sp.Symbol]:
        """The states, signals, times and tuned parameters in the Jacobians or noise levels."""
        return self._slopes_use(self._flows, self._updates, self._outputs) | set(
            symbols_in(*map(self._running, self.noise_variances))
        )

    @property
    def is_time_invariant(self) -> bool:
        return not self.varies_with

    @cached_property
    def is_linear(self) -> bool:
        """Whether the healthy plant is affine in its states."""
        states = set(self.plant.state_symbols)
        equations = (*self.plant.flows, *self.plant.updates, *self.plant.outputs)
        if switches_on(*equations) & states:
            return False
        return not (self.dynamics_vary_with | self.readout_varies_with) & states

    @cached_property
    def dynamics_vary_with(self) -> set[sp.Symbol]:
        """What the state matrix A depends on."""
        return self._slopes_use(self._flows, self._updates, columns=len(self.plant.states))

    @cached_property
    def readout_varies_with(self) -> set[sp.Symbol]:
        """What the output matrix C depends on."""
        return self._slopes_use(self._outputs, columns=len(self.plant.states))

    @cached_property
    def _variances(self) -> Batch:
        return Batch(self.noise_variances)

    @cached_property
    def _running(self) -> Running:
        return Running(self.plant)

    def _slopes_use(self, *functions: VectorFunction, columns: float = np.inf) -> set[sp.Symbol]:
        slopes = (s for f in functions for (_, j), s in f.slopes.items() if j < columns)
        return set(symbols_in(*map(self._running, slopes))) - {PHASE}

    @cached_property
    def _constant_slopes(self) -> Matrix | None:
        if self._slopes_use(self._flows, self._updates):
            return None
        anywhere = {s: 1.0 for s in symbols_in(*self.plant.expressions) if s not in self._base}
        start = np.ones(len(self.plant.states))
        with np.errstate(all="ignore"):
            slopes = self._advance(start, {TIME: 0.0, **anywhere}, NUMBERS, len(self.variables))[1]
        return slopes if np.isfinite(slopes).all() else None

    def _advance(self, x: Matrix, values: Values, space: Space, columns: int) -> tuple[Matrix, Any]:
        at = self.evaluator(x, values)
        value = _value(self._updates, at, space)
        slopes = _slopes(self._updates, at, space) if columns else None
        if self.integrator is None:
            return value, slopes
        size, period = len(self.plant.flows), self.plant.spec.sample_time
        # Quantities that the flows never use need no column.
        used = 1 + max([size - 1, *(column for _, column in self._flows.slopes)]) if columns else 0

        def flow(moving: Matrix, phase: Scalar) -> tuple[Matrix, Callable[[], Matrix]]:
            time = {PHASE: phase, TIME: values[TIME] + phase * period}
            inside = self.evaluator([*moving, *x[size:]], {**values, **time})
            rate = _value(self._flows, inside, space)
            return rate, lambda: _slopes(self._flows, inside, space)[:, : max(used, size)]

        moved, moved_slopes = self.integrator.advance(flow, x[:size], used, space)
        value = matrix.array([*(moved + value[:size]), *value[size:]])
        if slopes is not None:
            top = [moved_slopes + slopes[:size, :used], slopes[:size, used:]]
            slopes = space.block([top, [slopes[size:, :used], slopes[size:, used:]]])
        return value, slopes

    def _split(self, value: Matrix, slopes: Any) -> Linearization:
        faults = len(self.plant.states)
        noises = faults + len(self.plant.spec.faults)
        return Linearization(
            value, slopes[:, :faults], slopes[:, faults:noises], slopes[:, noises:]
        )


def _value(function: VectorFunction, at: Evaluator, space: Space) -> Matrix:
    return space.physics.value(function, at, space) if space.physics else function.value(at, space)


def _slopes(function: VectorFunction, at: Evaluator, space: Space) -> Matrix:
    return space.physics.jacobian(function, at, space) if space.physics else function.jacobian(at)
