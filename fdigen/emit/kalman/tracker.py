"""Emits `after_alarm: track`. `templates/kalman/tracker.py.j2` explains the method."""

import numpy as np
import sympy as sp

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.panel import Panel
from fdigen.design.kalman.tracked_model import (
    CONFIRMED,
    FADED,
    REMAINDER,
    Switches,
    checkpoint_span,
    distrust,
    with_fault_states,
)
from fdigen.emit.kalman.bank import BankEmitter
from fdigen.emit.kalman.columns import Columns
from fdigen.emit.module import Module
from fdigen.scalar import ops
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import AGE


class Tracker:
    """Make it before the filters, call `close_checkpoint` after them, and `emit` after the bank.

    `emit_dormancy` follows the filters and the bank that stand in while no fault is present.
    """

    def __init__(self, module: Module, bank: Bank, panel: Panel) -> None:
        self.panel = panel
        self.module, self.bank, self.faults = module, bank, list(bank.profiles)
        self.model = with_fault_states(module.design.model, self.faults)
        count, add = len(self.faults), module.layout.add
        self.present = add("present", count, "saved", "1 for each fault that is compensated")
        self.began = add("onset_of_present", count, "saved", "since when")
        self.switches = {
            "shape": add("shape", count, "scratch", "each one's profile at this sample"),
            "keep": add("keep", count, "scratch", "0 where a size is about to be replaced"),
            "jump": add("jump", count, "scratch", "by this"),
        }
        self.distrust = None
        if panel.noisy:
            self.distrust = add("distrust", len(panel.noisy), "scratch", "noisy sensors' variances")
        self._replayed: list[tuple[int, int]] = []

    def extras(self, program: Program) -> dict[sp.Symbol, Scalar]:
        loaded = {
            role: field.load(program, role, self.faults) for role, field in self.switches.items()
        }
        noisy = self.panel.noisy
        variances = self.distrust.load(program, "distrust", noisy) if self.distrust else ()
        return dict(zip(map(distrust, noisy), variances, strict=True)) | {
            symbol: loaded[role][i]
            for i, fault in enumerate(self.faults)
            for role, symbol in Switches.of(fault)._asdict().items()
        }

    def shapes_now(self, program: Program) -> list[tuple[Scalar, Scalar]]:
        """Whether each fault is present, and its profile: the bank then tests changes of size."""
        present = self.present.load(program, "present", self.faults)
        shapes = self.switches["shape"].load(program, "shape", self.faults)
        return [
            (ops.differs(flag, 0.0), shape) for flag, shape in zip(present, shapes, strict=True)
        ]

    def close_checkpoint(self) -> None:
        """All that has been laid out so far is what a replay goes back to."""
        self._replayed = self.module.layout.spans("saved")

    def emit(self, columns: Columns, filters: str) -> None:
        """`filters` is the function that runs every filter for one sample."""
        module, spec, count = self.module, self.module.design.spec, len(self.faults)
        add, span = module.layout.add, checkpoint_span(self.bank)
        history, size = 2 * span + 2, sum(size for _, size in self._replayed)
        newer = module.layout.added_in(self._replayed)
        add("checkpoints", (2, size), "saved", "the filter, up to two spans ago", added=newer)
        add("checkpoint_samples", 2, "saved", "or -1")
        add("history", (history, len(spec.signals)), "saved", "the signals since then")
        add("marks", (history, count), "saved", "a fault's new size from that sample on, or NaN")
        add("final_mark", count, "saved", "the sample of a mark that is not reviewed")
        add("rivals", (count, count), "saved", "what else could have explained each fault")
        add("review_samples", 2, "saved", "the sample of the last new mark, and of the next review")
        add("size_at_peak", count, "saved", "of each fault's last event", added=True)
        add("last_present", count, "saved", "the sample", added=True)
        add("found_at", count, "saved", "the sample", added=True)
        add("proposals", (count, 4), "scratch", "each fault's best mark")
        add("findings", (len(spec.faults), 3), "scratch", "statistic, onset and error, by fault")
        add("revised", len(spec.faults), "scratch", "1 for a diagnosis that was taken back")
        add("unnamed", 1, "scratch", "1 while something is wrong that has no name")
        module.section("Following faults")
        module.shared("copy.py.j2")
        module.function(self._profiles())
        module.template(
            "kalman/tracker.py.j2",
            spec=spec,
            bank=self.bank,
            count=count,
            states=len(self.model.plant.states),
            replayed=self._replayed,
            size=size,
            span=span,
            history=history,
            columns=columns,
            confirmed=CONFIRMED,
            noisy=bool(self.panel.noisy),
            remainder=REMAINDER,
            sensors=self.panel.watches_sensors,
            filters=filters,
            uneven=any(limit != 1 for limit in self.panel.limits.values()),
            ranged=any(spec.faults[name].range for name in self.faults),
            lives=tuple(map(_life, self.bank.shapes.T)),
            arbitrary=[i for i, fault in enumerate(spec.faults.values()) if fault.profile is None],
        )

    def emit_dormancy(self, dormant: BankEmitter) -> None:
        layout = self.module.layout
        layout.add("dormant", 1, "saved", "1 while the tracker has nothing to do", added=True)
        dormant.template(
            "dormant",
            count=len(self.faults),
            sensors=self.panel.watches_sensors,
            settles="complete" in layout.fields,
        )

    def _profiles(self) -> Program:
        program = Program("_evaluate_profiles", "The profile of each fault that is present.")
        k = self.module.signals.sample.get(program)
        present = self.present.load(program, "present", self.faults)
        began = self.began.load(program, "onset", self.faults)
        shapes = [
            1.0
            if profile == 1 and name not in self.bank.commands
            else ops.select(ops.differs(flag, 0.0), Evaluator({AGE: k - onset})(profile), 0.0)
            for (name, profile), flag, onset in zip(
                self.bank.profiles.items(), present, began, strict=True
            )
        ]
        self.switches["shape"].store(program, shapes)
        return program


def _life(shape: np.ndarray) -> float:
    """The age at which a profile has faded for good, if it does so well within the memory."""
    alive = np.flatnonzero(np.abs(shape) > FADED * np.abs(shape).max())
    life = alive[-1] + 1 if len(alive) else 0
    return float(life) if life <= max(1, 3 * len(shape) // 4) else np.inf
