"""What an evaluation measured. Times are in samples; NaN stands for nothing to measure."""

from dataclasses import asdict, dataclass
from typing import Any

from fdigen.monitoring.tables import json_ready


@dataclass(frozen=True)
class Estimate:
    """With its 95% confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Errors:
    """Of estimate minus truth, over `count` runs."""

    count: int
    mean: float
    rms: float


@dataclass(frozen=True)
class FalseAlarms:
    """A scenario without faults. `passed` is false if the stated rate is clearly exceeded."""

    scenario: str
    samples: int
    alarms: int
    events: int
    rate: Estimate
    samples_between_events: Estimate
    passed: bool
    # The share of the samples that `valid_when` left out. The rates are of the others.
    invalid_share: float = 0.0


@dataclass(frozen=True)
class Detection:
    """Runs with faults. Each is missed, or its event names one fault first, or none."""

    runs: int
    probability: Estimate
    # From the onset to the first alarm, over the runs that had one: the mean, and the 90% point.
    delay: Estimate
    delay_90: float
    onset_error: Errors
    magnitude_error: Errors
    named: dict[str, int]
    unnamed: int
    missed: int
    # By absent fault: how often the verdict names it, at the last sample of the first window.
    wrongly_named: dict[str, Estimate]
    # Runs in which the simulated plant ran away. They count up to that sample.
    diverged: int


@dataclass(frozen=True)
class ScenarioResult:
    """`met` is the share of runs that did as expected, and `required` the share that must."""

    scenario: str
    faults: tuple[str, ...]
    detection: Detection | None
    expectation: str | None
    met: Estimate | None
    required: float | None
    passed: bool


@dataclass(frozen=True)
class SweepPoint:
    size: float
    detection: Detection


@dataclass(frozen=True)
class Sweep:
    """One fault alone, at growing sizes. `sign` is the direction in which it was injected.

    `smallest` is detected 9 times in 10 within the window, with the mean `delay`. `clear` is the
    point at twice that size, which gives the fault's row of the confusion matrix. A set-based
    method is also tried at the size that is `guaranteed`.
    """

    fault: str
    sign: float
    points: tuple[SweepPoint, ...]
    smallest: Estimate
    delay: float
    clear: SweepPoint
    guaranteed: SweepPoint | None
    # The samples in which to alarm: the window, or more for a stuck or noisy signal.
    within: int


@dataclass(frozen=True)
class Evaluation:
    name: str
    method: str
    runs: int
    seed: int
    sample_time: float
    window: int
    threshold: float
    stated_rate: float
    # The level of the minmax tests, if they are used.
    isolation_level: float | None
    false_alarms: tuple[FalseAlarms, ...]
    scenarios: tuple[ScenarioResult, ...]
    # The scenario on which the sweeps ran, and the onsets that they took in turn.
    operation: str
    onsets: tuple[int, ...]
    sweeps: tuple[Sweep, ...]

    @property
    def passed(self) -> bool:
        return all(one.passed for one in self.false_alarms) and all(
            one.passed for one in self.scenarios
        )

    def as_data(self) -> dict[str, Any]:
        return json_ready({"passed": self.passed} | asdict(self))
