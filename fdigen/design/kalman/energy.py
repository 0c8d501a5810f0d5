"""The energy test: the sum of a white residual's squares over a short window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from fdigen.design.base import Threshold
from fdigen.design.kalman.signatures import SignatureSystem, step_energies
from fdigen.design.kalman.thresholds import detectable_energy
from fdigen.design.statistical.assumptions import arbitrary_faults
from fdigen.spec.types import Spec

DEFAULT_WINDOW = 10


@dataclass(frozen=True)
class EnergyTest:
    """`faults` are the arbitrary ones, which its alarm names."""

    window: int
    channels: int
    rate: float
    faults: tuple[str, ...]

    @classmethod
    def of(cls, spec: Spec, channels: int, rate: float) -> "EnergyTest":
        window = spec.detector.energy_window or DEFAULT_WINDOW
        return cls(window, channels, max(rate, 1e-300), arbitrary_faults(spec))

    @property
    def threshold(self) -> float:
        return self.for_rate(self.rate).value

    def for_rate(self, rate: float) -> Threshold:
        value = round(float(stats.chi2.isf(rate, self.window * self.channels)), 4)
        origin = f"the energy test's, exact for {rate:g} false alarms per sample"
        return Threshold(value, rate, True, origin)

    def sizes(self, systems: Sequence[SignatureSystem]) -> dict[str, float]:
        """The smallest step that is detected. The systems' faults are the arbitrary ones."""
        needed = detectable_energy(self.threshold, self.window * self.channels)
        best = [np.convolve(ages, np.ones(self.window)).max() for ages in step_energies(systems).T]
        with np.errstate(divide="ignore"):
            return dict(zip(self.faults, map(float, np.sqrt(needed / np.array(best))), strict=True))
