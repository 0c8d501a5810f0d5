"""The exact zero-order hold, as a rewriting of a continuous plant into a discrete one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.linalg import expm, matrix_balance

from fdigen.model.jacobian import VectorFunction, gradient
from fdigen.model.noise import mixed_noise, square_root, symbolic
from fdigen.model.plant import Plant
from fdigen.model.tunable import Running
from fdigen.scalar.matrix import Floats
from fdigen.spec.functions import switches_on
from fdigen.spec.symbols import TIME

# Stepping from the rates multiplies rounding errors by up to this.
STIFFEST = 100.0


def links(matrix: Floats) -> NDArray[np.bool_]:
    """Where a path leads from the column's state to the row's."""
    linked = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        linked = linked.astype(float) @ linked > 0
    return linked


def exponential(matrix: Floats) -> Floats:
    """expm, accurate across units, and exactly zero where no path links two states."""
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    with np.errstate(all="ignore"):
        return np.where(links(matrix), expm(balanced) * scale[:, None] / scale, 0.0)


def hold_matrices(dynamics: Floats, period: float) -> tuple[Floats, Floats]:
    """The transition over one period, and the response to a forcing that is held over it."""
    size = len(dynamics)
    whole = exponential(np.block([[dynamics, np.eye(size)], [np.zeros((size, 2 * size))]]) * period)
    return whole[:size, :size], whole[:size, size:]


def sampled_covariance(dynamics: Floats, density: Floats, period: float) -> Floats:
    """Van Loan's integral over a short step, then doubled, since it overflows on stiff models."""
    size = len(dynamics)
    speed = np.abs(np.linalg.eigvals(dynamics)).max() * period
    doublings = max(0, math.ceil(math.log2(speed))) if speed else 0
    blocks = np.block([[-dynamics, density], [np.zeros((size, size)), dynamics.T]])
    whole = exponential(blocks * (period / 2**doublings))
    transition = whole[size:, size:].T
    covariance = transition @ whole[:size, size:]
    for _ in range(doublings):
        covariance = covariance + transition @ covariance @ transition.T
        transition = transition @ transition
    return (covariance + covariance.T) / 2


@dataclass(frozen=True)
class Held:
    """The same step from the continuous equations: a state gains its kick and `response @ rates`.

    `coupled` are the drivers that multiply a state.
    """

    rates: VectorFunction
    kicks: dict[sp.Symbol, sp.Expr]
    response: list[list[sp.Expr]]
    coupled: set[sp.Symbol]


