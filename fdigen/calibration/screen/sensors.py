"""What the logs show of each sensor: held readings, limits at which it clips, and coarse steps.

A repeated reading looks free of noise, and a likelihood that took it for a new one would collapse.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdigen.design.families import FAMILIES
from fdigen.design.intake import widened
from fdigen.model.plant import Plant, signal_lags
from fdigen.records.repeats import hold_length
from fdigen.scalar.matrix import Floats
from fdigen.spec.documents import put, resolved, unshared, with_entry, written
from fdigen.spec.types import Range, Spec

# The others test a sample only if all of its outputs have come.
WAIT_FOR_READINGS = FAMILIES["kalman"]
# A sensor reads in steps if this share of its changes come back to a value that it has had.
RETURNS = 0.2
# It is coarse if it usually moves by no more steps than this.
COARSE = 2.5
# A fine sensor that repeats itself so many times is clipped, frozen or at rest.
REST = 5
# A limit is read this many times as often as the values beside it.
PILE = 5
NEIGHBOURS = 4
# The model must pass a limit by this many of its usual errors, for the limit to be the sensor's.
OVERSHOOT = 3.0


@dataclass(frozen=True)
class Sensor:
    """`hold` is for how many samples a reading stands, if the log repeats it. `step` may be 0."""

    name: str
    hold: float | None
    held: bool
    step: float
    coarse: bool
    limits: Range

    def repeats(self, column: Floats) -> np.ndarray:
        """The samples that are no new evidence."""
        known = np.flatnonzero(np.isfinite(column))
        values, found = column[known], np.zeros(len(column), dtype=bool)
        same = np.diff(values, prepend=np.nan) == 0
        run = np.cumsum(~same)
        rests = (np.bincount(run)[run] >= REST) & (not self.coarse)
        found[known] = (same & (rests | self.held)) | self.clipped(values)
        # A state may start from the first reading.
        found[known[:1]] = False
        return found

    def frozen(self, column: Floats) -> np.ndarray:
        """The samples in runs of equal readings that are too long to be chance."""
        known, found = np.flatnonzero(np.isfinite(column)), np.zeros(len(column), dtype=bool)
        run = np.cumsum(np.diff(column[known], prepend=np.nan) != 0) - 1
        lengths = np.bincount(run)
        # A coarse sensor rests between its steps. If it freezes, its residual shows that.
        if len(lengths) and (self.held or not self.coarse):
            usual = np.mean(np.minimum(lengths, REST * np.median(lengths)))
            long = (lengths[run] >= REST**2 * (usual - 1) + REST) & ~self.clipped(column[known])
            # The first of the run is the last sound reading.
            follows = long[1:] & (np.diff(run) == 0)
            for first, last in zip(known[:-1][follows], known[1:][follows], strict=True):
                found[first + 1 : last + 1] = True
        return found

    def clipped(self, values: Floats) -> np.ndarray:
        return (values <= self.limits[0]) | (values >= self.limits[1])


def examine(plant: Plant, recordings: Sequence[Floats]) -> list[Sensor]:
    """By output. What the spec says of one stands."""
    spec, past, sensors = plant.spec, signal_lags(*plant.expressions), []
    joined = np.concatenate(recordings)
    for name, column in zip(spec.outputs, joined.T[-len(spec.outputs) :], strict=True):
        reading, values = spec.reading(name), column[np.isfinite(column)]
        stated = "held" in ((spec.document.get("signals") or {}).get(name) or {})
        hold = None if stated else hold_length(values)
        can_wait = spec.detector.method in WAIT_FOR_READINGS and not past.get(name)
        held = reading.held or (hold is not None and can_wait)
        moves = values[np.diff(values, prepend=np.nan) != 0]
        step = _step(moves)
        coarse = bool(step and np.median(np.abs(np.diff(moves))) <= COARSE * step)
        limits = reading.range or (-math.inf, math.inf)
        if not reading.period:
            low, high = _piles(values)
            limits = max(limits[0], low), min(limits[1], high)
        sensors.append(Sensor(name, hold, held, step, coarse, limits))
    return sensors


def without_repeats(sensors: Sequence[Sensor], rows: Floats) -> Floats:
    rows = rows.copy()
    for sensor, column in zip(sensors, rows.T[-len(sensors) :], strict=True):
        column[sensor.repeats(column)] = np.nan
    return rows


def with_seen(spec: Spec, rows: Floats) -> Spec:
    """With the range of each input and scheduling signal, but for those that wrap round."""
    document = unshared(spec.document)
    for name, column in zip((*spec.inputs, *spec.schedule), rows.T, strict=False):
        low, high = widened(spec.reading(name).range)
        values = column[(low <= column) & (column <= high)]
        if len(values) and not spec.reading(name).period:
            ends = np.array([values.min(), values.max()])
            if span := np.ptp(values):
                # To within a hundredth of the range, and outward.
                scale = 10.0 ** (places := 2 - math.floor(math.log10(span)))
                ends = (np.ceil((ends * [-scale, scale]).round(9)) / [-scale, scale]).round(places)
            put(document, ("signals", name, "seen"), [written(end + 0.0) for end in ends])
    return resolved(spec, document)


def with_held(spec: Spec, sensors: Sequence[Sensor]) -> tuple[Spec, list[str], list[str]]:
    """The spec that says so, what was written into it, and advice on what could not be."""
    changes, advice = [], []
    for sensor in (sensor for sensor in sensors if sensor.hold is not None):
        seen = (
            f"the log repeats each reading of '{sensor.name}' for about {sensor.hold:.2g} samples"
        )
        if sensor.held:
            spec = with_entry(spec, ("signals", sensor.name, "held"), "true")
            changes.append(f"'held: true', since {seen}.")
        else:
            advice.append(
                f"The fit is misled, since {seen}, and this model or method needs a new one at "
                "each. Lengthen 'sample_time' to match, and use --resample."
            )
    return spec, changes, advice


def with_ranges(
    spec: Spec, sensors: Sequence[Sensor], readings: Floats, predicted: Floats
) -> tuple[Spec, list[str]]:
    """A limit is the sensor's where the model goes past it. Else the plant itself stops there."""
    changes = []
    for sensor, read, expected in zip(sensors, readings.T, predicted.T, strict=True):
        known = np.isfinite(read + expected)
        errors = np.abs(read - expected)[known & ~sensor.clipped(read)]
        stated = spec.reading(sensor.name).range or (-math.inf, math.inf)
        ends = list(stated)
        for side, sign in enumerate((-1, 1)):
            past = sign * (expected - read)[known & (read == sensor.limits[side])]
            if len(past) and len(errors) and np.quantile(past, 0.9) > OVERSHOOT * errors.mean():
                ends[side] = sensor.limits[side]
        if tuple(ends) != stated:
            texts = [written(end) for end in ends]
            spec = with_entry(spec, ("signals", sensor.name, "range"), texts)
            changes.append(f"'range: [{', '.join(texts)}]', since '{sensor.name}' clips there.")
    return spec, changes


def _step(moves: Floats) -> float:
    distinct = np.unique(moves)
    if len(distinct) < 2:
        return 0.0
    gaps = np.diff(distinct)
    multiples = gaps / gaps.min()
    if multiples.max() < 1e6 and np.all(np.abs(multiples - np.round(multiples)) < 0.05):
        return float(gaps.min())
    returns = len(distinct) <= (1 - RETURNS) * len(moves)
    return float(np.quantile(gaps, 0.25, method="lower")) if returns else 0.0


def _piles(values: Floats) -> Range:
    """The least and the greatest value, where readings pile up."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 * NEIGHBOURS:
        return -math.inf, math.inf
    # A code for a bad reading piles up too, but far from any other.
    near = np.diff(distinct)[[0, -1]] <= np.ptp(distinct[1:-1]) / (2 * NEIGHBOURS)
    low, high = near & [c[0] >= PILE * c[1 : 1 + NEIGHBOURS].max() for c in (counts, counts[::-1])]
    return float(distinct[0]) if low else -math.inf, float(distinct[-1]) if high else math.inf
