"""An LPV model with three faults and a window of 160, against every contender."""

import numpy as np

from benchmarks.contenders import gas_pipeline, native
from benchmarks.examples import prepared
from benchmarks.result import Figure, slowdown, speedup
from benchmarks.timing import seconds_per_sample

LONG, SHORT = 20_000, 200


def measure() -> list[Figure]:
    module, rows = prepared("gas_pipeline", LONG)
    short, by_hand = rows[:SHORT], native.compiled("gas_pipeline")
    filterpy = gas_pipeline.filterpy_residuals(short)
    statsmodels = gas_pipeline.statsmodels_residuals(rows)
    result = module.Detector().run(rows, detail=True)
    np.testing.assert_allclose(by_hand(rows), result.statistic, rtol=1e-5)
    np.testing.assert_allclose(gas_pipeline.tuned(short), result.statistic[:SHORT], rtol=1e-5)
    # Its ridge stands in for a test of rank, and shades the youngest onsets.
    np.testing.assert_allclose(gas_pipeline.batched(short), result.statistic[:SHORT], rtol=1e-3)
    np.testing.assert_allclose(filterpy(), result.residual[:SHORT, 0], atol=1e-9)
    np.testing.assert_allclose(statsmodels(), result.residual[:, 0], atol=1e-9)

    samples = rows[:2000].tolist()

    def steps() -> None:
        step = module.Detector().step
        for inflow, p, outflow in samples:
            step(inflow, p, outflow)

    times = seconds_per_sample(
        {
            "fdigen": (lambda: module.Detector().run(rows), LONG),
            "step": (steps, len(samples)),
            "hand-written C": (lambda: by_hand(rows), LONG),
            "NumPy, batched over the window": (lambda: gas_pipeline.batched(short), SHORT),
            "NumPy, tuned": (lambda: gas_pipeline.tuned(short), SHORT),
            "statsmodels' filter alone": (statsmodels, LONG),
            "FilterPy's filter alone": (filterpy, SHORT),
        },
        rounds=25,
    )
    what = "gas_pipeline: run"
    return [
        speedup(what, times, "NumPy, batched over the window", 300),
        speedup(what, times, "NumPy, tuned", 300),
        speedup(what, times, "statsmodels' filter alone", 1),
        slowdown(what, times, "hand-written C", 1.25),
        speedup(
            "gas_pipeline: step", times | {"fdigen": times["step"]}, "FilterPy's filter alone", 15
        ),
    ]
