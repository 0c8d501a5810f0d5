"""A detector with the tests that calibration adds, against plain `glr` on the same model."""

import sys
from typing import Any

import numpy as np

import fdigen
from benchmarks.examples import prepared
from benchmarks.result import Figure, slowdown
from benchmarks.timing import seconds_per_sample
from benchmarks.trials.plants import DATA, chosen
from fdigen.records.read import read_recording
from fdigen.scalar.matrix import Floats
from tests.support import example

SAMPLES = 10_000
# So high that neither contender spends time on a diagnosis.
QUIET = 1e9


def measure() -> list[Figure]:
    figures = [simulated(name) for name in ("tclab", "unstable_loop", "armax_chain")]
    if not (DATA / "field").is_dir():
        print(f"skipped: the field trial's logs are not in {DATA}", file=sys.stderr)
        return figures
    for plant in chosen(["field"]):
        logs = plant.files(DATA, "train")
        spec = fdigen.calibrate(plant.spec, logs, fit=plant.fit.split(",")).spec
        rows = read_recording(logs[0], spec).rows[:SAMPLES]
        figures.append(compared(spec.name, dict(spec.document), rows))
    return figures


def simulated(name: str) -> Figure:
    spec = example(name, slow={"stiffness": 0.05, "stride": 10})
    output = fdigen.load(spec).outputs[0]
    spec["faults"] |= {kind: {"output": output, "effect": kind} for kind in ("stuck", "noise")}
    return compared(name, spec, prepared(name, SAMPLES)[1])


def compared(name: str, spec: dict[str, Any], rows: Floats) -> Figure:
    faults = {n: f for n, f in spec["faults"].items() if f.get("effect") not in ("stuck", "noise")}
    settings = {k: v for k, v in spec["detector"].items() if k not in ("slow", "limits")}
    whole, plain = map(fdigen.compile, (spec, spec | {"faults": faults, "detector": settings}))
    own = plain.Detector(QUIET).run(rows, detail=True).tests
    found = whole.Detector(QUIET).run(rows, detail=True).tests
    places = [whole.DESIGN["tests"].index(test) for test in plain.DESIGN["tests"]]
    np.testing.assert_allclose(found[:, places], own, rtol=1e-6, atol=1e-7)
    contenders = {
        "fdigen": (lambda: whole.Detector(QUIET).run(rows), len(rows)),
        "plain glr": (lambda: plain.Detector(QUIET).run(rows), len(rows)),
    }
    return slowdown(f"{name}: all tests", seconds_per_sample(contenders, 50), "plain glr", 2.5)
