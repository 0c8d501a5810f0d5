"""`parity` against one matrix product over the whole recording, and the speed of `analyze`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.examples import SPECS
from benchmarks.result import Figure, speedup
from benchmarks.timing import seconds_per_sample
from fdigen.analysis import analyze
from fdigen.analysis.structure import examine
from fdigen.design.derive import derive
from fdigen.design.parity.parity import ParityDesign
from fdigen.monitoring.simulator import Simulator
from fdigen.pipeline import compile_design
from fdigen.spec.load import Source, load

SAMPLES = 50_000
RATE_SAMPLES, RATE = 3_000_000, 1e-3


def measure() -> list[Figure]:
    yuan = dict(load(SPECS / "yuan.yaml").document)
    return [
        _against_numpy("yuan", yuan),
        _against_numpy("30 lags, a sensor on every third", _lags(30, 3)),
        _against_numpy("30 lags, a sensor on every seventh", _lags(30, 7)),
        _rate(yuan | {"detector": {"method": "parity", "false_alarm_rate": RATE}}),
        _seconds("structure of 100 equations", lambda: examine(load(_lags(88, 7), bare=True)), 5),
        _seconds(
            "battery_pack: analyze", lambda: analyze(derive(load(SPECS / "battery_pack.yaml"))), 15
        ),
    ]


def _against_numpy(name: str, source: Source) -> Figure:
    """NumPy gets the same weights, and computes the statistic alone."""
    design = derive(load(source))
    assert isinstance(design, ParityDesign)
    module, rows = compile_design(design), Simulator(design.spec, "healthy").run(0, SAMPLES)
    degrees, length, channels = design.main.table.shape
    inputs = len(design.spec.inputs)
    weights = np.roll(design.main.table, inputs, axis=2).reshape(degrees, -1).T.copy()

    def batched() -> Any:
        windows = sliding_window_view(rows.ravel(), length * channels)[::channels]
        residuals = np.ascontiguousarray(windows) @ weights
        return np.einsum("ij,ij->i", residuals, residuals)

    found = module.Detector().run(rows).statistic[length - 1 :]
    np.testing.assert_allclose(found, batched(), rtol=1e-6)
    contenders = {"fdigen": (lambda: module.Detector().run(rows), SAMPLES)}
    times = seconds_per_sample(contenders | {"NumPy's batched product": (batched, SAMPLES)})
    return speedup(f"{name}: run", times, "NumPy's batched product", 1)


def _rate(source: Source) -> Figure:
    design = derive(load(source))
    detector = compile_design(design).Detector()
    chunks = Simulator(design.spec, "healthy").chunks(0, RATE_SAMPLES)
    rate = sum(int(detector.run(rows).alarm.sum()) for rows in chunks) / RATE_SAMPLES
    detail = f"{rate:.3g} for {RATE:g}, over {RATE_SAMPLES:,} samples"
    return Figure(
        "yuan: false alarms", max(rate / RATE, RATE / rate), "x off", "at most", 1.4, detail
    )


def _seconds(what: str, work: Callable[[], object], target: float) -> Figure:
    start = time.process_time()
    work()
    return Figure(what, time.process_time() - start, "s", "at most", target, "of one core")


def _lags(count: int, spacing: int) -> dict[str, Any]:
    """Coupled lags in a row, with a sensor on every few, an unknown load, and some leaks."""
    states = [f"x{i}" for i in range(count)]
    neighbours = zip(["u", *states], states, [*states[1:], "0"], strict=False)
    equations = {x: f"{left} - 2.1*{x} + {right}" for left, x, right in neighbours}
    equations["x12"] += " + load"
    outputs = {f"y_{x}": x for x in states[spacing - 1 :: spacing]}
    return {
        "sample_time": 0.1,
        "inputs": ["u"],
        "disturbances": {"load": {}},
        "model": {"kind": "ode", "states": states, "equations": equations, "outputs": outputs},
        "noise": {"measurement": {name: {"std": 0.01} for name in outputs}},
        "faults": {f"leak_{x}": {"state": x, "profile": "arbitrary"} for x in states[1::3]},
        "detector": {"method": "parity"},
        "scenarios": {
            "healthy": {
                "samples": 1000,
                "signals": {"u": "sin(t)"},
                "disturbances": {"load": "normal(0, 1)"},
            }
        },
    }
