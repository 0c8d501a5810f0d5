"""Inputs of unknown size and shape, and the residual that is free of them.

Such an input is a noise of infinite variance. The outputs that it reaches are spent on
estimating it, and only the rest are tested. While no output has yet seen its effect on the
state, as over a gap, that effect is carried along as a `diffuse` factor.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from fdigen.design.kalman.blocks import Blocks
from fdigen.design.kalman.factors import block_diagonal
from fdigen.model.discrete import DiscreteModel, Linearization
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats

# What is left of a row of the diffuse factor is rounding if it is under this share of the row.
RANK_TOLERANCE = 1e-10


class Decoupling(NamedTuple):
    """`projection` spans the left null space of HE; `gain` estimates the inputs' effect."""

    projection: Floats
    gain: Floats
    remainder: Floats


@dataclass(frozen=True)
class UnknownInputs:
    """`names` are disturbances or arbitrary faults."""

    model: DiscreteModel
    names: tuple[str, ...]
    # Where `model` has symbols that only a running module can fill: the model without them.
    plain: DiscreteModel | None = None

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.model, self.names)

    @cached_property
    def _selections(self) -> tuple[Floats, Floats, Floats]:
        plant = self.model.plant
        faults, drivers = plant.spec.faults, [symbol.name for symbol in plant.drivers]
        chosen = np.eye(len(drivers))[:, [drivers.index(name) for name in self.names]]
        shaped = np.eye(len(faults))[:, [fault.profile is not None for fault in faults.values()]]
        return chosen[: len(faults)], chosen[len(faults) :], shaped

    def with_steps(self, faults: Collection[str]) -> "UnknownInputs":
        """The same filter, whose signature systems have a column for just these faults."""
        plant = self.model.plant
        shaped = {
            name: replace(fault, profile=sp.S.One if name in faults else None)
            for name, fault in plant.spec.faults.items()
        }
        plant = replace(plant, spec=replace(plant.spec, faults=shaped))
        return UnknownInputs(DiscreteModel(plant, self.model.integrator), self.names)

    def incidence(self, linear: Linearization) -> Any:
        """The inputs' columns: the paper's E for a step, and their feedthrough for a reading."""
        of_faults, of_noises, _ = self._selections
        return linear.faults @ of_faults + linear.noises @ of_noises

    def shaped(self, linear: Linearization) -> Any:
        """The columns of the faults that have a profile."""
        shaped = self._selections[2]
        return linear.faults if shaped.shape[0] == shaped.shape[1] else linear.faults @ shaped

    def arranged(self, linear: Linearization) -> Linearization:
        """With the inputs as further noises, and only the faults that have a profile."""
        noises = np.hstack([linear.noises, self.incidence(linear)])
        return Linearization(linear.value, linear.states, self.shaped(linear), noises)

    @cached_property
    def scales(self) -> Floats:
        """Sizes at which the inputs move the outputs about alike, whatever their units."""
        if self.plain is not None:
            return UnknownInputs(self.plain, self.names).scales
        state, values = typical_point(self.model.plant)
        with np.errstate(all="ignore"):
            reading, step = self.model.measure(state, values), self.model.advance(state, values)
            noise = np.hstack([reading.noises, reading.states @ step.noises]) ** 2
            spread = np.sqrt(noise @ np.tile(self.model.variances(values), 2))
            effects = np.vstack([self.incidence(reading), reading.states @ self.incidence(step)])
            sizes = np.abs(effects / np.tile(np.where(spread > 0, spread, 1.0), 2)[:, None]).max(
                axis=0
            )
            return np.where(np.isfinite(sizes) & (sizes > 0), 2.0 ** -np.round(np.log2(sizes)), 1.0)

    def decouple(
        self, diffuse: Floats, reading: Linearization, usable: NDArray[np.bool_]
    ) -> Decoupling:
        """`reading` is `arranged`. Rows of the results are the state's and then the noises'."""
        count = len(self.names)
        inputs = np.eye(reading.noises.shape[1])[:, -count:] * self.scales
        joint, outputs = (
            block_diagonal(diffuse, inputs),
            np.hstack([reading.states, reading.noises]),
        )
        lengths = np.sqrt(outputs**2 @ np.sum(joint**2, axis=1))
        rows = (np.eye(len(usable)) / np.where(lengths > 0, lengths, 1.0))[usable]
        left, values, right = np.linalg.svd(rows @ outputs @ joint)
        rank = int(np.sum(values > RANK_TOLERANCE))
        gain = joint @ right[:rank].T / values[:rank] @ left[:, :rank].T @ rows
        rest = joint @ right[rank:].T
        real = np.linalg.norm(rest, axis=1) > RANK_TOLERANCE * np.linalg.norm(joint, axis=1)
        return Decoupling(left[:, rank:].T @ rows, gain, rest * real[:, None])
