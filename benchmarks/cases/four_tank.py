"""Set membership on the four-tank regression, against the same algorithm in plain NumPy."""

from pathlib import Path

import numpy as np

import fdigen
from benchmarks.result import Figure, speedup
from benchmarks.timing import seconds_per_sample
from fdigen.monitoring.simulator import Simulator
from fdigen.scalar.matrix import Floats

SPEC = Path(__file__).parents[2] / "specs" / "four_tank.yaml"
SAMPLES, NUMPY_SAMPLES = 200_000, 5_000


def numpy_version(rows: Floats) -> Floats:
    """The statistic. Regressors are computed for all samples at once, and no volume is."""
    v1, h3, h1 = rows[:-1].T
    regressors = np.column_stack([-np.sqrt(2 * 981 * h1), 3.33 * v1]) / 28
    targets = rows[1:, 2] - h1 - 0.071 * np.sqrt(2 * 981 * h3) / 28
    center, generators = np.array([0.071, 0.7]), np.diag([0.1, 0.15])
    statistic = np.zeros(len(rows))
    for k, (slopes, target) in enumerate(zip(regressors, targets, strict=True), 1):
        along, residual = slopes @ generators, target - slopes @ center
        gains = np.abs(along)
        reach, pivot = gains.sum(), gains.argmax()
        statistic[k] = abs(residual) / (reach + 0.02)
        low, high = max(-reach, residual - 0.02), min(reach, residual + 0.02)
        if 0 < (high - low) / 2 < gains[pivot]:
            direction = generators[:, pivot] / along[pivot]
            center = center + (low + high) / 2 * direction
            generators = generators - np.outer(direction, along)
            generators[:, pivot] = (high - low) / 2 * direction
    return statistic


def measure() -> list[Figure]:
    spec = fdigen.load(SPEC)
    module, rows = fdigen.compile(spec), Simulator(spec, "healthy").run(samples=SAMPLES)
    short = rows[:NUMPY_SAMPLES]
    np.testing.assert_allclose(
        module.Detector().run(short).statistic, numpy_version(short), atol=1e-4
    )
    times = seconds_per_sample(
        {
            "fdigen": (lambda: module.Detector().run(rows), SAMPLES),
            "NumPy": (lambda: numpy_version(short), NUMPY_SAMPLES),
        }
    )
    return [speedup("four_tank: run", times, "NumPy", 50)]
