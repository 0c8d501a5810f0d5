"""Gathers the findings for one design."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fdigen.analysis.disturbances import costs
from fdigen.analysis.onsets import CLEAR, Placement, fault_shapes
from fdigen.analysis.pairs import pairs
from fdigen.analysis.power import Forecast
from fdigen.analysis.result import Analysis, FaultFinding
from fdigen.analysis.structure import Structure
from fdigen.design.base import Design
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.operation import LONGEST, SHORTEST
from fdigen.model.simulation import Simulation


def analyze(design: Design) -> Analysis:
    spec, placement, guaranteed = design.spec, Placement.of(design), design.probe is None
    # The filter runs in NumPy here, so a very late known onset is brought forward.
    onsets = tuple(min(onset, LONGEST + 3 * placement.window) for onset in placement.onsets)
    samples = onsets[-1] + 2 * placement.window + SHORTEST
    rows = Simulation(spec, placement.scenario).run(samples)
    structure = Structure(design.model, rows)

    radius: float | None = None
    separations: Mapping[str, Mapping[str, float]] = {}
    if guaranteed:
        findings = tuple(_guarantees(design, structure))
    else:
        forecast = Forecast(design, rows, onsets, samples)
        findings, separations = tuple(forecast.findings()), forecast.separations()
    if isinstance(design, ObserverDesign):
        radius, separations = design.observers.main.contraction, design.separations
    elif not guaranteed:
        radius = forecast.error_radius
    return Analysis(
        name=spec.name,
        method=spec.detector.method,
        summary=design.summary,
        guaranteed=guaranteed,
        window=design.event_window,
        threshold=design.threshold.value,
        threshold_origin=design.threshold.origin,
        operation=placement.scenario.name,
        modes=structure.modes(radius),
        faults=findings,
        pairs=tuple(pairs(design, structure, findings, separations)),
        disturbances=tuple(costs(design)),
        notes=tuple(_caveats(design)),
        warnings=design.warnings,
    )


def _guarantees(design: Design, structure: Structure) -> Iterator[FaultFinding]:
    shapes = np.abs(fault_shapes(design.spec, 50 * design.event_window))
    persists = shapes[-design.event_window :].max(axis=0) > 1e-2 * shapes.max(axis=0)
    for index, (name, size) in enumerate(design.sizes.items()):
        if size == math.inf:
            yield FaultFinding(name, "no", size, math.nan, math.nan)
            continue
        if isinstance(design, ObserverDesign):
            shown = float(design.observers.main.frame.delays[index] or 0)
            at_once = design.first_step_sizes[name]
            lasts = design.lasting_sizes[name] < math.inf and bool(persists[index])
        else:
            at_once, lasts = size, structure.outlasts_restart(name)
            shown = structure.first_shown(name)
        delays = (
            shown if factor * size >= at_once * (1 - 1e-9) else design.event_window - 1.0
            for factor in (1, CLEAR)
        )
        yield FaultFinding(name, "lastingly" if lasts else "in passing", size, *delays)


def _caveats(design: Design) -> Iterator[str]:
    spec = design.spec
    if not design.model.is_linear and design.probe is not None:
        yield "The model is not linear, so these figures are for its linearization."
    if spec.detector.confirm > 1:
        yield f"'confirm' delays an abrupt fault by up to {spec.detector.confirm - 1} more samples."
    if any(fault.profile is None for fault in spec.faults.values()) and design.probe is not None:
        yield "An arbitrary fault is taken to be a step."
