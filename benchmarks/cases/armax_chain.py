"""`run` on armax_chain, against the same test done with `scipy.signal.lfilter` on whole arrays."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import fdigen
from benchmarks.result import Figure, speedup
from benchmarks.timing import seconds_per_sample
from fdigen.monitoring.simulator import Simulator
from fdigen.scalar.matrix import Floats

SPEC = Path(__file__).parents[2] / "specs" / "armax_chain.yaml"
SAMPLES = 200_000


def by_filter_bank(y: Floats, design: dict[str, Any]) -> Floats:
    """The whitening filter, then a matched filter for each fault and onset."""
    residual = lfilter(design["factor_denominator"], design["factor_numerator"], y)
    statistic = np.zeros(len(y))
    for signature in design["signatures"].values():
        for length in range(1, len(signature) + 1):
            part = signature[:length]
            score = lfilter(part[::-1] / np.linalg.norm(part), 1.0, residual)
            np.maximum(statistic, np.square(score, out=score), out=statistic)
    return statistic / float(design["innovation_variance"])


def by_running_sums(y: Floats, design: dict[str, Any]) -> Floats:
    """The same, with each onset's correlation got from the next younger one's."""
    residual = lfilter(design["factor_denominator"], design["factor_numerator"], y)
    statistic, work = np.zeros(len(y)), np.empty(len(y))
    for signature in design["signatures"].values():
        by_onset = np.zeros(len(y))
        for age, energy in enumerate(np.cumsum(signature**2)):
            score, part = by_onset[: len(y) - age], work[age:]
            score += np.multiply(residual[age:], signature[age], out=part)
            np.square(score, out=part)
            part *= 1 / energy
            np.maximum(statistic[age:], part, out=statistic[age:])
    return statistic / float(design["innovation_variance"])


def measure() -> list[Figure]:
    spec = fdigen.load(SPEC)
    module, rows = fdigen.compile(spec), Simulator(spec, "healthy").run(samples=SAMPLES)
    y, found = rows[:, 0], module.Detector().run(rows).statistic
    for rival in (by_filter_bank, by_running_sums):
        np.testing.assert_allclose(found[500:], rival(y, module.DESIGN)[500:], rtol=1e-6)
    bank, sums = "an lfilter for each hypothesis", "lfilter and in-place running sums"
    times = seconds_per_sample(
        {
            "fdigen": (lambda: module.Detector().run(rows), SAMPLES),
            bank: (lambda: by_filter_bank(y, module.DESIGN), SAMPLES),
            sums: (lambda: by_running_sums(y, module.DESIGN), SAMPLES),
        }
    )
    return [speedup("armax_chain: run", times, bank, 3), speedup("armax_chain: run", times, sums)]
