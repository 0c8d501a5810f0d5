"""Turns a time column into seconds, and seconds back into times that people read."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.host.shell import command_line
from fdigen.records.cells import DATE, Numbers
from fdigen.records.columns import time_unit
from fdigen.records.table import ROW, Table
from fdigen.scalar.matrix import Floats

# Dates are seconds since 1970; 'utc' where they had a zone. 'clock' is a time of day.
TimeKind = Literal["seconds", "clock", "date", "utc"]
DAY = 86_400.0
# From this many seconds on, a span is shown in hours and minutes.
LONG = 7200
UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), DAY),
}
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%Y", "%d/%m/%Y"),
    *("%m/%d/%y", "%d/%m/%y", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y"),
    "%B %d %Y",
)
_CLOCKS = (" %H:%M:%S%.f", " %H:%M:%S%.f%#z", " %I:%M:%S%.f %p")
_EPOCH = datetime.datetime(1970, 1, 1)


def shown(seconds: float, kind: TimeKind) -> float | str:
    """A number of seconds, or text in ISO 8601."""
    if kind == "seconds":
        return float(seconds)
    try:
        moment = _EPOCH + datetime.timedelta(seconds=float(seconds))
    except OverflowError:
        return float(seconds)
    text = moment.time().isoformat() if kind == "clock" else moment.isoformat()
    return (text.rstrip("0") if "." in text else text) + ("Z" if kind == "utc" else "")


def readable(time: float | str, long: bool = False) -> str:
    """What `shown` gave, for people: long spans in days and hours, and Unix times as dates."""
    if not isinstance(time, str) and 1e9 <= time < 1e10:
        time = shown(round(time, 3), "utc")
    if isinstance(time, str):
        return time.replace("T", " ")
    if not (0 if long else LONG) <= abs(time) < 1e10:
        return f"{round(time, 6) + 0.0:.15g} s"
    days, rest = divmod(round(abs(time), 3), DAY)
    clock = str(shown(rest, "clock"))
    return "-" * (time < 0) + (f"{days:,.0f} d {clock}" if days else clock.removeprefix("0"))


def readable_column(times: Sequence[float | str | None]) -> list[str]:
    """All in one form: one long span makes them all hours and minutes."""
    long = any(isinstance(time, float | int) and LONG <= abs(time) < 1e9 for time in times)
    return ["" if time is None else readable(time, long) for time in times]


def rounded(seconds: Floats) -> Floats:
    """To nanoseconds, so that 3 × 0.1 and 0.3 are one time."""
    with np.errstate(all="ignore"):
        return np.round(seconds, 9)


def past_midnight(times: Floats) -> Floats:
    """Times of day, counted on from the first one's day."""
    days = np.nan_to_num(np.round(-np.diff(times, prepend=np.nan) / DAY))
    return times + DAY * np.cumsum(days)


def time_series(times: Floats, kind: TimeKind) -> pl.Series:
    if kind == "seconds":
        return pl.Series(times)
    moments = pl.Series(np.round(times * 1e6).astype(np.int64))
    moments = moments.cast(pl.Datetime("us", "UTC" if kind == "utc" else None))
    return moments.dt.time() if kind == "clock" else moments


