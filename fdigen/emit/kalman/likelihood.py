"""Emits the detector's own Kalman filter, with some symbols left for run time."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp

from fdigen.design.intake import Intake
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.module import ModelSource
from fdigen.emit.native import import_quickly
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.likelihood import Replay
from fdigen.kernels.verdict import Verdict
from fdigen.scalar.program import Program
from fdigen.scalar.space import Space


def compile_filter(blind: UnknownInputs, symbols: Sequence[sp.Symbol]) -> ModuleType:
    """A module with `Replay.innovations`, whose `parameters` are the symbols' values."""
    plant = blind.model.plant
    intake = Intake(plant).kernel(Verdict(label="verdict", faults=0))
    sizes: dict[str, Any] = {"states": len(plant.states), "outputs": len(plant.outputs)}
    moving = np.array([state.role != "unknown" for state in plant.states], dtype=int)
    part = Filter(label="filter", design=blind, shaped=0, moving=moving, **sizes)
    replay = Replay(intake=intake, filter=part, parameter_count=len(symbols))
    source = ModelSource(blind.model, intake, readable=False)
    source.add(replay)
    parameters = source.layout.of(replay, "parameters")
    source.signals.given = {symbol: parameters.at(i) for i, symbol in enumerate(symbols)}
    emitter = _Filter(source, part)
    emitter.emit(signatures=False)
    source.supply(replay, run_ahead=_run_ahead(source, emitter.looped))
    doc = "A Kalman filter whose parameters and noise levels come at run time."
    return import_quickly("likelihood", source.standalone(doc, replay.innovations))


def _run_ahead(source: ModelSource, looped: bool) -> Program:
    model, state = source.model, source.layout["ahead"]
    program = Program("_run_ahead", "One sample of the model alone, with no correction.")
    space, values = source.space(program, looped), source.signals.values(program)
    x = state.load(program, "x", model.plant.state_names)
    source.layout["simulated"].store(program, model.measure(x, values, space).value)
    state.store(program, model.next_state(x, values, space))
    return program


class _Filter(KalmanEmitter):
    """Also reports the diagonal of its whitening matrix, which is triangular."""

    def _correct(self, space: Space) -> Any:
        corrected = super()._correct(space)
        assert space.program is not None
        self.module.layout["scales"].store(space.program, np.diag(corrected.update.whitening))
        return corrected
