"""Puts events into words, and into JSON."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fdigen.errors import quoted
from fdigen.monitoring.monitor import Event, Step, Stream
from fdigen.records.tally import counted
from fdigen.spec.types import Scenario, Spec


def as_json(streams: Sequence[Stream], files: bool, threshold: float) -> str:
    def origin(stream: Stream) -> dict[str, str]:
        names = {"file": stream.source if files else None, "asset": stream.asset}
        return {key: name for key, name in names.items() if name is not None}

    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    events = [
        origin(stream) | {key: plain(value) for key, value in event.items()}
        for stream in streams
        for event in stream.events
    ]
    recordings = [origin(s) | {"samples": s.samples, "events": len(s.events)} for s in streams]
    document = {"events": events, "recordings": recordings, "threshold": plain(threshold)}
    return json.dumps(document, indent=2, allow_nan=False)


def injected(spec: Spec, scenario: Scenario) -> Iterator[str]:
    for name, fault in scenario.faults.items():
        size = fault.size.xreplace(spec.values)
        amount = f"of size {float(size):g}" if size.is_number else "of varying size"
        until = "on" if fault.until is None else f"until {fault.until}"
        yield f"Injected: {name} {amount}, from sample {fault.at} {until}"
    if not scenario.faults:
        yield "Injected: no fault"


def report(streams: Sequence[Stream], tables: bool = True) -> Iterator[str]:
    for stream in streams:
        found = counted(len(stream.events), "event") if stream.events else "no events"
        yield f"{_title(stream)}: {found} in {counted(stream.samples, 'sample')}"
        if stream.events and tables:
            yield from _table(stream.events)
    if len(streams) > 1:
        total = counted(sum(len(stream.events) for stream in streams), "event")
        yield f"{total} in {sum(bool(s.events) for s in streams)} of {len(streams)} recordings"


class Announcer:
    """Tells of a live stream's events as they begin, get another name, and end."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.told: dict[tuple, set[tuple]] = {}

    def __call__(self, step: Step) -> None:
        stream = step.stream
        prefix = "" if stream.asset is None else f"{_printable(stream.asset)}: "
        told = self.told.get((stream.position, stream.asset), set())
        for event in sorted([*step.ended, *stream.open], key=lambda event: event["start"]):
            if (event["start"], event["fault"]) not in told:
                self.say(f"{prefix}alarm since {_moment(event, 'start')}: {_diagnosis(event)}")
            if event["end"] is not None:
                self.say(
                    f"{prefix}ended at {_moment(event, 'end')}: {_diagnosis(event)}, "
                    f"peak {event['peak']:,.1f}"
                )
        self.told[stream.position, stream.asset] = {(e["start"], e["fault"]) for e in stream.open}


def _printable(text: str) -> str:
    """Names come from data files, and must not steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def _title(stream: Stream) -> str:
    return _printable(stream.source + ("" if stream.asset is None else f", {stream.asset}"))


def _fault(event: Event) -> str:
    if event["faults"] or event["fault"]:
        return " and ".join(event["faults"] or [event["fault"]])
    candidates = quoted(event["candidates"], "or").replace("'", "")
    return f"unclear: {candidates}" if event["candidates"] else "unclear"


def _size(event: Event) -> str:
    size, spread = event["magnitude"], event["magnitude_std"]
    if math.isnan(size):
        return ""
    return f"{size:+.3g}" + (f" +/- {spread:.2g}" if math.isfinite(spread) else "")


def _time(value: float | str) -> str:
    return value.replace("T", " ") if isinstance(value, str) else f"{round(value, 6):.15g} s"


def _moment(event: Event, key: str) -> str:
    time = event.get(f"{key}_time")
    return f"sample {event[key]}" + ("" if time is None else f" ({_time(time)})")


def _diagnosis(event: Event) -> str:
    size = f", size {_size(event)}" if _size(event) else ""
    return _fault(event) + size + (f", onset {event['onset']}" if event["onset"] >= 0 else "")


def _table(events: Sequence[Event]) -> Iterator[str]:
    columns = {
        "time": [_time(e["start_time"]) if "start_time" in e else "" for e in events],
        "start": [str(e["start"]) for e in events],
        "end": ["open" if e["end"] is None else str(e["end"]) for e in events],
        "onset": [str(e["onset"]) if e["onset"] >= 0 else "" for e in events],
        "peak": [f"{e['peak']:,.1f}" if e["peak"] < 1e9 else f"{e['peak']:.2g}" for e in events],
        "size": [_size(e) for e in events],
    }
    shown = [[title, *cells] for title, cells in columns.items() if any(cells)]
    padded = [
        [cell.rjust(width) for cell in cells] for cells in shown for width in [max(map(len, cells))]
    ]
    for cells in zip(*padded, ["fault", *map(_fault, events)], strict=True):
        yield "  " + "  ".join(cells)
