"""Says which signal or state asks more than single precision gives, and what to change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdigen.design.base import Design
from fdigen.design.statistical.priors import sight
from fdigen.errors import Place
from fdigen.model.turning import periods
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE, TIME, symbols_in

# Neighbouring floats are up to this share apart.
SPACING = float(np.finfo(np.float32).eps)
# Rounding by this share of the noise adds up to something over a window; by this, it soon alarms.
NOTICEABLE, HARMFUL = 0.003, 0.1
# A variance, and its reciprocal, stay in range for deviations between these.
SMALLEST, LARGEST = 1e-12, 1e12
# What is so many times as large over twice as many samples is growing. A random walk has 1.4.
GROWTH = 1.8
LIFETIME = 30 * 365 * 86_400.0  # in seconds
_BOUND_IT = (
    "It keeps growing. If the real one does not, give the spec a healthy scenario that holds it. "
    "Otherwise model its rate instead, or if it is an angle, give its sensor a 'period'"
)


class Quantity(NamedTuple):
    """An output or a state. `sizes` has the largest so far, by sample."""

    name: str
    place: Place
    sizes: Floats
    resolution: float  # the change that the noise hides

    @property
    def rounding(self) -> float:
        return float(SPACING * self.sizes[-1] / self.resolution)

    @property
    def grows(self) -> bool:
        quarter, half, whole = self.sizes[(len(self.sizes) - 1) // np.array([4, 2, 1])]
        return bool(whole > GROWTH * half > GROWTH**2 * quarter)


def cause(design: Design, rows: Floats, states: Floats, first: int) -> tuple[Place, str]:
    """For verdicts that differ from the sample `first` on. The advice lacks its full stop."""
    quantities, plant = _quantities(design, rows, states), design.model.plant
    for name, place, _, resolution in quantities:
        if not SMALLEST < resolution < LARGEST:
            return place, (
                f"Changes of {resolution:.1g} in {name} matter, and their squares are at the end "
                "of a float's range. Give it a unit in which they are nearer to 1"
            )
    worst = max(quantities, key=lambda quantity: quantity.rounding)
    if worst.rounding > NOTICEABLE:
        return worst.place, (
            f"{_capital(worst.name)} reaches {worst.sizes[-1]:.3g}, where floats are "
            f"{SPACING * worst.sizes[-1]:.1g} apart, but changes of {worst.resolution:.1g} matter. "
            + (_BOUND_IT if worst.grows else "Measure it from its usual value")
        )
    vague = [state.name for state in plant.states if state.spread is None]
    if vague and first < design.calm + len(plant.states):
        return design.spec.place / "model" / "states" / vague[0], (
            f"The state '{vague[0]}' has no 'std', and so starts with a variance that swamps the "
            "noise. Give it one"
        )
    return design.spec.place / "model", (
        f"No signal or state is too coarse by itself, and {worst.name} comes nearest. Look for "
        "an equation that takes the difference of large terms, or that has a factor outside 1e-30 "
        "to 1e30, and rewrite it"
    )


def limits_in_time(design: Design, rows: Floats, states: Floats) -> Iterator[str]:
    """Warnings of what will go wrong only after the healthy run, from which these come."""
    spec = design.spec
    growing = [q for q in _quantities(design, rows, states) if q.grows]
    if worst := max(growing, key=lambda quantity: quantity.rounding, default=None):
        seconds = len(rows) * spec.sample_time * HARMFUL / worst.rounding
        if seconds < LIFETIME:
            yield (
                f"{worst.place}: single precision will be too coarse for {worst.name} after about "
                f"{_duration(seconds)}. {_BOUND_IT}"
            )
    profiles = [fault.profile for fault in spec.faults.values() if fault.profile is not None]
    if {TIME, SAMPLE} & set(symbols_in(*design.model.plant.expressions, *profiles)):
        yield (
            f"{spec.place / 'model'}: it reads the time, and after "
            f"{_duration(spec.sample_time / SPACING)} single precision no longer tells one sample "
            "from the next. If that matters, compute what depends on it outside, as an input"
        )


def _quantities(design: Design, rows: Floats, states: Floats) -> list[Quantity]:
    spec, plant, seen = design.spec, design.model.plant, sight(design.model)

    def sizes(values: Floats) -> Floats:
        return np.maximum.accumulate(np.where(np.isfinite(values), np.abs(values), 0.0))

    found = [
        Quantity(f"the signal '{name}'", spec.place / "model" / "outputs" / name, sizes(y), noise)
        for name, y, noise in zip(
            spec.outputs, rows.T[-len(spec.outputs) :], np.sqrt(seen.noises), strict=True
        )
    ]
    turning = periods(plant)
    return found + [
        Quantity(f"the state '{name}'", spec.place / "model" / "states" / name, sizes(x), least)
        for name, x, least in zip(plant.state_names, states.T, seen.resolutions, strict=False)
        if name not in turning
    ]


def _duration(seconds: float) -> str:
    units = (("years", 365 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), ("seconds", 1))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
