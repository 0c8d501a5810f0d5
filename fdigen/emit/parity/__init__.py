"""Lays out the parts of `parity`, and traces each sample's channels."""

from fdigen.design.parity.parity import ParityDesign
from fdigen.emit.module import Module
from fdigen.emit.python.literals import assignment
from fdigen.kernels.parity.diagnosis import Parity
from fdigen.scalar import ops
from fdigen.scalar.program import Program


def emit(design: ParityDesign, module: Module) -> None:
    """The order is that of the members in snapshots, which saved states hold: add only at ends."""
    method = module.detector.method
    assert isinstance(method, Parity)
    relations = method.relations
    module.section("The window")
    module.add(relations.window)
    module.supply(relations.window, take_channels=_channels(design, module))
    module.section("Its relations, each of which is unit white noise in health")
    module.add(*relations.earlier_weights, relations.weights, relations)
    module.section("The diagnosis")
    module.define("_DIAGNOSES", assignment("_DIAGNOSES", tuple(design.diagnoses)))
    module.add(method.signs, method)


def _channels(design: ParityDesign, module: Module) -> Program:
    doc = "The outputs, and the equations' terms in measured signals."
    program, signals, plant = Program("_take_channels", doc), module.signals, design.plant
    values = plant.channels(signals.values(program), module.space(program, False))
    usable = signals.usable.load(program, "usable", design.spec.outputs)
    good = [ops.differs(flag, 0.0) for flag in usable]
    good += [signals.are_fresh(program, needs) for needs in plant.needs]
    finite = [ops.is_finite(value) for value in values]
    kept = [ops.select(flag, value, 0.0) for flag, value in zip(finite, values, strict=True)]
    lost = [ops.select(ops.all_of(flags), 0.0, 1.0) for flags in zip(good, finite, strict=True)]
    module.layout["latest"].store(program, kept)
    module.layout["latest_lost"].store(program, lost)
    return program
