"""What a detector must say of a recording, in NumPy: the rules that all methods share.

A family's `verdicts.py` adds its own as `judge(design, first, threshold) -> Judge`. The rules are
written from the manual, so that they test the emitted code and do not repeat it.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from importlib import import_module

import numpy as np

from fdigen.design.base import GATE_PATIENCE, Design
from fdigen.design.event_verdicts import Follower, follower
from fdigen.design.families import family_of
from fdigen.design.intake import NOT_TESTED, WARMING_UP, Intake, Sample
from fdigen.design.judge import Arrival, Judge, Undecided, Verdict, exceeds
from fdigen.scalar.matrix import Floats


def verdicts(
    design: Design, rows: Floats, threshold: float | None = None, events: Follower | None = None
) -> Iterator[Verdict]:
    """One for each row, up to any that is `Undecided`. `events` is kept up to date with them."""
    spec, intake = design.spec, Intake(design.model.plant)
    new_judge = import_module(f"fdigen.design.{family_of(spec.detector.method)}.verdicts").judge
    limit = design.threshold.value if threshold is None else threshold
    events, outages = events or follower(design, limit), _Outages(intake, design.longest_hold)
    gate: _Gate | None = None
    former, before, settled = None, None, 0
    for row in rows:
        status = 0
        if outages.misleads(intake.news(row, before)) and gate and gate.judge.needs_inputs:
            assert before is not None
            former, status = gate.judge, WARMING_UP
            gate = None
            before = before._replace(known=dict.fromkeys(before.known, 0))
        sample, found = intake.take(row, before), Verdict(status=WARMING_UP | NOT_TESTED)
        try:
            with np.errstate(all="ignore"):
                if gate is None and intake.is_ready(sample):
                    gate = _Gate(design, intake, new_judge(design, sample, limit), events)
                    settled = sample.k + _settling(intake, late=sample.k > 0)
                    if former:
                        gate.judge.inherit(former)
                if gate:
                    found, sample = gate.test(row, sample, before)
            unsure = found.unsure.union(found.details if sample.k < settled else ())
            found = replace(found, status=status | found.status | sample.status, unsure=unsure)
            yield events.follow(sample.k, found)
        except Undecided:
            return
        before = sample


def _settling(intake: Intake, late: bool) -> int:
    """Until the outputs have shown every state with a wide prior, estimates are mostly rounding."""
    states = intake.plant.states
    wide = late or not all(state.spread for state in states)
    return wide * (len(states) + max(intake.needed.values(), default=0))


class _Outages:
    """Stretches with no output and an input missing."""

    def __init__(self, intake: Intake, longest: int) -> None:
        spec = intake.plant.spec
        self.outputs, self.longest, self.length = len(spec.outputs), longest, 0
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

    def __init__(self, design: Design, intake: Intake, judge: Judge, events: Follower) -> None:
        judge.events = events
        self.intake, self.judge, self.confirm = intake, judge, design.spec.detector.confirm
        self.level = design.gate
        self.outliers, self.suspect = 0, 0
        # The rows of a run that is not yet confirmed, each with the state before it.
        self.run: list[tuple[Floats, Judge, Sample | None]] = []

    def test(self, row: Floats, sample: Sample, before: Sample | None) -> tuple[Verdict, Sample]:
        """Also returns the sample as it was finally taken."""
        if self.confirm == 1:
            return self._tested(row, sample), sample
        untouched = copy(self.judge)
        worst = self._worst(row, sample)
        if not worst and sample.usable[self.suspect]:
            self.outliers, self.run = 0, []
        if self.outliers >= self.confirm or not (worst or self.outliers):
            return self.judge.finish(), sample

        # A run waits through gaps, but only three times its length can be taken back.
        self.run = [
            *self.run[: len(self.run) % (GATE_PATIENCE * self.confirm)],
            (row, untouched, before),
        ]
        if worst:
            self.outliers, self.suspect = self.outliers + 1, worst[0]
        if self.outliers == self.confirm:
            _, self.judge, before = self.run[0]
            withdrawn: frozenset[str] = frozenset()
            for queued, _, _ in self.run:
                before = sample = self.intake.take(queued, before)
                found = self._tested(queued, sample)
                withdrawn |= found.withdrawn
            return replace(found, withdrawn=withdrawn), sample
        discarded: list[int] = []
        while worst:
            discarded += worst
            self.judge, sample = copy(untouched), self.intake.without(row, before, discarded)
            rest = row.copy()
            rest[np.array(discarded) - len(sample.usable)] = np.nan
            worst = self._worst(rest, sample)
        return self.judge.finish(), sample

    def _announce(self, row: Floats, sample: Sample) -> None:
        waits = 0 < self.outliers < self.confirm and not sample.usable[self.suspect]
        self.judge.arrival = Arrival(row, {self.suspect: self.level**0.5} if waits else {})

    def _tested(self, row: Floats, sample: Sample) -> Verdict:
        self._announce(row, sample)
        return self.judge.test(sample)

    def _worst(self, row: Floats, sample: Sample) -> list[int]:
        """The output that is furthest past the gate. If several could be, all that are there."""
        self._announce(row, sample)
        misfits = self.judge.begin(sample)
        largest = misfits.max()
        if not exceeds(largest, self.level):
            return []
        rivals = misfits > largest * (1 - 1e-6)
        return np.flatnonzero(rivals if rivals.sum() == 1 else sample.usable).tolist()
