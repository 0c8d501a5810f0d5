"""Assembles the generated module: the skeleton that every method shares, around its kernels."""

from fdigen.design.base import CERTAIN, Design
from fdigen.design.families import method_module
from fdigen.emit.intake import Signals
from fdigen.emit.kalman.gate import emit_gate
from fdigen.emit.kalman.outage import emit_outage
from fdigen.emit.model.coordinates import marks, realization_parts
from fdigen.emit.model.variables import emit_variables
from fdigen.emit.python.docstring import module_docstring
from fdigen.emit.rendering import render
from fdigen.emit.source import Source
from fdigen.spec.fingerprint import model_fingerprint

STATE_FORMAT = 1
CLOSED_EVENTS = 32


class Module(Source):
    """A method adds `_start(s)` and `_test(s)`; `templates/skeleton.py.j2` says what they do."""

    def __init__(self, design: Design) -> None:
        super().__init__(design.model)
        self.design, faults = design, len(design.spec.faults)
        add = self.layout.add
        # A result has a row for each of the first six, and `step` reads up to `closed_count`.
        for name in ("statistic", "alarm", "fault", "onset", "magnitude", "status"):
            add(name, 1, "scratch", "the verdict" if name == "statistic" else "")
        add("closed_count", 1, "scratch", "ended events that wait to be taken")
        add("magnitude_std", 1, "detail", "the magnitude's standard error")
        add("leader", 1, "detail", "the likeliest fault at an alarm, named or not")
        add("active", faults, "detail", "1 for each fault that is named")
        add("candidates", faults, "scratch", "1 for each fault that could explain an alarm")
        add("magnitudes", faults, "detail", "the named faults' sizes")
        add("threshold", 1, "scratch", "")
        add("started", 1, "saved", "0 until the first test, and after a breakdown")
        self.signals = Signals(design.model.plant, self.layout)
        # Derived arrays on which the meaning of the saved fields depends.
        self.coordinates = realization_parts(design.model)
        # For so long, an event takes a surer diagnosis of the fault that began it.
        self.patience = 0


def emit_module(design: Design) -> str:
    spec, module = design.spec, Module(design)
    module.section("Signals")
    module.function(module.signals.take())
    module.function(module.signals.ready())
    method_module("emit", spec.detector.method).emit(design, module)

    if spec.detector.confirm > 1:
        emit_gate(module, spec, tuple(module.signals.slots[name, 0] for name in spec.outputs))
    variables = emit_variables(module, module.signals.values)
    outages = emit_outage(module, module.signals, design.longest_hold)

    layout, faults = module.layout, len(spec.faults)
    explains = layout["explains"].size if "explains" in layout.fields else 0
    record = 8 + 2 * faults + explains
    events = faults + 1 if spec.detector.after_alarm == "track" else 1
    layout.add("event", (events, record), "saved", "the open events")
    layout.add("calm", 1, "saved", "how long the open event has been quiet")
    if "conviction" in layout.fields:
        layout.add("event_conviction", 1, "saved", "how sure its diagnosis is", added=True)
    layout.add("closed", (CLOSED_EVENTS + events, record), "scratch", "a queue of ended events")
    fields = layout.fields.values()
    return render(
        "skeleton.py.j2",
        docstring=module_docstring(design),
        spec=spec,
        faults=tuple(spec.faults),
        design=design,
        kernels=module.text(),
        fields=fields,
        size=layout.size,
        saved={f.name: (f.offset, f.size) for f in fields if f.role == "saved"},
        details={f.name: (f.offset, f.size) for f in fields if f.role == "detail"},
        model=model_fingerprint(spec),
        coordinates=marks(module.coordinates),
        state_format=STATE_FORMAT,
        gate=design.gate,
        certain=CERTAIN,
        outages=outages,
        variables=variables,
        record=record,
        patience=module.patience,
        layout=layout.fields,
        queue=CLOSED_EVENTS,
        calm=design.calm,
    )
