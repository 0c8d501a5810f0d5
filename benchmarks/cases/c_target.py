"""The generated C against the Numba module on every example, and against hand-written C."""

import numpy as np

from benchmarks.contenders import native
from benchmarks.examples import SPECS, prepared
from benchmarks.result import Figure, slowdown
from benchmarks.timing import seconds_per_sample

SAMPLES = 10_000
BY_HAND = {"gas_pipeline": 1.1, "tclab": 1.25}


def measure() -> list[Figure]:
    return [figure for path in sorted(SPECS.glob("*.yaml")) for figure in compared(path.stem)]


def compared(name: str) -> list[Figure]:
    module, rows = prepared(name, SAMPLES)
    in_c = native.generated(SPECS / f"{name}.yaml", module)
    wanted = module.Detector().run(rows).statistic
    np.testing.assert_allclose(in_c(rows), wanted, rtol=1e-7, atol=1e-9)
    contenders = {
        "fdigen": (lambda: in_c(rows), SAMPLES),
        "Numba": (lambda: module.Detector().run(rows), SAMPLES),
    }
    targets = {"Numba": 1.0}
    if name in BY_HAND:
        by_hand = native.compiled(name)
        contenders["hand-written C"] = (lambda: by_hand(rows), SAMPLES)
        targets["hand-written C"] = BY_HAND[name]
    times = seconds_per_sample(contenders, rounds=25)
    return [slowdown(f"{name}: C", times, other, target) for other, target in targets.items()]
