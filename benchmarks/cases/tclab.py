"""An extended Kalman filter with six states, four faults and a window of 50."""

import numpy as np

from benchmarks.contenders import extended, native
from benchmarks.examples import prepared
from benchmarks.result import Figure, slowdown, speedup
from benchmarks.timing import seconds_per_sample
from tests.support import example

LONG, SHORT = 10_000, 100


def measure() -> list[Figure]:
    module, rows = prepared("tclab", LONG)
    short, by_hand = rows[:SHORT], native.compiled("tclab")
    result = module.Detector().run(rows, detail=True)
    np.testing.assert_allclose(by_hand(rows), result.statistic, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(extended.heater_residuals(short), result.residual[:SHORT], atol=1e-9)
    recursive = prepared(example("tclab", search="recursive"), 1)[0]
    times = seconds_per_sample(
        {
            "fdigen": (lambda: module.Detector().run(rows), LONG),
            "recursive": (lambda: recursive.Detector().run(rows), LONG),
            "hand-written C": (lambda: by_hand(rows), LONG),
            "FilterPy's extended filter alone": (lambda: extended.heater_residuals(short), SHORT),
        },
        rounds=25,
    )
    searching = times | {"fdigen": times["recursive"]}
    return [
        speedup("tclab, recursive: run", searching, "hand-written C", 2),
        slowdown("tclab: run", times, "hand-written C", 1.25),
        speedup("tclab: run", times, "FilterPy's extended filter alone", 20),
    ]
