"""What a detector must say of a recording, in NumPy: the rules that all methods share.

A family's `verdicts.py` adds its own as `judge(design, first, threshold) -> Judge`. The rules are
the manual's, constants and all, so that they test the emitted code and do not repeat it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from importlib import import_module

import numpy as np

from fdigen.design.base import Design
from fdigen.design.families import FAMILIES
from fdigen.design.intake import NOT_TESTED, WARMING_UP, Intake, Sample
from fdigen.scalar.matrix import Floats

# Numbers that differ by less than this share may come out in either order on another machine.
TIE = 1e-6
SIZES = frozenset({"magnitude", "magnitude_std", "magnitudes"})
LONGEST_HOLD = 100
# As a verdict's onset: the first sample of the event that it belongs to.
EVENT_START = -2


class Undecided(Exception):
    """A tie on which all that follows hangs, or a breakdown. The verdicts end before it."""


@dataclass(frozen=True)
class Verdict:
    """The module's verdict and details. `unsure` names the fields that a tie leaves open."""

    statistic: float = 0.0
    alarm: bool = False
    status: int = 0
    fault: str | None = None
    faults: tuple[str, ...] = ()
    # The likeliest first. It is the `leader`, unless the method has none.
    candidates: tuple[str, ...] = ()
    leader: str | None = None
    # None where they simply follow from `faults` and `candidates`.
    diagnoses: tuple[tuple[str, ...], ...] | None = None
    onset: int = -1
    magnitude: float = math.nan
    magnitude_std: float = math.nan
    # By fault. One that is left out has 0.
    magnitudes: Mapping[str, float] = field(default_factory=dict)
    details: Mapping[str, Floats | float] = field(default_factory=dict)
    unsure: frozenset[str] = frozenset()
    # Whether an open event takes this diagnosis. None leaves that to the statistic's peak.
    revises: bool | None = None
    # For `confirm`: each output's squared distance from what the model and the others predict.
    misfits: Floats | None = None


class Judge(ABC):
    """One start of a detector. `test` only rebinds attributes, so that `copy` is a snapshot."""

    # Whether it starts again after an outage in which the inputs moved.
    needs_inputs = False

    @abstractmethod
    def test(self, sample: Sample) -> Verdict:
        """Its status has the method's own flags alone."""


def is_tie(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=TIE)


def exceeds(value: float, limit: float) -> bool:
    if is_tie(value, limit) or math.isnan(value):
        raise Undecided
    return bool(value > limit)


def misfits(whitening: Floats, whitened: Floats) -> Floats:
    precisions = np.sum(whitening**2, axis=0)
    return np.asarray((whitened @ whitening) ** 2 / np.where(precisions > 0, precisions, np.inf))


def verdicts(design: Design, rows: Floats, threshold: float | None = None) -> Iterator[Verdict]:
    """One for each row, up to any that is `Undecided`."""
    spec, intake = design.spec, Intake(design.model.plant)
    family = next(name for name, methods in FAMILIES.items() if spec.detector.method in methods)
    new_judge = import_module(f"fdigen.design.{family}.verdicts").judge
    limit = design.threshold.value if threshold is None else threshold
    outages, gate, before = _Outages(intake, design.event_window), None, None
    settled = 0
    for row in rows:
        status = 0
        if outages.misleads(intake.news(row, before)) and gate and gate.judge.needs_inputs:
            assert before is not None
            gate, status = None, WARMING_UP
            before = before._replace(known=dict.fromkeys(before.known, 0))
        sample = intake.take(row, before)
        try:
            with np.errstate(all="ignore"):
                if gate is None and intake.is_ready(sample):
                    gate = _Gate(design, intake, new_judge(design, sample, limit))
                    settled = sample.k + _settling(intake, late=sample.k > 0)
                if gate is None:
                    found = Verdict(status=WARMING_UP | NOT_TESTED)
                else:
                    found, sample = gate.test(row, sample, before)
        except Undecided:
            return
        status |= found.status | sample.status
        yield replace(found, status=status, details=found.details if sample.k >= settled else {})
        before = sample


def _settling(intake: Intake, late: bool) -> int:
    """Until the outputs have shown every state with a wide prior, estimates are mostly rounding."""
    states = intake.plant.states
    wide = late or not all(state.spread for state in states)
    return wide * (len(states) + max(intake.needed.values(), default=0))


class _Outages:
    """Stretches with no output and an input missing."""

    def __init__(self, intake: Intake, window: int) -> None:
        spec = intake.plant.spec
        self.outputs, self.longest, self.length = len(spec.outputs), max(LONGEST_HOLD, window), 0
        self.longest = max(self.longest, *(spec.reading(name).every for name in spec.outputs))
        driving = [name in intake.needed and name not in spec.outputs for name in spec.signals]
        self.driving = np.flatnonzero(driving)
        self.held = np.zeros(len(self.driving))

    def misleads(self, row: Floats) -> bool:
        """Whether this row ends a long one, with an input at another value than was held."""
        inputs, held = row[self.driving], self.held
        self.held = np.where(np.isfinite(inputs), inputs, held)
        if not (np.isfinite(inputs).all() or np.isfinite(row[-self.outputs :]).any()):
            self.length += 1
            return False
        length, self.length = self.length, 0
        return length > self.longest and bool(np.any(self.held != held))


class _Gate:
    """`confirm`: outliers count as missing, until so many in a row are all used after all."""

    def __init__(self, design: Design, intake: Intake, judge: Judge) -> None:
        self.intake, self.judge, self.confirm = intake, judge, design.spec.detector.confirm
        self.level = min(max(design.threshold.value, 3.0**2), 4.5**2)
        self.outliers, self.suspect = 0, 0
        # The rows of a run that is not yet confirmed, each with the state before it.
        self.run: list[tuple[Floats, Judge, Sample | None]] = []

    def test(self, row: Floats, sample: Sample, before: Sample | None) -> tuple[Verdict, Sample]:
        """Also returns the sample as it was finally taken."""
        if self.confirm == 1:
            return self.judge.test(sample), sample
        untouched = copy(self.judge)
        found = self.judge.test(sample)
        worst = self._worst(found, sample)
        if not worst and sample.usable[self.suspect]:
            self.outliers, self.run = 0, []
        if self.outliers >= self.confirm or not (worst or self.outliers):
            return found, sample

        # A run waits through gaps, but only three times its length can be taken back.
        self.run = [*self.run[: len(self.run) % (3 * self.confirm)], (row, untouched, before)]
        if worst:
            self.outliers, self.suspect = self.outliers + 1, worst[0]
        if self.outliers == self.confirm:
            _, self.judge, before = self.run[0]
            for queued, _, _ in self.run:
                before = sample = self.intake.take(queued, before)
                found = self.judge.test(sample)
            return found, sample
        discarded: list[int] = []
        while worst:
            discarded += worst
            self.judge, sample = copy(untouched), self.intake.without(row, before, discarded)
            found = self.judge.test(sample)
            worst = self._worst(found, sample)
        return found, sample

    def _worst(self, found: Verdict, sample: Sample) -> list[int]:
        """The output that is furthest past the gate. If several could be, all that are there."""
        assert found.misfits is not None
        largest = found.misfits.max()
        if not exceeds(largest, self.level):
            return []
        rivals = found.misfits > largest * (1 - 1e-6)
        return np.flatnonzero(rivals if rivals.sum() == 1 else sample.usable).tolist()
