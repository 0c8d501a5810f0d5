"""How the filter and the bank of `after_alarm: track` see the faults that are present."""

import sympy as sp

from fdigen.design.kalman.tracked_model import Switches, distrust
from fdigen.emit.module import Module
from fdigen.kernels.kalman.tracker import Tracker
from fdigen.scalar import ops
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import AGE


class Switching:
    """Make it before the filters."""

    def __init__(self, module: Module, tracker: Tracker) -> None:
        self.module, self.layout, self.bank = module, module.layout, tracker.marks.lanes.design.bank
        self.faults, faults = list(self.bank.profiles), module.design.spec.faults
        self.noisy = [name for name, fault in faults.items() if fault.failure == "noise"]
        module.section("The faults that are compensated")
        self.presence = tracker.marks.presence
        module.add(self.presence)
        module.supply(self.presence, evaluate_profiles=self._profiles())

    def extras(self, program: Program) -> dict[sp.Symbol, Scalar]:
        fields = {name: self.layout.of(self.presence, name) for name in Switches._fields}
        loaded = {name: field.load(program, name, self.faults) for name, field in fields.items()}
        variances = self.layout["distrust"].load(program, "distrust", self.noisy)
        return dict(zip(map(distrust, self.noisy), variances, strict=True)) | {
            symbol: loaded[role][i]
            for i, fault in enumerate(self.faults)
            for role, symbol in Switches.of(fault)._asdict().items()
        }

    def shapes_now(self, program: Program) -> list[tuple[Scalar, Scalar]]:
        """Whether each fault is present, and its profile: the bank then tests changes of size."""
        present = self.layout["present"].load(program, "present", self.faults)
        shapes = self.layout["profile"].load(program, "shape", self.faults)
        return [
            (ops.differs(flag, 0.0), shape) for flag, shape in zip(present, shapes, strict=True)
        ]

    def _profiles(self) -> Program:
        program = Program("_evaluate_profiles", "The profile of each fault that is present.")
        k = self.module.signals.sample.get(program)
        present = self.layout["present"].load(program, "present", self.faults)
        began = self.layout["onset_of_present"].load(program, "onset", self.faults)
        shapes = [
            1.0
            if profile == 1 and name not in self.bank.commands
            else ops.select(ops.differs(flag, 0.0), Evaluator({AGE: k - onset})(profile), 0.0)
            for (name, profile), flag, onset in zip(
                self.bank.profiles.items(), present, began, strict=True
            )
        ]
        self.layout["profile"].store(program, shapes)
        return program
