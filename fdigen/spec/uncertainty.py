"""Reads what a spec says is uncertain: priors, unknowns, disturbances and noise."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import sympy as sp

from fdigen.errors import Place, quoted
from fdigen.spec import schema
from fdigen.spec.declarations import check_member
from fdigen.spec.evaluate import constant
from fdigen.spec.matrices import read_matrix
from fdigen.spec.ranges import check_inside, optional_range
from fdigen.spec.scope import Scope
from fdigen.spec.symbols import number, symbols_in
from fdigen.spec.types import Disturbance, Noises, Prior, Spread, Unknown

# A correlation matrix this close to semidefinite is taken for one printed with few digits.
ROUNDING = 1e-4


def read_prior(state: schema.State, scope: Scope, place: Place) -> Prior:
    if state.std is not None and state.bound is not None:
        raise place.error("give 'std' or 'bound', not both")
    spread = None
    if state.std is not None:
        spread = Spread("std", _size(state.std, scope, place / "std"), place / "std")
    elif state.bound is not None:
        spread = Spread("bound", _size(state.bound, scope, place / "bound"), place / "bound")
    initial = scope.expression(state.initial, place / "initial")
    ends = optional_range(state.range, scope, place / "range")
    if initial.free_symbols <= scope.numbers.keys():
        check_inside(constant(initial, scope.numbers), ends, place / "initial")
    return Prior(initial, spread, ends)


def read_unknown(unknown: schema.Unknown, scope: Scope, place: Place) -> Unknown:
    prior = read_prior(unknown, scope, place)
    if prior.spread is None:
        raise place.error("say how uncertain it is with 'std' or 'bound', or make it a parameter")
    if unknown.drift == "free":
        return Unknown(prior, None, free=True)
    size = _size(unknown.drift, scope, place / "drift")
    drift = None if size.is_zero else Spread(prior.spread.kind, size, place / "drift")
    return Unknown(prior, drift, free=False)


def read_disturbance(disturbance: schema.Disturbance, scope: Scope, place: Place) -> Disturbance:
    center = scope.expression(disturbance.center, place / "center")
    if disturbance.bound is not None:
        bound = _size(disturbance.bound, scope, place / "bound")
        return Disturbance(center, bound, disturbance.decouple or "auto")
    if disturbance.decouple == "false":
        raise place.error("a disturbance that is not decoupled needs a 'bound'")
    return Disturbance(center, None, "true")


def read_noises(document: schema.Document, continuous: bool, scope: Scope, place: Place) -> Noises:
    noise, outputs = document.noise, list(document.model.outputs)
    states = list(getattr(document.model, "states", ()))
    if noise.equation and not isinstance(document.model, schema.Regression):
        raise (place / "equation").error("only a regression has an equation error. Use 'process'")
    if not states and (noise.process.by_name or noise.process.matrix):
        raise (place / "process").error("this kind of model has no states. Use 'sources'")
    return Noises(
        _group(noise.process, states, "state", scope, place / "process", continuous),
        _group(noise.measurement, outputs, "output", scope, place / "measurement"),
        _by_name(noise.sources, list(noise.sources), "source", scope, place / "sources"),
        _by_name(noise.equation, outputs, "output", scope, place / "equation"),
    )


def _size(text: str, scope: Scope, place: Place) -> sp.Expr:
    size = scope.expression(text, place)
    if size.free_symbols <= scope.numbers.keys():
        value = constant(size, scope.numbers)
        if not 0 <= value <= 1e150:
            raise place.error(f"must be from 0 to 1e150, not {value:g}")
    return size


def _group(
    group: schema.NoiseGroup,
    names: Sequence[str],
    role: str,
    scope: Scope,
    place: Place,
    densities: bool = False,
) -> Mapping[str, Spread] | sp.ImmutableMatrix:
    if group.matrix is None:
        return _by_name(group.by_name, names, role, scope, place, densities)
    axis = (len(names), f"{role}s")
    matrix = read_matrix(group.matrix, axis, axis, scope, place)
    _check_covariance(
        matrix.xreplace({s: number(v) for s, v in scope.numbers.items()}), names, place
    )
    return matrix


def _by_name(
    entries: Mapping[str, schema.Noise],
    names: Sequence[str],
    role: str,
    scope: Scope,
    place: Place,
    densities: bool = False,
) -> dict[str, Spread]:
    spreads = {}
    for name, entry in entries.items():
        here = place / name
        check_member(name, names, role, here)
        given = entry.model_dump(exclude_none=True, exclude={"center"})
        if len(given) != 1:
            raise here.error("give exactly one of 'std', 'variance', 'bound' or 'density'")
        ((kind, text),) = given.items()
        if kind == "density" and not densities:
            raise (here / kind).error("only a continuous model's states have one. Use 'variance'")
        if entry.center is not None and kind != "bound":
            raise (here / "center").error("goes with 'bound'. Put a known mean in the equations")
        center = scope.expression(entry.center or "0", here / "center")
        spreads[name] = Spread(kind, _size(text, scope, here / kind), here / kind, center)  # type: ignore[arg-type]
    return {name: spreads[name] for name in names if name in spreads}


def _check_covariance(matrix: sp.ImmutableMatrix, names: Sequence[str], place: Place) -> None:
    # Entries that vary are compared at a few points: expanding them could take for ever.
    symbols = symbols_in(*matrix)
    points = np.random.default_rng(0).uniform(0.1, 2, (8 if symbols else 1, len(symbols)))
    for i, j in combinations(range(len(names)), 2):
        for point in points.tolist() if matrix[i, j] != matrix[j, i] else ():
            at = dict(zip(symbols, point, strict=True))
            upper, lower = constant(sp.S(matrix[i, j]), at), constant(sp.S(matrix[j, i]), at)
            if abs(upper - lower) > 1e-9 * abs(upper + lower):
                raise place.error(
                    f"a covariance must be symmetric, but the two entries for "
                    f"{quoted([names[i], names[j]])} differ"
                )
    fixed: list[int] = []
    for i in range(len(names)):
        if not any(sp.S(matrix[i, j]).free_symbols for j in (*fixed, i)):
            fixed.append(i)
    if not fixed:
        return
    values = np.array(matrix.extract(fixed, fixed), dtype=float)
    scale = np.sqrt(np.abs(np.diag(values)))
    scale[scale == 0] = 1e-100
    with np.errstate(over="ignore"):
        correlation = np.clip(values / np.outer(scale, scale), -2, 2)
    if np.linalg.eigvalsh(correlation)[0] < -ROUNDING:
        raise place.error(
            "a covariance must be positive semidefinite, but this one is indefinite: it has the "
            f"eigenvalue {np.linalg.eigvalsh(values)[0]:.3g}. Check signs and off-diagonal entries"
        )
