"""What was measured on logs. Times are in samples; NaN stands for nothing to measure."""

from dataclasses import asdict, dataclass
from typing import Any

from fdigen.monitoring.tables import json_ready


@dataclass(frozen=True)
class HealthyLog:
    """The log as it is. `untested` counts the samples that had a reading, but no test.

    `invalid` counts those that `valid_when` left out. All are of the healthy `samples`, beside
    which the log has those that are `left_out`: in incidents, or excluded.
    """

    name: str
    samples: int
    untested: int
    alarms: int
    events: int
    first_event: int | None
    peak: float
    invalid: int = 0
    left_out: int = 0


@dataclass(frozen=True)
class Incident:
    """Labelled samples, from `start` to before `end`. `truth` has their labels.

    It is `found` if the alarm comes on in it, which one that is `already_on` does not.
    """

    recording: str
    start: int
    end: int
    start_time: float | str | None
    end_time: float | str | None
    truth: str
    found: bool
    already_on: bool
    # Whether any of its samples had a reading, and was within `valid_when`.
    tested: bool
    delay: int | None
    # Several names are joined by '+'. Whether they are `right` is None if either side has none.
    named: str | None
    right: bool | None
    # From its end until the alarm is off. None if the log does not show that.
    cleared: int | None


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
    incidents: tuple[Incident, ...] = ()
    # Whether the logs had labels, which may show no incident.
    labelled: bool = False

    @property
    def samples(self) -> int:
        return sum(log.samples for log in self.recordings)

    @property
    def false_events(self) -> int:
        return sum(log.events for log in self.recordings)

    @property
    def alarm_share(self) -> float:
        valid = sum(log.samples - log.invalid for log in self.recordings)
        return sum(log.alarms for log in self.recordings) / max(valid, 1)

    @property
    def invalid_share(self) -> float:
        return sum(log.invalid for log in self.recordings) / self.samples

    @property
    def untested_share(self) -> float:
        return sum(log.untested for log in self.recordings) / self.samples

    @property
    def passed(self) -> bool:
        useless = any(fault.useless for fault in self.faults)
        found = all(incident.found for incident in self.incidents)
        return self.false_events <= self.allowed_events and found and not useless

    def as_data(self) -> dict[str, Any]:
        totals: tuple[str, ...] = ("passed", "samples", "false_events", "alarm_share")
        totals += ("untested_share", "invalid_share")
        return json_ready({key: getattr(self, key) for key in totals} | asdict(self))
