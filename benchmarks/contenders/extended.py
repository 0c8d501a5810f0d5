"""Extended Kalman filters in NumPy and FilterPy, for the heater and for a long chain."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fdigen.scalar.matrix import Floats

Flow = Callable[[Floats], tuple[Floats, Floats]]


def runge_kutta(flow: Flow, x: Floats, period: float, start: Floats) -> tuple[Floats, Floats]:
    """One step and its Jacobian. `flow` gives a rate, and its Jacobian, shaped like `start`."""
    size, total, slopes = len(x), x.copy(), start.copy()
    stage, stage_slopes = x, start
    for ahead, weight in ((0.5, 1 / 6), (0.5, 1 / 3), (1, 1 / 3), (0, 1 / 6)):
        rate, jacobian = flow(stage)
        slope = jacobian[:, :size] @ stage_slopes
        slope[:, size:] += jacobian[:, size:]
        total += weight * period * rate
        slopes += weight * period * slope
        if ahead:
            stage, stage_slopes = x + ahead * period * rate, start + ahead * period * slope
    return total, slopes


def heater_residuals(rows: Floats) -> Floats:
    """FilterPy's extended Kalman filter alone, on specs/tclab.yaml."""
    from filterpy.kalman import ExtendedKalmanFilter

    linear = np.zeros((6, 6))
    linear[:2, :2] = [[-1.838e-3 - 2.76e-3, 2.76e-3], [2.76e-3, -1.105e-3 - 2.76e-3]]
    linear[[0, 1, 2, 2, 3, 3], [4, 5, 0, 2, 1, 3]] = [1, 1, 1 / 24, -1 / 24, 1 / 16.9, -1 / 16.9]
    radiation, H, identity = 3.062e-11 * np.r_[1, 1, 0, 0, 0, 0], np.eye(6)[2:4], np.eye(6)
    forcing = np.zeros((len(rows), 6)) + radiation * (25.14 + 273.15) ** 4
    forcing[:, :2] += rows[:, :2] * [3.716e-3, 1.759e-3] + np.r_[1.838e-3, 1.105e-3] * 25.14

    class Heater(ExtendedKalmanFilter):
        def predict_x(self, u: Any = 0) -> None:
            def flow(x: Floats) -> tuple[Floats, Floats]:
                cube = radiation * (x + 273.15) ** 3
                return linear @ x + u - cube * (x + 273.15), linear - 4 * cube * identity

            self.x, self.F = runge_kutta(flow, self.x, 1.0, identity)

    kalman, residuals = Heater(dim_x=6, dim_z=2), []
    kalman.x, kalman.P = (
        np.r_[rows[0, 2:], rows[0, 2:], 0, 0],
        np.diag([1, 1, 0.09, 0.09, 1e-4, 1e-4]),
    )
    kalman.Q = np.diag(np.r_[0.024, 0.0145, 0.034, 0.028, 1e-4, 1e-4] ** 2)
    kalman.R = np.diag(np.r_[0.032, 0.091] ** 2)
    for y, held in zip(rows[:, 2:], forcing, strict=True):
        kalman.update(y, lambda x: H, lambda x: x[2:4])
        residuals.append(kalman.y)
        kalman.predict(held)
    return np.array(residuals)


def chain_spec(size: int) -> dict[str, Any]:
    """Nonlinear stages in a row, with a sensor and a fault for every five."""
    equations = {
        f"x{i}": f"-0.3*x{i} - 0.05*x{i}*abs(x{i})"
        + (f" + 0.2*tanh(x{i - 1})" if i else " + u")
        + (f" + 0.1*x{i + 1}" if i < size - 1 else "")
        for i in range(size)
    }
    outputs = {f"y{i}": f"x{i}" for i in range(2, size, 5)}
    return {
        "name": f"chain{size}",
        "sample_time": 0.5,
        "inputs": ["u"],
        "model": {
            "kind": "ode",
            "states": dict.fromkeys(equations, {"initial": 0, "std": 1}),
            "equations": equations,
            "outputs": outputs,
        },
        "noise": {
            "process": dict.fromkeys(equations, {"std": 0.01}),
            "measurement": dict.fromkeys(outputs, {"std": 0.05}),
        },
        "faults": {f"f{i}": {"state": f"x{i}"} for i in range(0, size, 5)},
        "scenarios": {"healthy": {"samples": 400, "signals": {"u": "sin(t/5)"}}},
    }


def chain_statistics(rows: Floats, size: int, window: int = 50) -> Floats:
    """The whole detector of `chain_spec`, with every onset and fault in one BLAS product."""
    seen, faults, index = np.arange(2, size, 5), len(range(0, size, 5)), np.arange(size)
    jacobian, start = np.zeros((size, size + faults)), np.eye(size, size + faults)
    jacobian[index[:-1], index[1:]] = 0.1
    jacobian[index[::5], size + np.arange(faults)] = 1
    x, P, Q, R = np.zeros(size), np.eye(size), 1e-4 * np.eye(size), 0.0025 * np.eye(len(seen))
    effects, d, C = np.zeros((size, faults, window)), *np.zeros((2, faults, window))
    statistics = np.empty(len(rows))
    for k, row in enumerate(rows):

        def flow(z: Floats, u: float = row[0]) -> tuple[Floats, Floats]:
            squashed, magnitude = np.tanh(z[:-1]), np.abs(z)
            rate = -(0.3 + 0.05 * magnitude) * z
            rate[0] += u
            rate[1:] += 0.2 * squashed
            rate[:-1] += 0.1 * z[1:]
            jacobian[index, index] = -0.3 - 0.1 * magnitude
            jacobian[index[1:], index[:-1]] = 0.2 - 0.2 * squashed**2
            return rate, jacobian

        effects[:, :, k % window] = d[:, k % window] = C[:, k % window] = 0
        whitening = np.linalg.inv(np.linalg.cholesky(P[seen][:, seen] + R))
        gain, e = P[:, seen] @ whitening.T, whitening @ (row[1:] - x[seen])
        x, slopes = runge_kutta(flow, x + gain @ e, 0.5, start)
        F, flat = slopes[:, :size], effects.reshape(size, -1)
        P = F @ (P - gain @ gain.T) @ F.T + Q
        signatures, closed = whitening @ flat[seen], F.copy()
        closed[:, seen] -= F @ gain @ whitening
        effects = (closed @ flat).reshape(effects.shape)
        effects += slopes[:, size:, None]
        d += (e @ signatures).reshape(d.shape)
        C += np.einsum("ij,ij->j", signatures, signatures).reshape(C.shape)
        statistics[k] = (d * d / (C + 1e-300)).max()
    return statistics
