"""How long `evaluate` takes, how near `analyze` comes to it, and the minmax tests' level."""

import time
from dataclasses import replace
from pathlib import Path

from benchmarks.result import Figure
from fdigen.analysis import analyze
from fdigen.design.derive import derive
from fdigen.evaluation import evaluate
from fdigen.spec.load import load

SPECS = Path(__file__).parents[2] / "specs"
# The linear examples whose method is statistical. The others' sizes are bounds, not forecasts.
LINEAR = (
    "gas_pipeline",
    "armax_chain",
    "servo",
    "unstable_loop",
    "unknown_load",
    "drifting_actuator",
    "vehicle_physical",
)
RUNS = 4000


def _time() -> Figure:
    design = derive(load(SPECS / "gas_pipeline.yaml"))
    evaluate(design, runs=1)
    start = time.perf_counter()
    evaluate(design, runs=1000)
    what = "`evaluate --runs 1000` on gas_pipeline, once compiled"
    return Figure(what, time.perf_counter() - start, "s", "at most", 10)


def _agreement() -> list[Figure]:
    gaps: dict[str, dict[str, float]] = {"size": {}, "delay": {}, "delay at twice the size": {}}
    for name in LINEAR:
        design = derive(load(SPECS / f"{name}.yaml"))
        for found, sweep in zip(analyze(design).faults, evaluate(design, RUNS).sweeps, strict=True):
            fault, clear = f"{name}, {found.fault}", sweep.clear.detection.delay.value
            gaps["size"][fault] = found.size / sweep.smallest.value - 1
            # A mean delay can be 0, so one under a sample is compared with one sample.
            gaps["delay"][fault] = (found.delay - sweep.delay) / max(sweep.delay, 1)
            gaps["delay at twice the size"][fault] = (found.clear_delay - clear) / max(clear, 1)
    figures = []
    for what, by_fault in gaps.items():
        gap, worst = max((abs(gap), fault) for fault, gap in by_fault.items())
        title, detail = f"Largest gap from `analyze` to `evaluate`: {what}", f"{worst}"
        figures.append(Figure(title, 100 * gap, "%", "at most", 20, detail))
    return figures


def _level() -> Figure:
    spec = load(SPECS / "gas_pipeline.yaml")
    result = evaluate(derive(replace(spec, detector=replace(spec.detector, onset=300))), 4 * RUNS)
    wrong = [e.value for s in result.sweeps for e in s.clear.detection.wrongly_named.values()]
    detail = (
        f"the level is {spec.detector.isolation_level:.0%}; {min(wrong):.2%} to {max(wrong):.2%}"
    )
    what = "Absent faults that minmax names on gas_pipeline, with a known onset"
    return Figure(what, 100 * sum(wrong) / len(wrong), "%", "at most", 1.2, detail)


def measure() -> list[Figure]:
    return [_time(), _level(), *_agreement()]
