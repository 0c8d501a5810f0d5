"""The five standard plants' detectors, on simulations that share no code with the generator."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

from benchmarks.examples import SPECS
from benchmarks.plants.physics import PLANTS
from benchmarks.plants.trial import Row, Trial
from benchmarks.result import Figure
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.pipeline import compile_design
from fdigen.spec.load import load

HEALTHY_RUNS, RUNS_PER_FAULT = 50, 20
SAMPLES, ONSETS, HORIZON = 500, (200, 400), 100


def measure(compiled: Callable[[Design], ModuleType] = compile_design) -> list[Figure]:
    return [figure for plant in PLANTS for figure in _judged(plant, compiled)]


def _trial(design: Design) -> Trial:
    """Twice the detectable size, with either sign that the fault's range allows."""
    random, spec = np.random.default_rng(0), design.spec
    faults = [""] * HEALTHY_RUNS + [name for name in spec.faults for _ in range(RUNS_PER_FAULT)]
    sizes = np.zeros(len(faults))
    for run, name in enumerate(faults[HEALTHY_RUNS:], HEALTHY_RUNS):
        low, high = spec.faults[name].range or (-np.inf, np.inf)
        sign = random.choice([-1] * (low < 0) + [1] * (high > 0))
        sizes[run] = np.clip(2 * sign * design.sizes[name], low, high)
    return Trial(np.array(faults), random.integers(*ONSETS, len(faults)), sizes, random)


def _judged(
    plant: Callable[[Trial], Iterator[Row]], compiled: Callable[[Design], ModuleType]
) -> list[Figure]:
    design = derive(load(SPECS / f"{plant.__name__}.yaml"))
    module, trial = compiled(design), _trial(design)
    rows = np.empty((len(trial.faults), SAMPLES, len(module.SIGNALS)))
    for k, row in enumerate(itertools.islice(plant(trial), SAMPLES)):
        for column, name in enumerate(module.SIGNALS):
            rows[:, k, column] = row[name]

    false = healthy = listed = 0
    outcomes, misses = Counter[str](), Counter[str]()
    for fault, onset, table in zip(trial.faults, trial.onsets, rows, strict=True):
        detector, onset = module.Detector(), onset if fault else SAMPLES
        detector.run(table[: onset + HORIZON])
        events = [event for event in detector.events if event.start >= onset]
        false, healthy = false + len(detector.events) - len(events), healthy + onset
        if fault:
            name = (events[0].fault or "unnamed") if events else "missed"
            outcome = (
                name if name in ("unnamed", "missed") else "right" if name == fault else "wrong"
            )
            outcomes[outcome] += 1
            listed += outcome == "unnamed" and fault in events[0].candidates
            misses[str(fault)] += outcome != "right"
    detail = ", ".join(f"{outcomes[key]} {key}" for key in ("right", "unnamed", "wrong", "missed"))
    detail += f"; {listed} unnamed list it as a candidate"
    if worst := [f"{name} {count}" for name, count in misses.most_common(6) if count]:
        detail += f"; most not right, of {RUNS_PER_FAULT} each: {', '.join(worst)}"
    share = 100 * outcomes["right"] / outcomes.total()
    return [
        Figure(f"{plant.__name__}: false events", false, "", "at most", 0, f"{healthy:,} samples"),
        Figure(f"{plant.__name__}: named rightly", share, "%", "at least", 90, detail),
    ]
