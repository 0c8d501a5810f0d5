"""Emits the energy test."""

from fdigen.design.kalman.energy import EnergyTest
from fdigen.emit.module import Module


def emit_energy(module: Module, test: EnergyTest, alone: bool = False) -> None:
    """Defines `_start_energy(s)`, `_add_energy(s, energy)` and `_judge_energy(s)`.

    With `alone`, the energy is the module's statistic, and the threshold is the detector's.
    """
    spec = module.design.spec
    module.layout.add("energies", test.window, "saved", "the latest samples' energies, in a ring")
    module.layout.add("energy", 1, "detail", "their sum")
    module.section("Energy test")
    module.template(
        "kalman/energy.py.j2",
        test=test,
        alone=alone,
        tracked=spec.detector.after_alarm == "track",
        indices=[list(spec.faults).index(name) for name in test.faults],
    )
