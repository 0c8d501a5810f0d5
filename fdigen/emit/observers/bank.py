"""Emits what `uio` and `suio` share: the scheduled model, the observers, and the diagnosis."""

from fdigen.design.observers.bank import ObserverDesign
from fdigen.emit.module import Module
from fdigen.emit.observers.matrices import ScheduledModel
from fdigen.emit.observers.single import MAIN, ObserverEmitter


def emit_observers(design: ObserverDesign, module: Module) -> None:
    observers, add, gated = design.observers, module.layout.add, design.spec.detector.confirm > 1
    module.section("The model")
    model = ScheduledModel(design, module)
    module.section("The observer that detects")
    main = ObserverEmitter(design, module, model, observers.main, MAIN)
    main.emit()
    if gated:
        main.emit_outlier_search()
    bank = [f"blind_{index}" for index in range(len(observers.bank))]
    for name, (fault, observer) in zip(bank, observers.bank.items(), strict=True):
        module.section(f"The observer that is blind to {fault[:50]}")
        ObserverEmitter(design, module, model, observer, name).emit()

    add("quiet", 1, "saved", "samples since any observer saw something")
    add("first_sign", 1, "saved", "the sample at which this episode began")
    if bank:
        add("bank", len(bank), "detail", "the statistic of the observer blind to each fault")
        add("ruled_out", len(bank), "saved", "1 for each fault that cannot explain this episode")
    module.section("One test")
    module.template(
        "observers/bank.py.j2",
        bank=bank,
        delays=tuple(observers.main.frame.delays),
        shares=tuple(level / design.threshold.value for level in design.bank_thresholds.values()),
        settled=tuple(module.layout[f"{name}_settled"].offset for name in bank),
        window=design.event_window,
        gated=gated,
    )
