"""Decides which column holds each signal, the time and the asset."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fdigen.errors import DataError, quoted, suggestion
from fdigen.host.shell import command_line
from fdigen.records.cells import DATE, NUMBER
from fdigen.records.options import NO_TIME, ReadOptions
from fdigen.records.table import Table
from fdigen.spec.types import Spec

_UNIT = re.compile(r"(?<=\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:/|in)\s+(\S+))\s*$")
_BRACKETS = str.maketrans("（）［］", "()[]")
_TIME = re.compile(
    r"(?:t|ts|time|tout|timestamp|date|datetime|elapsed|elapsedtime|zeit|uhrzeit|zeitstempel|datum"
    r"|temps|tiempo|xvalue)(?:utc|(s|sec|secs|seconds|ms|us|ns|min|minutes|h|hours))?|(seconds)"
)
# Short names that only look like a time with a unit: T_h, T_min, T_s.
_NOT_TIME = re.compile(r"T_?(?:s|h|min)|t_?h|tmin")

# What historians call a long table's columns.
_TAG = re.compile("tag|tagname|field|signal|name|sensor|variable|metric|topic|channel|item|point")
_VALUE = re.compile("value|val|reading|wert")


@dataclass(frozen=True)
class Columns:
    """`times` are the candidates, the likeliest first: a column, or a date's and a time of day's.

    In a long table, every signal has the column of values.
    """

    signals: tuple[int, ...]
    times: tuple[tuple[int, ...], ...]
    asset: int | None
    tag: int | None = None
    truth: int | None = None

    @property
    def used(self) -> list[int]:
        columns = {*self.signals, *sum(self.times, ()), self.asset, self.tag, self.truth}
        return sorted(column for column in columns if column is not None)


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


def alike(names: Sequence[str], wanted: str) -> list[int]:
    """Those that are most like it."""
    hits = ([i for i, name in enumerate(names) if like(name, wanted)] for like in _LIKENESSES)
    return next(filter(None, hits), [])


def known_as(spec: Spec, options: ReadOptions) -> dict[str, list[str]]:
    """By signal: its name in `--map`, or else its `column` and then its own name."""
    for name in options.mapping:
        if name not in spec.signals and (name not in ("t", "time") or options.time is not None):
            raise DataError(f"--map: '{name}' is not a signal. {suggestion(name, spec.signals)}")
    return {
        name: [options.mapping[name]]
        if name in options.mapping
        else [*filter(None, [spec.reading(name).column]), name]
        for name in spec.signals
    }


def wanted_names(spec: Spec, options: ReadOptions) -> set[str]:
    """What a header is recognised by."""
    names = [options.time, options.by, options.tag, options.value, options.truth]
    if options.tag is None:
        names += [*options.mapping.values(), *sum(known_as(spec, options).values(), [])]
    return {squeezed(name) for name in names if name and not name.isdecimal()} - {""}


def time_unit(table: Table, column: int) -> str:
    name = table.names[column]
    found = _UNIT.search(name.translate(_BRACKETS)) or _TIME.fullmatch(squeezed(name))
    if found and (unit := next(filter(None, found.groups()), "")):
        return folded(unit)
    return folded(table.units[column].strip("()[]")) if column < len(table.units) else ""


def choose(table: Table, spec: Spec, options: ReadOptions) -> Columns:
    signals, names = spec.signals, known_as(spec, options)
    time = next((c for name, c in options.mapping.items() if name not in signals), options.time)
    asset = None if options.by is None else _named(table, options.by, "--by")
    truth = None if options.truth is None else _named(table, options.truth, "--truth")
    times: list[tuple[int, ...]] = []
    if time is not None and time.lower() != NO_TIME:
        times = [(_named(table, time, "--time"),)]
    tag = None
    if options.tag is not None and options.value is not None:
        tag = _named(table, options.tag, "--tag")
        found = dict.fromkeys(signals, _named(table, options.value, "--value"))
    else:
        found = dict(_given(table, names, options))
    if table.matrix and not found and len(table.names) == len(signals) and not times:
        table.warnings.append(
            f"{table.source}: the array has no names, so its columns are read as "
            f"{quoted(signals)}. For another order, give --map SIGNAL=NUMBER"
        )
        found = {name: column for column, name in enumerate(signals)}
    _match(table, names, found, {*sum(times, ()), asset})
    if time is None and not (times := _time_columns(table, {*found.values(), asset, tag, truth})):
        for name in table.unread:
            if is_time(name) and name != "T":
                raise DataError(f"{_unread(table, name)}. To go without times, give --time none")
    if truth is not None and truth in found.values():
        raise DataError(f"{table.source}: --truth: column {table.label(truth)} holds a signal")
    return Columns(tuple(found[name] for name in signals), tuple(times), asset, tag, truth)


def _given(
    table: Table, names: Mapping[str, list[str]], options: ReadOptions
) -> Iterator[tuple[str, int]]:
    """A `column` that the file lacks gives way to the signal's name, which `simulate` writes."""
    for signal, (column, *own) in names.items():
        if signal in options.mapping:
            yield signal, _named(table, column, f"--map {signal}")
        elif own and (
            signal not in table.names if column.isdecimal() else alike(table.names, column)
        ):
            yield signal, _named(table, column, f"the 'column' of '{signal}'")


