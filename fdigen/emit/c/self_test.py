"""The C self-test, with the recordings and the expected verdicts of the generated Python tests."""

import math

import numpy as np

from fdigen.design.base import Design
from fdigen.emit.c.detector import Detector
from fdigen.emit.c.text import initializer, number
from fdigen.reference.recordings import recordings
from fdigen.reference.verdicts import Event
from fdigen.scalar.matrix import Floats

FIELDS = (
    *("alarm", "statistic", "fault_index", "onset", "magnitude", "status"),
    *("unexplained", "extrapolated"),
)
# In single precision, a number may be off by this many times as much, which makes it 1%.
SINGLE_SLACK = 1000


def self_test(design: Design, detector: Detector) -> str:
    wider = SINGLE_SLACK if detector.single else 1
    data = [
        {
            "name": recording.name,
            "threshold": f"{detector.prefix}_THRESHOLD"
            if recording.threshold is None
            else number(float(recording.threshold)),
            "samples": len(recording.rows),
            "rows": initializer(map(number, row) for row in recording.rows.tolist()),
            "expected": {field: _changes(*recording.expected(field), wider) for field in FIELDS},
            "ended": _spans(recording.events),
        }
        for recording in recordings(design)
    ]
    return detector.render("test.c", recordings=data, fields=FIELDS)


def _spans(events: list[Event]) -> str:
    ended = [f"{{{event.start}, {event.end}}}" for event in events if event.end is not None]
    return initializer([[*ended, "{-1, -1}"]])


def _changes(values: Floats, slack: Floats, wider: float) -> str:
    """Only where an expectation changes, to spare a microcontroller's flash."""
    entries, last = [], ""
    for sample, (value, room) in enumerate(
        zip(values.tolist(), (wider * slack).tolist(), strict=True)
    ):
        # The slack is stored in single precision, so it is rounded up.
        margin = f"{max(room * 1.06, 1e-37):.1e}f" if room else "0"
        if not room < np.finfo(np.float32).max / 2:
            margin, value = "INFINITY", 0.0
        if math.isfinite(value) and abs(value) * 1e-7 < room:
            value = float(f"{value:.10g}")
        if (entry := f"{margin}, {number(float(value))}") != last:
            entries.append(f"{{{sample}, {entry}}}")
        last = entry
    return initializer([[*entries, "{-1, 0, 0.0}"]])
