"""A nonlinear model of 50 states, 10 outputs and 10 faults, which is emitted as loops."""

import numpy as np

from benchmarks.cold import cold_start
from benchmarks.contenders.extended import chain_spec, chain_statistics
from benchmarks.examples import prepared
from benchmarks.result import Figure, speedup
from benchmarks.timing import seconds_per_sample

STATES, SAMPLES = 50, 400


def measure() -> list[Figure]:
    spec = chain_spec(STATES)
    module, rows = prepared(spec, SAMPLES)
    statistic = module.Detector().run(rows).statistic
    np.testing.assert_allclose(chain_statistics(rows, STATES), statistic, rtol=1e-6, atol=1e-9)
    times = seconds_per_sample(
        {
            "fdigen": (lambda: module.Detector().run(rows), SAMPLES),
            "NumPy": (lambda: chain_statistics(rows, STATES), SAMPLES),
        },
        rounds=25,
    )
    cold = cold_start(spec)
    detail = f"{cold.build:.0f} s to build, {cold.compile:.0f} s to compile"
    return [
        Figure(
            "50 states: build and compile", cold.build + cold.compile, "s", "at most", 120, detail
        ),
        Figure("50 states: peak memory of either", cold.megabytes, "MB", "at most", 2000),
        speedup("50 states: run", times, "NumPy", 4),
    ]
