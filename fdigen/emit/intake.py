"""Emits the rules of `design.intake`: holding missing signals, past values, and starting up."""

from collections.abc import Mapping

import sympy as sp

from fdigen.design.intake import Intake
from fdigen.emit.layout import Field, Layout
from fdigen.model.plant import Plant
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.symbols import SAMPLE, TIME, signal


class Signals:
    """The fields that hold the signals, and how traced code reads them."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        self.spec, self.rules, self.layout = plant.spec, Intake(plant), layout
        count = len(self.spec.signals)
        self.sample = layout.add("sample", 1, "saved", "the index of the present sample")
        self.raw = layout.add("raw", count, "scratch", "the signals as they came")
        slots = [(n, lag) for n, depth in self.rules.depths.items() for lag in range(depth + 1)]
        self.held = layout.add("signals", len(slots), "saved", "good values, present and past")
        self.slots = {slot: self.held.at(i) for i, slot in enumerate(slots)}
        self.fresh = layout.add("fresh", count, "saved", "each signal's good samples in a row")
        self.known = layout.add(
            "known", count, "saved", "samples since each one's first good value"
        )
        self.usable = layout.add(
            "usable", len(self.spec.outputs), "saved", "1 for an output to test"
        )
        self.last_outputs = None
        if self.spec.detector.confirm > 1:
            self.last_outputs = layout.add(
                "last_outputs", len(self.spec.outputs), "scratch", "to hold instead of an outlier"
            )

    def values(self, program: Program) -> dict[sp.Symbol, Scalar]:
        """What expressions need. Loads that nothing uses are dropped."""
        k = self.sample.get(program)
        values: dict[sp.Symbol, Scalar] = {
            SAMPLE: k,
            TIME: ops.named(k * self.spec.sample_time, "time"),
        }
        for (name, lag), offset in self.slots.items():
            prefix = "y" if name in self.spec.outputs else "u"
            values[signal(name, lag)] = program.load(
                offset, f"{prefix}_{name}" + f"_{lag}_ago" * bool(lag)
            )
        return values

    def outputs(self, values: Mapping[sp.Symbol, Scalar]) -> Matrix:
        return matrix.array([values[signal(name)] for name in self.spec.outputs])

    def are_fresh(self, program: Program, lags: Mapping[str, int]) -> Scalar:
        """Whether none of these signals was missing, up to so many samples back."""
        return self._cover(program, self.fresh, lags)

    def take(self) -> Program:
        program = Program(
            "_take_signals", "Keeps each signal's last good value, and sets the status."
        )
        raw = self.raw.load(program, "raw", self.spec.signals)
        good = dict(zip(self.spec.signals, map(ops.is_finite, raw), strict=True))
        fresh, present = {}, {}
        for i, name in enumerate(self.spec.signals):
            program.comment(name)
            ops.named(good[name], f"good_{name}")
            first, depth = self.slots[name, 0], self.rules.depths[name]
            last = program.load(first, f"last_{name}")
            if self.last_outputs and name in self.spec.outputs:
                program.store(self.last_outputs.at(self.spec.outputs.index(name)), last)
            for lag in range(depth, 0, -1):
                program.store(first + lag, program.load(first + lag - 1) if lag > 1 else last)
            present[name] = ops.select(good[name], raw[i], last)
            program.store(first, present[name])
            fresh[name] = ops.select(good[name], program.load(self.fresh.at(i)) + 1, 0.0)
            program.store(self.fresh.at(i), ops.named(fresh[name], f"fresh_{name}"))
            known = program.load(self.known.at(i), f"known_{name}")
            program.store(
                self.known.at(i), ops.select(ops.less(0.0, known), known + 1, fresh[name])
            )

        program.comment("What can be tested")
        usable = [
            ops.all_of(
                ops.less(lag, fresh[name]) if lag else good[name] for name, lag in needs.items()
            )
            for needs in self.rules.channel_needs
        ]
        self.usable.store(program, [ops.select(flag, 1.0, 0.0) for flag in usable])
        # The ends are inside, also after a computation's rounding.
        in_range = [
            ops.at_most(ops.call("abs", held - (low + high) / 2), (high - low) * 0.500000001)
            for name, (low, high) in self.spec.schedule.items()
            for held in [ops.select(good[name], present[name], (low + high) / 2)]
        ]
        status = ops.select(ops.all_of(good.values()), 0.0, program.argument("_MISSING"))
        status += ops.select(ops.all_of(in_range), 0.0, program.argument("_OUT_OF_RANGE"))
        if any(len(needs) > 1 or any(needs.values()) for needs in self.rules.channel_needs):
            own = [ops.select(good[name], 1.0, 0.0) for name in self.spec.outputs]
            dropped = sum(own) - sum(ops.select(flag, 1.0, 0.0) for flag in usable)
            status += ops.select(ops.less(0.0, dropped), program.argument("_NOT_TESTED"), 0.0)
        self.layout["status"].store(program, status)
        return program

    def ready(self) -> Program:
        program = Program("_is_ready", "Whether the signals that a start needs have all come.")
        known = self._cover(program, self.known, self.rules.needed)
        ready = ops.all_of([known, self.are_fresh(program, self.rules.needed_at_start)])
        program.returns(True if isinstance(ready, float) else ready)
        return program

    def _cover(self, program: Program, counts: Field, lags: Mapping[str, int]) -> Scalar:
        loaded = counts.load(program, counts.name, self.spec.signals)
        return ops.all_of(
            ops.less(lag, loaded[self.spec.signals.index(n)]) for n, lag in lags.items()
        )
