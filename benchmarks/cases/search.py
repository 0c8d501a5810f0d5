"""What `search: recursive` finds and names, against the whole window, as faults come and go."""

from collections import Counter
from types import ModuleType
from typing import Any

import numpy as np

import fdigen
from benchmarks.result import Figure
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.emit.native import import_quickly
from fdigen.evaluation.driver import _fed_faults
from fdigen.monitoring.simulator import Simulator
from tests.support import example

EXAMPLES = ("motor_drive", "battery_pack", "tclab")
RUNS, HEALTHY_RUNS, LAX_THRESHOLD = 1200, 400, 25.0
# The fault lasts from the onset to the end. From `CLEAR` on, an alarm is a healthy plant's.
ONSET, END, CLEAR, SAMPLES = 150, 350, 450, 700
_PLAIN = dict.fromkeys(("threshold", "isolation", "after_alarm", "min_age"))


def measure() -> list[Figure]:
    return [figure for name in EXAMPLES for figure in compared(name)]


def compared(name: str) -> list[Figure]:
    designs = [
        derive(fdigen.load(example(name, **_PLAIN, window=50, search=search)))
        for search in ("window", "recursive")
    ]
    trials = _Trials(designs[0], [import_quickly(name, emit_module(d)) for d in designs])
    healthy = trials.counts(0, HEALTHY_RUNS, LAX_THRESHOLD)
    small, large = trials.counts(1, RUNS), trials.counts(5, RUNS)

    def share(counts: list[Counter[str]], what: str, key: str, most: float | None = None) -> Figure:
        window, recursive = (100 * count[key] / RUNS for count in counts)
        goal = "at most" if most else None
        return Figure(f"{name}: {what}", recursive, "%", goal, most, f"window: {window:.2f}%")

    def ratio(counts: list[Counter[str]], what: str, key: str, least: float = 0) -> Figure:
        window, recursive = (count[key] for count in counts)
        value, detail = recursive / max(window, 1), f"{recursive:,} against {window:,}"
        goal = "at least" if least else None
        return Figure(f"{name}: {what}", value, "x the window's", goal, least or None, detail)

    return [
        ratio(small, "found at the detectable size", "found", 0.92),
        share(small, "wrongly named at that size", "wrong"),
        ratio(small, "events at that size", "events"),
        share(large, "wrongly named at five times that size", "wrong", 2),
        share(large, "rightly named at five times", "right"),
        share(large, "renamed after such a fault has ended", "renamed"),
        ratio(large, "events at five times", "events"),
        ratio(large, "samples in alarm while those faults last", "during"),
        ratio(large, "healthy samples in alarm after them", "after"),
        ratio(healthy, f"false events at a threshold of {LAX_THRESHOLD:g}", "events"),
    ]


class _Trials:
    """Both detectors see the same runs. The faults that have a size take turns."""

    def __init__(self, design: Design, modules: list[ModuleType]) -> None:
        spec, self.design, self.modules = design.spec, design, modules
        healthy = next(scenario for scenario in spec.scenarios.values() if not scenario.faults)
        fed_spec, fed_scenario, feeds = _fed_faults(spec, healthy)
        self.plant = Simulator(fed_spec, fed_scenario)
        places = map(self.plant.simulation.uniform.index, feeds)
        self.columns = dict(zip(spec.faults, places, strict=True))
        self.faults = [name for name, size in design.sizes.items() if 0 < size < np.inf]

    def counts(self, factor: float, runs: int, threshold: float = 0) -> list[Counter[str]]:
        spec, counts = self.design.spec, [Counter[str]() for _ in self.modules]
        for run in range(runs):
            fault, random = self.faults[run % len(self.faults)], np.random.default_rng(run)
            sign = spec.faults[fault].sign or random.choice([-1, 1])
            normal, uniform = self.plant.simulation.draw(SAMPLES, random)
            uniform[:, list(self.columns.values())] = 0.0
            uniform[ONSET:END, self.columns[fault]] = sign * factor * self.design.sizes[fault]
            rows, plant = np.empty((SAMPLES, len(spec.signals))), self.plant.module
            plant.simulate(np.zeros(plant.SIZE), 0, normal, uniform, rows)
            for module, count in zip(self.modules, counts, strict=True):
                result = module.Detector(threshold=threshold or None).run(rows)
                first, last = _name(module.Detector().run(rows[:END])), _name(result)
                count.update(
                    found=int(result.alarm[ONSET : ONSET + 50].any()),
                    right=int(first == fault),
                    wrong=int(first not in (None, fault)),
                    renamed=int(first == fault != last),
                    events=len(result.events),
                    during=int(result.alarm[ONSET:END].sum()),
                    after=int(result.alarm[CLEAR:].sum()),
                )
        return counts


def _name(result: Any) -> str | None:
    """Of the fault's first event."""
    return next((event.fault for event in result.events if ONSET <= event.start < END), None)
