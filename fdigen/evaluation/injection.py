"""Puts a fault into a stretch of a healthy log."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fdigen.design.base import Design
from fdigen.design.operation.shapes import fault_shapes
from fdigen.evaluation.response import Course, Response
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Fault, Reading

# A command is raised to make up for a lost gain, and at this loss it is ten times the logged one.
LARGEST_LOSS = 0.9


@dataclass(eq=False)
class Case:
    """An onset in a log. `filled` is the log with each gap holding the value before it.

    `snapshot` is the detector's memory at the onset, and `estimates` are its states from there.
    """

    rows: Floats
    filled: Floats
    onset: int
    end: int
    snapshot: Floats
    estimates: Floats | None
    seed: list[int]
    course: Course | None = field(default=None, repr=False)


def is_direct(fault: Fault) -> bool:
    """Whether the faulty log follows from the healthy one with no model."""
    return fault.site == "output" or (fault.site == "input" and fault.failure is None)


class Injector:
    def __init__(self, design: Design, longest: int) -> None:
        self.design, self.spec = design, design.spec
        self.shapes = dict(zip(self.spec.faults, fault_shapes(self.spec, longest).T, strict=True))

    def rows(self, case: Case, name: str, size: float) -> Floats:
        """The samples from the onset to the case's end."""
        spec, fault = self.spec, self.spec.faults[name]
        healthy, before = case.rows[case.onset : case.end], case.filled[max(case.onset - 1, 0)]
        rows, values = healthy.copy(), size * self.shapes[name][: len(healthy)]
        target = spec.signals.index(fault.target) if fault.site in ("input", "output") else 0
        column = rows[:, target]
        if not is_direct(fault):
            if fault.failure == "stuck":
                values = before[target] - case.filled[case.onset : case.end, target]
            rows[:, -len(spec.outputs) :] += self._change(case, name, values)
        elif fault.site == "input":
            # The plant received what was logged, so this is the command that would have given it.
            column[:] = (
                column / np.maximum(1 + values, 1 - LARGEST_LOSS) if fault.gain else column - values
            )
        elif fault.failure == "stuck":
            column[np.isfinite(column)] = before[target]
        elif fault.failure == "noise":
            column += size * np.random.default_rng(case.seed).standard_normal(len(rows))
        else:
            column[:] = column * (1 + values) if fault.gain else column + values
        for i in range(len(spec.signals) - len(spec.outputs), len(spec.signals)):
            _as_read(rows[:, i], healthy[:, i], before[i], spec.reading(spec.signals[i]))
        return rows

    @cached_property
    def _response(self) -> Response:
        return Response(self.design)

    def _change(self, case: Case, name: str, values: Floats) -> Floats:
        if case.course is None:
            case.course = self._response.along(case.filled, case.onset, case.end, case.estimates)
        return self._response.change(case.course, name, values)


def _as_read(column: Floats, healthy: Floats, before: float, reading: Reading) -> None:
    """A faulty sensor still clips and holds. One that wraps is compared the short way anyway."""
    low, high = reading.range or (-math.inf, math.inf)
    np.clip(column, low, high, out=column)
    if reading.held:
        known = np.flatnonzero(np.isfinite(healthy))
        new = np.diff(healthy[known], prepend=before) != 0
        column[known] = np.append(before, column[known][new])[np.cumsum(new)]


def without_gaps(rows: Floats) -> Floats:
    """Each signal holds its last value, and before its first one, that."""
    known = np.isfinite(rows)
    last = np.maximum.accumulate(np.where(known, np.arange(len(rows))[:, None], 0), axis=0)
    return np.nan_to_num(np.take_along_axis(rows, np.maximum(last, known.argmax(axis=0)), axis=0))
