"""The kind `dae`, and `state_space` with `E`: the equations are solved for the derivatives."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from fdigen.model.algebraic.index import reduced
from fdigen.model.algebraic.solving import Solver
from fdigen.model.algebraic.system import System
from fdigen.model.faults import acted_on, with_faults
from fdigen.model.kinds.dynamics import assembled
from fdigen.model.noise import centering
from fdigen.model.plant import Plant, State, state_lags
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import ELEMENTARY, Power
from fdigen.spec.symbols import derivative, symbols_in
from fdigen.spec.types import Dae, Prior, Spec, Spread


def plant(spec: Spec) -> Plant:
    model = spec.model
    assert isinstance(model, Dae)
    noisy = spec.noise.process if isinstance(spec.noise.process, Mapping) else ()
    described = [name for name, prior in model.states.items() if prior.spread or name in noisy]
    taken = [*spec.signals, *spec.unknowns, *spec.faults, *spec.disturbances, *spec.noise.sources]
    system = reduced(_system(spec, model), described, [*taken, *map(str, spec.parameters)])
    for name in state_lags(*system.equations.values()):
        if name in system.variables:
            raise system.place.error(f"'{name}' is algebraic here, and has no past values")

    firsts = {name: prior.initial for name, prior in model.states.items()} | dict(model.variables)
    solver = Solver(
        system,
        {
            sp.Symbol(name): constant(first, system.parameters)
            for name, first in firsts.items()
            if first.free_symbols <= system.parameters.keys()
        },
        list(map(sp.Symbol, spec.faults)),
    )
    explicit = assembled(
        spec,
        [_state(name, shares, model.states) for name, shares in system.shares.items()],
        [solver.solutions[derivative(name)] for name in system.states],
        [solver.written_out(output) for output in system.outputs.values()],
        list(system.shares.values()),
    )
    names = [name for name in (*model.variables, *model.states) if name in system.variables]
    return replace(
        explicit,
        notes=(*system.notes, *solver.notes),
        variables={name: solver.solutions[sp.Symbol(name)] for name in names},
        guesses=solver.guesses,
    )


def _system(spec: Spec, model: Dae) -> System:
    """With the faults written in. One on a state adds to its derivative."""
    elsewhere = {name: fault for name, fault in spec.faults.items() if fault.site != "state"}
    equations, outputs = with_faults(
        replace(spec, faults=elsewhere), model.equations, model.outputs
    )
    used = symbols_in(*equations.values())
    for name, fault in spec.faults.items():
        if fault.site == "state" and derivative(str(fault.target)) not in used:
            raise (spec.place / "faults" / name / "state").error(
                f"'{fault.target}' has no derivative to add to. Write '{name}' into an equation"
            )
    centered = centering(spec)
    pushed = {
        derivative(n): derivative(n) - acted_on(spec, "state", n, sp.S.Zero) for n in model.states
    }
    typed = spec.document["model"].get("equations")
    place = spec.place / "model" / ("E" if typed is None else "equations")
    keys = typed if isinstance(typed, Mapping) else range(len(equations))
    return System(
        equations={label: sp.S(e.xreplace(centered | pushed)) for label, e in equations.items()},
        outputs={name: e.xreplace(centered) for name, e in outputs.items()},
        shares={name: {name: sp.S.One} for name in model.states},
        variables=tuple(model.variables),
        parameters=spec.values,
        continuous=model.continuous,
        place=place,
        places={label: place / key for label, key in zip(equations, keys, strict=True)},
    )


def _state(name: str, shares: Mapping[str, sp.Expr], priors: Mapping[str, Prior]) -> State:
    """A sum of the spec's states starts from the sum of their priors."""
    if prior := priors.get(name):
        return State(name, sp.Symbol(name), prior.initial, prior.spread, range=prior.range)
    initial = sp.Add(*(share * priors[part].initial for part, share in shares.items()))
    spreads = [(share, s) for part, share in shares.items() if (s := priors[part].spread)]
    if len(spreads) < len(shares):
        return State(name, sp.Symbol(name), initial, None)
    place = spreads[0][1].place
    if all(spread.kind == "bound" for _, spread in spreads):
        total = sp.Add(*(ELEMENTARY["abs"](share) * spread.size for share, spread in spreads))
        return State(name, sp.Symbol(name), initial, Spread("bound", total, place))
    variance = sp.Add(*(share**2 * spread.variance for share, spread in spreads))
    return State(name, sp.Symbol(name), initial, Spread("std", Power(variance, 0.5), place))
