"""A diagram has no states that a scenario could name, so it starts from its past signals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import Plant, signal_lags
from fdigen.model.typical import typical_point
from fdigen.spec.symbols import number, signal


def after_history(plant: Plant, past: Mapping[str, float]) -> Plant:
    """At rest under the past inputs, then moved as little as gives the past outputs."""
    model, spec = DiscreteModel(plant), plant.spec
    start, values = typical_point(plant)
    for name, depth in signal_lags(*plant.expressions).items():
        values |= {signal(name, lag): past.get(name, 0.0) for lag in range(depth + 1)}
    own = np.flatnonzero([state.role == "state" for state in plant.states])
    if not len(own):
        return plant
    step, reading = model.advance(start, values), model.measure(start, values)
    a, forcing = step.states[np.ix_(own, own)], step.value[own]
    state = np.linalg.lstsq(np.eye(len(own)) - a, forcing, rcond=1e-12)[0]

    if given := [i for i, name in enumerate(spec.outputs) if name in past]:
        c = reading.states[given][:, own]
        wanted = np.array([past[spec.outputs[i]] for i in given]) - reading.value[given]
        sizes = np.linalg.norm(c, axis=1)
        sizes[sizes == 0] = 1.0
        views, gaps, carried = [], [], np.eye(len(own))
        for _ in own:
            views.append(c @ carried / sizes[:, None])
            gaps.append((wanted - c @ state) / sizes)
            state, carried = a @ state + forcing, a @ carried
        state += carried @ np.linalg.lstsq(np.vstack(views), np.hstack(gaps), rcond=1e-6)[0]

    states = list(plant.states)
    for i, value in zip(own, state, strict=True):
        states[i] = replace(states[i], initial=number(value))
    return replace(plant, states=tuple(states))
