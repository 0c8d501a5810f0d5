"""Traces how Gamma, d and C of one onset take a sample, with every entry as a scalar."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fdigen.design.kalman.columns import Columns
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.module import Module
from fdigen.kernels.kalman.recovery import Recovery
from fdigen.kernels.part import Part
from fdigen.scalar import matrix, ops
from fdigen.scalar.matrix import Matrix
from fdigen.scalar.program import Index, Node, Program, Scalar

# None where there is only one.
Lane = Node | None
# The paper's d and C.
Sums = tuple[Matrix, Matrix]


def emit_trial(module: Module, recovery: Recovery, kalman: KalmanEmitter) -> None:
    if recovery.unrolled:
        program = Program("_trial_advance_steps", "Advances the steps that began with the trial.")
        sums = SumsEmitter(module, recovery, recovery.design, kalman)
        sums.stepper(program)(None, [1.0] * len(sums.every), sums.every)
        module.supply(recovery, advance_steps=program)


class SumsEmitter:
    """`part` has the members `effects`, `scores` and `information`, with `width` lanes."""

    def __init__(
        self, module: Module, part: Part, columns: Columns, kalman: KalmanEmitter, width: int = 1
    ) -> None:
        self.module, self.columns, self.kalman, self.width = module, columns, kalman, width
        self.system, self.whitened = kalman.system, kalman.whitened
        self.residuals, self.states = self.system.readout.shape
        self.every = list(range(columns.count))
        self.scores, self.information, self.effects = (
            module.layout.of(part, name) for name in ("scores", "information", "effects")
        )

    def stepper(self, program: Program) -> Callable[[Lane, Sequence[Scalar], list[int]], Sums]:
        """Loads the filter's matrices. The result advances some columns, given all profiles."""
        rows, names = self._residual_names(), self._state_names()
        columns, places = self.columns.names, self.columns.places
        transition = matrix.label(self.system.transition.load(program), "A", names, names)
        forcing = matrix.label(self.system.forcing.load(program)[:, places], "B", names, columns)
        readout = matrix.label(self.system.readout.load(program), "H", rows, names)
        direct = matrix.label(self.system.direct.load(program)[:, places], "Phi", rows, columns)
        whitened, packing = self._residual(program), self.kalman.blocks.effects(places)

        def slot(state: int, column: int, lane: Lane) -> Index:
            at = self.effects.at(state, int(packing.places[state, column]))
            return self._slot(program, at, 0, lane)

        def advance(lane: Lane, profiles: Sequence[Scalar], own: list[int]) -> Sums:
            shapes, labels = np.array(profiles)[own], [columns[column] for column in own]
            used = packing.pattern[:, own]
            effects = np.full(used.shape, 0.0, dtype=object)
            for state, i in np.argwhere(used).tolist():
                effects[state, i] = program.load(slot(state, own[i], lane))
            matrix.label(effects, "G", names, labels)
            signatures = np.full((self.residuals, len(columns)), 0.0, dtype=object)
            for output, row in enumerate(readout):
                signatures[output, own] = accumulated(direct[output, own] * shapes, row, effects)
            matrix.label(signatures, "g", rows, columns)
            # Row by row, so that each coefficient is fetched once for all the faults.
            for state in np.flatnonzero(used.any(axis=1)).tolist():
                moved = accumulated(forcing[state, own] * shapes, transition[state], effects)
                for i in np.flatnonzero(used[state]).tolist():
                    program.store(slot(state, own[i], lane), moved[i])
            program.comment("The sums (27) and (28)")
            scores, information = self._load(program, lane)
            scores = matrix.label(accumulated(scores, whitened, signatures), "d", columns)
            self._store(program, self.scores.offset, lane, {i: scores[i] for i in own})
            pairs = {row: pair for row, pair in enumerate(self.columns.pairs) if pair[0] in own}
            for i, j in pairs.values():
                gained = accumulated(information[i, j], signatures[:, i], signatures[:, j])
                information[i, j] = ops.named(gained, f"C_{columns[i]}_{columns[j]}")
            kept = {row: information[pair] for row, pair in pairs.items()}
            self._store(program, self.information.offset, lane, kept)
            return scores, information

        return advance

    def _state_names(self) -> list[str]:
        names = self.module.design.model.plant.state_names
        return [*names, *map(str, range(len(names), self.states))][: self.states]

    def _residual_names(self) -> list[str]:
        return [str(i) for i in range(self.residuals)]

    def _residual(self, program: Program) -> Matrix:
        return np.array(
            [program.load(self.whitened.at(i), f"e_{i}") for i in range(self.residuals)]
        )

    def _rows(self, program: Program, offset: int, count: int, lane: Lane) -> Matrix:
        return np.array([program.load(self._slot(program, offset, r, lane)) for r in range(count)])

    def _load(self, program: Program, lane: Lane) -> Sums:
        information = np.zeros((self.columns.count,) * 2, dtype=object)
        stored = self._rows(program, self.information.offset, len(self.columns.pairs), lane)
        for pair, value in zip(self.columns.pairs, stored, strict=True):
            information[pair] = value
        scores = self._rows(program, self.scores.offset, self.columns.count, lane)
        matrix.label(information, "old_C", self.columns.names, self.columns.names)
        return matrix.label(scores, "old_d", self.columns.names), information

    def _store(self, program: Program, offset: int, lane: Lane, rows: dict[int, Scalar]) -> None:
        for row, value in rows.items():
            program.store(self._slot(program, offset, row, lane), value)

    def _slot(self, program: Program, offset: int, row: int, lane: Lane) -> Index:
        first = offset + row * self.width
        return first if lane is None else program.index(first, lane)


def accumulated(start: Any, weights: Matrix, terms: Matrix) -> Any:
    """start + weights @ terms, in the order that makes every product one fused multiply-add."""
    for weight, term in zip(weights, terms, strict=True):
        start = start + term * weight
    return start