def _match(
    table: Table, signals: Mapping[str, list[str]], found: dict[str, int], taken: set
) -> None:
    # A lone time column 't' is not the signal 'T'.
    timelike = [i for i, name in enumerate(table.names) if is_time(name)]
    lone = set(timelike) if len(timelike) == 1 else set()
    for strictness, like in enumerate(_LIKENESSES):
        used = {*taken, *found.values()}
        free = [(i, name) for i, name in enumerate(table.names) if i not in used]
        if strictness > 1:
            free = [(i, name) for i, name in free if i not in lone or bare(name) != "t"]
        hits = {s: [i for i, name in free if like(name, s)] for s in signals if s not in found}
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
        _refuse_unread(table, [name for signal in missing for name in signals[signal]])
        word = "COLUMN" if any(table.names) else "NUMBER"
        sought = [f"'{s}'" + f" (as '{signals[s][0]}')" * (signals[s][0] != s) for s in missing]
        raise DataError(
            f"{table.source}: no column for {' and '.join(sought)}. {_listing(table)}. "
            f"{_long_table_hint(table, signals) or 'Say'} which is which, by "
            f"{'name or ' if any(table.names) else ''}number from 1: "
            + " ".join(f"--map {name}={word}" for name in missing)
        )


def _long_table_hint(table: Table, signals: Mapping[str, list[str]]) -> str:
    columns, names = range(len(table.names)), set(map(squeezed, sum(signals.values(), [])))
    tags = [i for i in columns if squeezed(str(table.first[i])) in names]
    tags += [i for i in columns if _TAG.fullmatch(squeezed(table.names[i]))]
    values = [i for i in columns if _VALUE.fullmatch(squeezed(table.names[i]))]
    values += [i for i in columns[::-1] if NUMBER.fullmatch(str(table.first[i]))]
    if not tags or not values:
        return ""
    tag, value = (table.names[i] or i + 1 for i in (tags[0], values[0]))
    hint = command_line("--tag", tag, "--value", value)
    return f"If each row is one reading of one signal, give {hint}. Otherwise say"


def _unread(table: Table, name: str) -> str:
    return f"{table.source}: '{name}' {table.unread[name]}"


def _refuse_unread(table: Table, wanted: Sequence[str]) -> None:
    names = list(table.unread)
    for hit in (hit for name in wanted for hit in alike(names, name)):
        raise DataError(_unread(table, names[hit]))


def _named(table: Table, wanted: str, option: str) -> int:
    if wanted.isdecimal() and wanted not in table.names and len(wanted) < 10:
        if 1 <= int(wanted) <= len(table.names):
            return int(wanted) - 1
        raise DataError(
            f"{table.source}: {option}: there is no column {wanted}. They count from 1. "
            + _listing(table)
        )
    if len(hits := alike(table.names, wanted)) != 1:
        _refuse_unread(table, [wanted])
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
    listing = f"The columns are {', '.join(shown)}{' and more' if table.names[60:] else ''}"
    return listing + "".join(f"; '{name}' {why}" for name, why in [*table.unread.items()][:3])


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(squeezed(name))) and not _NOT_TIME.fullmatch(bare(name))


def _time_columns(table: Table, taken: set) -> list[tuple[int, ...]]:
    free = [i for i in range(len(table.names)) if i not in taken]
    texts = {i: str(table.first[i]).strip() for i in free}
    dates = [i for i in free if DATE.fullmatch(texts[i]) and ":" not in texts[i]]
    clocks = [i for i in free if re.match(r"\d\d?:\d\d", texts[i])]
    stamps = [
        i
        for i in free
        if isinstance(table.first[i], datetime.date | np.datetime64) or DATE.fullmatch(texts[i])
    ]
    named = [i for i in free if is_time(table.names[i])]
    # A column 'T' may well be a temperature, and a date alone is the coarsest of times.
    named = [i for i in named if bare(table.names[i]) != "T" or i == 0]
    ranked = sorted(named, key=lambda i: (i in dates, len(bare(table.names[i])) < 3 and i > 0))
    joined = [(dates[0], clocks[0])] if dates and clocks else []
    return joined + [(i,) for i in dict.fromkeys([*ranked, *stamps]) if i not in sum(joined, ())]
