"""The matrices of a model that is linear in its states and noises, sampled over its schedule."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import sympy as sp

from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel
from fdigen.model.typical import typical_point
from fdigen.scalar.matrix import Floats
from fdigen.spec.symbols import SAMPLE, TIME, signal, signal_of, symbols_in, written_name

Values = dict[sp.Symbol, float]
GRID = 65
SCATTERED = 120


@dataclass(frozen=True)
class Matrices:
    """x+ = A x + B u + E d and y = C x + F d, with one operating point per leading index.

    `d` is the plant's drivers: faults, then noises, then disturbances.
    """

    A: Floats
    B: Floats
    C: Floats
    E: Floats
    F: Floats

    def take(self, indices: Sequence[int]) -> "Matrices":
        return Matrices(*(getattr(self, field.name)[list(indices)] for field in fields(self)))


def matrices_at(model: DiscreteModel, states: Floats, points: Sequence[Values]) -> Matrices:
    inputs, found = model.plant.spec.inputs, []
    with np.errstate(all="ignore"):
        for x, values in zip(states, points, strict=True):
            step, reading = model.advance(x, values), model.measure(x, values)
            pushed = [values | {signal(name): values[signal(name)] + 1} for name in inputs]
            responses = np.array([model.next_state(x, more) - step.value for more in pushed])
            found.append((
                step.states,
                np.nan_to_num(responses.reshape(len(inputs), len(x)).T),
                reading.states,
                np.hstack([step.faults, step.noises]),
                np.hstack([reading.faults, reading.noises]),
            ))  # fmt: skip
    stacked = Matrices(*(np.array(stack, dtype=float) for stack in zip(*found, strict=True)))
    for index, values in enumerate(points):
        if not all(np.isfinite(part).all() for part in found[index]):
            spec = model.plant.spec
            where = ", ".join(f"{name} = {values[signal(name)]:.4g}" for name in spec.schedule)
            raise (spec.place / ("schedule" if where else "model")).error(
                f"the model's matrices are not finite at {where or 'typical signals'}. "
                "Keep each range clear of the values at which the equations break down"
            )
    return stacked


def schedule_points(model: DiscreteModel) -> list[Values]:
    """The middle of the ranges, their corners, and points all over them."""
    spec, (_, middle) = model.plant.spec, typical_point(model.plant)
    weights = [vertex.weight for vertex in getattr(spec.model, "vertices", ())]
    moving = model.varies_with.union(symbols_in(*weights))
    ranges = {
        symbol: spec.schedule[found[0]]
        for symbol in middle
        if symbol in moving and (found := signal_of(symbol)) and found[0] in spec.schedule
    }
    if weights and moving & {TIME, SAMPLE}:
        ranges[SAMPLE] = (0.0, 1e3)
    shares = [*itertools.islice(itertools.product((0.0, 1.0), repeat=len(ranges)), 64)]
    if len(ranges) == 1:
        shares += [(share,) for share in np.linspace(0, 1, GRID)[1:-1]]
    if len(ranges) > 1 or SAMPLE in ranges:
        scattered = np.random.default_rng(0).uniform(-0.2, 1.2, (SCATTERED, len(ranges)))
        shares += [tuple(row) for row in np.clip(scattered, 0, 1)]
    points = [middle]
    for row in shares if ranges else ():
        moved = {
            s: float(np.interp(x, (0, 1), ranges[s])) for s, x in zip(ranges, row, strict=True)
        }
        points.append(middle | moved | {TIME: moved.get(SAMPLE, 0.0) * spec.sample_time})
    return points


def working_state(model: DiscreteModel) -> Floats:
    """Where typical signals lead. Not zero, where a fault that scales a state would vanish."""
    start, values = typical_point(model.plant)
    x = start
    with np.errstate(all="ignore"):
        for _ in range(50):
            x = model.next_state(x, values)
    x = x if np.all(np.abs(x) < 1e3 * (1 + np.abs(start))) else start
    return np.where(np.abs(x) > 1e-3 * np.abs(start), x, np.where(start != 0, start, 1.0))


def stirred(model: DiscreteModel, x: Floats, points: Sequence[Values]) -> Matrices:
    """With states, inputs, time and faults moved too: every way in which a driver can enter."""
    spec, random = model.plant.spec, np.random.default_rng(1)
    count = 1 if model.is_time_invariant else 8 + len(x)
    states = x * random.uniform(0.5, 1.5, (count, len(x)))
    moved = []
    for index in random.integers(len(points), size=count).tolist():
        values = {
            symbol: value if found and found[0] in spec.schedule else value * random.uniform(0.5, 1)
            for symbol, value in points[index].items()
            for found in [signal_of(symbol)]
        }
        k = float(random.integers(1000))
        moved.append(values | {SAMPLE: k, TIME: k * spec.sample_time})
    return matrices_at(model, states, moved)


def require_linear(model: DiscreteModel, x: Floats, points: Sequence[Values]) -> None:
    """An observer's error obeys a recursion of its own only if states and noises just add up."""
    plant, random = model.plant, np.random.default_rng(2)
    spec, noises = plant.spec, plant.drivers[len(plant.spec.faults) :]
    method, place = spec.detector.method, spec.place / "model"

    def adds_up(moved: int) -> bool:
        for scale in (1e-3, 1.0, 1e3, -1e-3, -1.0, -1e3):
            values = points[int(random.integers(len(points)))]
            shift = np.zeros(len(x) + len(noises))
            shift[:moved] = scale * random.uniform(1, 3, moved)
            shift[: len(x)] *= x
            there = values | dict(zip(noises, shift[len(x) :], strict=True))
            for function in (model.advance, model.measure):
                here = function(x, values)
                slopes = np.hstack([here.states, here.noises])
                gap = function(x + shift[: len(x)], there).value - here.value - slopes @ shift
                size = np.abs(here.value) + np.abs(slopes) @ np.abs(shift)
                if not np.all(np.abs(gap) <= 1e-9 * (size + np.abs(here.states) @ np.abs(x))):
                    return False
        return True

    with np.errstate(all="ignore"):
        if not (model.is_linear and adds_up(len(x))):
            raise place.error(
                f"'{method}' needs a model that is linear in its states and unknowns. Write the "
                "nonlinearity with measured signals under 'schedule', add 'linearize: {at: ...}', "
                "or use the method 'glr' or 'kitanidis'"
            )
        if not adds_up(len(x) + len(noises)):
            raise place.error(
                f"'{method}' needs noises and disturbances that add to the equations, but one "
                "multiplies a state or enters a function. Bound that whole term as a disturbance, "
                "or use the method 'glr'"
            )


def require_scheduled(model: DiscreteModel, sampled: Matrices, middle: Values) -> None:
    """C must be constant, and A may vary only with what has a known range."""
    spec = model.plant.spec
    method, place = spec.detector.method, spec.place / "model"
    timed = {TIME, SAMPLE} if getattr(spec.model, "vertices", ()) else set()

    def without_range(symbols: set[sp.Symbol]) -> list[str]:
        """Judged by symbols, since a saturation or a switch hides from trial values."""
        names = {written_name(s) for s in symbols & (middle.keys() - timed)}
        return sorted(names - spec.schedule.keys())

    unranged = without_range(model.dynamics_vary_with)
    constant = np.allclose(sampled.C, sampled.C[0], rtol=1e-12, atol=0)
    if not constant or without_range(model.readout_varies_with):
        raise (place / "outputs").error(
            f"'{method}' needs outputs that read the states through a constant matrix. Use the "
            "method 'glr' or 'kitanidis', or for a regression 'set_membership' or 'tracking'"
        )
    if unranged:
        raise place.error(
            f"the dynamics vary with {quoted(unranged)}, but '{method}' can prove stability only "
            "over a known range. Declare a signal with its range under 'schedule', or use the "
            "method 'glr' or 'kitanidis'"
        )
