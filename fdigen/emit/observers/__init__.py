"""Lays out the parts of `uio` and `suio`, and traces the model and each observer."""

from fdigen.design.observers.bank import ObserverDesign
from fdigen.emit.module import Module
from fdigen.emit.observers.matrices import ScheduledModel
from fdigen.emit.observers.single import ObserverEmitter
from fdigen.kernels.observers.bank import Observers


def emit(design: ObserverDesign, module: Module) -> None:
    """The order is that of the members in snapshots, which saved states hold: add only at ends."""
    method = module.detector.method
    assert isinstance(method, Observers)
    module.section("The model")
    model = ScheduledModel(design, module, method.main.schedule)
    module.section("The observer that detects")
    main = ObserverEmitter(design, module, model, method.main)
    main.emit()
    if module.detector.gate:
        main.emit_outlier_search()
    for part, fault in zip(method.blind, design.observers.bank, strict=True):
        module.section(f"The observer that is blind to {fault[:50]}")
        ObserverEmitter(design, module, model, part).emit()
    module.section("The test and the diagnosis")
    module.add(method.signs, method)
