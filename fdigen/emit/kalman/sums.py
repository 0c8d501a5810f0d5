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


def emit_trial(module: Module, recovery: Recovery, kalman: KalmanEmitter) -> None:
    if recovery.unrolled:
        program = Program("_trial_advance_steps", "Advances the steps that began with the trial.")
        sums = SumsEmitter(module, recovery, recovery.design, kalman)
        sums.stepper(program)(None, [1.0] * sums.columns.count)
        module.supply(recovery, advance_steps=program)


class SumsEmitter:
    """`part` has the members `effects`, `scores` and `information`, with `width` lanes."""

    def __init__(
        self, module: Module, part: Part, columns: Columns, kalman: KalmanEmitter, width: int = 1
    ) -> None:
        self.module, self.columns, self.kalman, self.width = module, columns, kalman, width
        self.system, self.whitened = kalman.system, kalman.whitened
        self.residuals, self.states = self.system.readout.shape
        self.scores, self.information, self.effects = (
            module.layout.of(part, name) for name in ("scores", "information", "effects")
        )

    def stepper(
        self, program: Program
    ) -> Callable[[Lane, Sequence[Scalar]], tuple[Matrix, Matrix]]:
        """Loads the filter's matrices. The result takes a lane's profiles, and gives d and C."""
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

        def advance(lane: Lane, profiles: Sequence[Scalar]) -> tuple[Matrix, Matrix]:
            shapes, effects = np.array(profiles), np.full(packing.pattern.shape, 0.0, dtype=object)
            for state, column in np.argwhere(packing.pattern).tolist():
                effects[state, column] = program.load(slot(state, column, lane))
            matrix.label(effects, "G", names, columns)
            signatures = np.array(
                [
                    accumulated(d * shapes, row, effects)
                    for row, d in zip(readout, direct, strict=True)
                ]
            )
            matrix.label(signatures, "g", rows, columns)
            # Row by row, so that each coefficient is fetched once for all the faults.
            for state, (row, driven) in enumerate(zip(transition, forcing, strict=True)):
                moved = accumulated(driven * shapes, row, effects)
                for column in np.flatnonzero(packing.pattern[state]).tolist():
                    program.store(slot(state, column, lane), moved[column])
            program.comment("The sums (27) and (28)")
            scores, information = self._load(program, lane)
            scores = matrix.label(accumulated(scores, whitened, signatures), "d", columns)
            self._store(program, self.scores.offset, lane, scores)
            for i, j in self.columns.pairs:
                gained = accumulated(information[i, j], signatures[:, i], signatures[:, j])
                information[i, j] = ops.named(gained, f"C_{columns[i]}_{columns[j]}")
            kept = [information[pair] for pair in self.columns.pairs]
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

    def _load(self, program: Program, lane: Lane) -> tuple[Matrix, Matrix]:
        information = np.zeros((self.columns.count,) * 2, dtype=object)
        stored = self._rows(program, self.information.offset, len(self.columns.pairs), lane)
        for pair, value in zip(self.columns.pairs, stored, strict=True):
            information[pair] = value
        scores = self._rows(program, self.scores.offset, self.columns.count, lane)
        matrix.label(information, "old_C", self.columns.names, self.columns.names)
        return matrix.label(scores, "old_d", self.columns.names), information

    def _store(
        self, program: Program, offset: int, lane: Lane, values: Sequence[Scalar] | Matrix
    ) -> None:
        for row, value in enumerate(values):
            program.store(self._slot(program, offset, row, lane), value)

    def _slot(self, program: Program, offset: int, row: int, lane: Lane) -> Index:
        first = offset + row * self.width
        return first if lane is None else program.index(first, lane)


def accumulated(start: Any, weights: Matrix, terms: Matrix) -> Any:
    """start + weights @ terms, in the order that makes every product one fused multiply-add."""
    for weight, term in zip(weights, terms, strict=True):
        start = start + term * weight
    return start
