"""A verdict as NumPy gives it, and what a method implements to give one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

import numpy as np

from fdigen.design.intake import Sample
from fdigen.scalar.matrix import Floats

# Numbers that differ by less than this share may come out in either order on another machine.
TIE = 1e-6
SIZES = frozenset({"magnitude", "magnitude_std", "magnitudes"})
# As a verdict's onset: the first sample of the event that it belongs to.
EVENT_START = -2


class Undecided(Exception):
    """A tie on which all that follows hangs, or a breakdown. The verdicts end before it."""


class Finding(NamedTuple):
    """Of one fault that is being followed."""

    sureness: float
    onset: int
    magnitude_std: float


@dataclass(frozen=True)
class Verdict:
    """The module's verdict and details. `unsure` names the fields that a tie leaves open."""

    statistic: float = 0.0
    alarm: bool = False
    status: int = 0
    fault: str | None = None
    faults: tuple[str, ...] = ()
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
    # What an event weighs its diagnoses by, if that is not the statistic.
    conviction: float | None = None
    # For `track`: the named faults; whether more is wrong that has no name, or that the slow test
    # alone sees; and the faults whose diagnosis has been taken back.
    findings: Mapping[str, Finding] = field(default_factory=dict)
    unnamed: bool = False
    by_slow: bool = False
    withdrawn: frozenset[str] = frozenset()
    # For `confirm`: each output's squared distance from what the model and the others predict.
    misfits: Floats | None = None


class OpenEvents(Protocol):
    def start(self, fault: str | None = None) -> int | None:
        """Of the open event, or under `track` of a fault's own. None if there is none."""

    def length(self, fault: str) -> int:
        """From the first alarm of a fault's open event to its last, or 0."""

    def diagnosis(self, fault: str | None = None) -> Verdict:
        """Of an event that is open."""


class Arrival(NamedTuple):
    """A sample's row, with NaN for discarded outliers."""

    row: Floats
    # By output that is absent in a run of outliers: the gate, in deviations.
    suspects: Mapping[int, float]


class Memory:
    """Its attributes are rebound and never changed in place, so that `copy` is a snapshot."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(
            {k: copy(v) if isinstance(v, Memory) else v for k, v in vars(self).items()}
        )
        return twin


class Judge(Memory, ABC):
    """One start of a detector."""

    # Whether it starts again after an outage in which the inputs moved.
    needs_inputs = False
    # Set before each test: the events so far, and how the sample came.
    events: OpenEvents
    arrival: Arrival

    @abstractmethod
    def test(self, sample: Sample) -> Verdict:
        """Its status has the method's own flags alone."""

    def begin(self, sample: Sample) -> Floats:
        """A test in two halves, for `confirm`. The first goes at least as far as the misfits."""
        self._found = self.test(sample)
        assert self._found.misfits is not None
        return self._found.misfits

    def finish(self) -> Verdict:
        return self._found

    def inherit(self, former: Self) -> None:  # noqa: B027
        """Takes over whatever outlasts a new start."""


def is_tie(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=TIE)


def exceeds(value: float, limit: float) -> bool:
    if is_tie(value, limit) or math.isnan(value):
        raise Undecided
    return bool(value > limit)


def misfits(whitening: Floats, whitened: Floats) -> Floats:
    precisions = np.sum(whitening**2, axis=0)
    return np.asarray((whitened @ whitening) ** 2 / np.where(precisions > 0, precisions, np.inf))
