"""Many runs side by side, each with a fault of its own. Arrays end in an axis of runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp

Floats = NDArray[np.float64]
# Each signal's values at one sample.
Row = dict[str, Floats | float]


@dataclass(frozen=True)
class Trial:
    """By run: the fault's name (empty if healthy), its onset, and its size."""

    faults: NDArray[np.str_]
    onsets: NDArray[np.int64]
    sizes: Floats
    random: np.random.Generator

    def has(self, fault: str, k: int) -> NDArray[np.bool_]:
        return np.asarray((self.faults == fault) & (self.onsets <= k))

    def size(self, fault: str, k: int) -> Floats:
        return np.where(self.has(fault, k), self.sizes, 0.0)

    def noise(self, deviations: ArrayLike) -> Floats:
        spread = np.asarray(deviations, dtype=float)[..., None]
        return spread * self.random.standard_normal((*spread.shape[:-1], len(self.faults)))

    def stuck(self, fault: str, k: int, value: Floats, last: Floats | float) -> Floats:
        return np.where(self.has(fault, k), last, value)

    def alike(self, *values: float) -> Floats:
        return np.repeat(np.array(values, dtype=float)[:, None], len(self.faults), axis=1)


def advanced(rates: Callable[..., ArrayLike], x: Floats, period: float, *held: object) -> Floats:
    """The states one period on, under `rates(x, *held)`."""

    def flat(_: float, y: Floats) -> Floats:
        return np.ravel(rates(y.reshape(x.shape), *held))

    end = solve_ivp(flat, (0, period), x.ravel(), rtol=1e-9, atol=1e-12, first_step=period).y[:, -1]
    return np.asarray(end.reshape(x.shape))
