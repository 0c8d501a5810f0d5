"""What every method hands to the emitter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdigen.model.discrete import DiscreteModel
from fdigen.spec.types import Spec

# The fewest quiet samples that end an event.
SHORTEST_CALM = 10
# Up to this many samples of an outage, the held inputs are trusted.
LONGEST_HOLD = 100
# A detectable size from here on is mere rounding: no size is detected.
UNDETECTABLE = 1e13


@dataclass(frozen=True)
class Threshold:
    """`rate` is the chance of an alarm at a healthy sample: exactly, or at most."""

    value: float
    rate: float
    exact: bool
    origin: str


@dataclass(frozen=True, kw_only=True)
class Design:
    model: DiscreteModel
    # A sentence on the method, for the module's docstring.
    summary: str
    threshold: Threshold
    # A laxer threshold, whose rate a short test can measure. None for set-based methods.
    probe: Threshold | None
    # An event's diagnosis comes from this many samples, and as many quiet ones end it.
    event_window: int
    # The module's `DESIGN`: numbers, text, arrays, and lists and mappings of them.
    derived: Mapping[str, Any]
    # By fault: the smallest size that is detected within `event_window`, in typical operation.
    sizes: Mapping[str, float]
    # How long a recording must be to reach every path of the module.
    reference_samples: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def spec(self) -> Spec:
        return self.model.plant.spec

    @property
    def gate(self) -> float:
        """The squared deviations past which `confirm` takes a reading for an outlier.

        It is the threshold, which one such sample would reach alone, but 3 deviations spare
        healthy samples, and 4.5 leave room for the rest of the window.
        """
        return min(max(self.threshold.value, 3.0**2), 4.5**2)

    @property
    def calm(self) -> int:
        """The quiet samples that end an event."""
        return max(SHORTEST_CALM, self.event_window)

    @property
    def longest_hold(self) -> int:
        """The longest outage over which the held inputs are trusted."""
        slowest = max(self.spec.reading(name).every for name in self.spec.outputs)
        return max(LONGEST_HOLD, self.event_window, slowest)

    @property
    def first_onset(self) -> int:
        """The first sample at which to try a fault: by then, `sizes` hold."""
        return 2 * self.event_window
