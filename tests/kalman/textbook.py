"""The papers' equations as printed, in covariance form, and random LPV models to try them on."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

PROFILES = {
    "step": lambda age: 1.0,
    "impulse": lambda age: float(age == 0),
    "ramp": lambda age: age + 1.0,
    "1 - exp(-(age + 1)/4)": lambda age: 1 - np.exp(-(age + 1) / 4),
}


@dataclass
class Model:
    """Each matrix is a pair: `M[0] + p*M[1]`. Unknown inputs enter through E."""

    F: np.ndarray
    G: np.ndarray
    H: np.ndarray
    Psi: np.ndarray
    Phi: np.ndarray
    E: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    profiles: list

    @classmethod
    def random(cls, seed, states, outputs, faults, unknown=0, varying=True):
        random = np.random.default_rng(seed)

        def pair(rows, columns):
            return random.normal(size=(2, rows, columns)) * [[[1.0]], [[0.2 * varying]]]

        def covariance(size):
            root = random.normal(size=(size, size))
            return 0.01 * (root @ root.T + np.eye(size))

        F = pair(states, states)
        F *= 0.8 / max(np.linalg.norm(F[0] + p * F[1], 2) for p in (-1, 1))
        shapes = [list(PROFILES)[(seed + i) % len(PROFILES)] for i in range(faults)]
        Phi = pair(outputs, faults) * (np.arange(faults) % 2)
        matrices = (pair(states, 1), pair(outputs, states), pair(states, faults), Phi)
        return cls(
            F, *matrices, pair(states, unknown), covariance(states), covariance(outputs), shapes
        )

    def at(self, p):
        return [m[0] + p * m[1] for m in (self.F, self.G, self.H, self.Psi, self.Phi, self.E)]

    def spec(self, **detector):
        def text(pair):
            return [
                [f"{a!r} + {b!r}*p" for a, b in zip(*rows, strict=True)]
                for rows in zip(*pair.tolist(), strict=True)
            ]

        matrices = {
            "A": self.F,
            "B": self.G,
            "C": self.H,
            "Bf": self.Psi,
            "Df": self.Phi,
            "Bd": self.E,
        }
        return {
            "inputs": ["u"],
            "schedule": {"p": [-1, 1]},
            "disturbances": [f"d{i}" for i in range(self.E.shape[2])],
            "model": {
                "kind": "state_space",
                "time": "discrete",
                "states": {f"x{i}": {"initial": 0, "std": 1} for i in range(len(self.Q))},
                "outputs": [f"y{i}" for i in range(len(self.R))],
                **{key: text(pair) for key, pair in matrices.items() if pair.size},
            },
            "noise": {"process": self.Q, "measurement": self.R},
            "faults": {f"f{i}": {"profile": shape} for i, shape in enumerate(self.profiles)},
            "detector": detector,
        }

    def simulate(self, seed, samples, onset=None, sizes=0.0, unknown=0.0):
        """Rows of u, p and the outputs."""
        random = np.random.default_rng(seed)
        x, rows = random.normal(size=len(self.Q)), []
        process, measurement = np.linalg.cholesky(self.Q), np.linalg.cholesky(self.R)
        for k in range(samples):
            u, p = random.normal(), random.uniform(-1, 1)
            F, G, H, Psi, Phi, E = self.at(p)
            theta = sizes * self.shapes(-1 if onset is None else k - onset)
            rows.append([u, p, *(H @ x + Phi @ theta + measurement @ random.normal(size=len(H)))])
            x = F @ x + G[:, 0] * u + Psi @ theta + process @ random.normal(size=len(x))
            x += E @ random.normal(size=E.shape[1]) * unknown
        return np.array(rows)

    def shapes(self, age):
        return np.array([PROFILES[shape](age) if age >= 0 else 0.0 for shape in self.profiles])


def glr(model, rows, window, joint, min_age=0, onset=None):
    """Zhang and Basseville's (6)-(8), (27)-(28), (34)-(36) and (45)-(46).

    With unknown inputs: Kitanidis's gain, and the innovation projected off the columns of HE.
    Returns for each sample the statistic, its onset, its fault (unless joint), and the sizes.
    """
    size, count = len(model.Q), len(model.profiles)
    x, P, last_E, banks, results = np.zeros(size), np.eye(size), np.zeros((size, 0)), {}, []
    for k, (u, p, *y) in enumerate(rows):
        F, G, H, Psi, Phi, E = model.at(p)
        seen = np.isfinite(y)
        H, Phi, R = H[seen], Phi[seen], model.R[np.ix_(seen, seen)]
        Sigma, innovation = H @ P @ H.T + R, np.array(y)[seen] - H @ x
        weight = np.linalg.inv(Sigma)
        K = P @ H.T @ weight
        if last_E.size:
            HE = H @ last_E
            K = K + (np.eye(size) - K @ H) @ last_E @ np.linalg.solve(
                HE.T @ weight @ HE, HE.T @ weight
            )
            N = null_space(HE.T)
            weight = N @ np.linalg.inv(N.T @ Sigma @ N) @ N.T

        if onset in (None, k):
            banks[k] = (np.zeros((size, count)), np.zeros(count), np.zeros((count, count)))
        if onset is None:
            banks.pop(k - window, None)
        best = (0.0, -1, -1, np.full(count, np.nan))
        for r, (Gamma, d, C) in banks.items():
            shape = model.shapes(k - r)
            signature = H @ Gamma + Phi * shape
            d, C = d + signature.T @ weight @ innovation, C + signature.T @ weight @ signature
            banks[r] = (F @ Gamma + Psi * shape - F @ K @ signature, d, C)
            scale = np.sqrt(np.where(np.diag(C) > 0, np.diag(C), np.inf))
            if joint:
                sizes = (
                    np.linalg.pinv(C / np.outer(scale, scale), rcond=1e-11) @ (d / scale) / scale
                )
                found = (d @ sizes, r, -1, sizes)
            else:
                found = (np.max((d / scale) ** 2), r, np.argmax(np.abs(d / scale)), d / scale**2)
            if k - r >= min_age and found[0] > best[0]:
                best = found
        results.append(best)

        closed = np.eye(size) - K @ H
        x = F @ (x + K @ innovation) + G[:, 0] * u
        P, last_E = F @ (closed @ P @ closed.T + K @ R @ K.T) @ F.T + model.Q, E
    return [np.array(column) for column in zip(*results, strict=True)]


def with_gaps(rows, seed, share=0.08):
    rows = rows.copy()
    rows[:, 2:][np.random.default_rng(seed).random(rows[:, 2:].shape) < share] = np.nan
    return rows


def white(faults=None, outputs=("y",), **detector):
    """A spec whose outputs are white noise of variance 1."""
    return {
        "model": {
            "kind": "difference",
            "states": {"x": {"initial": 0, "std": 0}},
            "equations": {"x": 0},
            "outputs": dict.fromkeys(outputs, "x"),
        },
        "noise": {"measurement": {name: {"std": 1} for name in outputs}},
        "faults": faults or {"bias": {"output": "y"}},
        "detector": detector,
    }
