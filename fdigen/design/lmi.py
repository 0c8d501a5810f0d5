"""Gains and Lyapunov matrices from linear matrix inequalities. No solver is taken at its word."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from fdigen.design.decoupling import ErrorSystem
from fdigen.scalar.matrix import Floats

# A little noise everywhere, in scaled units, keeps every problem strictly feasible.
DITHER = 1e-3
# Rounding cannot fake a contraction by this much.
MARGIN = 1e-9


def spectral_radii(transitions: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(transitions)).max(axis=-1)


def contraction(P: Floats, transitions: Floats) -> float:
    """The most that a transition stretches the norm of P. Under 1, it proves stability."""
    try:
        root = np.linalg.cholesky((P + P.T) / 2).T
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.linalg.norm(root @ transitions @ np.linalg.inv(root), 2, axis=(1, 2)).max())


def certifies(P: Floats | None, transitions: Floats) -> bool:
    return P is not None and bool(np.isfinite(P).all()) and contraction(P, transitions) < 1 - MARGIN


def certificate(transitions: Floats) -> Floats | None:
    """A checked P with A'PA < P for every A, so that any switching between them is stable."""
    mean = transitions.mean(axis=0)
    if spectral_radii(np.array([mean, *transitions])).max() >= 1 - MARGIN:
        return None
    identity = np.eye(transitions.shape[1])
    with warnings.catch_warnings(action="ignore"):
        P = linalg.solve_discrete_lyapunov(mean.T, identity)
    if certifies(P, transitions):
        return P

    import cvxpy as cp

    unknown = cp.Variable(identity.shape, symmetric=True)
    decays = [unknown - A.T @ unknown @ A >> identity for A in transitions]
    solved = _solve(cp.Problem(cp.Minimize(cp.trace(unknown)), [unknown >> 0, *decays]))
    return unknown.value if solved and certifies(unknown.value, transitions) else None


def quiet_gains(
    vertices: Floats, system: ErrorSystem, trusts: Sequence[float]
) -> Iterator[tuple[Floats, Floats]]:
    """Gains by vertex that minimise the residual's variance, each with its checked certificate.

    There is one for each of `trusts`: how much smaller than stated the sensors' noise is taken.
    """
    noises = slice(system.faults, None)
    E, F = system.E[..., noises], system.F[..., noises]
    sensed = np.abs(F).max(axis=(0, 1), initial=0.0) > 1e-9
    size, count = system.C.T.shape
    E = np.concatenate([E, np.tile(DITHER * np.eye(size, size + count), (len(E), 1, 1))], axis=2)
    dither = DITHER * np.eye(count, size + count, size)
    F = np.concatenate([F, np.tile(dither, (len(F), 1, 1))], axis=2)
    sensed = np.concatenate([sensed, np.zeros(size, bool), np.ones(count, bool)])
    for trust in trusts:
        shares = np.where(sensed, 1 / trust, 1.0)
        shares /= max(np.abs(E * shares).max(), np.abs(F * shares).max())
        found = (
            _riccati(vertices[0], system.C, E * shares, F * shares) if len(vertices) == 1 else None
        )
        found = found or _inequalities(vertices, system, E * shares, F * shares)
        if found and certifies(found[1], vertices - found[0] @ system.C):
            yield found


def _riccati(A: Floats, C: Floats, E: Floats, F: Floats) -> tuple[Floats, Floats] | None:
    """With one vertex, the inequalities' optimum is the Kalman gain, which is far cheaper."""
    E, F = np.hstack(list(E)), np.hstack(list(F))
    try:
        X = linalg.solve_discrete_are(A.T, C.T, E @ E.T, F @ F.T, s=E @ F.T)
        gain = np.linalg.solve(C @ X @ C.T + F @ F.T, C @ X @ A.T + F @ E.T).T
    except (np.linalg.LinAlgError, ValueError):
        return None
    P = certificate((A - gain @ C)[None])
    return None if P is None else (gain[None], P)


def _inequalities(
    vertices: Floats, system: ErrorSystem, E: Floats, F: Floats
) -> tuple[Floats, Floats] | None:
    """[[P - Q, (PA - WC)'], [PA - WC, P]] >= 0 at each vertex, and K = inv(P) W."""
    import cvxpy as cp

    C, size = system.C, vertices.shape[1]
    weight = C.T @ C / np.linalg.norm(C, 2) ** 2 + 0.01 * np.eye(size) if C.any() else np.eye(size)
    P = cp.Variable((size, size), symmetric=True)
    products = [cp.Variable(C.T.shape) for _ in vertices]
    constraints, cost = [], 0
    for A, W in zip(vertices, products, strict=True):
        moved = P @ A - W @ C
        constraints.append(cp.bmat([[P - weight, moved.T], [moved, P]]) >> 0)
    for weights, into_state, into_output in zip(system.weights, E, F, strict=True):
        # Only the covariance matters, and its factor has fewer columns.
        factor = np.linalg.qr(np.vstack([into_state, into_output]).T, mode="r").T
        W = sum(share * W for share, W in zip(weights, products, strict=True) if share)
        driven = P @ factor[:size] - W @ factor[size:]
        spread = cp.Variable((factor.shape[1],) * 2, symmetric=True)
        constraints.append(cp.bmat([[spread, driven.T], [driven, P]]) >> 0)
        cost += cp.trace(spread)
    if not _solve(cp.Problem(cp.Minimize(cost), constraints)):
        return None
    return np.array([np.linalg.lstsq(P.value, W.value)[0] for W in products]), P.value


def _solve(problem: Any) -> bool:
    import cvxpy as cp

    try:
        # An inaccurate answer is still worth checking.
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
