"""Emits the rules of `design.intake`: holding missing signals, past values, and starting up."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from fdigen.design.intake import Intake, widened
from fdigen.emit.layout import Field, Layout
from fdigen.emit.model.parameters import Parameters
from fdigen.model.discrete import stale
from fdigen.model.plant import Plant
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Program, Scalar
from fdigen.spec.symbols import SAMPLE, TIME, signal


class _Taken(NamedTuple):
    """One signal at this sample. `in_time` is false where it counts as missing."""

    came: Scalar
    in_time: Scalar
    present: Scalar
    fresh: Scalar
    known: Scalar


class Signals:
    """The fields that hold the signals, and how traced code reads them."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        self.spec, self.rules, self.layout = plant.spec, Intake(plant), layout
        spec, count, add = self.spec, len(self.spec.signals), layout.add
        self.parameters = Parameters(plant, layout)
        self.sample = add("sample", 1, "saved", "the index of the present sample")
        self.raw = add("raw", count, "scratch", "the signals as they came")
        slots = [(n, lag) for n, depth in self.rules.depths.items() for lag in range(depth + 1)]
        self.held = add("signals", len(slots), "saved", "good values, present and past")
        self.slots = {slot: self.held.at(i) for i, slot in enumerate(slots)}
        self.held.labels.update(
            (at, name + f"_{lag}_ago" * bool(lag)) for (name, lag), at in self.slots.items()
        )
        self.fresh = add("fresh", count, "saved", "each signal's good samples in a row")
        self.known = add("known", count, "saved", "samples since each one's first good value")
        self.usable = add("usable", len(spec.outputs), "saved", "1 for an output to test")
        self.last_outputs = None
        if spec.detector.confirm > 1:
            self.last_outputs = add(
                "last_outputs", len(spec.outputs), "scratch", "to hold instead of an outlier"
            )
        held = [name for name in spec.outputs if spec.reading(name).held]
        slow = [name for name in spec.outputs if spec.reading(name).every > 1]
        self.repeated = self._slots("repeated", held, "each held output's last number")
        self.silence = self._slots("silence", slow, "samples since each slow output's last number")

    def _slots(self, field: str, names: list[str], meaning: str) -> dict[str, int]:
        start = self.layout.add(field, len(names), "saved", meaning).offset if names else 0
        return {name: slot for slot, name in enumerate(names, start)}

    def values(self, program: Program) -> dict[sp.Symbol, Scalar]:
        """What expressions need. Loads that nothing uses are dropped."""
        k = self.sample.get(program)
        values: dict[sp.Symbol, Scalar] = {
            SAMPLE: k,
            TIME: ops.named(k * self.spec.sample_time, "time"),
            **self.parameters.values(program),
        }
        for (name, lag), offset in self.slots.items():
            prefix = "y" if name in self.spec.outputs else "u"
            values[signal(name, lag)] = program.load(
                offset, f"{prefix}_{name}" + f"_{lag}_ago" * bool(lag)
            )
        for name in self.rules.may_be_stale:
            values[stale(name)] = ops.select(self.are_fresh(program, {name: 0}), 0.0, 1.0)
        return values

    def outputs(self, values: Mapping[sp.Symbol, Scalar]) -> Matrix:
        return matrix.array([values[signal(name)] for name in self.spec.outputs])

    def are_fresh(self, program: Program, lags: Mapping[str, int]) -> Scalar:
        """Whether none of these signals was missing or clipped, up to so many samples back."""
        return self._cover(program, self.fresh, lags)

    def is_news(self, program: Program, name: str, raw: Scalar) -> Scalar:
        """Whether a number is neither an impossible input nor a held output's repeat.

        Ask before the signals are taken.
        """
        conditions = [ops.is_finite(raw)]
        if name not in self.spec.outputs:
            low, high = widened(self.spec.reading(name).range)
            conditions += [ops.at_most(low, raw)] if math.isfinite(low) else []
            conditions += [ops.at_most(raw, high)] if math.isfinite(high) else []
        if name in self.repeated:
            known = program.load(self.known.at(self.spec.signals.index(name)), f"known_{name}")
            last = program.load(self.repeated[name], f"repeated_{name}")
            conditions.append(ops.differs(raw, ops.select(ops.less(0.0, known), last, math.nan)))
        return ops.all_of(conditions)

    def take(self) -> Program:
        program = Program(
            "_take_signals", "Keeps each signal's last good value, and sets the status."
        )
        spec, rules = self.spec, self.rules
        if self.parameters.hold:
            program.call("_follow_parameters", "s")
        raws = zip(spec.signals, self.raw.load(program, "raw", spec.signals), strict=True)
        taken = {name: self._take_one(program, name, raw) for name, raw in raws}

        program.comment("What can be tested")
        waiting = rules.needed if rules.starts_early else {}
        warm = ops.all_of(ops.less(lag, taken[name].known) for name, lag in waiting.items())

        def is_good(name: str, lag: int) -> Scalar:
            exact = lag or (spec.reading(name).range and not rules.is_filter)
            return ops.less(lag, taken[name].fresh) if exact else taken[name].came

        usable = [
            ops.all_of([*(is_good(name, lag) for name, lag in needs.items()), warm])
            for needs in rules.channel_needs
        ]
        self.usable.store(program, [ops.select(flag, 1.0, 0.0) for flag in usable])
        # A filter alone, as in calibration, has no verdict.
        if "alarm" in self.layout.fields:
            self.layout["status"].store(program, self._status(program, taken, usable, warm))
        return program

    def ready(self) -> Program:
        program = Program("_is_ready", "Whether the signals that a start needs have all come.")
        known = self._cover(program, self.known, self.rules.known_at_start)
        ready = ops.all_of([known, self.are_fresh(program, self.rules.needed_at_start)])
        program.returns(True if isinstance(ready, float) else ready)
        return program

    def _take_one(self, program: Program, name: str, raw: Scalar) -> _Taken:
        program.comment(name)
        index, first = self.spec.signals.index(name), self.slots[name, 0]
        came = ops.named(self.is_news(program, name, raw), f"good_{name}")
        value, exact, in_time = raw, came, came
        if name in self.spec.outputs:
            value, exact = self._clipped(name, raw, came)
            in_time = self._note_arrival(program, name, raw)
        last, known = program.load(first, f"last_{name}"), program.load(self.known.at(index))
        started = ops.less(0.0, ops.named(known, f"known_{name}"))
        if self.last_outputs and name in self.spec.outputs:
            program.store(self.last_outputs.at(self.spec.outputs.index(name)), last)
        present = ops.select(came, value, last)
        for lag in range(self.rules.depths[name], 0, -1):
            past = program.load(first + lag - 1) if lag > 1 else last
            filled = self.rules.starts_early
            program.store(first + lag, ops.select(started, past, present) if filled else past)
        program.store(first, present)
        fresh = ops.select(exact, program.load(self.fresh.at(index)) + 1, 0.0)
        program.store(self.fresh.at(index), ops.named(fresh, f"fresh_{name}"))
        age = ops.select(started, known + 1, ops.select(came, 1.0, 0.0))
        program.store(self.known.at(index), age)
        return _Taken(came, in_time, present, fresh, age)

    def _clipped(self, name: str, raw: Scalar, came: Scalar) -> tuple[Scalar, Scalar]:
        """A reading at or past a limit becomes that limit, and is not exact."""
        value, exact, ends = raw, [came], self.spec.reading(name).range
        for side, (end, near) in enumerate(zip(ends or (), widened(ends, -1.0), strict=False)):
            if math.isfinite(end):
                exact.append(ops.less(raw, near) if side else ops.less(near, raw))
                value = ops.select(exact[-1], value, end)
        return value, ops.all_of(exact)

    def _note_arrival(self, program: Program, name: str, raw: Scalar) -> Scalar:
        """Returns whether an output has a number, or is not yet due to."""
        finite = ops.is_finite(raw)
        if name in self.repeated:
            slot = self.repeated[name]
            program.store(slot, ops.select(finite, raw, program.load(slot)))
        if name not in self.silence:
            return finite
        silence = ops.select(finite, 0.0, program.load(self.silence[name]) + 1)
        program.store(self.silence[name], ops.named(silence, f"silence_{name}"))
        return ops.less(silence, self.spec.reading(name).every)

    def _status(
        self, program: Program, taken: dict[str, _Taken], usable: list[Scalar], warm: Scalar
    ) -> Scalar:
        # The ends are inside, also after a computation's rounding.
        in_range = [
            ops.at_most(ops.call("abs", held - (low + high) / 2), (high - low) * 0.500000001)
            for name, (low, high) in self.spec.schedule.items()
            for held in [ops.select(taken[name].came, taken[name].present, (low + high) / 2)]
        ]
        dropped = sum(
            ops.select(taken[name].came, 1.0, 0.0) - ops.select(flag, 1.0, 0.0)
            for name, flag in zip(self.spec.outputs, usable, strict=True)
            if flag is not taken[name].came
        )
        unless = {
            "_MISSING": ops.all_of(one.in_time for one in taken.values()),
            "_OUT_OF_RANGE": ops.all_of(in_range),
            "_WARMING_UP": warm,
            "_NOT_TESTED": ops.all_of([warm, ops.at_most(dropped, 0.0)]),
        }
        return sum(ops.select(fine, 0.0, program.argument(flag)) for flag, fine in unless.items())

    def _cover(self, program: Program, counts: Field, lags: Mapping[str, int]) -> Scalar:
        loaded = counts.load(program, counts.name, self.spec.signals)
        return ops.all_of(
            ops.less(lag, loaded[self.spec.signals.index(n)]) for n, lag in lags.items()
        )
