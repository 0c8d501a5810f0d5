"""Linear plants with known answers, their simulation, and the textbook's window test."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from fdigen.design.derive import derive
from fdigen.spec.load import load

SENSOR, PROCESS = 0.01, 1e-4


@dataclass
class Plant:
    """x' = A x + B u + Bd d + Bf f, and y = C x + D u + Dd d + Df f. What is left out is zero."""

    given: dict = field(default_factory=dict)
    period: float = 0.1
    time: str = "continuous"

    def __post_init__(self):
        self.given = {key: np.array(value, dtype=float) for key, value in self.given.items()}
        self.A, self.C = self.given["A"], self.given["C"]
        n = len(self.A)
        whole = linalg.expm(np.block([[self.A, np.eye(n)], [np.zeros((n, 2 * n))]]) * self.period)
        self.step, self.hold = whole[:n, :n], whole[:n, n:]
        if self.time == "discrete":
            self.step, self.hold = self.A, np.eye(n)

    def count(self, kind):
        return max(self.given.get(side + kind, np.zeros((0, 0))).shape[1] for side in "BD")

    def entries(self, kind):
        """Into the next state, and into the outputs."""
        B, D = (
            self.given.get(side + kind, np.zeros((len(rows), self.count(kind))))
            for side, rows in (("B", self.A), ("D", self.C))
        )
        return self.hold @ B, D

    def spec(self, **detector):
        states, outputs = names("x", len(self.A)), names("y", len(self.C))
        model = {"kind": "state_space", "time": self.time, "states": states, "outputs": outputs}
        return {
            "sample_time": self.period,
            "inputs": names("u", self.count("")),
            "disturbances": {name: {} for name in names("d", self.count("d"))},
            "model": model | self.given,
            "noise": {
                "measurement": {name: {"std": SENSOR} for name in outputs},
                "process": {name: {"std": PROCESS} for name in states},
            },
            "faults": {name: {"profile": "arbitrary"} for name in names("f", self.count("f"))},
            "detector": {"method": "parity", **detector},
        }

    def design(self, **detector):
        return derive(load(self.spec(**detector)))

    def run(self, samples, seed=0, faults=(), onset=0, load=0.0, start=0.0):
        """Rows of inputs and outputs. `faults` maps numbers from 1 to sizes, which waver."""
        random, ages = np.random.default_rng(seed), np.arange(samples) - onset
        u = 0.1 * np.sin(np.outer(np.arange(samples), 0.05 + 0.02 * np.arange(self.count(""))))
        f = np.zeros((samples, self.count("f")))
        for number, size in dict(faults).items():
            f[:, number - 1] = size * (ages >= 0) * (1 + np.sin((0.06 + 0.05 * number) * ages) / 2)
        d = load * random.standard_normal((samples, self.count("d")))
        drivers = [(self.entries(kind), v) for kind, v in (("", u), ("d", d), ("f", f))]
        pushes = sum(v @ B.T for (B, _), v in drivers)
        pushes = pushes + PROCESS * random.standard_normal(pushes.shape)
        states = np.full(pushes.shape, start)
        for k in range(samples - 1):
            states[k + 1] = self.step @ states[k] + pushes[k]
        y = states @ self.C.T + sum(v @ D.T for (_, D), v in drivers)
        return np.hstack([u, y + SENSOR * random.standard_normal(y.shape)])

    def toeplitz(self, B, D, length):
        blocks = [D, *(self.C @ np.linalg.matrix_power(self.step, k) @ B for k in range(length))]
        return np.block(
            [[blocks[max(i - j, 0)] * (i >= j) for j in range(length)] for i in range(length)]
        )

    def textbook(self, rows):
        """One window's statistic and degrees of freedom. A missing input is one more unknown."""
        length, n = len(rows), len(self.A)
        u, y = (part.ravel() for part in np.hsplit(rows, [self.count("")]))
        driven = self.toeplitz(*self.entries(""), length)
        free = np.hstack([
            np.vstack([self.C @ np.linalg.matrix_power(self.step, k) for k in range(length)]),
            self.toeplitz(*self.entries("d"), length),
            driven[:, np.isnan(u)],
            np.eye(len(y))[:, np.isnan(y)],
        ])  # fmt: skip
        parity = linalg.null_space(free.T, 1e-11).T
        stirred = parity @ self.toeplitz(np.eye(n), 0 * self.C, length)
        covariance = PROCESS**2 * stirred @ stirred.T + SENSOR**2 * np.eye(len(parity))
        residual = parity @ (np.nan_to_num(y) - driven @ np.nan_to_num(u))
        return residual @ np.linalg.solve(covariance, residual), len(parity)


def names(letter, count):
    return [f"{letter}{i + 1}" for i in range(count)]


def random_plant(seed, states, outputs, loads, radius=0.95):
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states))
    shapes = {"B": (states, 2), "C": (outputs, states), "Bf": (states, 1)}
    shapes |= {"Bd": (states, loads), "Dd": (outputs, loads)}
    given = {key: random.normal(size=shape) for key, shape in shapes.items()}
    given["Dd"][:, 1:] = 0
    return Plant(given | {"A": A * radius / np.abs(np.linalg.eigvals(A)).max()}, time="discrete")


YUAN = Plant({
    "A": np.eye(4, k=1) + np.eye(4, k=-1) - np.diag([1, 2, 2, 2]),
    "B": np.eye(4, 1),
    "C": np.eye(4)[[0, 2, 3]],
    "Bf": np.hstack([np.eye(4), np.eye(4) - np.eye(4, k=-1)]),
})  # fmt: skip
# Varga's example 5.3.
VARGA = Plant({
    "A": np.diag([-2, -3]), "B": [[-1], [-1]], "C": np.eye(2), "D": [[1], [1]],
    "Bd": [[-3], [0]], "Dd": [[1], [0]], "Bf": [[-1, 0], [-1, 0]], "Df": [[1, 0], [1, 1]],
})  # fmt: skip
TRIPLEX = Plant({
    "A": [[0, 1], [-2, -3]], "B": [[0], [1]], "C": [[1, 0]] * 3, "Bd": [[0], [1]], "Df": np.eye(3),
})  # fmt: skip
TANKS = Plant({
    "A": np.eye(3, k=1) + np.eye(3, k=-1) - np.diag([1, 2, 2]),
    "B": np.eye(3, 1),
    "C": [[1, 0, 0], [0, 1, -1]],
    "Bf": np.hstack([np.eye(3, k=-1) - np.eye(3), np.eye(3)]),
    "Df": np.outer([0, 1], np.eye(6)[1]),
})  # fmt: skip
# Niemann 1998: badly scaled.
NIEMANN_INPUTS = [
    [-0.007197, 0.003005], [0.003473, 0.000284], [1.218502, -0.032866],
    [1.322502, 0.020147], [-0.082265, 0.024388],
]  # fmt: skip
NIEMANN = Plant({
    "A": [
        [-78.2, 293.9, 22.0, 20.8, -29.1],
        [7.7, -27.8, 1.5, -1.5, 2.6],
        [-1325.1, 5326.08, -526.3, 221.4, -477.7],
        [1080.9, -4445.2, 377.0, -463.1, 403.2],
        [2153.2, -8638.6, 781.1, -574.5, 781.6],
    ],
    "B": NIEMANN_INPUTS, "Bf": NIEMANN_INPUTS, "C": np.eye(5),
    "Bd": [[44.3], [-4.2], [791.0], [-659.8], [-1288.1]],
}, period=0.01)  # fmt: skip
