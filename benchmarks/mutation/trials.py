"""Data that tell whether an edit changes any result: longer and rougher than the tests' own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.design.operation.healthy import healthy_scenario
from fdigen.model.simulation import Simulation
from fdigen.model.typical import typical_levels
from fdigen.reference.made_up import made_up_fault

RUNS, SAMPLES = 12, 500
# A number has changed if it moved by this share of itself and of its column's median.
CHANGE = 1e-6


def trials(design: Design) -> list[tuple[np.ndarray, float | None]]:
    """Rows and a threshold: each scenario's signals in turn, with random faults and mishaps."""
    spec, found = design.spec, []
    scenarios = list(spec.scenarios.values()) or [healthy_scenario(spec, SAMPLES)]
    for run in range(RUNS):
        random = np.random.default_rng([12, run])
        faults = {}
        for name in random.permutation(list(spec.faults))[: run % 4]:
            at, length = random.integers(10, SAMPLES - 100), random.integers(5, 300)
            strength = random.choice([-8, -2, -1, 1, 2, 4])
            fault = made_up_fault(design, str(name), int(at), strength, typical_levels(spec))
            faults[str(name)] = replace(fault, until=int(at + length))
        scenario = replace(scenarios[run % len(scenarios)], faults=faults)
        rows = Simulation(spec, scenario).run(SAMPLES, 100 + run)
        if run % 3:
            _roughen(rows, len(spec.outputs), random)
        if run % 8 == 7:
            rows[len(rows) // 2, -1] = 1e200
        lax = design.threshold.value * random.uniform(0.2, 0.8)
        found.append((rows, lax if run % 5 == 4 else None))
    return found


def _roughen(rows: np.ndarray, outputs: int, random: np.random.Generator) -> None:
    steps = np.nanstd(np.diff(rows, axis=0), axis=0)
    for _ in range(12):
        at, length = random.integers(len(rows)), random.integers(1, 5)
        column = -1 - random.integers(outputs)
        rows[at : at + length, column] += random.normal(0, 8) * steps[column]
    rows[random.random(rows.shape) < random.choice([0.002, 0.03])] = np.nan
    for _ in range(4):
        at, column = random.integers(len(rows)), random.integers(rows.shape[1])
        rows[at : at + random.integers(1, 15), column] = np.nan
    at = random.integers(len(rows))
    rows[at : at + random.integers(1, 220)] = np.nan
    rows[: random.choice([0, 0, 3])] = np.nan


def results(module, data: list[tuple[np.ndarray, float | None]]) -> Iterator[Any]:
    """All that the interface shows: arrays of numbers, and lists of everything else."""
    for rows, threshold in data:
        result = module.Detector(threshold).run(rows, detail=True)
        yield from (getattr(result, name) for name in ("statistic", "magnitude", *module._DETAILS))
        yield [getattr(result, n).tolist() for n in ("alarm", "fault_index", "onset", "status")]
        yield [(e.start, e.end, e.fault, e.onset, e.candidates, e.diagnoses) for e in result.events]
        yield np.array([(e.peak, e.magnitude, e.magnitude_std) for e in result.events])
    # Only `step` shows the candidates, and it is slow to call.
    for rows, threshold in data[3::3]:
        detector = module.Detector(threshold)
        yield [(v.candidates, v.diagnoses) for v in map(detector.step, *rows.T)]


def differ(first: Iterable[Any], second: Iterable[Any]) -> bool:
    for a, b in zip(first, second, strict=True):
        if isinstance(a, list):
            if a != b:
                return True
        elif a.size:
            typical = np.median(np.abs(np.nan_to_num(a * 1.0, posinf=0, neginf=0)), axis=0)
            if not np.isclose(b * 1.0, a * 1.0, CHANGE, CHANGE * typical + 1e-9, True).all():
                return True
    return False
