"""What an analysis found. Times are in samples, and an infinite size means that none will do."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

from fdigen.analysis.structure import Structure
from fdigen.monitoring.tables import json_ready


@dataclass(frozen=True)
class Modes:
    """A radius is the factor by which the slowest mode grows in a sample."""

    states: tuple[str, ...]
    unobservable: tuple[str, ...]
    plant_radius: float
    # Of the filter's or observer's error. None for a method that has neither.
    error_radius: float | None


@dataclass(frozen=True)
class Frozen:
    """Of a signal that sticks where it stands: the chance of an alarm within the window."""

    chance: float
    delay: float


@dataclass(frozen=True)
class FaultFinding:
    """`delay` is at `size`, and `clear_delay` at twice that: means, or guaranteed bounds."""

    fault: str
    detectable: Literal["lastingly", "in passing", "no"]
    size: float
    delay: float
    clear_delay: float
    # Of the operation, the share in which the fault can show. The figures are for that part.
    share: float = 1.0
    # The smallest size within the slow test's horizon, if there is such a test.
    slow_size: float = math.nan
    frozen: Frozen | None = None


@dataclass(frozen=True)
class Pair:
    """`sizes` are those from which each fault rules out the other, where the method tells."""

    faults: tuple[str, str]
    confused: bool
    sizes: tuple[float, float] | None
    # States or signals, any one of which would separate the pair if it were measured. Best first.
    sensors: tuple[str, ...]
    sentence: str
    # How many times its smallest size the harder one needs to rule out the other.
    difficulty: float = math.nan


@dataclass(frozen=True)
class DisturbanceCost:
    """`factors` are by fault: its smallest size, over what that would be with no disturbance."""

    disturbance: str
    treatment: str
    factors: dict[str, float]
    remark: str = ""


@dataclass(frozen=True)
class Analysis:
    name: str
    method: str
    summary: str
    guaranteed: bool
    window: int
    threshold: float
    threshold_origin: str
    # The scenario whose signals were taken as typical.
    operation: str
    modes: Modes
    faults: tuple[FaultFinding, ...]
    pairs: tuple[Pair, ...]
    disturbances: tuple[DisturbanceCost, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    structure: Structure
    # How long the slow test is given, if there is one.
    horizon: int | None = None

    def as_data(self) -> dict[str, Any]:
        data: dict[str, Any] = json_ready(asdict(self))
        return data | {"structure": self.structure.as_data()}
