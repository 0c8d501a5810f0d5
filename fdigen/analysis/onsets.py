"""Where single faults are put, so that `analyze` predicts just what `evaluate` measures."""

from dataclasses import dataclass, replace

import numpy as np

from fdigen.design.base import Design
from fdigen.design.operation.healthy import LONGEST, SHORTEST, healthy_scenario
from fdigen.design.operation.survey import condensed
from fdigen.emit.suite.test_file import scenarios_to_test
from fdigen.spec.types import Scenario

POWER = 0.9
# Delays and diagnoses are stated for a fault this many times the smallest.
CLEAR = 2.0
ONSETS = 8
WIDEST_SPAN = 400


@dataclass(frozen=True)
class Placement:
    """Healthy operation, with onsets spread over it, as the signals may favour some."""

    scenario: Scenario
    onsets: tuple[int, ...]
    window: int
    # Where the signals matter to the faults: onsets all over the scenario.
    grid: tuple[int, ...] = ()

    @classmethod
    def of(cls, design: Design) -> "Placement":
        spec, window = design.spec, design.event_window
        scenario = healthy_scenario(spec, 0) if spec.scenarios else scenarios_to_test(design)[0]
        if spec.detector.onset is not None:
            return cls(scenario, (spec.detector.onset,), window)
        first = design.first_onset
        # Golden-ratio steps do not fall into step with a periodic signal.
        shares = np.arange(ONSETS) * (np.sqrt(5) - 1) / 2 % 1
        sticks = any(fault.failure == "stuck" for fault in spec.faults.values())
        if spec.scenarios and (sticks or not design.model.is_time_invariant):
            scenario = condensed(design.model, scenario, window, first)
            last = max(scenario.samples - window, first + window)
            shares = (np.arange(ONSETS) + (shares + 0.5) % 1) / ONSETS
            onsets = tuple(first + round(share * (last - first)) for share in shares)
            return cls(
                scenario, onsets, window, tuple(range(first, last + 1, max(window, 20) // 2))
            )
        last = min(max(scenario.samples - window, first + window), first + WIDEST_SPAN)
        if not spec.scenarios and scenario.samples < last + window:
            # The made-up open loop runs away after this many samples.
            first = last = scenario.samples // 3
        return cls(
            scenario, tuple(sorted(first + round(s * (last - first)) for s in shares)), window
        )

    def brought_forward(self) -> "Placement":
        """For a filter that runs in NumPy, which would take too long to reach a very late onset."""
        if len(self.onsets) > 1:
            return self
        return replace(self, onsets=(min(self.onsets[0], LONGEST + 3 * self.window),))

    @property
    def samples(self) -> int:
        """Enough to follow a fault from any onset."""
        return max(*self.onsets, *self.grid, 0) + 2 * self.window + SHORTEST
