"""When the Kalman methods' own tests of stuck and noisy signals alarm.

`healthy` and `pushed` are whitened residuals, draws by ages by channels: of the noise, and of a
failure of size 1. Each function gives draws by ages: the size from which the test alarms.
"""

import math
from collections.abc import Sequence

import numpy as np

from fdigen.analysis.power import crossing
from fdigen.design.kalman.filter import FilterStep
from fdigen.design.kalman.panel import Panel, Test
from fdigen.kernels.kalman import noisy, stuck
from fdigen.scalar.matrix import Floats

# Added noises that are tried, in deviations of the residual: steps of 2%.
LOUDNESS = np.geomspace(0.5, 200, 300)


def stuck_input(healthy: Floats, pushed: Floats, limit: float) -> Floats:
    """Its test knows the command, and so matches the trace that a frozen input leaves."""
    energy = np.cumsum(np.sum(pushed**2, axis=2), axis=1)
    along = np.cumsum(np.sum(pushed * healthy, axis=2), axis=1) / np.sqrt(energy + 1e-300)
    return crossing(along * np.sqrt(energy) / limit, energy / limit, 1 - along**2 / limit)


def noisy_output(
    healthy: Floats, pushed: Floats, steps: Sequence[FilterStep], output: int, limit: float
) -> Floats:
    """A cumulative sum over the differences within pairs of readings."""
    sizes = np.full(healthy.shape[:2], np.inf)
    read = [age for age, step in enumerate(steps) if step.whitening[:, output].any()]
    if not read:
        return sizes
    tried = math.sqrt(steps[read[0]].variances[output]) * LOUDNESS[:, None]

    def error(age: int) -> Floats:
        unmix = np.linalg.pinv(steps[age].whitening)[output] / steps[age].variances[output] ** 0.5
        return np.asarray(healthy[:, age] @ unmix + tried * (pushed[:, age] @ unmix))

    total = np.zeros((len(tried), len(healthy)))
    for first, second in zip(read[::2], read[1::2], strict=False):
        square = np.minimum((error(second) - error(first)) ** 2 / 2, noisy.LOUDEST_PAIR)
        total = np.maximum(total + noisy.NOISE_WEIGHT * square - noisy.NOISE_PRICE, 0.0)
        sizes[:, second] = np.where(total > limit, tried, np.inf).min(axis=0)
    return sizes


def repeats_delay(panel: Panel, fault: str) -> float:
    """Samples until a run of equal readings is too long for a sensor that shows its noise."""
    reading = panel.spec.reading(str(panel.spec.faults[fault].target))
    allowed = panel.limits[Test("repeats", fault)]
    if reading.held:
        return math.floor(allowed or 3 * reading.every + 2) - (reading.every - 1) / 2
    allowed = allowed or max(5.0, panel.repeat_evidence / -math.log(stuck.LEAST_REPEAT_CHANCE))
    return math.floor(allowed) * reading.every + (reading.every - 1) / 2
