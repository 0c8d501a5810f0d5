"""Reads the `signals` section."""

from fdigen.errors import Place
from fdigen.spec import maxima, schema
from fdigen.spec.declarations import check_member
from fdigen.spec.ranges import optional_range
from fdigen.spec.scope import Scope
from fdigen.spec.types import Reading


def read_readings(document: schema.Document, scope: Scope, place: Place) -> dict[str, Reading]:
    outputs = document.model.outputs
    names = [*document.inputs, *document.schedule, *outputs]
    for name in document.signals:
        check_member(name, names, "input, scheduling signal or output", place / name)
    return {
        name: _reading(document.signals[name], name in outputs, scope, place / name)
        for name in names
        if name in document.signals
    }


def _reading(given: schema.Signal, is_output: bool, scope: Scope, place: Place) -> Reading:
    for key, text in (("column", given.column), ("unit", given.unit)):
        if text is not None and not (0 < len(text) <= maxima.LABEL and text.isprintable()):
            raise (place / key).error(f"write 1 to {maxima.LABEL} printable characters")
    period = None if given.period is None else scope.number(given.period, place / "period")
    if period is not None and not 1e-100 <= period <= 1e100:
        raise (place / "period").error(f"must be above 0 (1e-100 to 1e100), not {period:g}")
    every = scope.count(given.every, place / "every", 1, maxima.EVERY)
    ends = optional_range(given.range, scope, place / "range")
    if is_output and period and ends:
        raise (place / "range").error("an output that wraps does not clip. Keep 'period' or this")
    if not is_output and (every > 1 or given.held):
        raise (place / ("held" if given.held else "every")).error(
            "this is for outputs. An input keeps its last value until the next one anyway"
        )
    seen = None
    if given.seen is not None:
        if is_output:
            raise (place / "seen").error("this is for inputs and scheduling signals. Remove it")
        values = [scope.number(end, place / "seen") for end in given.seen]
        if len(values) != 2 or values[0] > values[1]:
            raise (place / "seen").error("give it as [low, high], with low at most high")
        seen = values[0], values[1]
    return Reading(given.column, given.unit, period, ends, every, given.held, seen)