class Times:
    """Settles how the column is written from its first cells."""

    def __init__(
        self, table: Table, columns: Sequence[int], form: str | None, numbers: Numbers
    ) -> None:
        if form is not None and form not in UNITS and "%" not in form:
            raise DataError(
                f"--time-format: '{form}' is neither a unit (s, ms, us, ns, min, h, d) nor a "
                'pattern such as "%d/%m/%Y %H:%M:%S"'
            )
        self.table, self.columns, self.numbers = table, columns, numbers
        self.pattern = form if form not in UNITS else None
        self.unit = UNITS.get(form or time_unit(table, columns[0]), 1.0)
        self.kind: TimeKind = "seconds"
        self._patterns: list[str] = []
        self._previous = pl.Series(dtype=pl.String)

    def __call__(self, batch: pl.DataFrame) -> Floats:
        """NaN where a cell holds no time."""
        cells = batch[str(self.columns[0])]
        if len(self.columns) == 2:
            cells = _text(cells) + " " + _text(batch[str(self.columns[1])])
        if cells.dtype == pl.Duration:
            return _fine_seconds(cells)
        if cells.dtype in (pl.Datetime, pl.Date):
            return self._seconds(cells)
        first = str(self.table.first[self.columns[0]]).strip()
        if not self.pattern and not DATE.fullmatch(first):
            return self.numbers(batch, self.columns[0]) * self.unit
        texts = _text(cells).str.strip_chars(' \t"')
        if self.pattern:
            seconds = self._seconds(_patterned(texts, self.pattern))
            if not re.search("%-?[dejFDxcs]", self.pattern) and "%Y" not in self.pattern:
                self.kind, seconds = "clock", seconds % DAY
            return seconds
        if len(self.columns) == 1 and ":" in first[:5]:
            self.kind = "clock"
            return _time_of_day(_regular(texts))
        return self._seconds(self._guessed(_regular(texts), batch[ROW][0]))

    def _seconds(self, moments: pl.Series) -> Floats:
        self.kind = "utc" if getattr(moments.dtype, "time_zone", None) else "date"
        return moments.dt.epoch("us").to_numpy() / 1e6

    def _guessed(self, texts: pl.Series, row: int) -> pl.Series:
        """Of day/month and month/day, the one that reads more cells, and then the shorter span."""
        known = bool(self._patterns)
        if not known:
            sample = texts.drop_nulls().head(5)
            patterns = map("".join, itertools.product(_DAYS, _CLOCKS))
            self._patterns = [p for p in patterns if (_dates(sample, p).dt.year() > 999).any()]
        if len(self._patterns) <= 1:
            return _dates(texts, self._patterns[0] if self._patterns else "%Y-%m-%d")
        both = pl.concat([self._previous, texts.alias("")])
        readings = {pattern: _dates(both, pattern) for pattern in self._patterns}
        misfits = {
            pattern: (dates.null_count(), dates.dt.epoch("s").diff().abs().sum())
            for pattern, dates in readings.items()
        }
        best = [pattern for pattern in misfits if misfits[pattern] == min(misfits.values())]
        used = readings[self._patterns[0]]
        example = f"{self.table.place(row)}: the dates, such as '{texts.drop_nulls().first()!s}',"
        if known and self._patterns[0] not in best and used[0] != readings[best[0]][0]:
            raise DataError(f"{example} turn out to need {command_line('--time-format', best[0])}")
        if not known and not readings[best[0]].equals(readings[best[-1]]):
            self.table.warnings.append(
                f"{example} are read with the {'month' if best[0][1] == 'm' else 'day'} first. "
                f"If that is wrong, give {command_line('--time-format', best[-1])}"
            )
        self._patterns, self._previous = best, both.drop_nulls().tail(1)
        return readings[best[0]].tail(len(texts))


def _dates(texts: pl.Series, pattern: str) -> pl.Series:
    return texts.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)


def _patterned(texts: pl.Series, pattern: str) -> pl.Series:
    """Polars is quick, but wants a whole date and time, and takes a bare %f for nanoseconds."""
    quick = pattern.replace(".%f", "%.f")
    if "%f" not in quick:
        with contextlib.suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
            if (moments := _dates(texts, quick)).null_count() < len(texts):
                return moments

    def parsed(text: str | None) -> datetime.datetime | None:
        try:
            # Python reads at most six decimals.
            text = re.sub(r"(?<=[.,:]\d{6})\d{1,3}\b", "", text or "")
            return datetime.datetime.strptime(text, pattern.replace("%.f", ".%f"))
        except (ValueError, re.error):
            return None

    zone = "UTC" if "%z" in pattern else None
    return pl.Series([parsed(text) for text in texts], dtype=pl.Datetime("us", zone))


def _text(cells: pl.Series) -> pl.Series:
    return cells.dt.to_string("%H:%M:%S%.f") if cells.dtype == pl.Time else cells.cast(pl.String)


def _fine_seconds(spans: pl.Series) -> Floats:
    ticks = {"ms": 1e3, "us": 1e6, "ns": 1e9}[spans.dtype.time_unit]  # type: ignore[attr-defined]
    return spans.to_physical().to_numpy() / ticks


def _regular(texts: pl.Series) -> pl.Series:
    """One spelling for the time of day, which spreadsheets drop at midnight."""
    if texts.str.contains(r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?$").all():
        return texts.str.replace("T", " ", literal=True)
    for pattern, spelling in (
        (r"(\d)T(\d)", "$1 $2"),
        (r"(:\d\d),(\d)", "$1.$2"),
        (r",?\s+", " "),
        (r"^([^:]+)$", "$1 00:00"),
        (r"(^| )(\d+:\d\d)($|[^:])", "$1$2:00$3"),
        (r" ?(?:Z|UTC)$", "+00:00"),
        (r" ([-+]\d[\d:]+)$", "$1"),
        (r"(\d)([AaPp][Mm])$", "$1 $2"),
    ):
        texts = texts.str.replace_all(pattern, spelling)
    return texts


def _time_of_day(texts: pl.Series) -> Floats:
    parts = texts.str.extract_groups(r"^(\d+):(\d\d):([\d.]+)(?: ([AaPp])[Mm])?").struct.unnest()
    hours, minutes, seconds = (
        parts[:, i].cast(pl.Float64, strict=False).to_numpy() for i in range(3)
    )
    half = parts[:, 3].str.to_lowercase().fill_null("").to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    return 3600 * hours + 60 * minutes + seconds
