"""Emits the rule for a Kalman filter that has lost its inputs and its outputs for a long time."""

from fdigen.emit.intake import Signals
from fdigen.emit.source import Source

# Up to this many samples, or a window if that is longer, the held inputs are trusted.
LONGEST_HOLD = 100


def emit_outage(source: Source, signals: Signals, window: int) -> bool:
    """Defines `_watch_outage(s)` if the model has a filter that inputs drive, and says so."""
    spec, layout = signals.spec, source.layout
    driving = tuple(
        (signals.raw.at(index), signals.slots[name, 0])
        for index, name in enumerate(spec.signals)
        if name in signals.rules.needed and name not in spec.outputs
    )
    if not driving or "prediction" not in layout.fields:
        return False
    layout.add("outage", 1, "saved", "samples in a row with no output, and an input missing")
    source.section("Outages")
    source.template(
        "kalman/outage.py.j2",
        spec=spec,
        driving=driving,
        longest=max(LONGEST_HOLD, window),
        tracked=sum(fault.profile is not None for fault in spec.faults.values()),
    )
    return True
