"""Gains and Lyapunov matrices from linear matrix inequalities. No solver is taken at its word."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg

from fdigen.design.observers.decoupling import ErrorSystem
from fdigen.design.statistical.riccati import solve_riccati
from fdigen.scalar.matrix import Floats

# A little noise everywhere, in scaled units, keeps every problem strictly feasible.
DITHER = 1e-3
# Rounding cannot fake a contraction by this much.
MARGIN = 1e-9
# A solve costs about the sixth power of this.
MOST_STATES = 24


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
    # Asking for a faster decay leaves a margin that shows even where P is ill-conditioned.
    for decay in (1.0, (1 + spectral_radii(mean)) / 2):
        with warnings.catch_warnings(action="ignore"):
            P = linalg.solve_discrete_lyapunov(mean.T / decay, identity)
        if certifies(P, transitions):
            return P
    if len(mean) > MOST_STATES:
        return None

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
    inequalities = cache(lambda: _Inequalities(vertices, system))
    for trust in trusts:
        shares = np.where(sensed, 1 / trust, 1.0)
        shares /= max(np.abs(E * shares).max(), np.abs(F * shares).max())
        found = (
            _riccati(vertices[0], system.C, E * shares, F * shares) if len(vertices) == 1 else None
        )
        if found is None and size <= MOST_STATES:
            found = inequalities().solved(E * shares, F * shares)
        if found and certifies(found[1], vertices - found[0] @ system.C):
            yield found


def _riccati(A: Floats, C: Floats, E: Floats, F: Floats) -> tuple[Floats, Floats] | None:
    """With one vertex, the inequalities' optimum is the Kalman gain, which is far cheaper."""
    E, F = np.hstack(list(E)), np.hstack(list(F))
    try:
        X = solve_riccati(A, C, E @ E.T, F @ F.T, E @ F.T)
        gain = np.linalg.solve(C @ X @ C.T + F @ F.T, C @ X @ A.T + F @ E.T).T
    except np.linalg.LinAlgError:
        return None
    P = certificate((A - gain @ C)[None])
    return None if P is None else (np.array([gain], dtype=float), P)


class _Inequalities:
    """[[P - Q, (PA - WC)'], [PA - WC, P]] >= 0 at each vertex, and K = inv(P) W.

    The noises are parameters, because stating the problem costs more than solving it.
    """

    def __init__(self, vertices: Floats, system: ErrorSystem) -> None:
        import cvxpy as cp

        C, (count, size) = system.C, system.C.shape
        weight = C.T @ C / (np.linalg.norm(C, 2) ** 2 or 1.0) + 0.01 * np.eye(size)
        self.P = P = cp.Variable((size, size), symmetric=True)
        self.W = cp.Variable((size, count * len(vertices)))
        self.factors = [cp.Parameter((size + count,) * 2) for _ in system.weights]
        both, constraints, cost = cp.hstack([P, self.W]), [], 0

        def blended(weights: Floats) -> Floats:
            """`both @ blended(weights)` is [P, -W] at those weights."""
            return linalg.block_diag(np.eye(size), -np.kron(weights[:, None], np.eye(count)))

        for A, weights in zip(vertices, np.eye(len(vertices)), strict=True):
            moved = both @ (blended(weights) @ np.vstack([A, C]))
            constraints.append(cp.bmat([[P - weight, moved.T], [moved, P]]) >> 0)
        for factor, weights in zip(self.factors, system.weights, strict=True):
            driven = both @ blended(weights) @ factor
            spread = cp.Variable(factor.shape, symmetric=True)
            constraints.append(cp.bmat([[spread, driven.T], [driven, P]]) >> 0)
            cost += cp.trace(spread)
        self.problem, self.vertices = cp.Problem(cp.Minimize(cost), constraints), len(vertices)

    def solved(self, E: Floats, F: Floats) -> tuple[Floats, Floats] | None:
        for factor, noises in zip(self.factors, np.concatenate([E, F], axis=1), strict=True):
            # Only the covariance matters, and its factor has fewer columns.
            factor.value = np.linalg.qr(noises.T).R.T
        if not _solve(self.problem):
            return None
        gains = np.linalg.lstsq(self.P.value, self.W.value)[0]
        return np.array(np.hsplit(gains, self.vertices)), self.P.value


def _solve(problem: Any) -> bool:
    import cvxpy as cp

    try:
        # A warm start would reuse the scaling of the last problem.
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cp.CLARABEL, max_threads=1, warm_start=False, accept_unknown=True)
    except cp.SolverError:
        return False
    except BaseException as error:
        # A panic in Clarabel's Rust is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return False
    # A solver that stalled, or ran out of iterations, leaves a point that is worth checking.
    stopped = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
    return stopped and all(np.isfinite(variable.value).all() for variable in problem.variables())
