"""Exact rewritings of a plant, for disturbances that an observer cannot decouple as they stand."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.design.observers.bank import ObserverDesign
from fdigen.design.observers.choice import disturbance_columns
from fdigen.design.observers.decoupling import RANK, cleaned, echelon, scaled_outputs, span
from fdigen.design.observers.polytope import Polytope
from fdigen.errors import DesignError, quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.model.plant import Plant, State
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import number, signal
from fdigen.spec.types import Spread


def with_recasting(
    design: Callable[[Polytope], ObserverDesign],
    embedded: Callable[[DiscreteModel], Polytope],
    model: DiscreteModel,
) -> ObserverDesign:
    """The design for the model as it is. Only where none exists is the model rewritten."""
    polytope, spec = embedded(model), model.plant.spec
    try:
        return design(polytope)
    except DesignError as error:
        refusal = error
        fixed = spec.detector.observer is not None or bool(getattr(spec.model, "vertices", None))
        if fixed or not disturbance_columns(polytope, "true"):
            raise
        for rewrite in (_without_hidden_states, _with_disturbances_read):
            if plant := rewrite(polytope):
                polytope = embedded(DiscreteModel(plant, model.integrator))
        if polytope.model is model:
            raise
    try:
        found = design(polytope)
    except DesignError as error:
        # Where the same key is still to blame, it is best said of the model as it was written.
        same = str(error).split(": ")[:2] == str(refusal).split(": ")[:2]
        raise (refusal if same else error) from None
    return replace(found, notes=(*found.model.plant.notes[len(model.plant.notes) :], *found.notes))


def _without_hidden_states(polytope: Polytope) -> Plant | None:
    """What no output ever shows need not be estimated, so a disturbance may move it freely."""
    plant, scale = polytope.model.plant, polytope.state_scale
    transitions = polytope.A * scale / scale[:, None]
    shown = span(scaled_outputs(polytope).T)
    for _ in scale:
        shown = span(np.hstack([shown, *(A.T @ shown for A in transitions)]))
    if shown.shape[1] in (0, len(scale)):
        return None
    rows = echelon(shown.T)
    rows = np.where(np.abs(rows) < 1e-12, 0.0, rows)
    alone = np.count_nonzero(rows, axis=0) == 1
    kept = [int(np.argmin(np.where(alone, np.abs(row - 1), np.inf))) for row in rows]
    rows = rows * scale[kept, None] / scale
    if plant.flows and np.count_nonzero(rows) > len(rows):
        return None
    dropped = [state for i, state in enumerate(plant.states) if i not in kept]
    zero = {state.symbol: sp.S.Zero for state in dropped}
    updates = [sp.S(update.xreplace(zero)) for update in plant.updates]
    note = f"No output shows {quoted(s.name for s in dropped)}, which the observer leaves out."
    return replace(
        plant,
        states=tuple(_mixed(plant.states, row, i) for row, i in zip(rows, kept, strict=True)),
        flows=tuple(sp.S(plant.flows[i].xreplace(zero)) for i in kept if i < len(plant.flows)),
        updates=tuple(_combined(row, updates) for row in rows),
        outputs=tuple(sp.S(output.xreplace(zero)) for output in plant.outputs),
        notes=(*plant.notes, note),
    )


def _mixed(states: Sequence[State], weights: Floats, own: int) -> State:
    """The state that stands for a sum of states."""
    if np.count_nonzero(weights) == 1:
        return states[own]
    parts = [(number(abs(w)), s.spread) for w, s in zip(weights, states, strict=True) if w]
    spreads = [(weight, spread) for weight, spread in parts if spread]
    spread = None
    if len(spreads) == len(parts):
        place = spreads[0][1].place
        spread = Spread("variance", sp.Add(*(w**2 * s.variance for w, s in spreads)), place)
        if all(s.kind == "bound" for _, s in spreads):
            spread = Spread("bound", sp.Add(*(w * s.size for w, s in spreads)), place)
    initial = _combined(weights, [state.initial for state in states])
    return replace(states[own], name=f"{states[own].name}_seen", initial=initial, spread=spread)


def _with_disturbances_read(polytope: Polytope) -> Plant | None:
    """A disturbance that an output shows at once is read off it, and so leaves the states.

    It then costs that one output, where a state's part of it would cost another.
    """
    plant, columns = polytope.model.plant, disturbance_columns(polytope, "true")
    sources = (polytope.sampled, polytope.stirred)
    E = np.concatenate([s.E for s in sources])[:, :, columns] / polytope.state_scale[:, None]
    F = np.concatenate([s.F for s in sources])[:, :, columns] / polytope.output_scale[:, None]
    if not all(np.allclose(part, part[0], rtol=1e-10, atol=0) for part in (E, F)):
        return None
    sizes = np.linalg.norm(np.vstack([E[0], F[0]]), axis=0)
    sizes[sizes == 0] = 1.0
    E, F = E[0] / sizes, F[0] / sizes
    reader = np.linalg.pinv(F, rcond=RANK)
    gain = cleaned(E @ reader) * polytope.state_scale[:, None] / polytope.output_scale
    if not gain.any():
        return None
    loads = [plant.drivers[column] for column in columns]
    unread = cleaned(E - E @ reader @ F) * polytope.state_scale[:, None] * sizes
    zero, spec = dict.fromkeys(loads, sp.S.Zero), plant.spec
    readings = zip(spec.outputs, plant.outputs, strict=True)
    terms = [*(signal(name) - output.xreplace(zero) for name, output in readings), *loads]
    updates = [
        _combined(np.array([1.0, *row]), [sp.S(update.xreplace(zero)), *terms])
        for update, row in zip(plant.updates, np.hstack([gain, unread]), strict=True)
    ]
    read = quoted(name for name, used in zip(spec.outputs, gain.T, strict=True) if used.any())
    return replace(
        plant,
        flows=tuple(sp.S(flow.xreplace(zero)) for flow in plant.flows),
        updates=tuple(updates),
        notes=(*plant.notes, f"The observer reads disturbances off {read}, and feeds them in."),
    )


def _combined(weights: Floats, expressions: Sequence[sp.Expr]) -> sp.Expr:
    """A weighted sum, in which terms that cancel leave no rounding behind."""
    parts: dict[sp.Expr, list[float]] = defaultdict(list)
    for weight, expression in zip(weights, expressions, strict=True):
        for part in sp.Add.make_args(expression) if weight else ():
            coefficient, term = part.as_coeff_Mul()
            parts[term].append(weight * float(coefficient))
    left = {term: sum(c) for term, c in parts.items() if abs(sum(c)) > 1e-11 * max(map(abs, c))}
    return sp.Add(*(number(coefficient) * term for term, coefficient in left.items()))
