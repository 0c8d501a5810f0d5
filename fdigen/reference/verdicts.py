"""Runs a detector's kernels in Python, and reports its verdicts and events by name."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from fdigen.assembly.detector import assemble
from fdigen.design.base import Design
from fdigen.design.families import family_of
from fdigen.design.intake import Intake
from fdigen.kernels.memory import Snapshots
from fdigen.kernels.part import parts_of, supply
from fdigen.kernels.verdict import WARMING_UP
from fdigen.reference.arithmetic import Arithmetic, Undecided
from fdigen.scalar.matrix import Floats


@dataclass(frozen=True)
class Diagnosis:
    fault: str | None
    faults: tuple[str, ...]
    candidates: tuple[str, ...]
    leader: str | None
    # None where they simply follow from `faults` and `candidates`.
    diagnoses: tuple[tuple[str, ...], ...] | None
    onset: int
    magnitude: float
    magnitude_std: float
    unexplained: bool
    extrapolated: bool


@dataclass(frozen=True)
class Verdict(Diagnosis):
    statistic: float
    alarm: bool
    status: int
    magnitudes: Floats
    details: Mapping[str, Floats | float]


@dataclass(frozen=True)
class Event(Diagnosis):
    """`closed` is the sample at which it is known to be over. Until then, it and `end` are None."""

    start: int
    end: int | None
    closed: int | None
    peak: float


class Reference:
    def __init__(self, design: Design, threshold: float | None = None) -> None:
        self.design, self.detector = design, (detector := assemble(design, compiled=False))
        family = import_module(f"fdigen.reference.{family_of(design.spec.detector.method)}")
        self._arithmetic: list[Arithmetic] = family.supply(design, detector)
        self._rules = Intake(design.model.plant)
        self._rules.supply_condition(detector.intake)
        self._parts, self._ended = list(parts_of(detector)), list[Event]()
        for part in self._parts:
            if isinstance(part, Snapshots):
                self._supply_snapshots(part)
        detector.verdict.threshold = design.threshold.value if threshold is None else threshold
        detector.verdict.clear()
        for event in detector.events.event:
            event.start = -1

    def verdicts(self, rows: Floats, waits: bool = True) -> Iterator[Verdict]:
        """One for each row, up to any that is `Undecided`. If it `waits`, the details begin only
        once the estimates have settled."""
        detector, verdict, settled = self.detector, self.detector.verdict, 0
        for k, detector.intake.raw[:] in enumerate(rows):
            started, lapsed = verdict.started, not detector.intake.valid
            try:
                with np.errstate(all="ignore"):
                    detector.test_sample()
                    if started and not verdict.started and not verdict.status & WARMING_UP:
                        raise Undecided
                    anew = not started or lapsed or verdict.status & WARMING_UP
                    if waits and verdict.started and anew:
                        settled = k + _settling(self._rules, late=k > 0)
                    details = self._details() if verdict.started and k >= settled else {}
            except Undecided:
                return
            detector.end_sample(k)
            closed, verdict.closed_count = detector.events.closed[: verdict.closed_count], 0
            self._ended += [self._event(event, k) for event in closed]
            yield Verdict(
                **self._diagnosis(verdict, verdict.alarm),
                statistic=float(verdict.statistic),
                alarm=bool(verdict.alarm),
                status=int(verdict.status),
                magnitudes=verdict.magnitudes.copy(),
                details=details,
            )

    @property
    def events(self) -> list[Event]:
        still_open = (self._event(e, None) for e in self.detector.events.event if e.start >= 0)
        return sorted([*self._ended, *still_open], key=lambda e: (e.start, e.fault or ""))

    def _event(self, event: Any, closed: int | None) -> Event:
        when: dict[str, Any] = {
            "start": int(event.start),
            "end": None if closed is None else int(event.end),
        }
        return Event(**self._diagnosis(event, True), **when, closed=closed, peak=float(event.peak))

    def _diagnosis(self, found: Any, alarm: bool) -> dict[str, Any]:
        names, sets = (*self.design.spec.faults, None), getattr(self.design, "diagnoses", None)
        return {
            "fault": names[found.fault],
            "faults": tuple(names[i] for i in np.flatnonzero(found.active)),
            "candidates": tuple(names[i] for i in np.flatnonzero(found.candidates)),
            "leader": names[found.leader],
            "diagnoses": sets and tuple(sets[i] for i in np.flatnonzero(found.explains) if alarm),
            "onset": int(found.onset),
            "magnitude": float(found.magnitude),
            "magnitude_std": float(found.magnitude_std),
            "unexplained": bool(found.unexplained),
            "extrapolated": bool(found.extrapolated),
        }

    def _details(self) -> dict[str, Floats | float]:
        details = {
            member.name or name: copy(getattr(part, name))
            for part in self._parts
            if part is not self.detector.verdict
            for name, member in part.members.items()
            if member.role == "detail"
        }
        for arithmetic in self._arithmetic:
            details |= arithmetic.details()
        return details

    def _supply_snapshots(self, snapshots: Snapshots) -> None:
        """In Python a snapshot is a copy of each saved member, and of the arithmetic's state."""
        covered = [a for a in self._arithmetic if a.part in snapshots.covers]
        names = [(p, n) for p in snapshots.covers for n, m in p.members.items() if m.is_saved]
        owners: list[tuple[Any, str]] = [*names, *((a, "state") for a in covered)]
        # A snapshot may hold others.
        owners += [(part, "kept") for part in snapshots.covers if isinstance(part, Snapshots)]

        def keep(slot: int, restoring: bool) -> None:
            if not restoring:
                taken = [_copied(getattr(*owner)) for owner in owners]
                snapshots.kept = {**snapshots.kept, slot: taken}
                return
            for (owner, name), value in zip(owners, snapshots.kept[slot], strict=True):
                setattr(owner, name, _copied(value))

        supply(snapshots, copy=keep, kept={})


def verdicts(design: Design, rows: Floats, threshold: float | None = None) -> Iterator[Verdict]:
    return Reference(design, threshold).verdicts(rows, waits=False)


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def _settling(intake: Intake, late: bool) -> int:
    """Until the outputs have shown every state with a wide prior, estimates are mostly rounding."""
    states = intake.plant.states
    wide = late or not all(state.spread for state in states)
    return wide * (len(states) + max(intake.needed.values(), default=0))
