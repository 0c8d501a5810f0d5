"""Joins channels that each have their own times into one table, a stretch of time at a go."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fdigen.errors import DataError
from fdigen.records.columns import is_time, squeezed
from fdigen.records.table import BATCH, ROW, Batch, Table, unreadable
from fdigen.records.times import rounded

_TIME, _TURN = "time", "turn"


@dataclass(frozen=True)
class Channel:
    """`values` and `times` give a slice of it. Times are seconds or dates."""

    group: str
    name: str
    length: int
    values: Callable[[slice], np.ndarray]
    times: Callable[[slice], np.ndarray] | None = None
    unit: str = ""


def series(source: str, values: np.ndarray) -> pl.Series:
    kind = values.dtype.kind
    if kind == "c":
        raise DataError(f"{source}: a signal holds complex numbers. Save its real part or its size")
    if values.ndim != 1 or kind == "V":
        raise DataError(f"{source}: a signal holds arrays or records, and not single numbers")
    plain = {"M": "datetime64[us]", "m": "timedelta64[ns]", "f": float} | dict.fromkeys("USO", str)
    with np.errstate(invalid="ignore"):
        return pl.Series(np.array(values, dtype=plain.get(kind, np.int64)))  # type: ignore[call-overload]


def short_names(names: Sequence[tuple[str, str]], joiner: str, wanted: set[str]) -> list[str]:
    """A member of a group goes by its own name, unless that is ambiguous or the full one wanted."""
    counts = Counter(name for _, name in names)
    return [
        full if group and (counts[name] > 1 or squeezed(full) in wanted) else name
        for group, name in names
        for full in [f"{group}{joiner}{name}"]
    ]


def own_clocks(
    channels: Sequence[Channel], wanted: set[str]
) -> tuple[list[Channel], Channel | None]:
    """A group's channel of times dates the others. Gives those others, and one such clock."""
    clocks = {
        c.group: c for c in reversed(channels) if is_time(c.name) and c.name != "T" and c.length > 1
    }
    dated = []
    for channel in channels:
        clock = clocks.get(channel.group)
        if clock and channel is not clock:
            channel = replace(
                channel, times=clock.values if channel.length <= clock.length else None
            )
        dated += [channel] * (channel is not clock)
    groups = [c.group for c in dated if squeezed(c.name) in wanted]
    return dated, next((clocks[group] for group in (*groups, *clocks) if group in clocks), None)


def channel_table(
    source: str,
    channels: Sequence[Channel],
    wanted: set[str],
    joiner: str = "/",
    clock: Channel | None = None,
    unread: Mapping[str, str] | None = None,
) -> Table:
    """The first column is the time, if there is one. `clock` lends it a name and a unit."""
    if not channels:
        raise DataError(f"{source}: there is no channel with data")
    names = short_names([(c.group, c.name) for c in channels], joiner, wanted)
    chosen = [c for c, name in zip(channels, names, strict=True) if squeezed(name) in wanted]
    timed = int(any(channel.times for channel in chosen or channels))

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        used = {str(j): channels[j - timed] for j in columns if j >= timed}
        for channel in used.values() if timed else ():
            if channel.times is None:
                raise DataError(f"{source}: '{channel.name}' has no times, unlike other channels")
        done = 0
        try:
            for frame, share in _joined(source, used, bool(timed)):
                frame = frame.rename({_TIME: "0"} if timed else {}).select(*map(str, columns))
                yield frame.with_row_index(ROW, done + 1), share
                done += frame.height
        except DataError:
            raise
        except Exception as error:  # each library has its own
            raise unreadable(source, error) from None

    names = [clock.name if clock else _TIME] * timed + names
    units = [clock.unit if clock else "s"] * timed
    return Table(
        source, names, [None] * len(names), batches, units, channels=timed > 0, unread=unread or {}
    )


def _joined(source: str, channels: Mapping[str, Channel], timed: bool) -> Iterator[Batch]:
    read = dict.fromkeys(channels, 0)
    waiting: dict[str, pl.DataFrame] = {}
    total = max(sum(channel.length for channel in channels.values()), 1)
    while True:
        for key, channel in channels.items():
            if key not in waiting or (waiting[key].is_empty() and read[key] < channel.length):
                part = slice(read[key], min(read[key] + BATCH, channel.length))
                waiting[key], read[key] = _stretch(source, key, channel, part, timed), part.stop
        filled = [frame for frame in waiting.values() if frame.height]
        if not filled:
            return
        if len({frame[_TIME].dtype for frame in filled}) > 1:
            raise DataError(f"{source}: some signals' times are dates, and others' are not")
        if all(frame[_TIME].equals(filled[0][_TIME]) for frame in waiting.values()):
            # One clock: the rows stay in the file's order.
            table = filled[0].with_columns(frame[key] for key, frame in waiting.items())
            waiting = {key: frame.clear() for key, frame in waiting.items()}
        else:
            going = [waiting[k][_TIME] for k in channels if read[k] < channels[k].length]
            ends = [times.max() for times in going if times.count()]
            due = (pl.col(_TIME) <= min(ends)).fill_null(True) if ends else pl.lit(True)  # type: ignore[type-var]
            table = filled[0].select(_TIME, **{_TURN: pl.lit(0, pl.UInt32)}).clear()
            for key, frame in waiting.items():
                # Readings at one time stay apart, each in its turn.
                turn = pl.int_range(pl.len(), dtype=pl.UInt32).over(_TIME).alias(_TURN)
                part_ = frame.cast({_TIME: table[_TIME].dtype}).filter(due).with_columns(turn)
                table = table.join(part_, [_TIME, _TURN], "full", coalesce=True)
                waiting[key] = frame.filter(~due) if frame.height else frame
            table = table.sort(_TIME, _TURN)
        yield table, sum(read.values()) / total


def _stretch(source: str, key: str, channel: Channel, part: slice, timed: bool) -> pl.DataFrame:
    times = channel.times(part) if timed and channel.times else np.arange(part.start, part.stop)
    if times.dtype.kind in "fiu":
        times = rounded(times.astype(float))
    stamps = series(source, times)
    values = series(source, channel.values(part))
    return pl.DataFrame(
        {_TIME: stamps.fill_nan(None) if times.dtype.kind == "f" else stamps, key: values}
    )
