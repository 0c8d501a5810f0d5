"""The window tests of `parity`. Each is summed in full, by reflections, and nothing slides."""

import numpy as np

from fdigen.design.intake import Intake
from fdigen.design.parity.parity import ParityDesign
from fdigen.kernels import part
from fdigen.kernels.detector import Detector
from fdigen.kernels.parity.diagnosis import Parity
from fdigen.kernels.parity.window import UNTESTED
from fdigen.reference.arithmetic import Arithmetic


def supply(design: ParityDesign, detector: Detector) -> list[Arithmetic]:
    assert isinstance(detector.method, Parity)
    relations, rules = detector.method.relations, Intake(design.model.plant)
    window = relations.window

    def take_channels() -> None:
        sample = rules.sample(detector.intake)
        values = np.array(design.plant.channels(sample.values), dtype=float)
        window.latest[:] = np.where(np.isfinite(values), values, 0.0)
        window.latest_lost[:] = ~np.isfinite(values) | design.plant.lost(sample)

    def value(relation: int) -> float:
        return float(np.vdot(design.main.table[relation], window.window))

    def measure(index: int) -> float:
        test, filled = design.tests[index], window.filled
        samples = window.window.reshape(window.lost.shape)[:filled]
        residual = np.tensordot(test.table[:, :filled], samples)
        spared = test.spared(window.lost[:filled] != 0) @ residual
        factor = design.factors[min(index, 1), len(spared)]
        return float(factor * spared @ spared) if len(spared) else UNTESTED

    part.supply(window, take_channels=take_channels)
    part.supply(relations, value=value, measure=measure)
    return []
