"""Emits the detector's own Kalman filter, with some symbols left for run time."""

from collections.abc import Sequence
from types import ModuleType, SimpleNamespace
from typing import Any, cast

import numpy as np
import sympy as sp

from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.model.signals import Signals
from fdigen.emit.module import Module
from fdigen.emit.rendering import render
from fdigen.emit.source import Source
from fdigen.emit.state.layout import Layout
from fdigen.host.importing import import_text
from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import Plant
from fdigen.scalar.program import Program, Scalar
from fdigen.scalar.space import Space


def compile_filter(blind: UnknownInputs, symbols: Sequence[sp.Symbol]) -> ModuleType:
    """The module of `likelihood.py.j2`. The symbols' values go in its buffer from `KNOBS` on."""
    source = _Source(blind.model, symbols)
    source.function(source.signals.take())
    source.function(source.signals.ready())
    emitter = _Filter(cast(Module, source), blind)
    emitter.emit(signatures=False)
    source.function(_run_ahead(source, emitter))
    context = {"layout": source.layout, "whitened": emitter.whitened}
    return import_text(
        "likelihood", render("kalman/likelihood.py.j2", kernels=source.text(), **context)
    )


def _run_ahead(source: "_Source", emitter: KalmanEmitter) -> Program:
    model, layout = emitter.model, source.layout
    state = layout.add("ahead", len(model.plant.states), "scratch", "")
    outputs = layout.add("simulated", len(model.plant.outputs), "scratch", "")
    program = Program("_run_ahead", "One sample of the model alone, with no correction.")
    space, values = source.space(program, emitter.looped), source.signals.values(program)
    x = state.load(program, "x", model.plant.state_names)
    outputs.store(program, model.measure(x, values, space).value)
    state.store(program, model.next_state(x, values, space))
    return program


class _Signals(Signals):
    def __init__(self, plant: Plant, layout: Layout, symbols: Sequence[sp.Symbol]) -> None:
        super().__init__(plant, layout)
        self.symbols = symbols
        self.knobs = layout.add("knobs", len(symbols), "scratch", "")

    def values(self, program: Program) -> dict[sp.Symbol, Scalar]:
        loaded = {s: program.load(self.knobs.at(i), f"p{i}") for i, s in enumerate(self.symbols)}
        return super().values(program) | loaded


class _Source(Source):
    """As much of a module as the filter needs."""

    def __init__(self, model: DiscreteModel, symbols: Sequence[sp.Symbol]) -> None:
        super().__init__()
        self.design = SimpleNamespace(model=model)
        self.layout.add("status", 1, "scratch", "")
        self.layout.add("scales", len(model.plant.outputs), "scratch", "")
        self.signals = _Signals(model.plant, self.layout, symbols)


class _Filter(KalmanEmitter):
    """Also reports the diagonal of its whitening matrix, which is triangular."""

    def _correct(self, space: Space) -> Any:
        corrected = super()._correct(space)
        assert space.program is not None
        self.module.layout["scales"].store(space.program, np.diag(corrected.update.whitening))
        return corrected
