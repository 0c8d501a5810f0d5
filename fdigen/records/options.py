"""What a user may say about a data file, where it does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

STANDARD_INPUT = "-"
NO_TIME = "none"


@dataclass(frozen=True)
class ReadOptions:
    """A column is given by its name, or by its number from 1."""

    mapping: Mapping[str, str] = field(default_factory=dict)
    time: str | None = None
    # A unit, or a strptime pattern.
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    by: str | None = None
    encoding: str | None = None
    resample: bool = False
    # A long table's columns: the signal that a row is of, and its reading.
    tag: str | None = None
    value: str | None = None
    # The column of labels, and further labels that mean healthy.
    truth: str | None = None
    healthy: tuple[str, ...] = ()

    @property
    def resamples(self) -> bool:
        return self.resample or self.tag is not None
