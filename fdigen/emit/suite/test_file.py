"""Emits a module's tests. Their expected values come from NumPy, not from the emitted code."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fdigen.design.base import Design
from fdigen.design.intake import Intake
from fdigen.design.operation.healthy import healthy_rows, healthy_scenario
from fdigen.emit.model.simulator import add_simulator
from fdigen.emit.rendering import render
from fdigen.emit.source import Source
from fdigen.emit.state.layout import Layout
from fdigen.emit.suite.expectations import expectations
from fdigen.model.simulation import Simulation
from fdigen.model.typical import typical_levels
from fdigen.reference.made_up import made_up_fault
from fdigen.reference.recordings import TOLERANCE, recordings
from fdigen.spec.types import Expectation, Scenario

LONGEST_TRIAL, LONGEST_TAIL = 500, 20_000
# A made-up fault is this many times the smallest that the design says it detects.
CLEAR_MARGIN = 2.0


def emit_tests(design: Design) -> str:
    spec, source = design.spec, Source()
    scenarios, size = {}, 0
    for index, scenario in enumerate(scenarios_to_test(design)):
        # Each run has its own buffer. With the same offsets, large tables are the same too.
        function, source.layout = f"_simulate_{index}", Layout()
        expect = scenario.expect or Expectation(True, None, None, 0.9)
        scenarios[scenario.name] = {
            "simulator": function,
            **add_simulator(source, Simulation(spec, scenario), function),
            "samples": scenario.samples,
            "onset": min((fault.at for fault in scenario.faults.values()), default=None),
            "expect": asdict(expect) if scenario.expect else None,
            "nominal": not scenario.parameters and not scenario.disturbances,
        }
        size = max(size, source.layout.size)

    readings = [spec.reading(name) for name in spec.outputs]
    exact_in = spec.detector.threshold_from
    return render(
        "tests.py.j2",
        name=spec.name,
        design=design,
        signals=spec.signals,
        faults=tuple(spec.faults),
        simulators=source.plain_text(),
        size=size,
        scenarios=scenarios,
        recordings=expectations(recordings(design), spec.signals),
        tolerance=TOLERANCE,
        own_tests=_own_tests(design),
        memory=_memory(design),
        outputs=len(spec.outputs),
        notices=spec.detector.onset is None and not any(r.period or r.range for r in readings),
        forgets=not any(Intake(design.model.plant).depths.values())
        and not any(r.held for r in readings)
        and spec.detector.valid_when is None,
        every=[spec.reading(name).every for name in spec.signals],
        exact_in=[name for name in scenarios if exact_in is None or name == exact_in],
        derived=_digests(design.derived),
    )


def scenarios_to_test(design: Design) -> list[Scenario]:
    """The spec's scenarios, and made-up ones for what they leave out: health, or any fault."""
    spec = design.spec
    scenarios = list(spec.scenarios.values())
    start = spec.detector.onset or design.first_onset
    # A slow sensor's tests count its readings.
    tail = 100 * max(spec.reading(name).every for name in spec.outputs)
    healthy = healthy_scenario(
        spec, max(start + 2 * design.event_window + min(tail, LONGEST_TAIL), 3 * design.first_onset)
    )
    if not scenarios:
        # An open loop may run away, so keep to the stretch in which it does not.
        tried = min(healthy.samples, LONGEST_TRIAL)
        if (reached := len(healthy_rows(spec, tried))) < tried:
            healthy = replace(healthy, samples=reached * 2 // 3)
    if all(scenario.faults or scenario.expect for scenario in scenarios):
        scenarios.append(replace(healthy, name=f"{healthy.name}, without faults"))
    if not spec.scenarios:
        at = spec.detector.onset
        at = min(start, healthy.samples // 3) if at is None else at
        if at + design.event_window <= healthy.samples:
            scenarios += [
                replace(
                    healthy,
                    name=f"typical, with {name}",
                    faults={
                        name: made_up_fault(design, name, at, CLEAR_MARGIN, typical_levels(spec))
                    },
                    expect=Expectation(True, None, None, 0.9),
                )
                for name in design.sizes
                if _is_sure_to_show(design, name)
            ]
    return scenarios


def _is_sure_to_show(design: Design, name: str) -> bool:
    """At a clear size that it can have. A given limit on repeats may outlast any scenario."""
    spec, fault, size = design.spec, design.spec.faults[name], design.sizes[name]
    if (fault.failure, fault.site) == ("stuck", "output"):
        return name not in (spec.detector.limits or {}).get("repeats", {})
    level, ends = 0.0, fault.range
    if fault.failure == "stuck":
        level, ends = (
            typical_levels(spec)[str(fault.target)],
            ends or spec.reading(str(fault.target)).range,
        )
    room = max(abs(end - level) for end in ends) if ends else np.inf
    return bool(0 < CLEAR_MARGIN * size < room)


def _memory(design: Design) -> int:
    """The samples over which one piece of bad luck can keep a healthy plant alarming."""
    settings = design.spec.detector
    if settings.onset is not None:
        # A known onset's test forgets nothing.
        return max(scenario.samples for scenario in scenarios_to_test(design))
    # A tracked fault stays until a review takes it back, which may take two windows.
    return design.calm * (2 if settings.after_alarm == "track" else 1)


def _own_tests(design: Design) -> list[int] | None:
    """Of `DESIGN["tests"]`: those that the threshold was derived for. None if it has no others."""
    faults, tests = design.spec.faults, design.derived.get("tests", [])
    own = [
        index
        for index, (kind, name) in enumerate(tests)
        if kind == "fast" and not (name in faults and faults[name].failure)
    ]
    return own if len(own) < len(tests) else None


def _digests(derived: Any) -> dict[str, tuple[float, float]]:
    """For each array, a weighted sum that any changed entry moves, and that sum's scale."""
    digests = {}
    for name, value in derived.items():
        if isinstance(value, np.ndarray) and value.dtype == float:
            weights = 2 + np.cos(np.arange(value.size))
            digests[name] = (float(weights @ value.ravel()), float(np.abs(value).sum()))
    return digests
