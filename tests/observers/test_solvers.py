"""The ways in which SciPy's and CVXPY's solvers give up."""

import cvxpy as cp
import numpy as np
import pytest

from fdigen.design.observers import lmi
from fdigen.design.statistical.riccati import solve_riccati

ONE = np.eye(1)
# Stable under any switching, but the mean's Lyapunov matrix does not prove it.
SWITCHED = np.array([[[0.9, 0.0], [0.0, 0.0]], [[0.0, 3.0], [0.0, 0.0]]])


def test_a_random_walk_settles_at_the_golden_ratio():
    assert solve_riccati(ONE, ONE, ONE, ONE).item() == pytest.approx((1 + 5**0.5) / 2)


def test_rounding_may_leave_the_weights_asymmetric():
    A, C, Q = np.array([[0.9, 1.0], [0.0, 0.5]]), np.eye(1, 2), np.array([[2, 1], [1 + 1e-12, 2]])
    P = solve_riccati(A, C, Q, ONE)
    corrected = P - P @ C.T @ C @ P / (C @ P @ C.T + 1)
    np.testing.assert_allclose(A @ corrected @ A.T + Q, P, rtol=1e-9)


@pytest.mark.parametrize("A", [2 * ONE, np.nan * ONE])
def test_an_equation_with_no_solution_fails_in_one_way(A):
    with pytest.raises(np.linalg.LinAlgError):
        solve_riccati(A, 0 * ONE, ONE, ONE)


def test_a_certificate_is_found_only_where_one_exists():
    P = lmi.certificate(SWITCHED)
    assert all(np.linalg.eigvalsh(P - A.T @ P @ A).min() > 0 for A in SWITCHED)
    assert lmi.certificate(np.array([SWITCHED[1], SWITCHED[1].T])) is None


@pytest.mark.parametrize("failure", [cp.SolverError, type("PanicException", (BaseException,), {})])
def test_a_solver_that_crashes_gives_no_certificate(failure, monkeypatch):
    def crash(*_, **__):
        raise failure

    monkeypatch.setattr(cp.Problem, "solve", crash)
    assert lmi.certificate(SWITCHED) is None


def test_a_solver_that_claims_a_wrong_optimum_is_not_believed(monkeypatch):
    solve = cp.Problem.solve

    def mislead(problem, **options):
        solve(problem, **options)
        problem.variables()[0].value = np.eye(2)

    monkeypatch.setattr(cp.Problem, "solve", mislead)
    assert lmi.certificate(SWITCHED) is None
