"""Emits the rule for a Kalman filter that has lost its inputs and its outputs for a long time."""

from fdigen.emit.intake import Signals
from fdigen.emit.source import Source
from fdigen.scalar import ops
from fdigen.scalar.program import Program, Scalar


def emit_outage(source: Source, signals: Signals, longest: int) -> bool:
    """Defines `_watch_outage(s)` if the model has a filter that inputs drive, and says so."""
    spec, layout = signals.spec, source.layout
    driving = [n for n in spec.signals if n in signals.rules.needed and n not in spec.outputs]
    if not driving or "prediction" not in layout.fields:
        return False
    layout.add("outage", 1, "saved", "samples in a row with no output, and an input missing")
    source.section("Outages")
    source.function(_outputs_seen(signals))
    source.function(_inputs_seen(signals, driving))
    source.template(
        "kalman/outage.py.j2",
        spec=spec,
        longest=longest,
        tracked=sum(fault.profile is not None for fault in spec.faults.values()),
    )
    return True


def _outputs_seen(signals: Signals) -> Program:
    program, spec = Program("_count_outputs", "How many have a new reading."), signals.spec
    raw = dict(zip(spec.signals, signals.raw.load(program, "raw", spec.signals), strict=True))
    news = (signals.is_news(program, name, raw[name]) for name in spec.outputs)
    program.returns(sum(ops.select(new, 1.0, 0.0) for new in news))
    return program


def _inputs_seen(signals: Signals, driving: list[str]) -> Program:
    program, spec = Program("_count_inputs", "How many are missing, and have moved."), signals.spec
    raw = dict(zip(spec.signals, signals.raw.load(program, "raw", spec.signals), strict=True))
    missing: Scalar = 0.0
    moved: Scalar = 0.0
    for name in driving:
        good = signals.is_news(program, name, raw[name])
        other = ops.differs(raw[name], program.load(signals.slots[name, 0], f"last_{name}"))
        missing += ops.select(good, 0.0, 1.0)
        moved += ops.select(ops.all_of([good, other]), 1.0, 0.0)
    program.returns((missing, moved))
    return program
