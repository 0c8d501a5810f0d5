"""Reads the binary files of data loggers: TDMS from LabVIEW, and MDF from vehicles' tools."""

import contextlib
import gc
import logging
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdigen.host.extras import optional
from fdigen.records.channels import Channel, channel_table, own_clocks
from fdigen.records.table import Table, unreadable


@contextlib.contextmanager
def tdms_table(path: Path, wanted: set[str]) -> Iterator[Table]:
    nptdms = optional("nptdms", "tdms", f"{path}: reading TDMS")
    with _logged("nptdms") as remarks, path.open("rb") as raw, nptdms.TdmsFile.open(raw) as file:
        found = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        starts = [start for start in map(_start, found) if start is not None]
        channels = [
            Channel(
                channel.group_name,
                channel.name,
                len(channel),
                channel.__getitem__,
                partial(_waveform_times, channel, min(starts, default=None))
                if "wf_increment" in channel.properties
                else None,
                str(channel.properties.get("unit_string", "")),
            )
            for channel in found
        ]
        channels, clock = own_clocks(channels, wanted)
        table = channel_table(str(path), channels, wanted, clock=clock)
        if file.file_status.incomplete_final_segment:
            table.warnings.append(f"{path}: the file is cut short, and is read as far as it goes")
            remarks.clear()
        yield table
    table.warnings += [f"{path}: {remark}" for remark in remarks]


def _start(channel: Any) -> np.datetime64 | None:
    """A waveform with no date starts at LabVIEW's zero, in 1904."""
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None


def _waveform_times(channel: Any, earliest: np.datetime64 | None, part: slice) -> np.ndarray:
    offset = float(channel.properties.get("wf_start_offset", 0))
    if (start := _start(channel)) is not None and earliest is not None:
        offset += float((start - earliest) / np.timedelta64(1, "s"))
    return offset + float(channel.properties["wf_increment"]) * np.arange(part.start, part.stop)


@contextlib.contextmanager
def mdf_table(path: Path, wanted: set[str]) -> Iterator[Table]:
    asammdf = optional("asammdf", "mdf", f"{path}: reading MDF")
    with _logged("asammdf") as remarks, _opened(asammdf, path) as file:
        channels = [
            Channel(
                getattr(group.channel_group, "acq_name", "") or str(number + 1),
                channel.name,
                group.channel_group.cycles_nr,
                partial(_mdf_values, file, number, index),
                partial(_mdf_times, file, number) if _has_clock(file, number) else None,
            )
            for number, group in enumerate(file.groups)
            for index, channel in enumerate(group.channels)
            if index != file.masters_db.get(number) and group.channel_group.cycles_nr
        ]
        table = channel_table(str(path), channels, wanted)
        yield table
    table.warnings += [f"{path}: {remark}" for remark in remarks]


def _opened(asammdf: Any, path: Path) -> Any:
    try:
        return asammdf.MDF(path)
    except Exception as error:
        failure = unreadable(str(path), error)
    # The half-opened file would print a traceback of its own when it is collected.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise failure


def _has_clock(file: Any, group: int) -> bool:
    """A group may count an angle, a distance or nothing in place of seconds."""
    master = file.masters_db.get(group)
    return master is not None and getattr(file.groups[group].channels[master], "sync_type", 1) == 1


def _mdf_times(file: Any, group: int, part: slice) -> np.ndarray:
    return file.get_master(group, record_offset=part.start, record_count=part.stop - part.start)


def _mdf_values(file: Any, group: int, index: int, part: slice) -> np.ndarray:
    """In physical units. Ignoring the invalidation bits keeps the readings that they mark."""
    records = {"record_offset": part.start, "record_count": part.stop - part.start}
    signal = file.get(group=group, index=index, raw=True, ignore_invalidation_bits=True, **records)
    # A state that has a name, such as 'Open', is read as its number.
    values = signal.physical(ignore_value2text_conversions=True).samples
    if signal.invalidation_bits is None or values.dtype.kind not in "biuf" or values.ndim > 1:
        return values
    return np.where(np.asarray(signal.invalidation_bits), np.nan, values)


@contextlib.contextmanager
def _logged(library: str) -> Iterator[list[str]]:
    """The first few of a library's warnings, which it would print itself, with tracebacks."""
    remarks: list[str] = []

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            remark = record.getMessage().strip().rpartition("\n")[2][:200]
            remarks[:] = [*dict.fromkeys([*remarks, remark])][:3]

    names = [name for name in logging.root.manager.loggerDict if name.split(".")[0] == library]
    for logger in map(logging.getLogger, names):
        logger.handlers = [h for h in logger.handlers if not isinstance(h, logging.StreamHandler)]
    keeper, logger = Keeper(logging.WARNING), logging.getLogger(library)
    logger.addHandler(keeper)
    try:
        yield remarks
    finally:
        logger.removeHandler(keeper)
