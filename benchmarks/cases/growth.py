"""How time grows with samples and window, on idle data, and across cores."""

import os

import numpy as np
import yaml

from benchmarks.examples import SPECS, prepared
from benchmarks.result import Figure
from benchmarks.timing import seconds_per_sample

SAMPLES = 20_000


def measure() -> list[Figure]:
    module, rows = prepared("gas_pipeline", 10 * SAMPLES)
    spec = yaml.safe_load((SPECS / "gas_pipeline.yaml").read_text())
    short_window = prepared(spec | {"detector": spec["detector"] | {"window": 40}}, 1)[0]
    fleet = rows.reshape(20, -1, 3)
    times = seconds_per_sample(
        {
            "short": (lambda: module.Detector().run(rows[:SAMPLES]), SAMPLES),
            "long": (lambda: module.Detector().run(rows), len(rows)),
            "window": (lambda: short_window.Detector().run(rows[:SAMPLES]), SAMPLES),
            "one core": (lambda: module.run_fleet(fleet, workers=1), len(rows)),
            "two cores": (lambda: module.run_fleet(fleet, workers=2), len(rows)),
        },
        rounds=15,
    )
    speedup, cores = times["one core"] / times["two cores"], f"{os.cpu_count()} cores"
    return [
        Figure(
            "Time per sample, 10 times the samples",
            times["long"] / times["short"],
            "x",
            "at most",
            1.1,
        ),
        Figure(
            "Time per sample, 4 times the window",
            times["short"] / times["window"],
            "x",
            "at most",
            4,
        ),
        *(_idle(name) for name in ("gas_pipeline", "unstable_loop", "tclab")),
        Figure("run_fleet on two cores against one", speedup, "x", "at least", 1.7, cores),
    ]


def _idle(name: str) -> Figure:
    """After real data, so that every number has something to decay from."""
    module, rows = prepared(name, SAMPLES)
    tables = {
        "real": rows,
        "zero": np.zeros_like(rows),
        "constant": np.tile(rows[-1], (SAMPLES, 1)),
    }
    detectors = {kind: module.Detector(threshold=np.inf) for kind in tables}
    for detector in detectors.values():
        detector.run(rows)
    times = seconds_per_sample(
        {kind: (lambda kind=kind: detectors[kind].run(tables[kind]), SAMPLES) for kind in tables},
        rounds=15,
    )
    ratio = max(times["zero"], times["constant"]) / times["real"]
    return Figure(f"{name}: time on zero or constant data", ratio, "x", "at most", 1.1)
