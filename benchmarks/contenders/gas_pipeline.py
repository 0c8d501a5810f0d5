"""specs/gas_pipeline.yaml in NumPy, FilterPy and statsmodels."""

from collections.abc import Callable

import numpy as np

from fdigen.scalar.matrix import Floats

WINDOW, Q, R = 160, 1e-4 * np.eye(2), 0.01


def matrices(rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """F, Bu, H and the faults' incidence, for every sample at once."""
    u, p, one = rows[:, 0], rows[:, 1], np.ones(len(rows))
    F = np.array([[0.8 + 0.05 * p, 0.1 * one], [-0.1 * one, 0.7 * one]])
    incidence = np.array([[u, p * u, 0 * u], [0 * u] * 3])
    forcing, H = np.array([(0.2 + 0.04 * p) * u, 0.1 * u]), np.array([one, 0.2 * p])
    F, forcing, H, incidence = (np.moveaxis(m, -1, 0).copy() for m in (F, forcing, H, incidence))
    return F, forcing, H, incidence


def batched(rows: Floats) -> Floats:
    """The paper's equations on stacks of matrices, one for each onset."""
    x, P, direct = np.zeros(2), 25 * np.eye(2), np.array([0.0, 0.0, 1.0])
    effects, d, C = np.zeros((WINDOW, 2, 3)), np.zeros((WINDOW, 3)), np.zeros((WINDOW, 3, 3))
    statistics = np.empty(len(rows))
    for k, (F, forcing, H, incidence, y) in enumerate(
        zip(*matrices(rows), rows[:, 2], strict=True)
    ):
        effects[k % WINDOW] = d[k % WINDOW] = C[k % WINDOW] = 0
        variance, residual = H @ P @ H + R, y - H @ x
        K = P @ H / variance
        signatures = H @ effects + direct
        effects = F @ (effects - K[:, None] * signatures[:, None]) + incidence
        d += signatures * (residual / variance)
        C += signatures[:, :, None] * signatures[:, None] / variance
        ridge = (1e-13 * np.einsum("wii->wi", C) + 1e-80)[:, None] * np.eye(3)
        statistics[k] = np.sum(d * np.linalg.solve(C + ridge, d[..., None])[..., 0], axis=1).max()
        x, P = F @ (x + K * residual) + forcing, F @ (P - np.outer(K, H @ P)) @ F.T + Q
    return statistics


def tuned(rows: Floats) -> Floats:
    """As few NumPy calls as we could find: a scalar filter, and elimination across all onsets."""
    x0, x1, p00, p01, p11 = 0.0, 0.0, 25.0, 0.0, 25.0
    # Below the effects, a row for each fault carries its incidence into one matrix product.
    effects = np.zeros((5, 3, WINDOW))
    effects[2:] = np.eye(3)[:, :, None]
    flat, extended, sums = effects.reshape(5, -1), np.ones((4, WINDOW)), np.zeros((4, 4, WINDOW))
    statistics = np.empty(len(rows))
    for k, (u, p, y) in enumerate(rows.tolist()):
        h, f = 0.2 * p, 0.8 + 0.05 * p
        m0, m1 = p00 + h * p01, p01 + h * p11
        weight, residual = 1 / (m0 + h * m1 + R), y - x0 - h * x1
        k0, k1, scale = m0 * weight, m1 * weight, weight**0.5
        g0, g1 = f * k0 + 0.1 * k1, 0.7 * k1 - 0.1 * k0
        z0, z1 = x0 + k0 * residual, x1 + k1 * residual
        x0, x1 = f * z0 + 0.1 * z1 + (0.2 + 0.04 * p) * u, 0.7 * z1 - 0.1 * z0 + 0.1 * u
        q00, q01, q11 = p00 - k0 * m0, p01 - k0 * m1, p11 - k1 * m1
        r00, r01 = f * q00 + 0.1 * q01, f * q01 + 0.1 * q11
        p00, p01 = f * r00 + 0.1 * r01 + 1e-4, 0.7 * r01 - 0.1 * r00
        p11 = 0.01 * q00 - 0.14 * q01 + 0.49 * q11 + 1e-4

        effects[:2, :, k % WINDOW] = sums[:, :, k % WINDOW] = 0
        step = [
            [f - g0, 0.1 - g0 * h, u, u * p, -g0],
            [-0.1 - g1, 0.7 - g1 * h, 0.0, 0.0, -g1],
            [scale, scale * h, 0.0, 0.0, scale],
        ]
        product = np.dot(step, flat)
        flat[:2] = product[:2]
        extended[:3], extended[3] = product[2].reshape(3, -1), residual * scale
        sums += extended[:, None] * extended
        rest, floors = sums, 1e-10 * sums.reshape(16, -1)[:15:5] + 1e-80
        for floor in floors:
            pivot = rest[0, 0]
            shares = rest[0, 1:] / np.where(pivot > floor, pivot, np.inf)
            rest = rest[1:, 1:] - shares[:, None] * rest[0, 1:]
        statistics[k] = (sums[3, 3] - rest[0, 0]).max()
    return statistics


def filterpy_residuals(rows: Floats) -> Callable[[], Floats]:
    """The Kalman filter alone, with its matrices made beforehand."""
    from filterpy.kalman import KalmanFilter

    steps = [
        (F, b[:, None], H[None], y)
        for F, b, H, _, y in zip(*matrices(rows), rows[:, 2], strict=True)
    ]

    def run() -> Floats:
        kalman, residuals, identity = KalmanFilter(dim_x=2, dim_z=1), [], np.eye(2)
        kalman.P, kalman.Q, kalman.R = 25 * np.eye(2), Q, np.array([[R]])
        for F, forcing, H, y in steps:
            kalman.update(y, H=H)
            residuals.append(kalman.y[0, 0])
            kalman.predict(u=forcing, B=identity, F=F)
        return np.array(residuals)

    return run


def statsmodels_residuals(rows: Floats) -> Callable[[], Floats]:
    """Its compiled Kalman filter alone, storing as little as it can."""
    from statsmodels.tsa.statespace import kalman_filter as module

    F, forcing, H, _ = matrices(rows)
    kalman = module.KalmanFilter(k_endog=1, k_states=2)
    kalman.bind(rows[:, 2].copy())
    kalman["transition"], kalman["state_intercept"] = np.moveaxis(F, 0, -1), forcing.T
    kalman["design"], kalman["obs_cov"] = H.T[None], [[R]]
    kalman["selection"], kalman["state_cov"] = np.eye(2), Q
    kalman.initialize_known(np.zeros(2), 25 * np.eye(2))
    kalman.set_conserve_memory(module.MEMORY_CONSERVE & ~module.MEMORY_NO_FORECAST_MEAN)
    # The compiled pass, without the Python that copies its results out.
    return lambda: np.asarray(kalman._filter().forecast_error[0])
