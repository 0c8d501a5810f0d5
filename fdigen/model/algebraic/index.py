"""Chooses states such that the equations give their derivatives, and the variables, outright."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from fdigen.model.affine import Split, split, written
from fdigen.model.algebraic import structure
from fdigen.model.algebraic.linear import solve_linear
from fdigen.model.algebraic.system import System, listed, slopes
from fdigen.spec.evaluate import constant
from fdigen.spec.functions import switches_on
from fdigen.spec.symbols import derivative, symbols_in, written_name

Numbers = Mapping[sp.Symbol, float]
# A sum this small beside its terms is zero.
CANCELLED = 1e-9


def reduced(system: System, described: Collection[str], taken: Collection[str]) -> System:
    """Of states that are tied together, those `described` stay. New ones avoid names `taken`."""
    system.check_counts()
    while block := system.singular_block:
        smaller = _merged(system, taken) or _untied(system, described)
        if smaller is None:
            raise _refusal(system, *block)
        system = smaller
    return system


def _merged(system: System, taken: Collection[str]) -> System | None:
    """For a singular mass matrix: only the sums whose derivatives appear are states."""
    states, rates = system.states, system.unknowns[: len(system.states)]
    mass = slopes([*system.equations.values(), *system.outputs.values()], rates)
    sums = _combinations(sp.Matrix.vstack(*structure.sampled(mass, system.parameters)), system)
    if not sums:
        return None
    changes = {rates[i]: sp.S.Zero for i in sums}
    shares: dict[str, Mapping[str, sp.Expr]] = {}
    definitions = {}
    for i, name in enumerate(states):
        joined = {states[j]: weights[i] for j, weights in sums.items() if i in weights}
        if not joined:
            shares |= {} if i in sums else {name: system.shares[name]}
            continue
        merged = f"{name}_combined"
        while merged in (*taken, *states, *system.variables):
            merged += "_"
        parts = {name: sp.S.One} | joined
        shares[merged] = _mixed(system.shares, parts)
        changes[rates[i]] = derivative(merged)
        definitions[merged] = sp.Add(*(w * sp.Symbol(n) for n, w in parts.items()))
    result = _substituted(system, changes)
    added = {f"{name} (its definition)": sp.Symbol(name) - e for name, e in definitions.items()}
    notes = [f"The state '{name}' is {written(e)}." for name, e in definitions.items()]
    if idle := [states[i] for i, weights in sums.items() if not weights]:
        notes.append(f"The equations hold no derivative of {listed(idle)}: no prior is used.")
    return replace(
        result,
        equations={**result.equations, **added},
        places={**system.places, **dict.fromkeys(added, system.place)},
        shares=shares,
        variables=(*system.variables, *(name for name in states if name not in shares)),
        notes=(*system.notes, *notes),
    )


def _untied(system: System, described: Collection[str]) -> System | None:
    """For a linear constraint among the states: one of them follows from the others."""
    states, count = system.states, len(system.unknowns)
    symbols = [*system.unknowns, *map(sp.Symbol, states)]
    parts = {i: split(e, symbols) for i, e in enumerate(system.equations.values())}
    rows = [i for i, part in parts.items() if _has_constant_slopes(part, system.parameters)]
    linear = sp.Matrix(len(rows), len(symbols), [s for i in rows for s in parts[i].slopes])
    sums = _combinations(linear[:, :count].T, system)
    if not sums:
        return None
    last, others = next(iter(sums.items()))
    weights = {rows[i]: -weight for i, weight in others.items()} | {rows[last]: sp.S.One}
    involved = sorted(weights)
    terms = {
        name: [weight * parts[row].slopes[count + j] for row, weight in weights.items()]
        for j, name in enumerate(states)
    }
    tied = {name: sp.Add(*t) for name, t in terms.items() if not _cancels(t, system.parameters)}
    if not tied:
        raise system.error(
            involved,
            f"the model is singular: {system.named(involved[-1:])} repeats or contradicts "
            f"{system.named(involved[:-1]) if involved[1:] else 'itself'}. Replace it",
        )
    offset = _constant_offset([w * parts[i].offset for i, w in weights.items()], system, involved)
    follower = min(reversed(tied), key=lambda name: name in described)
    own = tied.pop(follower)
    rate = sp.Add(*(slope * derivative(name) for name, slope in tied.items()))
    rate += 0 if system.continuous else offset
    note = (
        f"'{follower}' is no state, since it follows from {system.named(involved)}. "
        "Its initial value and its process noise are not used."
    )
    return replace(
        _substituted(system, {derivative(follower): -rate / own}),
        shares={name: shares for name, shares in system.shares.items() if name != follower},
        variables=(*system.variables, follower),
        notes=(*system.notes, note),
    )


def _has_constant_slopes(part: Split, parameters: Numbers) -> bool:
    return not part.culprits and all(s.free_symbols <= parameters.keys() for s in part.slopes)


def _constant_offset(terms: list[sp.Expr], system: System, rows: list[int]) -> sp.Expr:
    """The rest of a constraint. It will be differentiated, so nothing in it may move."""
    moving = [symbol for symbol in symbols_in(*terms) if symbol not in system.parameters]
    for symbol in moving:
        pushes = [term.diff(symbol) for term in terms]
        if symbol in switches_on(*terms) or not _cancels(pushes, system.parameters):
            needed = "the derivative" if system.continuous else "the next value"
            raise system.error(
                rows,
                f"the states are tied to '{written_name(symbol)}' by {system.named(rows)}, so the "
                f"model needs {needed} of '{written_name(symbol)}'. Put a short lag or a small "
                "resistance between them, or make its rate the input",
            )
    return sp.Add(*terms).xreplace(dict.fromkeys(moving, sp.S.Zero))


def _cancels(terms: list[sp.Expr], parameters: Numbers) -> bool:
    if not all(term.free_symbols <= parameters.keys() for term in terms):
        return bool(sp.Add(*terms) == 0)
    values = [constant(term, parameters) for term in terms]
    return abs(sum(values)) <= CANCELLED * sum(map(abs, values))


def _combinations(entries: sp.Matrix, system: System) -> dict[int, dict[int, sp.Expr]]:
    """Each column that depends on others, with their weights. Numbers only choose the pivots."""
    values = structure.balanced(structure.numeric(entries, system.parameters))
    basis, found = structure.independent_columns(values), {}
    for column in (j for j in range(entries.cols) if j not in basis):
        weights = np.linalg.lstsq(values[:, basis], values[:, column])[0]
        used = [j for j, weight in zip(basis, weights, strict=True) if abs(weight) > CANCELLED]
        rows = structure.independent_columns(values[:, used].T)
        left = [[entries[i, j] for j in used] for i in rows]
        exact = solve_linear(left, [entries[i, column] for i in rows]) if used else []
        found[column] = dict(zip(used, exact, strict=True))
    return found


def _mixed(
    shares: Mapping[str, Mapping[str, sp.Expr]], weights: Mapping[str, sp.Expr]
) -> dict[str, sp.Expr]:
    total: dict[str, sp.Expr] = {}
    for state, weight in weights.items():
        for name, share in shares[state].items():
            total[name] = total.get(name, 0) + weight * share
    return total


def _substituted(system: System, changes: Mapping[sp.Symbol, sp.Expr]) -> System:
    return replace(
        system,
        equations={label: sp.S(e.xreplace(changes)) for label, e in system.equations.items()},
        outputs={name: sp.S(e.xreplace(changes)) for name, e in system.outputs.items()},
    )


def _refusal(system: System, rows: list[int], columns: list[int]) -> Exception:
    equations = list(system.equations.values())
    held = {symbol.name for symbol in symbols_in(*(equations[row] for row in rows))}
    tied = [name for name in system.states if name in held]
    if len(rows) > len(columns) and tied:
        return system.error(
            rows,
            f"the model's index is above 1: {listed(tied)} must obey {system.named(rows)}, and "
            "such a constraint can be removed only if it is linear, with constant coefficients "
            "that no fault changes. Use fewer states (an angle, for a point on a circle), or "
            "replace the constraint by a stiff spring",
        )
    unknowns = listed(system.unknowns[column] for column in columns)
    return system.error(
        rows,
        f"the model is singular: there is no single solution of {system.named(rows)} for "
        f"{unknowns}. Look for an equation that follows from the others, or a coefficient of 0",
    )
