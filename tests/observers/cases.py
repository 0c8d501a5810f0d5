"""Polytopic plants for the observers' tests, simulated with no code of the generator's."""

from dataclasses import dataclass

import numba
import numpy as np

from fdigen.design.derive import derive
from fdigen.pipeline import load
from tests.support import example

ZEROS = [[[0, 0], [0, 0]]] * 3
# Xu et al. 2017, 5.1 and 5.2.
PRINTED_VEHICLE = {
    "H": [[0.2411, 0.3795], [0.3876, 0.8062]],
    "M": [[0.9418, 0.8291], [0.0172, 0.6266]],
    "N": [[[0.84, 0], [0, 0.57]], [[0.48, 0], [0, 0.75]], [[0.84, 0], [0, 0.59]]],
    "T": [[[0.8776], [0.0144]], [[0.5811], [0.6372]], [[0.5289], [0.6944]]],
    "K1": ZEROS,
    "K2": [
        [[0.5387, 0.7266], [0.6505, 0.0945]],
        [[0.2943, 0.9263], [0.1799, 0.0682]],
        [[0.6513, 0.056], [0.8646, 0.8169]],
    ],
}
PRINTED_REACTOR = {
    "H": [[0.0874, 0.3042], [0.6608, 0.7797]],
    "M": [[0.299, 0.0558], [0.4188, 0.0309]],
    "N": [[[0.73, 0], [0, 0.45]], [[0.36, 0], [0, 0.95]], [[0.73, 0], [0, 0.64]]],
    "K1": ZEROS,
}


def designed(document):
    return derive(load(document))


def with_first_disturbance(name, decouple, **detector):
    document = example(name, **detector)
    next(iter(document["disturbances"].values()))["decouple"] = decouple
    return document


@numba.njit
def _recursion(A, weights, forcing, x):
    states = np.empty_like(forcing)
    for k in range(len(forcing)):
        states[k] = x
        x = forcing[k].copy()
        for v, i, j in np.ndindex(A.shape):
            x[i] += weights[k, v] * A[v, i, j] * states[k, j]
    return states


@dataclass
class Plant:
    """Three vertices with the paper's weights, one input, and bounds of 1 on w and on eta."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    E: np.ndarray
    F: np.ndarray
    start: float = 0.1
    # From the outputs to the input, where the plant alone would run away.
    feedback: tuple[float, ...] = ()

    @classmethod
    def of_example(cls, name):
        document = example(name)
        model = document["model"]
        A, B, E = (
            np.array([(model | vertex)[key] for vertex in model["vertices"]], dtype=float)
            for key in ("A", "B", "Bd")
        )
        bounds = [float(entry["bound"]) for entry in document["disturbances"].values()]
        F = 0.1 * np.array(model["Dw"], dtype=float)
        return cls(A, B, np.eye(2), E * bounds, F, feedback=(0, -10) if name == "reactor" else ())

    @classmethod
    def at_random(cls, seed, states, outputs):
        draw = np.random.default_rng(seed).standard_normal
        A = draw((states, states)) + 0.3 * draw((3, states, states))
        A *= 0.9 / np.linalg.norm(A, 2, axis=(1, 2)).max()
        E = np.tile(0.02 * draw((states, 2)), (3, 1, 1))
        E[:, :, 1] += 0.005 * draw((3, states))
        B = draw((states, 1)) + 0.1 * draw((3, states, 1))
        return cls(A, B, draw((outputs, states)), E, 0.01 * draw((outputs, outputs)))

    def document(self, method="suio", decouple="true", faults=None, **detector):
        outputs, states = self.C.shape
        spread = {"bound" if method == "suio" else "std": 1}
        first = np.eye(1, outputs + 1)
        weights = ("w1", "(1 - w1)*w2", "(1 - w1)*(1 - w2)")
        return {
            "name": "drawn",
            "inputs": ["u"],
            "schedule": {"w1": [0, 1], "w2": [0, 1]},
            "disturbances": {"d0": {"bound": 1, "decouple": decouple}},
            "model": {
                "kind": "state_space",
                "time": "discrete",
                "states": {
                    f"x{i}": {"initial": 0, **dict.fromkeys(spread, self.start)}
                    for i in range(states)
                },
                "outputs": [f"y{i}" for i in range(outputs)],
                "C": self.C,
                "Dw": np.hstack([np.zeros((outputs, 1)), self.F]),
                "vertices": [
                    {"weight": w, "A": A, "B": B, "Bd": E[:, :1], "Bw": E[:, 1:] * first}
                    for w, A, B, E in zip(weights, self.A, self.B, self.E, strict=True)
                ],
            },
            "noise": {"sources": {f"n{i}": spread for i in range(outputs + 1)}},
            "faults": faults or {"actuator": {"input": "u", "profile": "arbitrary"}},
            "detector": {"method": method, **detector},
        }  # fmt: skip

    def simulate(self, samples, seed, fault=0.0, noise="extreme", first=None):
        """The signals and the true states. `first` replaces the first disturbance."""
        random = np.random.default_rng(seed)

        def draw(count):
            if noise == "normal":
                return random.standard_normal((samples, count))
            values = random.uniform(-1, 1, (samples, count))
            return np.sign(stuck(values)) if noise == "extreme" else values

        def stuck(values):
            """Stretches in which nothing changes, which push the error to its corners."""
            changes = random.random(samples) < np.where(np.arange(samples) % 200 < 100, 1, 0.1)
            return values[np.maximum.accumulate(np.where(changes, np.arange(samples), 0))]

        schedule = random.uniform(0, 1, (samples, 2))
        if noise == "extreme":
            schedule = stuck(np.clip(5 * schedule - 2, 0, 1))
        w1, w2 = schedule.T
        weights = np.column_stack([w1, (1 - w1) * w2, (1 - w1) * (1 - w2)])
        w, errors = draw(self.E.shape[2]), draw(self.F.shape[1]) @ self.F.T
        if first is not None:
            w[:, 0] = first
        gain = np.array([self.feedback or np.zeros(len(self.C))], dtype=float)
        u = 0.5 * np.sin(0.2 * np.arange(samples))
        drivers = np.column_stack([u + errors @ gain[0] + fault, w])
        forcing = np.einsum("kv,vij,kj->ki", weights, np.concatenate([self.B, self.E], 2), drivers)
        start = self.start * draw(self.C.shape[1])[0]
        states = _recursion(self.A + self.B @ gain @ self.C, weights, forcing, start)
        y = states @ self.C.T + errors
        return np.column_stack([u + y @ gain[0], schedule, y]), states


def holds(result, states):
    return bool(np.all((result.lower <= states) & (states <= result.upper)))


DIAGONAL = {"a": "0.5*a + u + d", "b": "0.5*b + u"}


def small_plant(equations, outputs=("a", "b"), disturbance=None, faults=None, **detector):
    return {
        "name": "plant",
        "inputs": ["u"],
        "schedule": {"v": [0, 1]},
        "disturbances": {"d": disturbance or {}},
        "model": {
            "kind": "difference",
            "states": dict.fromkeys(equations, {"initial": 0, "bound": 1}),
            "equations": equations,
            "outputs": outputs if isinstance(outputs, dict) else list(outputs),
        },
        "noise": {"measurement": dict.fromkeys(outputs, {"bound": 0.1})},
        "faults": faults or {"f": {"input": "u"}},
        "detector": {"method": "suio", **detector},
    }


BOUNDED = {"bound": 0.1}
