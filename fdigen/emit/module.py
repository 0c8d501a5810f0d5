"""Assembles the generated module: what every method shares, around the method's own parts."""

from importlib import import_module

import numpy as np

from fdigen.assembly.detector import assemble
from fdigen.design.base import Design
from fdigen.design.families import family_of
from fdigen.emit.model.coordinates import marks, realization_parts
from fdigen.emit.model.signals import Signals
from fdigen.emit.model.variables import emit_variables
from fdigen.emit.precision import DOUBLE, SINGLE
from fdigen.emit.python.docstring import module_docstring
from fdigen.emit.rendering import render
from fdigen.emit.source import Source
from fdigen.emit.state.declaration import saved_entries, whole_words
from fdigen.emit.state.layout import SETTINGS, Layout, Span, joined
from fdigen.kernels.intake import Intake
from fdigen.kernels.memory import Memory, Snapshots, in_turns
from fdigen.kernels.part import NEVER, REAL, Role
from fdigen.model.discrete import DiscreteModel
from fdigen.model.turning import periods
from fdigen.spec.fingerprint import model_fingerprint

STATE_FORMAT = 1


class ModelSource(Source):
    """Its traced code can read the model's signals."""

    def __init__(
        self, model: DiscreteModel, intake: Intake, readable: bool = True, precision: str = DOUBLE
    ) -> None:
        layout = Layout(precision, periods(model.plant) if precision == SINGLE else None)
        super().__init__(model if readable else None, layout)
        self.section("The verdict")
        self.add(intake.verdict)
        self.section("Signals")
        self.model, self.signals = model, Signals(model.plant, self, intake)


class Module(ModelSource):
    """A family's `emit` adds the parts of `detector.method`, and supplies their arithmetic."""

    def __init__(self, design: Design, precision: str = DOUBLE) -> None:
        self.design, self.detector = design, assemble(design, compiled=True)
        super().__init__(design.model, self.detector.intake, precision=precision)
        # Derived arrays on which the meaning of the saved members depends.
        self.coordinates = realization_parts(design.model)
        # Of the members that are mostly zeros for good: the other words.
        self.in_use: dict[str, list[Span]] = {}

    def add_snapshots(
        self,
        part: Snapshots,
        name: str,
        meaning: str,
        of: tuple[list[Span], int],
        role: Role = "saved",
    ) -> None:
        """Room for copies of what `Layout.saved_spans` gave."""
        spans, added = of
        shape = (part.slots, sum(size for _, size in spans))
        field = self.layout.add(name, shape, role, meaning, copies=tuple(spans), grown=added)
        part.spans = np.array(spans)
        part.starts = np.array([field.at(slot) for slot in range(part.slots)])
        self.add(part)


def emit_module(design: Design, precision: str = DOUBLE) -> str:
    """In single precision, the text serves only to be translated to C."""
    spec, module = design.spec, Module(design, precision)
    detector, layout = module.detector, module.layout
    import_module(f"fdigen.emit.{family_of(spec.detector.method)}").emit(design, module)
    layout.place_latest()
    if detector.gate:
        module.section("The gate against glitches")
        undone = layout.saved_spans()
        module.add(detector.gate)
        module.add_snapshots(detector.gate.before, "before_outliers", "the state then", undone)
    emit_variables(module, detector, module.signals.values)
    if detector.outage:
        module.section("Outages")
        module.add(detector.outage)
    module.section("Events")
    module.add(detector.events)

    module.section("The loop over samples")
    details = {f.name: f for f in layout.fields.values() if f.role == "detail"}
    reals = [f for f in layout.fields.values() if f.dtype == REAL and f.name != SETTINGS]
    whole = {f.name: [(f.offset, f.size)] for f in reals if f.is_saved and not f.copies}
    detector.memory = Memory(
        label="memory",
        decaying=in_turns(
            joined(span for spans in (whole | module.in_use).values() for span in spans)
        ),
        real_details=np.concatenate([f.offset + np.arange(f.size) for f in details.values()][3:]),
        faults=len(spec.faults),
    )
    module.add(detector.memory, detector)
    # Traced code sets a status through `flag`.
    kernels = module.text(detector.run, callable_by_name=[detector.verdict.flag])
    saved, added = saved_entries(layout)
    return render(
        "skeleton.py.j2",
        docstring=module_docstring(design),
        spec=spec,
        design=design,
        kernels=kernels,
        saved=saved,
        added=added,
        whole=tuple(whole_words(layout)),
        never=NEVER,
        details={name: field.size // field.stride for name, field in details.items()},
        explains=detector.verdict.diagnoses,
        model=model_fingerprint(spec),
        coordinates=marks(module.coordinates),
        state_format=STATE_FORMAT,
    )
