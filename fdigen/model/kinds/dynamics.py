"""The kinds `ode`, `difference`, `state_space` and `static`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from fdigen.model.faults import with_faults
from fdigen.model.noise import additive_noise, centering, source_noises, unknown_states
from fdigen.model.plant import Plant, State, state_lags
from fdigen.spec import maxima
from fdigen.spec.sizes import check_bank
from fdigen.spec.symbols import added, past_state
from fdigen.spec.types import Dynamics, Spec, Spread


def plant(spec: Spec) -> Plant:
    model = spec.model
    assert isinstance(model, Dynamics)
    equations, outputs = with_faults(spec, model.equations, model.outputs)
    centered = centering(spec)
    right_sides = [equation.xreplace(centered) for equation in equations.values()]
    readings = [output.xreplace(centered) for output in outputs.values()]

    states = [
        State(n, sp.Symbol(n), prior.initial, prior.spread, range=prior.range)
        for n, prior in model.states.items()
    ]
    return assembled(spec, states, right_sides, readings, [{n: sp.S.One} for n in model.states])


def assembled(
    spec: Spec,
    states: list[State],
    right_sides: list[sp.Expr],
    readings: list[sp.Expr],
    shares: Sequence[Mapping[str, sp.Expr]],
) -> Plant:
    """Adds noises, unknowns and delays. Each state holds its `shares` of the spec's states."""
    model = spec.model
    assert isinstance(model, Dynamics)
    terms, process = additive_noise(spec, "process", list(model.states))
    by_name = dict(zip(model.states, terms, strict=True))
    kicks = [sp.Add(*(share * by_name[name] for name, share in held.items())) for held in shares]
    errors, measurement = additive_noise(spec, "measurement", spec.outputs)
    unknowns, unknown_updates, drifts = unknown_states(spec)
    delays, delay_updates = delay_states(spec, states, [*right_sides, *readings])
    if len(states) + len(unknowns) + len(delays) > maxima.STATES:
        raise (spec.place / "model").error(
            f"with its unknowns and delays, the model is past the limit of {maxima.STATES} states"
        )

    check_bank(spec, len(states) + len(unknowns) + len(delays))

    updates = kicks if model.continuous else list(map(added, right_sides, kicks))
    return Plant(
        spec=spec,
        states=(*states, *unknowns, *delays),
        flows=tuple(right_sides) if model.continuous else (),
        updates=(*updates, *unknown_updates, *delay_updates),
        outputs=tuple(map(added, readings, errors)),
        noises=(*measurement, *source_noises(spec), *process, *drifts),
        densities=dict(_densities(spec, shares)),
    )


def _densities(spec: Spec, shares: Sequence[Mapping[str, sp.Expr]]) -> Iterator[tuple[int, Spread]]:
    by_state = spec.noise.process if isinstance(spec.noise.process, Mapping) else {}
    for row, held in enumerate(shares):
        found = [(held[n], s) for n, s in by_state.items() if n in held and s.kind == "density"]
        if found:
            yield row, replace(found[0][1], size=sp.Add(*(x**2 * s.size for x, s in found)))


def delay_states(
    spec: Spec, states: list[State], expressions: list[sp.Expr]
) -> tuple[list[State], list[sp.Expr]]:
    """Shift registers for the past states and past faults that the expressions use."""
    no_fault = State("", sp.S.Zero, sp.S.Zero, Spread("bound", sp.S.Zero, spec.place / "faults"))
    priors = {state.name: state for state in states}
    delays, updates = [], []
    for name, depth in state_lags(*expressions).items():
        for lag in range(1, depth + 1):
            symbol, prior = past_state(name, lag), priors.get(name, no_fault)
            delays.append(replace(prior, name=f"{name}[k-{lag}]", symbol=symbol, role="delay"))
            updates.append(past_state(name, lag - 1))
    return delays, updates
