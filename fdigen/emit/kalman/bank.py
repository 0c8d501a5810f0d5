"""Emits the GLR bank. Candidate onsets are the inner, contiguous axis, so they fill SIMD lanes.

The lanes are a ring: each new onset takes the lane of the oldest.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.panel import Panel, Test
from fdigen.emit.kalman.columns import Columns
from fdigen.emit.kalman.statistics import evidence, joint, lane_tests
from fdigen.emit.layout import Field, Role
from fdigen.emit.module import Module
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Assign, Index, Node, Program, Scalar
from fdigen.scalar.space import in_blocks
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import AGE

# Multiplications per onset above which the signatures advance in loops.
LARGEST_UNROLLED = 900
# Above this many, a tracker's go column by column, which is a little slower and compiles sooner.
LARGEST_AT_ONCE = 300
# The prefix of the bank that stands in for a tracker's own, and names no fault.
DORMANT = "dormant_"

# For each fault: whether it is being tracked, and its profile at this sample if so.
Tracked = Callable[[Program], list[tuple[Scalar, Scalar]]]


def _multiplications(bank: Bank, states: int, residuals: int) -> int:
    return (states + residuals) * (states + 1) * Columns(bank, states).count


def needs_dense(bank: Bank, states: int, residuals: int, tracked: bool = False) -> bool:
    """Whether loops may read the filter's matrices."""
    work = _multiplications(bank, states, residuals)
    return work > LARGEST_UNROLLED or (tracked and work > LARGEST_AT_ONCE)


