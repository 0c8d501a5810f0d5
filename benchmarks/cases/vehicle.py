"""The set-theoretic observer on the vehicle, against the same recursion in NumPy."""

from pathlib import Path

import numpy as np

from benchmarks.result import Figure, speedup
from benchmarks.timing import seconds_per_sample
from fdigen.design.derive import derive
from fdigen.monitoring.simulator import Simulator
from fdigen.pipeline import compile_design, load

SPECS = Path(__file__).parents[2] / "specs"
SAMPLES, NUMPY_SAMPLES = 1_000_000, 2_000


def numpy_version(design):
    """A lean loop: matrices multiplied out beforehand, and no check for missing samples."""
    observer, model = design.observers.main, design.spec.document["model"]
    frame = observer.frame
    A, B, E = (np.array([v[key] for v in model["vertices"]], float) for key in ("A", "B", "Bd"))
    F = np.hstack([0.1 * np.array(model["Dw"], float), np.zeros((2, 2))])
    E = np.concatenate([np.zeros((3, 2, 2)), 0.01 * E[:, :, 1:]], axis=2)
    H, V, T, W, K = frame.H, frame.basis, frame.projector, frame.tested, observer.gains
    readout, direct, echo = W @ V, frame.passed @ F, np.abs(H @ F).sum(axis=1)
    # By vertex: what multiplies the estimate, the input, the residual, the error and the noises.
    stacked = np.concatenate(
        [T @ A, T @ B, K, T @ A @ V - K @ readout, T @ (E - A @ H @ F) - K @ direct], axis=2
    )[:, 0]
    noise = np.abs(direct).sum()

    def run(rows):
        out = np.empty((len(rows), 5))
        center, radius = 0.0, 0.1 * np.abs(T).sum()
        for k, row in enumerate(rows):
            (u, w1, w2), y = row[:3], row[3:]
            estimate = V[:, 0] * center + H @ y
            residual = W[0] @ (y - estimate)
            reach = np.abs(V[:, 0]) * radius + echo
            out[k, 0] = abs(residual) / (abs(readout[0, 0]) * radius + noise)
            out[k, 1:3], out[k, 3:] = estimate - reach, estimate + reach
            now = np.array([w1, (1 - w1) * w2, (1 - w1) * (1 - w2)]) @ stacked
            center = now[:2] @ estimate + now[2] * u + now[3] * residual
            radius = abs(now[4]) * radius + np.abs(now[5:]).sum()
        return out

    return run


def measure() -> list[Figure]:
    design = derive(load(SPECS / "vehicle.yaml"))
    module, in_numpy = compile_design(design), numpy_version(design)
    rows = Simulator(design.spec, "healthy", extreme=True).run(samples=SAMPLES)
    short = rows[:NUMPY_SAMPLES]
    result = module.Detector().run(short, detail=True)
    found = np.column_stack([result.statistic, result.lower, result.upper])
    np.testing.assert_allclose(found, in_numpy(short), rtol=1e-6, atol=1e-9)
    times = seconds_per_sample(
        {
            "fdigen": (lambda: module.Detector().run(rows[:100_000]), 100_000),
            "NumPy": (lambda: in_numpy(short), NUMPY_SAMPLES),
        }
    )
    alarms = int(module.Detector().run(rows).alarm.sum())
    return [
        speedup("vehicle: run", times, "NumPy", 50),
        Figure("vehicle: false alarms in 1e6 extreme samples", alarms, "", "at most", 0),
    ]
