"""Traces the GLR bank. Candidate onsets are the inner, contiguous axis, so they fill SIMD lanes."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product

import numpy as np

from fdigen.design.kalman.bank import information_by_age
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.kalman.statistics import evidence, joint, lane_tests
from fdigen.emit.kalman.sums import SumsEmitter, accumulated
from fdigen.emit.module import Module
from fdigen.emit.python.literals import literal
from fdigen.emit.rendering import render
from fdigen.emit.state.layout import Field
from fdigen.kernels.kalman.bank import Bank
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.lasting import Lasting
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Assign, Node, Program, Scalar
from fdigen.scalar.space import in_blocks
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import AGE

# Multiplications per onset above which the signatures advance in loops.
LARGEST_UNROLLED = 900
# Above this many, a tracker's go column by column, which is a little slower and compiles sooner.
LARGEST_AT_ONCE = 300

# For each fault: whether it is being tracked, and its profile at this sample if so.
Tracked = Callable[[Program], list[tuple[Scalar, Scalar]]]

# From a lane and the columns that are to advance in it: a statistic for each test.
Statistics = Callable[[Node, list[int]], list[Scalar]]


def emit_bank(module: Module, bank: Bank, kalman: KalmanEmitter) -> None:
    emit_lanes(module, bank.lanes, kalman)
    if lasting := bank.lasting:
        module.add(lasting)
        _supply_lasting(module, lasting, kalman)
    module.add(bank)


def _supply_lasting(module: Module, lasting: Lasting, kalman: KalmanEmitter) -> None:
    program = Program(f"_{lasting.label}_take_shapes", "The profiles at the kept onsets.")
    values, k = module.signals.values(program), module.signals.sample.get(program)
    onsets, shapes = (module.layout.of(lasting, name) for name in ("onsets", "shapes"))
    columns, profiles = lasting.lanes.design, []
    for column, owner in zip(columns.all, lasting.owners.tolist(), strict=True):
        onset = program.load(onsets.at(owner), "onset")
        profile = Evaluator({**values, AGE: k - onset})(column.shape)
        # Unrolled code skips no column, so one that has no onset must stay at zero.
        profiles.append(ops.select(ops.less(onset, 0.0) if lasting.unrolled else 0.0, 0.0, profile))
    shapes.store(program, profiles)
    module.supply(lasting, take_shapes=program)
    if lasting.unrolled:
        program = Program(f"_{lasting.label}_advance", "As a lane advances.")
        sums = SumsEmitter(module, lasting, columns, kalman)
        sums.stepper(program)(None, list(shapes.load(program, "shape", columns.names)), sums.every)
        module.supply(lasting, advance=program)


def emit_lanes(
    module: Module, lanes: Lanes, kalman: KalmanEmitter, tracked: Tracked | None = None
) -> None:
    module.add(lanes.hypotheses, lanes.sweep, lanes)
    emitter = _LanesEmitter(module, lanes, kalman, tracked)
    states, residuals, bank = emitter.states, emitter.residuals, emitter.bank
    work = (states + residuals) * (states + 1) * emitter.columns.count
    if lanes.hypotheses.carried is not None and not lanes.hypotheses.packed:
        used = np.argwhere(kalman.blocks.effects(emitter.columns.places).pattern).tolist()
        effects = emitter.effects
        module.in_use[effects.name] = [(effects.at(*entry), lanes.lanes) for entry in used]
    if bank.recursive:
        # Their number follows from `min_age` and the scenarios too, which a state outlasts.
        module.coordinates.append(np.array([float(lanes.lanes)]))
    if lanes.sweep:
        module.supply(lanes, score_jointly=emitter.joint_score())
    if work > LARGEST_UNROLLED and not kalman.blocks.split:
        module.supply(lanes, advance=emitter.looped_recursion())
    elif tracked and work > LARGEST_AT_ONCE and not (bank.joint or bank.commands):
        module.supply(lanes, advance=emitter.recursion_by_column())
    else:
        module.supply(lanes, advance=emitter.recursion())
    if lanes.settled_system is not None and not bank.recursive:
        module.supply(lanes, advance_settled=emitter.settled())


class _LanesEmitter(SumsEmitter):
    def __init__(
        self, module: Module, lanes: Lanes, kalman: KalmanEmitter, tracked: Tracked | None
    ) -> None:
        super().__init__(module, lanes, lanes.design, kalman, lanes.lanes)
        self.lanes, self.tracked, self.bank = lanes, tracked, lanes.design.bank
        self.onsets = module.layout.of(lanes, "onsets")
        # The places of its tests among the module's, in the order of `Bank.tests`.
        self.tests = lanes.hypotheses.tests.tolist()[: len(self.bank.tests)]

    def _program(self, name: str, doc: str, first: str = "newest") -> Program:
        return Program(f"_{self.lanes.label}_{name}", doc, ("s", first, "oldest", "youngest"))

    def _advancing(self) -> Program:
        return self._program("advance", "Advances Gamma, d and C for every onset, and tests them.")

    def _scratch(self, name: str, shape: tuple[int, ...], meaning: str) -> Field:
        name = self.lanes.prefix + name
        return self.module.layout.add(name, shape, "scratch", meaning, aligned=True)

    def _take_shapes(self, program: Program) -> Field:
        shapes = self._scratch("shapes_now", self.scores.shape, "each profile at each lane's age")
        shape_of = self._shapes(program)
        with program.loop("lane", self.bank.lanes) as lane:
            self._store(program, shapes.offset, lane, dict(enumerate(shape_of(lane))))
        return shapes

    def looped_recursion(self) -> Program:
        program, columns, lanes = self._advancing(), self.columns, self.bank.lanes
        shapes, space = self._take_shapes(program), self.module.looped_space(program)
        effects = space.at(self.effects.offset, (self.states, self.scores.size))
        products = []
        for name, factor in (
            ("signatures", self.system.readout),
            ("moved", self.system.transition),
        ):
            rows = factor.shape[0]
            products.append(self._scratch(name, (in_blocks(rows), *self.scores.shape), ""))
            room = space.at(products[-1].offset, (rows, self.scores.size))
            space.call("_multiply", room, factor.held(space), effects)
        signatures, moved = products
        places = program.table(f"_{self.lanes.label.upper()}_PLACES", columns.places)

        program.comment("What the profiles add")
        drives = (
            (signatures, signatures, self.system.direct),
            (self.effects, moved, self.system.forcing),
        )
        for target, source, incidence in drives:
            with (
                program.loop("row", incidence.shape[0]) as row,
                program.loop("column", columns.count) as column,
            ):
                place = program.apply("whole", program.read(places, column))
                weight = program.load(program.index(incidence.offset, row, place), "weight")
                with program.loop("lane", lanes) as lane:
                    shape = program.load(program.index(shapes.offset, column, lane))
                    before = program.load(program.index(source.offset, row, column, lane))
                    program.store(
                        program.index(target.offset, row, column, lane), before + weight * shape
                    )

        program.comment("The sums (27) and (28), and the statistic (30)")
        pairs = program.table(f"_{self.lanes.label.upper()}_PAIRS", columns.pairs)
        with program.loop("output", self.residuals) as output:
            error = program.load(program.index(self.whitened.offset, output), "error")

            def signature(column: Node, lane: Node) -> Node:
                return program.load(program.index(signatures.offset, output, column, lane))

            with (
                program.loop("column", columns.count) as column,
                program.loop("lane", lanes) as lane,
            ):
                slot = program.index(self.scores.offset, column, lane)
                program.store(slot, program.load(slot) + error * signature(column, lane))
            with program.loop("pair", len(columns.pairs)) as pair:
                i, j = (
                    program.fresh("whole", program.read(pairs, pair, n), name="ij"[n])
                    for n in (0, 1)
                )
                with program.loop("lane", lanes) as lane:
                    slot = program.index(self.information.offset, pair, lane)
                    program.store(
                        slot, program.load(slot) + signature(i, lane) * signature(j, lane)
                    )
        self._test(program, lambda lane, _: lane_tests(columns, *self._load(program, lane)))
        return program

    def recursion(self) -> Program:
        program = self._advancing()
        advance, shape_of = self.stepper(program), self._shapes(program)

        def statistics(lane: Node, own: list[int]) -> list[Scalar]:
            return lane_tests(self.columns, *advance(lane, shape_of(lane), own))

        self._test(program, statistics)
        return program

    def recursion_by_column(self) -> Program:
        """The same where no column needs another: the code of one then serves them all."""
        program, system, columns = self._advancing(), self.system, self.columns
        shapes = self._take_shapes(program)
        names = self._state_names()
        transition = matrix.label(system.transition.load(program), "A", names, names)
        readout = matrix.label(system.readout.load(program), "H", self._residual_names(), names)
        whitened, tests = self._residual(program), self.module.layout["tests"]
        table = program.table(f"_{self.lanes.label.upper()}_COLUMNS", [columns.places, self.tests])

        with program.loop("column", columns.count) as column:
            place, test = (program.apply("whole", program.read(table, i, column)) for i in (0, 1))
            forcing, direct = (
                np.array([program.load(program.index(int(at), place)) for at in m.offsets[:, 0]])
                for m in (system.forcing, system.direct)
            )
            matrix.label(forcing, "B", names)
            matrix.label(direct, "Phi", self._residual_names())

            def advance(lane: Node) -> list[Scalar]:
                at = column, lane
                shape = program.load(program.index(shapes.offset, *at), "shape")
                slots = [program.index(self.effects.at(i), *at) for i in range(self.states)]
                effects = matrix.label(np.array(list(map(program.load, slots))), "G", names)
                signatures = accumulated(direct * shape, effects, readout.T)
                matrix.label(signatures, "g", self._residual_names())
                moved = accumulated(forcing * shape, effects, transition.T)
                for slot, value in zip(slots, moved, strict=True):
                    program.store(slot, value)
                sums = []
                for name, field, factors in (
                    ("d", self.scores, whitened),
                    ("C", self.information, signatures),
                ):
                    slot = program.index(field.offset, *at)
                    sums.append(accumulated(program.load(slot), factors, signatures))
                    program.store(slot, ops.named(sums[-1], name))
                return [evidence(*sums)]

            (best,) = self._largest(program, advance, names=["test"])
            program.store(program.index(tests.offset, test), best)
        self._judged(program, [program.load(tests.at(place)) for place in self.tests], store=False)
        return program

    def settled(self) -> Program:
        program = self._program("advance_settled", "The same from tables: only d changes.")
        whitened, lanes, count = self._residual(program), self.bank.lanes, self.columns.count
        turn = self._turn(program)
        assert self.kalman.steady
        blocks, signatures = self.kalman.blocks, self.kalman.steady.signatures(self.bank)
        reached = blocks.faults[blocks.outputs][:, self.columns.places]
        weights = self.bank.weights(information_by_age(signatures))
        rows = {
            "_SIGNATURES": self._by_age("_SIGNATURES", "whitened_signatures", signatures * reached),
            "_WEIGHTS": self._by_age("_WEIGHTS", "signature_weights", weights, self.bank.min_age),
        }
        self._in_lanes(lanes, _KEPT=f"np.ones({lanes}), 1")

        def row(table: str, index: int, lane: Node) -> Scalar:
            if index not in rows[table]:
                return 0.0
            return program.read(table, rows[table][index], program.index(0, turn, lane))

        def advance(lane: Node, own: list[int]) -> list[Scalar]:
            kept = ops.named(program.read("_KEPT", 0, program.index(0, turn, lane)), "kept")
            scores = self._load(program, lane)[0] * kept
            for i, f in product(range(self.residuals), own):
                scores[f] += row("_SIGNATURES", i * count + f, lane) * whitened[i]
            matrix.label(scores, "d", self.columns.names)
            self._store(program, self.scores.offset, lane, {f: scores[f] for f in own})
            normal = np.zeros(count, dtype=object)
            for i, j in self.columns.pairs:
                normal[i] += row("_WEIGHTS", i * count + j, lane) * scores[j]
            parts = [z * z for z in matrix.label(normal, "z", self.columns.names)]
            return [sum(parts)] if self.bank.joint else parts

        self._test(program, advance, masked=False)
        return program

    def _by_age(self, table: str, key: str, values: Matrix, min_age: int = 0) -> dict[int, int]:
        """Defines a table from DESIGN's. Returns the row of each entry that is not always zero."""
        entries = values.reshape(len(values), -1)
        used = np.flatnonzero(entries.any(axis=0)).tolist()
        text, rows = f'DESIGN["{key}"]', used
        if self.kalman.blocks.split and used:
            text, rows = f"{literal(entries.T[used], taken=40)}.T", list(range(len(used)))
        self._in_lanes(self.bank.lanes, **{table: text + f", {min_age}" * bool(min_age)})
        return dict(zip(used, rows, strict=True))

    def joint_score(self) -> Program:
        doc = "The statistic of every lane without one fault, or -1 for none."
        program = self._program("score_jointly", doc, "fault")
        fault = program.argument("fault")

        def score(lane: Node) -> list[Scalar]:
            return [joint(self.columns, *self._load(program, lane), left_out=fault)]

        program.returns(self._largest(program, score, keep=[1.0])[0])
        return program

    def _test(self, program: Program, statistics_of: Statistics, masked: bool = True) -> None:
        names, found = self.bank.tests, dict[str, Scalar]()
        limits = list(map(self._limit, self.tests)) if self.bank.recursive else []

        def largest(own: list[int]) -> dict[str, Scalar]:
            faults = {self.columns.all[column].fault for column in own}
            tests = [name for name in names if self.bank.joint or name in faults]

            def chosen(lane: Node) -> list[Scalar]:
                statistics = statistics_of(lane, own)
                return [statistics[names.index(name)] for name in tests]

            bests = self._largest(program, chosen, masked, limits, tests)
            return dict(zip(tests, bests, strict=True))

        for own in self._groups():
            found |= largest(own)
        self._judged(program, [found[name] for name in names])

    def _groups(self) -> list[list[int]]:
        """A long loop runs faster on one block's columns at a time, which fit the registers."""
        if self.bank.joint or self.bank.recursive:
            return [self.every]
        groups: dict[bytes, list[int]] = {}
        for column, place in enumerate(self.columns.places):
            groups.setdefault(self.kalman.blocks.faults[:, place].tobytes(), []).append(column)
        return list(groups.values())

    def _largest(
        self,
        program: Program,
        statistics_of: Callable[[Node], list[Scalar]],
        masked: bool = True,
        keep: Sequence[float] = (),
        names: Sequence[str] = (),
    ) -> list[Scalar]:
        """Loops over the lanes, and returns each test's largest value among those under test.

        If `keep` has the tests' limits, `by_lane` gets each lane's largest test over its limit.
        """
        bank, oldest, youngest = self.bank, *map(program.argument, ("oldest", "youngest"))
        zero = ops.named(program.apply("bits", 0.0), "nothing")
        bests = [program.fresh("variable", zero, name=f"best_{n}") for n in names or bank.tests]
        with program.loop("lane", bank.lanes) as lane:
            statistics = statistics_of(lane)
            onset = program.fresh(
                "load_count", "s", program.index(self.onsets.offset, lane), name="onset"
            )
            tested = []
            for best, statistic in zip(bests, statistics, strict=True):
                if masked and bank.min_age:
                    statistic = ops.select(ops.at_most(onset, youngest), statistic, 0.0)
                if masked:
                    statistic = ops.select(ops.at_most(oldest, onset), statistic, 0.0)
                tested.append(statistic)
                larger = program.apply("larger", best, program.apply("bits", statistic))
                program.add(Assign((best,), (larger,)))
            if keep:
                by_lane = self.module.layout.of(self.lanes, "by_lane")
                shares = map(ops.divide, tested, keep)
                program.store(program.index(by_lane.offset, lane), reduce(ops.maximum, shares))
        return [program.apply("from_bits", best) for best in bests]

    def _judged(self, program: Program, tests: list[Scalar], store: bool = True) -> None:
        """Stores the tests, and returns the largest over its limit; NaN if any is."""
        largest = None
        for name, place, test in zip(self.bank.tests, self.tests, tests, strict=True):
            ops.named(test, f"test_{name}")
            if store:
                program.store(self.module.layout["tests"].at(place), test)
            bits = program.apply("bits", ops.divide(test, self._limit(place)))
            largest = bits if largest is None else program.apply("larger", largest, bits)
        program.returns(program.apply("from_bits", largest))

    def _limit(self, place: int) -> float:
        return float(self.lanes.limits.multiples[place])

    def _in_lanes(self, lanes: int, **tables: str) -> None:
        """Defines tables by the text of their arguments to `_in_lanes`."""
        self.module.define("_in_lanes", render("in_lanes.py.j2").strip())
        for name, arguments in tables.items():
            self.module.define(name, f"{name} = _in_lanes({lanes}, {arguments})")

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
        if self.lanes.needs_ages:
            ages = self.module.layout.of(self.lanes, "ages")
            return lambda lane: at_age(program.load(program.index(ages.offset, lane)))
        turn, at = self._turn(program), Evaluator(values)
        tracked = self.tracked(program) if self.tracked else [(0.0, 0.0)] * len(columns)

        def shape(i: int, lane: Node) -> Scalar:
            if not columns[i].shape.has(AGE):
                return at(columns[i].shape)
            table = f"_{self.lanes.label.upper()}_SHAPES"
            self._in_lanes(bank.lanes, **{table: f"{literal(bank.shapes.T, taken=40)}.T"})
            by_age = program.read(table, i, program.index(0, turn, lane))
            return ops.select(*tracked[i], by_age)

        return lambda lane: [shape(i, lane) for i in range(len(columns))]
