"""Decides which column holds each signal, the time and the asset."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from fdigen.errors import DataError, quoted, suggestion
from fdigen.records.cells import DATE
from fdigen.records.options import NO_TIME, ReadOptions
from fdigen.records.table import Table

_UNIT = re.compile(r"(?<=\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:/|in)\s+(\S+))\s*$")
_BRACKETS = str.maketrans("（）［］", "()[]")
_TIME = re.compile(
    r"(?:t|ts|time|tout|timestamp|date|datetime|elapsed|elapsedtime|zeit|uhrzeit|zeitstempel|datum"
    r"|temps|tiempo)(?:utc|(s|sec|secs|seconds|ms|us|ns|min|minutes|h|hours))?|(seconds)"
)
# Short names that only look like a time with a unit: T_h, T_min, T_s.
_NOT_TIME = re.compile(r"T_?(?:s|h|min)|t_?h|tmin")


@dataclass(frozen=True)
class Columns:
    """`time` has two columns where the date and the time of day are apart."""

    signals: tuple[int, ...]
    time: tuple[int, ...]
    asset: int | None

    @property
    def used(self) -> list[int]:
        return sorted({*self.signals, *self.time, *([] if self.asset is None else [self.asset])})


def bare(name: str) -> str:
    """Without its unit."""
    return _UNIT.sub("", name.translate(_BRACKETS))


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(bare(name)))


# From the strictest on. Each says whether a column's name stands for a wanted one.
_LIKENESSES: tuple[Callable[[str, str], bool], ...] = (
    lambda name, wanted: name == wanted,
    lambda name, wanted: bare(name) == wanted,
    lambda name, wanted: folded(wanted) in (folded(name), folded(bare(name))),
    lambda name, wanted: bool(name) and squeezed(name) == re.sub(r"[\W_]", "", folded(wanted)),
)


def wanted_names(signals: Iterable[str], options: ReadOptions) -> set[str]:
    """What a header is recognised by."""
    names = [*signals, *options.mapping.values(), options.time or "", options.by or ""]
    return {squeezed(name) for name in names if not name.isdecimal()} - {""}


def time_unit(table: Table, column: int) -> str:
    name = table.names[column]
    found = _UNIT.search(name.translate(_BRACKETS)) or _TIME.fullmatch(squeezed(name))
    if found and (unit := next(filter(None, found.groups()), "")):
        return folded(unit)
    return folded(table.units[column].strip("()[]")) if column < len(table.units) else ""


def choose(table: Table, signals: Sequence[str], options: ReadOptions) -> Columns:
    mapping = dict(options.mapping)
    time = options.time
    for name in [name for name in mapping if name not in signals]:
        if name not in ("t", "time") or time is not None:
            raise DataError(f"--map: '{name}' is not a signal. {suggestion(name, signals)}")
        time = mapping.pop(name)
    found = {name: _named(table, column, f"--map {name}") for name, column in mapping.items()}
    asset = None if options.by is None else _named(table, options.by, "--by")
    times: tuple[int, ...]
    times = () if time is None or time.lower() == NO_TIME else (_named(table, time, "--time"),)
    if table.matrix and not found and len(table.names) == len(signals) and not times:
        table.warnings.append(
            f"{table.source}: the array has no names, so its columns are read as "
            f"{quoted(signals)}. For another order, give --map SIGNAL=NUMBER"
        )
        found = {name: column for column, name in enumerate(signals)}
    _match(table, signals, found, {*times, asset})
    if time is None:
        times = _time_columns(table, {*found.values(), asset})
    return Columns(tuple(found[name] for name in signals), times, asset)


def _match(table: Table, signals: Sequence[str], found: dict[str, int], taken: set) -> None:
    # A lone time column 't' is not the signal 'T'.
    timelike = [i for i, name in enumerate(table.names) if _is_time(name)]
    lone = set(timelike) if len(timelike) == 1 else set()
    for strictness, alike in enumerate(_LIKENESSES):
        used = {*taken, *found.values()}
        free = [(i, name) for i, name in enumerate(table.names) if i not in used]
        if strictness > 1:
            free = [(i, name) for i, name in free if i not in lone or bare(name) != "t"]
        hits = {s: [i for i, name in free if alike(name, s)] for s in signals if s not in found}
        for signal, columns in hits.items():
            rivals = [other for other in hits if set(hits[other]) & set(columns)]
            if len(columns) > 1 or len(rivals) > 1:
                choices = " or ".join(f"{i + 1} {table.label(i)}" for i in columns)
                raise DataError(
                    f"{table.source}: {quoted(rivals, 'or')} could be column {choices}. "
                    f"{_listing(table)}. Choose with --map {signal}={columns[0] + 1}"
                )
            if columns:
                found[signal] = columns[0]
    if missing := [name for name in signals if name not in found]:
        word = "COLUMN" if any(table.names) else "NUMBER"
        raise DataError(
            f"{table.source}: no column for {quoted(missing)}. {_listing(table)}. Say which is "
            f"which, by {'name or ' if any(table.names) else ''}number from 1: "
            + " ".join(f"--map {name}={word}" for name in missing)
        )


def _named(table: Table, wanted: str, option: str) -> int:
    if wanted.isdecimal() and wanted not in table.names and len(wanted) < 10:
        if 1 <= int(wanted) <= len(table.names):
            return int(wanted) - 1
        raise DataError(
            f"{table.source}: {option}: there is no column {wanted}. They count from 1. "
            + _listing(table)
        )
    for alike in _LIKENESSES:
        if hits := [i for i, name in enumerate(table.names) if alike(name, wanted)]:
            break
    if len(hits) != 1:
        cause = "several columns are" if hits else "no column is"
        raise DataError(
            f"{table.source}: {option}: {cause} called '{wanted}'. {_listing(table)}. "
            "Give one's name or number"
        )
    return hits[0]


def _listing(table: Table) -> str:
    if not any(table.names):
        return f"There is no header, and there are {len(table.names)} columns"
    shown = [f"{i + 1} '{name[:60]}'" for i, name in enumerate(table.names[:60])]
    return f"The columns are {', '.join(shown)}{' and more' if table.names[60:] else ''}"


def _is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(squeezed(name))) and not _NOT_TIME.fullmatch(bare(name))


def _time_columns(table: Table, taken: set) -> tuple[int, ...]:
    free = [i for i in range(len(table.names)) if i not in taken]
    texts = {i: str(table.first[i]).strip() for i in free}
    dates = [i for i in free if DATE.fullmatch(texts[i]) and ":" not in texts[i]]
    clocks = [i for i in free if re.match(r"\d\d?:\d\d", texts[i])]
    if dates and clocks:
        return dates[0], clocks[0]
    stamps = [
        i for i in free if isinstance(table.first[i], datetime.date) or DATE.fullmatch(texts[i])
    ]
    named = [i for i in free if _is_time(table.names[i])]
    # A column 'T' may well be a temperature, and a date alone is the coarsest of times.
    named = [i for i in named if bare(table.names[i]) != "T" or i == 0]
    ranked = sorted(named, key=lambda i: (i in dates, len(bare(table.names[i])) < 3 and i > 0))
    return tuple([*ranked, *stamps][:1])