class BankEmitter:
    """Defines `_start_bank(s)`, and `_bank(s)`, which fills in its tests and returns the statistic.

    `system` has the filter's handoffs. A second bank in one module takes a `prefix`.
    """

    def __init__(
        self,
        module: Module,
        bank: Bank,
        panel: Panel,
        system: SignatureSystem,
        whitened: Field,
        prefix: str = "",
        tracked: Tracked | None = None,
    ) -> None:
        self.module, self.bank, self.panel, self.system = module, bank, panel, system
        self.whitened, self.prefix, self.tracked = whitened, prefix, tracked
        self.dormant = prefix == DORMANT
        self.residuals, self.states = system.readout.shape
        self.columns = columns = Columns(bank, self.states)
        self.kind = "slow" if panel.slow and bank is panel.slow.bank else "fast"
        work = _multiplications(bank, self.states, self.residuals)
        self.looped = work > LARGEST_UNROLLED
        self.by_column = tracked and work > LARGEST_AT_ONCE and not (bank.joint or bank.commands)
        count, lanes, add = columns.count, bank.lanes, self.add
        self.onsets = add("onsets", lanes, "saved", "each lane's onset, or -1", aligned=True)
        self.scores = add("scores", (count, lanes), "saved", "the paper's d: faults by lanes")
        self.information = add(
            "information", (len(columns.pairs), lanes), "saved", "its C, likewise"
        )
        self.effects = add("effects", (self.states, count, lanes), "saved", "its Gamma, likewise")
        if bank.joint:
            self.by_lane = add("by_lane", lanes, "scratch", "a statistic for each lane")

    def add(self, name: str, shape: Any, role: Role, meaning: str, **options: Any) -> Field:
        options.setdefault("added", self.dormant and role == "saved")
        return self.module.layout.add(self.prefix + name, shape, role, meaning, **options)

    def template(self, name: str, **context: Any) -> None:
        """In a bank's templates, `n` begins the names of its functions and `N` of its constants."""
        names = {"n": f"_{self.prefix}", "N": f"_{self.prefix.upper()}"}
        shared = {"bank": self.bank, "columns": self.columns, "emitter": self}
        self.module.template(f"kalman/{name}.py.j2", **names, **shared, **context)

    @property
    def tests(self) -> list[int]:
        """The places of its tests among the module's, in the order of `Bank.tests`."""
        return [self.panel.index(self.kind, name) for name in self.bank.tests]

    def emit(self, tabulated: bool = False, lasting: bool = False) -> None:
        module, bank = self.module, self.bank
        by_table = bank.onset is None and bank.stride == 1 and not bank.drifting
        shaped = by_table and any(not p.is_Number for p in bank.profiles.values())
        if tabulated:
            self.add("frozen", 1, "saved", "samples for which tables stood in for C and Gamma")
            self.add("turned", bank.lanes, "scratch", "one row of lanes")
        self.template("bank_lanes", tabulated=tabulated, shapes=bank.shapes if shaped else None)
        if bank.joint and (self.looped or not (self.tracked or self.dormant)):
            module.function(self._joint_score())
        if self.looped:
            self._emit_looped()
        elif self.by_column:
            module.function(self._recursion_by_column(self._emit_shapes()))
        else:
            module.function(self._recursion())
        if tabulated:
            module.function(self._settled())
        self.template("bank_step", tabulated=tabulated, lasting=lasting)

    def _program(self, name: str, doc: str, *arguments: str) -> Program:
        return Program(f"_{self.prefix}{name}", doc, ("s", *arguments))

    def _emit_shapes(self) -> Field:
        lanes, meaning = self.bank.lanes, "each profile at each lane's age"
        shapes = self.add("shapes_now", self.scores.shape, "scratch", meaning, aligned=True)
        program = self._program("take_shapes", "Evaluates the profiles for each lane.", "newest")
        shape_of = self._shapes(program)
        with program.loop("lane", lanes) as lane:
            for column, shape in enumerate(shape_of(lane)):
                program.store(program.index(shapes.at(column), lane), shape)
        self.module.function(program)
        return shapes

    def _emit_looped(self) -> None:
        self._emit_shapes()
        for name, rows in (("signatures_now", self.residuals), ("effects_next", self.states)):
            self.add(name, (in_blocks(rows), *self.scores.shape), "scratch", "")
        self.module.loops()
        if not self.bank.joint:
            program = self._program("test_lanes", "Fills in the tests, and returns the statistic.")
            self._judged(
                program,
                self._largest(
                    program, lambda lane: lane_tests(self.columns, *self._load(program, lane))
                ),
            )
            self.module.function(program)
        self.template("bank_looped", limit=self._limit(self.bank.tests[0]))

    def _recursion(self) -> Program:
        program = self._program(
            "advance_lanes", "Advances Gamma, d and C for every onset, and tests them.", "newest"
        )
        rows, names = self._residual_names(), self._state_names()
        columns, places = self.columns.names, self.columns.places
        transition = matrix.label(self.system.transition.load(program), "A", names, names)
        forcing = matrix.label(self.system.forcing.load(program)[:, places], "B", names, columns)
        readout = matrix.label(self.system.readout.load(program), "H", rows, names)
        direct = matrix.label(self.system.direct.load(program)[:, places], "Phi", rows, columns)
        whitened, shape_of = self._residual(program), self._shapes(program)

        def advance(lane: Node) -> list[Scalar]:
            count, shapes = len(columns), np.array(shape_of(lane))
            effects = self._rows(program, self.effects.offset, self.states * count, lane)
            effects = matrix.label(effects.reshape(-1, count), "G", names, columns)
            signatures = np.array(
                [
                    _accumulated(d * shapes, row, effects)
                    for row, d in zip(readout, direct, strict=True)
                ]
            )
            matrix.label(signatures, "g", rows, columns)
            # Row by row, so that each coefficient is fetched once for all the faults.
            for state, (row, driven) in enumerate(zip(transition, forcing, strict=True)):
                moved = _accumulated(driven * shapes, row, effects)
                self._store(program, self.effects.at(state), lane, moved)
            program.comment("The sums (27) and (28), and the statistic (30)")
            scores, information = self._load(program, lane)
            scores = matrix.label(_accumulated(scores, whitened, signatures), "d", columns)
            self._store(program, self.scores.offset, lane, scores)
            for i, j in self.columns.pairs:
                gained = _accumulated(information[i, j], signatures[:, i], signatures[:, j])
                information[i, j] = ops.named(gained, f"C_{columns[i]}_{columns[j]}")
            kept = [information[pair] for pair in self.columns.pairs]
            self._store(program, self.information.offset, lane, kept)
            return lane_tests(self.columns, scores, information)

        self._judged(program, self._largest(program, advance))
        return program

    def _recursion_by_column(self, shapes: Field) -> Program:
        """The same where no column needs another: the code of one then serves them all."""
        program = self._program(
            "advance_lanes", "Advances Gamma, d and C for every onset, and tests them.", "newest"
        )
        program.call(f"_{self.prefix}take_shapes", "s", "newest")
        system, columns, lanes = self.system, self.columns, self.bank.lanes
        names = self._state_names()
        transition = matrix.label(system.transition.load(program), "A", names, names)
        readout = matrix.label(system.readout.load(program), "H", self._residual_names(), names)
        whitened, tests = self._residual(program), self.module.layout["tests"]
        own = [self.panel.index(self.kind, column.fault) for column in columns.all]
        table = program.table(f"_{self.prefix.upper()}COLUMNS", [columns.places, own])

        with program.loop("column", columns.count) as column:
            place, test = (program.apply("whole", program.read(table, i, column)) for i in (0, 1))
            forcing, direct = (
                np.array([program.load(program.index(int(at), place)) for at in m.offsets[:, 0]])
                for m in (system.forcing, system.direct)
            )
            matrix.label(forcing, "B", names)
            matrix.label(direct, "Phi", self._residual_names())
            first = ops.named(program.apply("mul", lanes, column), "first")

            def advance(lane: Node) -> list[Scalar]:
                at = program.fresh("add", first, lane, name="at")
                shape = program.load(program.index(shapes.offset, at), "shape")
                slots = [program.index(self.effects.at(i), at) for i in range(self.states)]
                effects = matrix.label(np.array(list(map(program.load, slots))), "G", names)
                signatures = _accumulated(direct * shape, effects, readout.T)
                matrix.label(signatures, "g", self._residual_names())
                moved = _accumulated(forcing * shape, effects, transition.T)
                for slot, value in zip(slots, moved, strict=True):
                    program.store(slot, value)
                sums = []
                for name, field, factors in (
                    ("d", self.scores, whitened),
                    ("C", self.information, signatures),
                ):
                    slot = program.index(field.offset, at)
                    sums.append(_accumulated(program.load(slot), factors, signatures))
                    program.store(slot, ops.named(sums[-1], name))
                return [evidence(*sums)]

            (best,) = self._largest(program, advance, names=["test"])
            program.store(program.index(tests.offset, test), best)
        self._judged(program, [program.load(tests.at(place)) for place in self.tests], store=False)
        return program

    def _state_names(self) -> list[str]:
        names = self.module.design.model.plant.state_names
        return [*names, *map(str, range(len(names), self.states))][: self.states]

    def _residual_names(self) -> list[str]:
        return [str(i) for i in range(self.residuals)]

    def _settled(self) -> Program:
        program = self._program(
            "advance_settled", "The same from tables: only d changes.", "newest"
        )
        whitened, lanes, count = self._residual(program), self.bank.lanes, self.columns.count
        turn = self._turn(program)
        derived = self.module.design.derived
        signatures, weights = derived["whitened_signatures"], derived["signature_weights"]

        def row(table: str, values: Matrix, index: int, lane: Node) -> Scalar:
            if not values.reshape(len(values), -1)[:, index].any():
                return 0.0
            return program.read(table, program.index(2 * lanes * index, turn, lane))

        def advance(lane: Node) -> list[Scalar]:
            kept = ops.named(program.read("_KEPT", program.index(0, turn, lane)), "kept")
            scores = self._load(program, lane)[0] * kept
            for i, f in np.ndindex(self.residuals, count):
                scores[f] += row("_SIGNATURES", signatures, i * count + f, lane) * whitened[i]
            self._store(
                program, self.scores.offset, lane, matrix.label(scores, "d", self.columns.names)
            )
            normal = np.zeros(count, dtype=object)
            for i, j in self.columns.pairs:
                normal[i] += row("_WEIGHTS", weights, i * count + j, lane) * scores[j]
            parts = [z * z for z in matrix.label(normal, "z", self.columns.names)]
            return [sum(parts)] if self.bank.joint else parts

        self._judged(program, self._largest(program, advance, masked=False))
        return program

    def _joint_score(self) -> Program:
        doc = "The statistic of every lane without one fault, or -1 for none."
        program = self._program("score", doc, "fault")
        fault = program.argument("fault")

        def score(lane: Node) -> list[Scalar]:
            return [joint(self.columns, *self._load(program, lane), left_out=fault)]

        program.returns(self._largest(program, score, keep=True)[0])
        return program

    def _largest(
        self,
        program: Program,
        statistics_of: Callable[[Node], list[Scalar]],
        masked: bool = True,
        keep: bool = False,
        names: Sequence[str] = (),
    ) -> list[Scalar]:
        """Loops over the lanes, and returns each test's largest value among those under test."""
        bank, k = self.bank, self.module.signals.sample.get(program)
        oldest = ops.maximum(k - (bank.window - 1), 0.0) if bank.onset is None else 0.0
        oldest, youngest = ops.named(oldest, "oldest"), ops.named(k - bank.min_age, "youngest")
        zero = program.apply("bits", 0.0)
        bests = [program.fresh("variable", zero, name=f"best_{n}") for n in names or bank.tests]
        with program.loop("lane", bank.lanes) as lane:
            statistics = statistics_of(lane)
            onset = program.load(program.index(self.onsets.offset, lane), "onset")
            for best, statistic in zip(bests, statistics, strict=True):
                if masked and bank.min_age:
                    statistic = ops.select(ops.at_most(onset, youngest), statistic, 0.0)
                if masked:
                    statistic = ops.select(ops.at_most(oldest, onset), statistic, 0.0)
                if keep:
                    program.store(program.index(self.by_lane.offset, lane), statistic)
                larger = program.apply("larger", best, program.apply("bits", statistic))
                program.add(Assign((best,), (larger,)))
        return [program.apply("from_bits", best) for best in bests]

    def _judged(self, program: Program, tests: list[Scalar], store: bool = True) -> None:
        """Stores the tests, and returns the largest over its limit; NaN if any is."""
        largest = None
        for name, place, test in zip(self.bank.tests, self.tests, tests, strict=True):
            ops.named(test, f"test_{name}")
            if store:
                program.store(self.module.layout["tests"].at(place), test)
            bits = program.apply("bits", ops.divide(test, self._limit(name)))
            largest = bits if largest is None else program.apply("larger", largest, bits)
        program.returns(program.apply("from_bits", largest))

    def _limit(self, name: str) -> float:
        return self.panel.limits[Test(self.kind, name)]

    def _turn(self, program: Program) -> Node:
        """Where lane 0 is in the tables. Proving it is not negative lets the loop vectorise."""
        turn = program.apply("sub", self.bank.lanes - 1, program.argument("newest"))
        return program.fresh("larger", turn, 0, name="turn")

    def _shapes(self, program: Program) -> Callable[[Node], list[Scalar]]:
        bank, columns, values = self.bank, self.columns.all, self.module.signals.values(program)
        k = self.module.signals.sample.get(program)

        def at_age(age: Scalar) -> list[Scalar]:
            at = Evaluator({**values, AGE: ops.named(age, "age")})
            return [at(column.shape) for column in columns]

        if bank.onset is not None:
            shapes = at_age(ops.maximum(k - bank.onset, 0.0))
            return lambda lane: shapes
        if bank.stride > 1 or bank.drifting:
            return lambda lane: at_age(k - program.load(program.index(self.onsets.offset, lane)))
        turn, at = self._turn(program), Evaluator(values)
        tracked = self.tracked(program) if self.tracked else [(0.0, 0.0)] * len(columns)

        def shape(i: int, lane: Node) -> Scalar:
            if not columns[i].shape.has(AGE):
                return at(columns[i].shape)
            table = f"_{self.prefix.upper()}SHAPES"
            by_age = program.read(table, program.index(2 * bank.lanes * i, turn, lane))
            return ops.select(*tracked[i], by_age)

        return lambda lane: [shape(i, lane) for i in range(len(columns))]

    def _residual(self, program: Program) -> Matrix:
        return np.array(
            [program.load(self.whitened.at(i), f"e_{i}") for i in range(self.residuals)]
        )

    def _rows(self, program: Program, offset: int, count: int, lane: Node) -> Matrix:
        return np.array([program.load(self._slot(program, offset, r, lane)) for r in range(count)])

    def _load(self, program: Program, lane: Node) -> tuple[Matrix, Matrix]:
        information = np.zeros((self.columns.count,) * 2, dtype=object)
        stored = self._rows(program, self.information.offset, len(self.columns.pairs), lane)
        for pair, value in zip(self.columns.pairs, stored, strict=True):
            information[pair] = value
        return self._rows(program, self.scores.offset, self.columns.count, lane), information

    def _store(
        self, program: Program, offset: int, lane: Node, values: Sequence[Scalar] | Matrix
    ) -> None:
        for row, value in enumerate(values):
            program.store(self._slot(program, offset, row, lane), value)

    def _slot(self, program: Program, offset: int, row: int, lane: Node) -> Index:
        return program.index(offset + row * self.bank.lanes, lane)


def _accumulated(start: Any, weights: Matrix, terms: Matrix) -> Any:
    """start + weights @ terms, in the order that makes every product one fused multiply-add."""
    for weight, term in zip(weights, terms, strict=True):
        start = start + term * weight
    return start
