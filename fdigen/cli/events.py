"""Puts events into words, and into JSON."""

import json
import math
from collections.abc import Callable, Iterator, Sequence

from fdigen.errors import quoted
from fdigen.monitoring.streams import Event, Step, Stream
from fdigen.monitoring.tables import json_ready, share
from fdigen.monitoring.units import beyond_seen, fault_unit, size_unit, with_unit
from fdigen.records.table import counted
from fdigen.records.times import readable, readable_column
from fdigen.spec.types import Scenario, Spec

# A smaller share of untested samples is left to the warnings and the JSON.
NOTABLE = 0.05
# So many withdrawn names are listed, and the JSON has them all.
LISTED = 5


def as_json(streams: Sequence[Stream], files: bool, threshold: float) -> str:
    def origin(stream: Stream) -> dict[str, str]:
        names = {"file": stream.source if files else None, "asset": stream.asset}
        return {key: name for key, name in names.items() if name is not None}

    events = [origin(stream) | event for stream in streams for event in stream.events]
    recordings = [
        origin(s)
        | {"samples": s.samples, "events": len(s.events), "untested_samples": s.untested}
        | {"untested_share": s.untested / max(s.samples, 1)}
        | {"invalid_samples": s.invalid, "invalid_share": s.invalid / max(s.samples, 1)}
        | {"extrapolated_samples": s.extrapolated, "withdrawn": s.withdrawn}
        for s in streams
    ]
    document = {"events": events, "recordings": recordings, "threshold": threshold}
    return json.dumps(json_ready(document), indent=2, allow_nan=False)


def injected(spec: Spec, scenario: Scenario) -> Iterator[str]:
    for name, fault in scenario.faults.items():
        stuck = spec.faults[name].failure == "stuck"
        given = fault.value if stuck else fault.size
        if given is None:
            amount = "at its last value"
        elif (size := given.xreplace(spec.values)).is_number:
            amount = f"{'at' if stuck else 'of size'} {float(size):g}"
            amount = with_unit(amount, fault_unit(spec, name))
        else:
            amount = "of varying size"
        until = "on" if fault.until is None else f"until {fault.until}"
        yield f"Injected: {name} {amount}, from sample {fault.at} {until}"
    if not scenario.faults:
        yield "Injected: no fault"


def summary(stream: Stream, events: int) -> str:
    found = counted(events, "event") if events else "no events"
    line = f"{_title(stream)}: {found} in {counted(stream.samples, 'sample')}"
    untested, invalid, outside = (
        count / max(stream.samples, 1)
        for count in (stream.untested, stream.invalid, stream.extrapolated)
    )
    if invalid or untested >= NOTABLE:
        line += f", of which {share(untested) if invalid else f'{untested:.0%}'} were not tested"
        line += f" ({share(invalid)} by 'valid_when')" * bool(invalid)
    return line + f"; {share(outside)} were well outside what was seen" * bool(outside)


def report(spec: Spec, streams: Sequence[Stream], tables: bool = True) -> Iterator[str]:
    for stream in streams:
        yield summary(stream, len(stream.events))
        if stream.events and tables:
            yield from _table(spec, stream.events)
        if tables and (withdrawn := stream.withdrawn):
            names = ["{fault} from sample {start} to {end}".format(**one) for one in withdrawn]
            more = f", and {len(names) - LISTED:,} more" * (len(names) > LISTED)
            yield f"  Named, and then withdrawn: {', '.join(names[:LISTED])}{more}"
    if len(streams) > 1:
        total = counted(sum(len(stream.events) for stream in streams), "event")
        yield f"{total} in {sum(bool(s.events) for s in streams)} of {len(streams)} recordings"


def announce(spec: Spec, say: Callable[[str], None], step: Step) -> None:
    """Tells of a live stream's events as they begin, get another name, and end."""
    prefix = "" if step.stream.asset is None else f"{_printable(step.stream.asset)}: "
    for status, event in step.changes:
        say(prefix + notice(spec, event | {"status": status}))


def notice(spec: Spec, event: Event) -> str:
    diagnosis = _diagnosis(spec, event)
    if event["withdrawn"]:
        since = _moment(event, "start")
        return f"withdrawn at {_moment(event, 'end')}: the alarm since {since}, {_fault(event)}"
    if event["status"] != "ended":
        still = "still in " * (event["status"] == "open")
        doubt = ". It follows a gap, in which the inputs may have moved" * event.get(
            "after_gap", False
        )
        return f"{still}alarm since {_moment(event, 'start')}: {diagnosis}{doubt}"
    line = f"ended at {_moment(event, 'end')}: {diagnosis}, peak {event['peak']:,.1f}"
    return line + ". The readings stopped there, so the fault may last" * event.get("unseen", False)


def _printable(text: str) -> str:
    """Names come from data files, and must not steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def _title(stream: Stream) -> str:
    return _printable(stream.source + ("" if stream.asset is None else f", {stream.asset}"))


def _fault(event: Event) -> str:
    if event["unexplained"]:
        return "unexplained: no declared fault fits"
    if event["faults"] or event["fault"]:
        return " and ".join(event["faults"] or [event["fault"]])
    if any(len(faults) > 1 for faults in event["diagnoses"]):
        return "unclear: " + ", or ".join(" and ".join(faults) for faults in event["diagnoses"])
    candidates = quoted(event["candidates"], "or").replace("'", "")
    return f"unclear: {candidates}" if event["candidates"] else "unclear"


def _size(spec: Spec, event: Event) -> str:
    size, spread = event["magnitude"], event["magnitude_std"]
    if math.isnan(size) or event["unexplained"]:
        return ""
    text = f"{size:+.3g}" + (f" +/- {spread:.2g}" if math.isfinite(spread) else "")
    return with_unit(text, size_unit(spec, event))


def _moment(event: Event, key: str) -> str:
    time = event.get(f"{key}_time")
    return f"sample {event[key]}" + ("" if time is None else f" ({readable(time)})")


def _diagnosis(spec: Spec, event: Event) -> str:
    size = f", size {_size(spec, event)}" if _size(spec, event) else ""
    onset = f", onset {event['onset']}" if event["onset"] >= 0 else ""
    return _fault(event) + size + onset + _doubt(spec, event)


def _doubt(spec: Spec, event: Event) -> str:
    return f"; extrapolated: {beyond_seen(spec, event)}" * event["extrapolated"]


def _table(spec: Spec, events: Sequence[Event]) -> Iterator[str]:
    columns = {
        "time": readable_column([e.get("start_time") for e in events]),
        "start": [str(e["start"]) for e in events],
        "end": ["open" if e["end"] is None else str(e["end"]) for e in events],
        "onset": [str(e["onset"]) if e["onset"] >= 0 else "" for e in events],
        "peak": [f"{e['peak']:,.1f}" if e["peak"] < 1e9 else f"{e['peak']:.2g}" for e in events],
        "size": [_size(spec, e) for e in events],
    }
    shown = [[title, *cells] for title, cells in columns.items() if any(cells)]
    padded = [
        [cell.rjust(width) for cell in cells] for cells in shown for width in [max(map(len, cells))]
    ]
    faults = ["fault", *(_fault(event) + _doubt(spec, event) for event in events)]
    for cells in zip(*padded, faults, strict=True):
        yield "  " + "  ".join(cells)
