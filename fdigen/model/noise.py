"""Turns every way of declaring noise into independent scalar noises in the equations."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from fdigen.errors import Place
from fdigen.model.plant import Noise, State
from fdigen.scalar.matrix import Floats
from fdigen.spec.functions import Maximum, Reciprocal
from fdigen.spec.sizes import count_terms
from fdigen.spec.symbols import number
from fdigen.spec.types import Spec, Spread


def new_noise(name: str, spread: Spread) -> Noise:
    return Noise(name, sp.Symbol(f"@{name}"), spread)


def source_noises(spec: Spec) -> list[Noise]:
    return [Noise(name, sp.Symbol(name), spread) for name, spread in spec.noise.sources.items()]


def centering(spec: Spec) -> dict[sp.Symbol, sp.Expr]:
    """Substitutions after which sources and disturbances stand for their deviations."""
    centers = {name: source.center for name, source in spec.noise.sources.items()}
    centers |= {name: entry.center for name, entry in spec.disturbances.items()}
    return {sp.Symbol(name): sp.Symbol(name) + center for name, center in centers.items()}


def additive_noise(spec: Spec, key: str, names: Sequence[str]) -> tuple[list[sp.Expr], list[Noise]]:
    """What `noise.<key>` adds to each name, and the noises in that. Densities are left out."""
    group, place = getattr(spec.noise, key), spec.place / "noise" / key
    if not isinstance(group, Mapping):
        factor, variances = _factor(group, spec, place)
        return mixed_noise(factor, variances, [f"{key}_{name}" for name in names], place)
    spreads = {name: spread for name, spread in group.items() if spread.kind != "density"}
    noises = {name: new_noise(f"{key}_{name}", spread) for name, spread in spreads.items()}
    terms = {name: noise.symbol + noise.spread.center for name, noise in noises.items()}
    return [terms.get(name, sp.S.Zero) for name in names], list(noises.values())


def mixed_noise(
    factor: sp.Matrix, variances: Sequence[sp.Expr], names: Sequence[str], place: Place
) -> tuple[list[sp.Expr], list[Noise]]:
    """The rows of `factor` times noises of the given variances."""
    noises = {
        column: new_noise(name, Spread("variance", variance, place))
        for column, (name, variance) in enumerate(zip(names, variances, strict=True))
        if not variance.is_zero and any(factor[:, column])
    }
    terms = [
        sp.Add(*(factor[row, column] * noise.symbol for column, noise in noises.items()))
        for row in range(factor.rows)
    ]
    return terms, list(noises.values())


def unknown_states(spec: Spec) -> tuple[list[State], list[sp.Expr], list[Noise]]:
    """The unknowns as states, their next values, and the noises that move them."""
    states, updates, noises = [], [], []
    for name, unknown in spec.unknowns.items():
        symbol, prior = sp.Symbol(name), unknown.prior
        states.append(State(name, symbol, prior.initial, prior.spread, "unknown", prior.range))
        updates.append(prior.initial if unknown.free else symbol)
        if step := prior.spread if unknown.free else unknown.drift:
            noises.append(new_noise(f"drift_{name}", step))
            updates[-1] += noises[-1].symbol
    return states, updates, noises


def square_root(covariance: Floats) -> Floats:
    """A factor G with G Gᵀ = covariance, whatever the units. Rounding's negative part is cut."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    live = np.ix_(scale > 0, scale > 0)
    correlation = covariance[live] / np.outer(scale, scale)[live]
    values, vectors = np.linalg.eigh(correlation)
    factor = np.zeros_like(covariance)
    if np.all(values > 1e-8):
        factor[live] = np.linalg.cholesky(correlation)
    else:
        factor[live] = vectors * np.sqrt(np.where(values > 1e-15, values, 0))
    return scale[:, None] * factor


def symbolic(values: Floats) -> sp.Matrix:
    return sp.Matrix(*values.shape, [number(value) for value in values.flat])


def _factor(
    covariance: sp.ImmutableMatrix, spec: Spec, place: Place
) -> tuple[sp.Matrix, list[sp.Expr]]:
    size = covariance.rows
    if covariance.is_diagonal():
        return sp.eye(size), list(covariance.diagonal())
    known = covariance.xreplace(spec.values)
    if not known.free_symbols:
        return symbolic(square_root(np.array(known, dtype=float))), [sp.S.One] * size
    lower, variances, rest = sp.eye(size), [], covariance.as_mutable()
    for i in range(size):
        count_terms(rest[i, i], place, "this varying covariance's factor")
        variances.append(Maximum(rest[i, i], 0))
        lower[i + 1 :, i] = rest[i + 1 :, i] * Reciprocal(rest[i, i])
        rest -= lower[:, i] * rest[i, :]
    return lower, variances
