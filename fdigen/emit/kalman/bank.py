"""Traces the GLR bank. Candidate onsets are the inner, contiguous axis, so they fill SIMD lanes."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.kalman.statistics import evidence, joint, lane_tests
from fdigen.emit.module import Module
from fdigen.emit.python.literals import literal
from fdigen.emit.rendering import render
from fdigen.emit.state.layout import Field
from fdigen.kernels.kalman.bank import Bank
from fdigen.kernels.kalman.lanes import Lanes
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


def emit_bank(module: Module, bank: Bank, kalman: KalmanEmitter) -> None:
    emit_lanes(module, bank.lanes, kalman)
    if lasting := bank.lasting:
        module.add(lasting)
        program = Program(f"_{lasting.label}_take_shapes", "The profiles at the kept onsets.")
        values, k = module.signals.values(program), module.signals.sample.get(program)
        onsets = module.layout.of(lasting, "onsets")
        shapes = [
            Evaluator({**values, AGE: k - program.load(onsets.at(owner), "onset")})(column.shape)
            for column, owner in zip(bank.lanes.design.all, lasting.owners.tolist(), strict=True)
        ]
        module.layout.of(lasting, "shapes").store(program, shapes)
        module.supply(lasting, take_shapes=program)
    module.add(bank)


def emit_lanes(
    module: Module, lanes: Lanes, kalman: KalmanEmitter, tracked: Tracked | None = None
) -> None:
    module.add(lanes.hypotheses, lanes.sweep, lanes)
    emitter = _LanesEmitter(module, lanes, kalman, tracked)
    states, residuals, bank = emitter.states, emitter.residuals, emitter.bank
    work = (states + residuals) * (states + 1) * emitter.columns.count
    if lanes.sweep:
        module.supply(lanes, score_jointly=emitter.joint_score())
    if work > LARGEST_UNROLLED:
        module.supply(lanes, advance=emitter.looped_recursion())
    elif tracked and work > LARGEST_AT_ONCE and not (bank.joint or bank.commands):
        module.supply(lanes, advance=emitter.recursion_by_column())
    else:
        module.supply(lanes, advance=emitter.recursion())
    if lanes.settled_system is not None and not bank.recursive:
        module.supply(lanes, advance_settled=emitter.settled())


class _LanesEmitter:
    def __init__(
        self, module: Module, lanes: Lanes, kalman: KalmanEmitter, tracked: Tracked | None
    ) -> None:
        self.module, self.lanes, self.tracked = module, lanes, tracked
        self.system, self.whitened = kalman.system, kalman.whitened
        self.columns, self.bank = lanes.design, lanes.design.bank
        self.residuals, self.states = self.system.readout.shape
        self.onsets, self.scores, self.information, self.effects = (
            module.layout.of(lanes, name) for name in ("onsets", "scores", "information", "effects")
        )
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
            self._store(program, shapes.offset, lane, shape_of(lane))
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
        self._test(program, lambda lane: lane_tests(columns, *self._load(program, lane)))
        return program

    def recursion(self) -> Program:
        program = self._advancing()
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

        self._test(program, advance)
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
                    slot = program.index(field.offset, *at)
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

    def settled(self) -> Program:
        program = self._program("advance_settled", "The same from tables: only d changes.")
        whitened, lanes, count = self._residual(program), self.bank.lanes, self.columns.count
        turn = self._turn(program)
        derived = self.module.design.derived
        signatures, weights = derived["whitened_signatures"], derived["signature_weights"]

        self._in_lanes(
            lanes,
            _SIGNATURES='DESIGN["whitened_signatures"]',
            _WEIGHTS=f'DESIGN["signature_weights"], {self.bank.min_age}',
            _KEPT=f"np.ones({lanes}), 1",
        )

        def row(table: str, values: Matrix, index: int, lane: Node) -> Scalar:
            if not values.reshape(len(values), -1)[:, index].any():
                return 0.0
            return program.read(table, index, program.index(0, turn, lane))

        def advance(lane: Node) -> list[Scalar]:
            kept = ops.named(program.read("_KEPT", 0, program.index(0, turn, lane)), "kept")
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

    def joint_score(self) -> Program:
        doc = "The statistic of every lane without one fault, or -1 for none."
        program = self._program("score_jointly", doc, "fault")
        fault = program.argument("fault")

        def score(lane: Node) -> list[Scalar]:
            return [joint(self.columns, *self._load(program, lane), left_out=fault)]

        program.returns(self._largest(program, score, keep=[1.0])[0])
        return program

    def _test(self, program: Program, statistics_of: Callable[[Node], list[Scalar]]) -> None:
        limits = list(map(self._limit, self.tests)) if self.bank.recursive else []
        self._judged(program, self._largest(program, statistics_of, keep=limits))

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
        scores = self._rows(program, self.scores.offset, self.columns.count, lane)
        matrix.label(information, "old_C", self.columns.names, self.columns.names)
        return matrix.label(scores, "old_d", self.columns.names), information

    def _store(
        self, program: Program, offset: int, lane: Node, values: Sequence[Scalar] | Matrix
    ) -> None:
        for row, value in enumerate(values):
            program.store(self._slot(program, offset, row, lane), value)

    def _slot(self, program: Program, offset: int, row: int, lane: Node) -> Any:
        return program.index(offset + row * self.bank.lanes, lane)


def _accumulated(start: Any, weights: Matrix, terms: Matrix) -> Any:
    """start + weights @ terms, in the order that makes every product one fused multiply-add."""
    for weight, term in zip(weights, terms, strict=True):
        start = start + term * weight
    return start
