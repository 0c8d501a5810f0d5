"""The shapes in which faults are tried."""

import numpy as np

from fdigen.scalar.matrix import Floats
from fdigen.spec.evaluate import constant
from fdigen.spec.symbols import AGE
from fdigen.spec.types import Spec


def fault_shapes(spec: Spec, samples: int) -> Floats:
    """Faults of size 1: ages by faults. An arbitrary one is tried as a step."""
    values, shapes = spec.values, np.ones((samples, len(spec.faults)))
    for column, fault in zip(shapes.T, spec.faults.values(), strict=True):
        if fault.profile is not None:
            ages = range(samples if fault.profile.has(AGE) else 1)
            column[:] = [constant(fault.profile, values | {AGE: float(age)}) for age in ages]
    return np.nan_to_num(shapes)