class Hold:
    """Splits the flows into `dynamics @ x + forcing`, plus terms of a driver times a state."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.running = plant, Running(plant)
        self.moving = plant.state_symbols[: len(plant.flows)]
        self.slopes = VectorFunction(plant.flows, self.moving).slopes
        self.couplings = {
            (plant.drivers[driver], *index): self.running(coupling)
            for index, slope in self.slopes.items()
            for driver, coupling in gradient(slope, plant.drivers).items()
        }

    def obstacle(self) -> str | None:
        """Why the hold would not be exact, or None."""
        if any(flow.has(TIME) for flow in self.plant.flows):
            return "its equations use the time t"
        for state, flow in zip(self.plant.states, self.plant.flows, strict=False):
            if switches_on(flow) & set(self.moving):
                return f"the equation of '{state.name}' is nonlinear"
        for (row, _), slope in self.slopes.items():
            if switching := switches_on(slope) & set(self.plant.drivers):
                return f"'{min(map(str, switching))}' switches between dynamics"
            if varying := self.running(slope).free_symbols - self.running.kept:
                cause = "is nonlinear" if varying & set(self.moving) else "varies with time"
                return f"the equation of '{self.plant.states[row].name}' {cause}"
        for (driver, _, _), coupling in self.couplings.items():
            if coupling.free_symbols & set(self.moving):
                return f"'{driver}' enters through a nonlinear function of the states"
        return None

    def held(self) -> Held | None:
        """None for a model so stiff that its rates would cancel."""
        plant, (dynamics, _, response) = self.plant, self._matrices
        if np.abs(np.linalg.eigvals(np.abs(response) @ np.abs(dynamics))).max() > STIFFEST:
            return None
        variables = [*plant.state_symbols, *plant.drivers]
        rates = VectorFunction(plant.flows, variables, "rates", plant.state_names)
        kicks = dict(zip(self.moving, map(self.running, plant.updates), strict=False))
        coupled = {driver for driver, _, _ in self.couplings}
        return Held(rates, kicks, self._step()[1].tolist(), coupled)

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats, Floats]:
        """The dynamics, their transition, and the response to a forcing."""
        plant, size, period = self.plant, len(self.moving), self.plant.spec.sample_time
        dynamics = np.zeros((size, size))
        for index, slope in self.slopes.items():
            dynamics[index] = float(plant.nominal(slope))
        tame = np.abs(dynamics).max() < 1e100 / max(period, 1.0)
        transition, response = hold_matrices(dynamics * tame, period)
        if not (tame and np.isfinite([transition, response]).all()):
            raise (plant.spec.place / "sample_time").error(
                "the model overflows within one period. Check its signs and units"
            )
        return dynamics, transition, response

    def discrete_plant(self) -> Plant:
        """Exact, except that a driver times a state is kept to first order in the driver."""
        plant, size = self.plant, len(self.moving)
        at_rest = dict.fromkeys(self.moving, sp.S.Zero)
        forcing = [sp.S(flow.xreplace(at_rest)) for flow in plant.flows]
        terms = [_times(sp.Matrix.hstack(*self._step()), [*self.moving, *forcing])]

        healthy = [*self.moving, *map(self.running, forcing)]
        for (driver, row, column), coupling in self.couplings.items():
            effect = _times(self._effect(row, column), healthy)
            terms.append([driver * coupling * entry for entry in effect])

        noises = list(plant.noises)
        for name, factor, variances in self._noise_factors():
            names = [f"{name}_{state}" for state in plant.state_names[:size]]
            place = plant.spec.place / "noise" / "process"
            kicks, added = mixed_noise(factor, variances, names, place)
            terms.append(kicks)
            noises += added
        updates = [sp.Add(*parts) for parts in zip(plant.updates, *terms, strict=False)]
        updates += plant.updates[size:]
        return replace(plant, flows=(), updates=tuple(updates), noises=tuple(noises), densities={})

    def _step(self) -> tuple[sp.Matrix, sp.Matrix]:
        """The transition, and the response to a forcing."""
        return symbolic(self._matrices[1]), symbolic(self._matrices[2])

    def _effect(self, row: int, column: int) -> sp.Matrix:
        """The derivatives of both, side by side, by one entry of the dynamics."""
        size = len(self.moving)
        blocks = np.zeros((3 * size, 3 * size))
        blocks[: 2 * size, : 2 * size] = np.kron(np.eye(2), self._matrices[0])
        blocks[row, size + column] = 1.0
        blocks[size : 2 * size, 2 * size :] = np.eye(size)
        return symbolic(exponential(blocks * self.plant.spec.sample_time)[:size, size:])

    def _noise_factors(self) -> list[tuple[str, sp.Matrix, list[sp.Expr]]]:
        """For each group of densities: a name, a factor, and the variances of its columns."""
        dynamics, period = self._matrices[0], self.plant.spec.sample_time
        return [
            (name, symbolic(square_root(covariance)), [scale] * len(dynamics))
            for name, density, scale in self._densities()
            for covariance in [sampled_covariance(dynamics, density, period)]
        ]

    def _densities(self) -> list[tuple[str, Floats, sp.Expr]]:
        """Constant densities as one matrix; each one that varies, as a matrix and its scale."""
        units = np.eye(len(self.moving))
        constant, varying = np.zeros_like(units), []
        for row, spread in self.plant.densities.items():
            size = self.running(spread.size)
            if size.is_Number:
                constant[row, row] = float(size)
            else:
                varying.append((f"density{row}", np.diag(units[row]), size))
        return [("density", constant, sp.S.One), *varying] if constant.any() else varying


def _times(matrix: sp.Matrix, vector: list[sp.Expr]) -> list[sp.Expr]:
    return [
        sp.Add(*(entry * value for entry, value in zip(row, vector, strict=True)))
        for row in matrix.tolist()
    ]
