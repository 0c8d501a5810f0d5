"""Finds what a spec declares and then leaves without any effect."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import sympy as sp

from fdigen.errors import quoted
from fdigen.spec.parser import names_in
from fdigen.spec.symbols import past_state_of, signal_of, symbols_in
from fdigen.spec.types import Diagram, Scenario, Spec


def unused(spec: Spec) -> list[str]:
    """A warning for each section that holds such names."""
    texts = _texts({k: v for k, v in spec.document.items() if k not in ("name", "description")})
    texts = chain(texts, _texts(spec.written.get("repeat")))
    mentioned = {name for text in texts for name in names_in(text)}
    modelled = _model_symbols(spec)
    read = {(signal_of(symbol) or (symbol.name,))[0] for symbol in modelled}
    sections = [
        (spec.place / "parameters", [symbol.name for symbol in spec.parameters], mentioned),
        (spec.place / "let", spec.document.get("let") or (), mentioned),
        (spec.place / "inputs", spec.inputs, read),
        (spec.place / "schedule", spec.schedule, read),
        (spec.place / "unknowns", spec.unknowns, read),
        (spec.place / "disturbances", spec.disturbances, read),
        (spec.place / "noise" / "sources", spec.noise.sources, read),
    ]
    warnings = [
        f"{place}: the model does not use {quoted(idle)}"
        for place, names, used in sections
        if (idle := [name for name in names if name not in used])
    ]
    return warnings + [
        f"{scenario.place / 'initial'}: nothing reads a past value of {quoted(idle)}. "
        "To start the plant elsewhere, give its states"
        for scenario in spec.scenarios.values()
        if (idle := _idle_starts(spec, scenario, modelled))
    ]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _model_symbols(spec: Spec) -> list[sp.Symbol]:
    model, noise = spec.model, spec.noise
    found = [*getattr(model, "equations", {}).values(), *model.outputs.values()]
    found += [vertex.weight for vertex in getattr(model, "vertices", ())]
    priors = getattr(model, "states", {}).values()
    found += [prior.initial for prior in priors]
    spreads = [prior.spread for prior in priors if prior.spread]
    for group in (noise.process, noise.measurement, noise.sources, noise.equation):
        if isinstance(group, Mapping):
            spreads += group.values()
        else:
            found += list(group)
    found += [part for spread in spreads for part in (spread.size, spread.center)]
    found += [p for d in spec.disturbances.values() for p in (d.center, d.bound) if p is not None]
    if spec.detector.valid_when is not None:
        found.append(spec.detector.valid_when)
    return symbols_in(*found)


def _idle_starts(spec: Spec, scenario: Scenario, modelled: list[sp.Symbol]) -> list[str]:
    if isinstance(spec.model, Diagram):
        return []
    states = getattr(spec.model, "states", {})
    rules = [*scenario.signals.values(), *scenario.disturbances.values()]
    rules += [fault.size for fault in scenario.faults.values()]
    past = {n for n, lag in filter(None, map(signal_of, modelled + symbols_in(*rules))) if lag}
    first = filter(None, map(signal_of, symbols_in(*(p.initial for p in states.values()))))
    past |= {name for name, _ in filter(None, map(past_state_of, symbols_in(*rules)))}
    used = {*states, *spec.unknowns, *past, *(name for name, _ in first if name in spec.outputs)}
    return [name for name in scenario.initial if name not in used]
