"""The kinds `ode`, `difference` and `state_space`."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from fdigen import limits
from fdigen.model.faults import with_faults
from fdigen.model.noise import additive_noise, centering, source_noises, unknown_states
from fdigen.model.plant import Plant, State
from fdigen.spec.sizes import check_bank
from fdigen.spec.symbols import past_state, past_state_of, symbols_in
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
    kicks, process = additive_noise(spec, "process", list(model.states))
    errors, measurement = additive_noise(spec, "measurement", spec.outputs)
    unknowns, unknown_updates, drifts = unknown_states(spec)
    delays, delay_updates = delay_states(spec, states, [*right_sides, *readings])
    if len(states) + len(unknowns) + len(delays) > limits.STATES:
        raise (spec.place / "model").error(
            f"with its unknowns and delays, the model is past the limit of {limits.STATES} states"
        )

    check_bank(spec, len(states) + len(unknowns) + len(delays))

    updates = (
        kicks if model.continuous else [a + b for a, b in zip(right_sides, kicks, strict=True)]
    )
    by_state = spec.noise.process if isinstance(spec.noise.process, Mapping) else {}
    return Plant(
        spec=spec,
        states=(*states, *unknowns, *delays),
        flows=tuple(right_sides) if model.continuous else (),
        updates=(*updates, *unknown_updates, *delay_updates),
        outputs=tuple(a + b for a, b in zip(readings, errors, strict=True)),
        noises=(*measurement, *source_noises(spec), *process, *drifts),
        densities={
            list(model.states).index(name): spread
            for name, spread in by_state.items()
            if spread.kind == "density"
        },
    )


def delay_states(
    spec: Spec, states: list[State], expressions: list[sp.Expr]
) -> tuple[list[State], list[sp.Expr]]:
    """Shift registers for the past states and past faults that the expressions use."""
    depths: dict[str, int] = {}
    for name, lag in filter(None, map(past_state_of, symbols_in(*expressions))):
        depths[name] = max(lag, depths.get(name, 0))
    no_fault = State("", sp.S.Zero, sp.S.Zero, Spread("bound", sp.S.Zero, spec.place / "faults"))
    priors = {state.name: state for state in states}
    delays, updates = [], []
    for name, depth in depths.items():
        for lag in range(1, depth + 1):
            symbol, prior = past_state(name, lag), priors.get(name, no_fault)
            delays.append(replace(prior, name=f"{name}[k-{lag}]", symbol=symbol, role="delay"))
            updates.append(past_state(name, lag - 1))
    return delays, updates
