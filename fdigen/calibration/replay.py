"""Runs a detector over the healthy recordings, to see where its limits must lie."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdigen.calibration.documents import with_settings
from fdigen.calibration.likelihood import Mask
from fdigen.calibration.tail import level_for
from fdigen.design.base import Design
from fdigen.design.derive import derive
from fdigen.evaluation.recordings import Recording
from fdigen.kernels.verdict import WARMING_UP
from fdigen.pipeline import compile_quickly
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec


class Probe:
    """The detector with the model's own limits for a rate. It never alarms, so no alarm can
    change its tests. `detail` keeps each of those.
    """

    def __init__(
        self, spec: Spec, recordings: Sequence[Recording], rate: float, detail: bool = False
    ) -> None:
        plain = with_settings(spec, threshold=None, after_alarm=None, false_alarm_rate=repr(rate))
        self.design, self.rate = derive(plain), rate
        self.energy_threshold: float = self.design.derived.get("energy_threshold", math.inf)
        detail = detail or self.energy_threshold < math.inf
        self._results = replayed(self.design, recordings, math.inf, detail)

    def values(self, field: str) -> Floats:
        """By sample, once the detector had started."""
        joined = np.concatenate([getattr(result, field) for result in self._results])
        return joined[started(self._results)]

    def level(self, field: str, model: float) -> float:
        """What the field passes at the rate. `model` would be right if the model held."""
        values = self.values(field)
        values = values[np.isfinite(values)]
        return level_for(values, self.rate, self.design.event_window, model) if len(values) else 0.0

    @property
    def needed_energy(self) -> float:
        """The threshold that the energy test needs, or 0 if there is none."""
        has_energy = self.energy_threshold < math.inf
        return self.level("energy", self.energy_threshold) if has_energy else 0.0


def replayed(
    design: Design,
    recordings: Sequence[Recording],
    threshold: float | None = None,
    detail: bool = False,
) -> list[Any]:
    """The result of a new detector on each recording."""
    module = compile_quickly(design)
    return [one.run(module, threshold, detail) for one in recordings]


def started(results: Sequence[Any]) -> Mask:
    """By joined sample: whether the detector had started, and the model held."""
    return np.concatenate([(one.status & WARMING_UP == 0) & one.valid for one in results])
