"""Gathers the findings for one design."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fdigen.analysis.disturbances import costs
from fdigen.analysis.findings import findings as predicted
from fdigen.analysis.forecasts.kalman import KalmanForecast
from fdigen.analysis.forecasts.observers import ObserverForecast
from fdigen.analysis.forecasts.parity import ParityForecast
from fdigen.analysis.notes import caveats, fault_notes, is_outdated
from fdigen.analysis.onsets import CLEAR, Placement
from fdigen.analysis.pairs import pairs
from fdigen.analysis.power import Forecast
from fdigen.analysis.responses import Responses
from fdigen.analysis.result import Analysis, FaultFinding
from fdigen.analysis.structure import examine
from fdigen.design.base import Design
from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.operation.shapes import fault_shapes
from fdigen.design.parity.parity import ParityDesign
from fdigen.model.build import detector_model
from fdigen.model.simulation import Simulation
from fdigen.scalar.matrix import Floats
from fdigen.spec.load import load


def analyze(design: Design, most_mso: int | None = None) -> Analysis:
    """With `most_mso`, the structure lists up to so many MSO sets."""
    spec, placement = design.spec, Placement.of(design).brought_forward()
    rows = Simulation(spec, placement.scenario).run(placement.samples)
    forecast = None if design.probe is None else _forecast(design, placement, rows)
    # An observer may work on a rewritten plant.
    model = detector_model(spec) if isinstance(design, ObserverDesign) else design.model
    responses = Responses(model, rows[_liveliest(forecast) :])

    radius: float | None = None
    separations: Mapping[str, Mapping[str, float]] = {}
    if isinstance(design, ObserverDesign):
        radius, separations = design.observers.main.contraction, design.separations
    if forecast:
        findings, separations = tuple(predicted(forecast)), forecast.separations()
        radius = forecast.error_radius if radius is None else radius
    else:
        findings = tuple(_guarantees(design, responses))
    return Analysis(
        name=spec.name,
        method=spec.detector.method,
        summary=design.summary,
        guaranteed=forecast is None,
        window=design.event_window,
        threshold=design.threshold.value,
        threshold_origin=design.threshold.origin,
        operation=placement.scenario.name,
        modes=responses.modes(radius),
        faults=findings,
        pairs=tuple(pairs(design, responses, findings, separations)),
        disturbances=tuple(costs(design)),
        notes=(*fault_notes(design, findings), *caveats(design, placement)),
        warnings=tuple(w for w in design.warnings if not is_outdated(w, findings)),
        structure=examine(load(spec, bare=True), most_mso),
        horizon=forecast.horizon if forecast else None,
    )


def _forecast(design: Design, placement: Placement, rows: Floats) -> Forecast:
    if isinstance(design, ParityDesign):
        return ParityForecast(design, placement, rows)
    if isinstance(design, ObserverDesign):
        return ObserverForecast(design, placement, rows)
    return KalmanForecast(design, placement, rows)


def _liveliest(forecast: Forecast | None) -> int:
    """Where to compare the faults: at the start, unless more of them show later."""
    if forecast is None:
        return 0
    grid = [onset for onset in forecast.placement.grid if onset + 100 < len(forecast.rows)]
    best = max(grid, key=lambda onset: forecast.showing[onset].sum(), default=0)
    return best if best not in grid[:1] else 0


def _guarantees(design: Design, responses: Responses) -> Iterator[FaultFinding]:
    shapes = np.abs(fault_shapes(design.spec, 50 * design.event_window))
    persists = shapes[-design.event_window :].max(axis=0) > 1e-2 * shapes.max(axis=0)
    for index, (name, size) in enumerate(design.sizes.items()):
        if size == math.inf:
            yield FaultFinding(name, "no", size, math.nan, math.nan, 0.0)
            continue
        if isinstance(design, ObserverDesign):
            shown = float(design.observers.main.frame.delays[index] or 0)
            at_once = design.first_step_sizes[name]
            lasts = design.lasting_sizes[name] < math.inf and bool(persists[index])
        else:
            at_once, lasts = size, responses.outlasts_restart(name)
            shown = responses.first_shown(name)
        delay, clear = (
            shown if factor * size >= at_once * (1 - 1e-9) else design.event_window - 1.0
            for factor in (1, CLEAR)
        )
        yield FaultFinding(name, "lastingly" if lasts else "in passing", size, delay, clear)
