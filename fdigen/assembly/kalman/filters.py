"""The filters of a detector. Each one's `design` tells who supplies it what to compute."""

import numpy as np

from fdigen.assembly.detector import Frame
from fdigen.design.kalman.blocks import Blocks
from fdigen.design.kalman.energy import EnergyTest
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.kernels.kalman.filters import Energies, Filter, Filters, Spare
from fdigen.model.discrete import DiscreteModel


def blocks_of(blind: UnknownInputs, frame: Frame) -> Blocks:
    """The reference works on whole matrices."""
    return blind.blocks if frame.compiled else Blocks.whole(blind.model)


def filter_of(
    frame: Frame, model: DiscreteModel, ignored: tuple[str, ...], prefix: str = ""
) -> Filter:
    """`model` is the design's, or was made from it."""
    spec, blind = frame.design.spec, UnknownInputs(model, ignored, frame.design.model)
    packing = blocks_of(blind, frame).covariance
    return Filter(
        label=f"{prefix}filter",
        design=blind,
        places=np.diag(packing.places) if packing.tight else None,
        mates=packing.columns if packing.tight else None,
        states=len(model.plant.states),
        moving=np.array([int(state.role != "unknown") for state in model.plant.states], dtype=int),
        outputs=len(spec.outputs),
        shaped=sum(fault.profile is not None for fault in spec.faults.values()),
    )


def energies_of(test: EnergyTest) -> Energies:
    return Energies(label="energies", window=test.window)


def filters_of(
    frame: Frame, main: Filter, channels: int, **others: Filter | Energies | None
) -> Filters:
    spare = None
    # The reference finds those residuals in its own way.
    if main.design.names and frame.compiled:
        spare = Spare(label="spare", verdict=frame.verdict, filter=main, channels=channels)
    return Filters(label="filters", main=main, spare=spare, **others)  # type: ignore[arg-type]
