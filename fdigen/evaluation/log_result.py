"""What was measured on healthy logs. Times are in samples; NaN stands for nothing to measure."""

from dataclasses import asdict, dataclass
from typing import Any

from fdigen.monitoring.tables import json_ready


@dataclass(frozen=True)
class HealthyLog:
    """The log as it is. `untested` counts the samples that had a reading, but no test.

    `invalid` counts those that `valid_when` left out.
    """

    name: str
    samples: int
    untested: int
    alarms: int
    events: int
    first_event: int | None
    peak: float
    invalid: int = 0


@dataclass(frozen=True)
class Injected:
    """One fault, put into the logs at each of `cases` onsets at which it changes anything.

    `size` is the smallest that alarms `within` so many samples in 9 cases of 10, with the sign
    that was tried. It is infinite if none does, and NaN for a stuck signal.
    """

    fault: str
    through_model: bool
    within: int
    cases: int
    size: float
    outside_range: bool
    # Whether that size, before it is found, moves a signal further than it moves in all the logs.
    beyond_span: bool
    # Whether that loss of an input shows only where a controller raises the command to match.
    needs_feedback: bool
    # The rest is for this size: twice the smallest, or else the largest that is possible.
    tried: float
    found: int
    # The median, over the cases that were found.
    delay: float
    # The cases whose events name this fault alone, and those in which one names another.
    named: int
    wrong: int
    mistaken_for: str | None
    useless: bool


@dataclass(frozen=True)
class LogEvaluation:
    name: str
    method: str
    sample_time: float
    threshold: float
    stated_rate: float
    # More false events than this would belie the stated rate.
    allowed_events: int
    within: int
    recordings: tuple[HealthyLog, ...]
    faults: tuple[Injected, ...]

    @property
    def samples(self) -> int:
        return sum(log.samples for log in self.recordings)

    @property
    def false_events(self) -> int:
        return sum(log.events for log in self.recordings)

    @property
    def alarm_share(self) -> float:
        valid = sum(log.samples - log.invalid for log in self.recordings)
        return sum(log.alarms for log in self.recordings) / valid

    @property
    def invalid_share(self) -> float:
        return sum(log.invalid for log in self.recordings) / self.samples

    @property
    def untested_share(self) -> float:
        return sum(log.untested for log in self.recordings) / self.samples

    @property
    def passed(self) -> bool:
        useless = any(fault.useless for fault in self.faults)
        return self.false_events <= self.allowed_events and not useless

    def as_data(self) -> dict[str, Any]:
        totals: tuple[str, ...] = ("passed", "samples", "false_events", "alarm_share")
        totals += ("untested_share", "invalid_share")
        return json_ready({key: getattr(self, key) for key in totals} | asdict(self))
