"""Emits the GLR bank. Candidate onsets are the inner, contiguous axis, so they fill SIMD lanes.

The lanes are a ring: the onset at sample k lives in lane k mod `lanes` until it is too old.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdigen.design.kalman.bank import RANK_TOLERANCE, Bank
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.emit.module import Module
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Assign, Index, Node, Program, Scalar
from fdigen.spec.evaluate import Evaluator
from fdigen.spec.symbols import AGE

# Multiplications per onset above which the signatures advance in loops.
LARGEST_UNROLLED = 900


# For each fault: whether it is being tracked, and its profile at this sample if so.
Tracked = Callable[[Program], list[tuple[Scalar, Scalar]]]


def bank_is_looped(bank: Bank, states: int, residuals: int) -> bool:
    return (states + residuals) * (states + 1) * len(bank.profiles) > LARGEST_UNROLLED


class BankEmitter:
    """Defines `_start_bank(s)`, `_bank(s)`, which returns the statistic, and `_diagnose(s)`.

    `whitened` is the offset of the residual; `system` has the residual generator's handoffs.
    """

    def __init__(
        self,
        module: Module,
        bank: Bank,
        system: SignatureSystem,
        whitened: int,
        tracked: Tracked | None = None,
    ) -> None:
        self.tracked = tracked
        self.module, self.bank, self.system, self.whitened = module, bank, system, whitened
        self.faults = list(bank.profiles)
        self.residuals, self.states = system.readout.shape
        count, lanes, add = len(self.faults), bank.lanes, module.layout.add
        self.pairs = [(i, j) for i in range(count) for j in range(i + 1) if bank.joint or i == j]
        self.onsets = add(
            "onsets", lanes, "saved", "each lane's candidate onset, or -1", aligned=True
        )
        self.scores = add("scores", (count, lanes), "saved", "the paper's d: faults by lanes")
        self.information = add("information", (len(self.pairs), lanes), "saved", "its C, likewise")
        self.effects = add("effects", (self.states, count, lanes), "saved", "its Gamma, likewise")
        self.by_lane = add("by_lane", lanes, "scratch", "a statistic for each lane")
        add("evidence", count, "scratch", "a statistic for each fault")
        if bank.joint:
            add("sweep", (count + 1, count + 1), "scratch", "C and d of one lane, being solved")

    def emit(self, tabulated: bool = False) -> None:
        module, bank = self.module, self.bank
        module.section("GLR bank")
        looped = bank_is_looped(bank, self.states, self.residuals)
        shaped = bank.onset is None and any(not p.is_Number for p in bank.profiles.values())
        context = {
            "bank": bank,
            "faults": self.faults,
            "indices": tuple(list(module.design.spec.faults).index(name) for name in self.faults),
            "rows": len(self.faults) * (1 + self.states) + len(self.pairs),
            "tabulated": tabulated,
            "tracked": self.tracked is not None,
            "shapes": bank.shapes if shaped else None,
            "tolerance": RANK_TOLERANCE,
        }
        if tabulated:
            module.layout.add(
                "frozen", 1, "saved", "samples for which tables stood in for C and Gamma"
            )
        module.template("kalman/bank_lanes.py.j2", **context)
        if looped or self.tracked is None:
            module.function(self._score())
        if looped:
            self._emit_looped(context)
        else:
            module.function(self._recursion())
        if tabulated:
            module.function(self._settled())
        module.template("kalman/bank_decision.py.j2", **context)

    def _emit_looped(self, context: dict[str, object]) -> None:
        count, lanes, add = len(self.faults), self.bank.lanes, self.module.layout.add
        shapes = add(
            "shapes_now", (count, lanes), "scratch", "each profile at each lane's age", aligned=True
        )
        add("signatures_now", (self.residuals, count, lanes), "scratch", "whitened signatures")
        add("effects_next", self.effects.shape, "scratch", "")
        program = Program("_take_shapes", "Evaluates the profiles for each lane.", ("s", "newest"))
        shape_of = self._shapes(program)
        with program.loop("lane", lanes) as lane:
            for fault, shape in enumerate(shape_of(lane)):
                program.store(program.index(shapes.at(fault), lane), shape)
        self.module.shared("loops.py.j2")
        self.module.function(program)
        sizes = {"states": self.states, "residuals": self.residuals, "whitened": self.whitened}
        self.module.template("kalman/bank_looped.py.j2", system=self.system, **sizes, **context)

    def _recursion(self) -> Program:
        program = Program(
            "_advance_lanes",
            "Advances Gamma, d and C for every onset, and returns the largest statistic.",
            ("s", "newest"),
        )
        rows, names = (
            [str(i) for i in range(self.residuals)],
            self.module.design.model.plant.state_names,
        )
        names = [*names, *map(str, range(len(names), self.states))][: self.states]
        transition = matrix.label(self.system.transition.load(program), "A", names, names)
        forcing = matrix.label(self.system.forcing.load(program), "B", names, self.faults)
        readout = matrix.label(self.system.readout.load(program), "H", rows, names)
        direct = matrix.label(self.system.direct.load(program), "Phi", rows, self.faults)
        whitened, shape_of = self._residual(program), self._shapes(program)

        def advance(lane: Node) -> Scalar:
            count, shapes = len(self.faults), np.array(shape_of(lane))
            effects = self._rows(program, self.effects.offset, self.states * count, lane)
            effects = matrix.label(effects.reshape(-1, count), "G", names, self.faults)
            signatures = np.array(
                [
                    _accumulated(d * shapes, row, effects)
                    for row, d in zip(readout, direct, strict=True)
                ]
            )
            matrix.label(signatures, "g", rows, self.faults)
            # Row by row, so that each coefficient is fetched once for all the faults.
            for state, (row, driven) in enumerate(zip(transition, forcing, strict=True)):
                moved = _accumulated(driven * shapes, row, effects)
                self._store(program, self.effects.at(state), lane, moved)
            program.comment("The sums (27) and (28), and the statistic (30)")
            scores, information = self._load(program, lane)
            scores = matrix.label(_accumulated(scores, whitened, signatures), "d", self.faults)
            self._store(program, self.scores.offset, lane, scores)
            for i, j in self.pairs:
                gained = _accumulated(information[i, j], signatures[:, i], signatures[:, j])
                information[i, j] = ops.named(gained, f"C_{self.faults[i]}_{self.faults[j]}")
            self._store(
                program, self.information.offset, lane, [information[p] for p in self.pairs]
            )
            return self._combined(self._parts(scores, information))

        self._largest(program, advance)
        return program

    def _settled(self) -> Program:
        program = Program(
            "_advance_settled", "The same from tables: only d changes.", ("s", "newest")
        )
        whitened, lanes, count = self._residual(program), self.bank.lanes, len(self.faults)
        turn = self._turn(program)
        derived = self.module.design.derived
        signatures, weights = derived["whitened_signatures"], derived["signature_weights"]

        def row(table: str, values: Matrix, index: int, lane: Node) -> Scalar:
            if not values.reshape(len(values), -1)[:, index].any():
                return 0.0
            return program.read(table, program.index(2 * lanes * index, turn, lane))

        def advance(lane: Node) -> Scalar:
            kept = ops.named(program.read("_KEPT", program.index(0, turn, lane)), "kept")
            scores = self._load(program, lane)[0] * kept
            for i, f in np.ndindex(self.residuals, count):
                scores[f] += row("_SIGNATURES", signatures, i * count + f, lane) * whitened[i]
            self._store(program, self.scores.offset, lane, matrix.label(scores, "d", self.faults))
            normal = np.zeros(count, dtype=object)
            for i, j in self.pairs:
                normal[i] += row("_WEIGHTS", weights, i * count + j, lane) * scores[j]
            return self._combined([z * z for z in matrix.label(normal, "z", self.faults)])

        self._largest(program, advance, masked=False)
        return program

    def _score(self) -> Program:
        """One hypothesis for all lanes, into `by_lane`, for the diagnosis."""
        joint = self.bank.joint
        doc = "The statistic of every lane " + (
            "without one fault, or -1 for none." if joint else "for one fault."
        )
        program = Program("_score", doc, ("s", "fault"))
        fault = program.argument("fault")
        row = program.apply("mul", program.apply("larger", fault, 0), self.bank.lanes)

        def score(lane: Node) -> Scalar:
            if joint:
                scores, information = self._load(program, lane)
                return self._combined(self._parts(scores, information, left_out=fault))
            d = program.load(program.index(self.scores.offset, row, lane), "d")
            energy = program.load(program.index(self.information.offset, row, lane), "energy")
            return d * d * ops.reciprocal(energy)

        self._largest(program, score, keep=True)
        return program

    def _parts(
        self, scores: Matrix, information: Matrix, left_out: Node | None = None
    ) -> list[Scalar]:
        """Each fault's share of the statistic: alone, or beyond the faults before it (LDLᵀ)."""
        scores, rest, parts = scores.copy(), information.copy(), []
        for i, fault in enumerate(self.faults):
            floor: Scalar = ops.NEGLIGIBLE
            if self.bank.joint and i:
                floor = information[i, i] * RANK_TOLERANCE + floor
            inverse = ops.reciprocal(rest[i, i], floor)
            if left_out is not None:
                inverse = ops.select(ops.equal(left_out, i), 0.0, inverse)
            parts.append(scores[i] * scores[i] * ops.named(inverse, f"inverse_{fault}"))
            for j in range(i + 1, len(scores)) if self.bank.joint else ():
                share = rest[j, i] * inverse
                scores[j] = scores[j] - share * scores[i]
                rest[j, i + 1 : j + 1] -= rest[i + 1 : j + 1, i] * share
        return parts

    def _combined(self, parts: list[Scalar]) -> Scalar:
        total = parts[0]
        for part in parts[1:]:
            total = total + part if self.bank.joint else ops.maximum(total, part)
        return total

    def _largest(
        self,
        program: Program,
        statistic_of: Callable[[Node], Scalar],
        masked: bool = True,
        keep: bool = False,
    ) -> None:
        """Loops over the lanes, and returns the largest statistic of those under test."""
        bank, k = self.bank, self.module.signals.sample.get(program)
        oldest = ops.maximum(k - (bank.window - 1), 0.0) if bank.onset is None else 0.0
        oldest, youngest = ops.named(oldest, "oldest"), ops.named(k - bank.min_age, "youngest")
        best = program.fresh("variable", program.apply("bits", 0.0), name="best")
        with program.loop("lane", bank.lanes) as lane:
            statistic = ops.named(statistic_of(lane), "statistic")
            if masked:
                onset = program.load(program.index(self.onsets.offset, lane), "onset")
                if bank.min_age:
                    statistic = ops.select(ops.at_most(onset, youngest), statistic, 0.0)
                statistic = ops.select(ops.at_most(oldest, onset), statistic, 0.0)
            if keep:
                program.store(program.index(self.by_lane.offset, lane), statistic)
            program.add(
                Assign((best,), (program.apply("larger", best, program.apply("bits", statistic)),))
            )
        program.returns(program.apply("from_bits", best))

    def _turn(self, program: Program) -> Node:
        """Where lane 0 is in the tables. Proving it is not negative lets the loop vectorise."""
        turn = program.apply("sub", self.bank.lanes - 1, program.argument("newest"))
        return program.fresh("larger", turn, 0, name="turn")

    def _shapes(self, program: Program) -> Callable[[Node], list[Scalar]]:
        profiles = list(self.bank.profiles.values())
        if self.bank.onset is not None:
            age = ops.maximum(self.module.signals.sample.get(program) - self.bank.onset, 0.0)
            at = Evaluator({AGE: ops.named(age, "age")})
            shapes = [at(profile) for profile in profiles]
            return lambda lane: shapes
        turn, stride = self._turn(program), 2 * self.bank.lanes
        tracked = self.tracked(program) if self.tracked else [(0.0, 0.0)] * len(profiles)

        def shape(fault: int, lane: Node) -> Scalar:
            if profiles[fault].is_Number:
                return float(profiles[fault])
            by_age = program.read("_SHAPES", program.index(stride * fault, turn, lane))
            return ops.select(*tracked[fault], by_age)

        return lambda lane: [shape(fault, lane) for fault in range(len(profiles))]

    def _residual(self, program: Program) -> Matrix:
        return np.array([program.load(self.whitened + i, f"e_{i}") for i in range(self.residuals)])

    def _rows(self, program: Program, offset: int, count: int, lane: Node) -> Matrix:
        return np.array([program.load(self._slot(program, offset, r, lane)) for r in range(count)])

    def _load(self, program: Program, lane: Node) -> tuple[Matrix, Matrix]:
        information = np.zeros((len(self.faults),) * 2, dtype=object)
        stored = self._rows(program, self.information.offset, len(self.pairs), lane)
        for pair, value in zip(self.pairs, stored, strict=True):
            information[pair] = value
        return self._rows(program, self.scores.offset, len(self.faults), lane), information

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
