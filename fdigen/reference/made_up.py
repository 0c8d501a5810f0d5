"""Simulated signals for a detector's tests: normal operation, with faults, glitches and gaps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.design.base import Design
from fdigen.design.intake import Intake
from fdigen.design.operation.healthy import healthy_rows, healthy_scenario
from fdigen.model.simulation import Simulation
from fdigen.scalar.matrix import Floats
from fdigen.spec.functions import ELEMENTARY
from fdigen.spec.symbols import SAMPLE, number
from fdigen.spec.types import Injection

PROBE_SAMPLES = 24
MOST_GAPS = 8


def made_up_fault(
    design: Design, name: str, at: int, strength: float, levels: Mapping[str, float]
) -> Injection:
    """`strength` is in detectable sizes. Its sign gives way to the range of what it acts on.

    A stuck input stays that far from its usual level. A stuck sensor keeps its last reading, or
    for a negative strength drops to zero.
    """
    fault, size = design.spec.faults[name], design.sizes.get(name, np.inf)
    size = strength * (size if 0 < size < np.inf else 0.01)
    stuck, level, ends = fault.failure == "stuck", 0.0, fault.range
    if stuck and fault.site == "output":
        return Injection(at, None, sp.S.One, None if strength > 0 else sp.S.Zero)
    if stuck:
        level = levels[str(fault.target)]
        ends = ends or design.spec.reading(str(fault.target)).range
    size = float(f"{abs(size) if fault.failure == 'noise' else size:.2g}")
    if ends and not ends[0] <= level + size <= ends[1]:
        size = float(max(np.clip([level + size, level - size], *ends) - level, key=abs))
    value = number(level + size)
    return Injection(at, None, sp.S.One, value) if stuck else Injection(at, None, value)


class MadeUpData:
    def __init__(self, design: Design) -> None:
        self.design, self.spec = design, design.spec
        self.driven = len(self.spec.signals) - len(self.spec.outputs)
        loud, quiet = (healthy_rows(self.spec, PROBE_SAMPLES, level) for level in (1.0, 0.0))
        noise = (loud[: len(quiet)] - quiet[: len(loud)])[:, self.driven :]
        # By output: about what the noise adds in one sample.
        self.noise = np.array([_typical_step(column) for column in noise.T])
        self.levels = dict(zip(self.spec.signals, loud[0].tolist(), strict=True))
        self.scenario = healthy_scenario(self.spec, PROBE_SAMPLES)
        swaying = {
            name: self.scenario.signals.get(name, number(column[0])) + self._sway(name, column[0])
            for name, column in zip(self.spec.signals[: self.driven], loud.T, strict=False)
            if np.ptp(column) == 0
        }
        self.scenario = replace(self.scenario, signals={**self.scenario.signals, **swaying})

    def rows(self, samples: int, faults: Mapping[str, Injection], seed: int = 0) -> Floats:
        """Fewer, if the plant runs away. They have no more digits than matter."""
        rows = Simulation(self.spec, replace(self.scenario, faults=faults)).run(samples, seed)
        return self._rounded(rows)

    def injection(self, name: str, at: int, until: int | None, strength: float) -> Injection:
        return replace(made_up_fault(self.design, name, at, strength, self.levels), until=until)

    def with_mishaps(self) -> Floats:
        """Glitches as long as `confirm`, each signal missing, and signals at their ranges' ends."""
        spec, confirm, gap = self.spec, self.spec.detector.confirm, np.nan
        quickest = min(spec.reading(name).every for name in spec.outputs)
        quick = [spec.signals.index(n) for n in spec.outputs if spec.reading(n).every == quickest]
        first, last, outputs = quick[0], quick[-1], slice(self.driven, None)
        # Each is a signal or several, and for some samples in a row its error in units of noise.
        mishaps: list[tuple[int | slice, list[float]]] = [(last, [12.0])]
        if confirm > 1:
            run = [-15.0] * (min(confirm, 10) - 1)
            mishaps += [(first, [size, 0.0, 0.0]) for size in (3.5, -4.5, 5.5, -7.0)]
            mishaps += [(first, run), (outputs, [20.0]), (first, [-15.0, gap, *run, -15.0])]
        signals = np.unique(np.linspace(0, len(spec.signals) - 1, MOST_GAPS).round().astype(int))
        mishaps += [(int(i), [gap] if i % 2 else [np.inf, gap]) for i in signals[::-1]]
        mishaps += [(outputs, [gap, -np.inf]), (slice(None), [gap] * 3)]
        pause = 5 + min(10, max(Intake(self.design.model.plant).depths.values()))
        k = 15 + min(15, len(self.design.model.plant.states))
        odd = self._odd_values()
        rows = self.rows(k + sum(len(e) + pause for _, e in mishaps) + 4 * len(odd) + pause, {}, 2)
        units = np.append(np.ones(self.driven), self.noise)
        for columns, errors in mishaps:
            for row, error in zip(rows[k:], errors, strict=False):
                row[columns] += error * units[columns] if np.isfinite(error) else error
            k += len(errors) + pause
        for row, (column, value) in zip(rows[k::4], odd, strict=False):
            row[column] = value
        # Whole turns must make no difference.
        for column, name in enumerate(spec.outputs, self.driven):
            rows[:, column] += (spec.reading(name).period or 0.0) * (np.arange(len(rows)) % 7 == 3)
        return self._rounded(rows)

    def _odd_values(self) -> list[tuple[int, float]]:
        """By column: an output at its limits, and any other signal just outside its range."""
        spec, odd = self.spec, []
        for column, name in enumerate(spec.signals):
            low, high = spec.schedule.get(name) or spec.reading(name).range or (-np.inf, np.inf)
            beyond = (
                0.0 if name in spec.outputs else 0.02 * (high - low if high - low < np.inf else 1)
            )
            odd += [(column, end) for end in (high + beyond, low - beyond) if np.isfinite(end)]
        return odd[:: 1 + len(odd) // MOST_GAPS]

    def with_late_start(self, outage: int, fault: str) -> Floats:
        """Nothing comes at first, then no output, and later nothing for `outage` samples.

        The fault is there from before the start, until the outage.
        """
        settled = 20 + min(15, len(self.design.model.plant.states))
        faults = {fault: self.injection(fault, 0, settled, 5.0)}
        rows = self.rows(settled + outage + 15, faults, seed=3)
        rows[:2] = rows[2:3, self.driven :] = rows[settled : settled + outage] = np.nan
        return rows

    def _sway(self, name: str, level: float) -> sp.Expr:
        """For a signal that stands still, or its coefficients and its gaps would go untested."""
        low, high = self.spec.schedule.get(name) or self.spec.reading(name).range or (0.0, np.inf)
        swing = -0.02 * level or 0.02
        if np.isfinite(high - low):
            swing = np.copysign(0.05 * (high - low), low + high - 2 * level)
        elif not low <= level + 2 * swing <= high and self.spec.reading(name).range:
            swing = -swing
        pace = number(3.1 + self.spec.signals.index(name))
        return number(float(swing)) * (1 - ELEMENTARY["cos"](SAMPLE / pace))

    def _rounded(self, rows: Floats) -> Floats:
        sizes = np.where(np.isfinite(rows), np.abs(rows), 0.0)
        steps = np.append(
            1e-5 * sizes[:, : self.driven].max(axis=0, initial=0.0), 0.03 * self.noise
        )
        places = -np.floor(np.log10(np.where(steps > 0, steps, 1e-12))).astype(int)
        rounded = [
            [round(float(v), int(n)) for v, n in zip(row, places, strict=True)] for row in rows
        ]
        # A reading at a limit stays there.
        ends = [self.spec.reading(name).range or (np.nan, np.nan) for name in self.spec.signals]
        at_limit = (rows[..., None] == np.array(ends)).any(axis=-1)
        return np.where(at_limit, rows, np.array(rounded).reshape(rows.shape))


def _typical_step(column: Floats) -> float:
    steps = np.abs(np.diff(column[np.isfinite(column)], prepend=0.0))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0
