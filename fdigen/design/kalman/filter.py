"""The (extended) Kalman filter in NumPy, by QR factors, for designs and as a reference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdigen.design.intake import Intake, Sample
from fdigen.design.kalman import ranges
from fdigen.design.kalman.factors import block_diagonal, solve_lower, triangular
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.kalman.unknown_inputs import Decoupling, UnknownInputs
from fdigen.design.statistical.priors import prior_variances, sight
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel, Linearization
from fdigen.scalar.matrix import Floats


class FilterStep(NamedTuple):
    """`whitened` has unit variance, and is 0 where `residual` is NaN for a missing output."""

    k: int
    residual: Floats
    whitened: Floats
    state: Floats
    system: SignatureSystem
    whitening: Floats
    # By output: the residual's variance, the noise's part, and whether a limit ruled it out.
    variances: Floats
    noises: Floats
    clipped: NDArray[np.bool_]


class Belief(NamedTuple):
    """What the filter carries from one sample to the next."""

    x: Floats
    nominal: Floats
    factor: Floats
    diffuse: Floats
    # How many more readings may only locate a state with no prior.
    unlocated: float = 0.0


@dataclass(frozen=True)
class Correction:
    """What one sample's outputs tell. The first two gains act on the whitened residual."""

    whitening: Floats
    state_gain: Floats
    noise_gain: Floats
    # On the raw residual, for the state and then the noises, with any unknown input's share.
    gain: Floats
    # A factor of the covariance that is left in the state and in this sample's noises.
    remainder: Floats

    def next_factor(self, step: Linearization) -> Floats:
        return triangular(np.hstack([step.states, step.noises]) @ self.remainder)

    def predictor_gain(self, step: Linearization) -> Floats:
        return step.states @ self.state_gain + step.noises @ self.noise_gain

    def system(self, reading: Linearization, step: Linearization) -> SignatureSystem:
        gain = np.hstack([step.states, step.noises]) @ self.gain
        return SignatureSystem(
            step.states - gain @ reading.states,
            step.faults - gain @ reading.faults,
            self.whitening @ reading.states,
            self.whitening @ reading.faults,
        )


def correct(
    factor: Floats,
    reading: Linearization,
    variances: Floats,
    usable: NDArray[np.bool_],
    decoupling: Decoupling | None = None,
) -> Correction:
    """Conditions the state and the noises together, so that the two may be correlated."""
    size, joint = len(factor), block_diagonal(factor, np.diag(np.sqrt(variances)))
    seen = np.hstack([reading.states, reading.noises]) @ joint
    projection, spent = np.eye(len(usable))[usable], np.zeros((len(joint), len(usable)))
    if decoupling is not None:
        projection, spent = decoupling.projection, decoupling.gain
    count = len(projection)
    lower = triangular(np.vstack([projection @ seen, joint - spent @ seen]))
    # An output that the model claims to know exactly cannot be weighed, and is passed over.
    root = lower[:count, :count] + np.diag(np.where(np.diag(lower)[:count] > 0, 0.0, np.inf))
    rows = np.flatnonzero(usable)[:count]
    whitening, gain = np.zeros((len(usable),) * 2), np.zeros_like(spent)
    whitening[rows] = solve_lower(root, projection)
    gain[:, rows] = lower[count:, :count]
    remainder = lower[count:, count:]
    return Correction(whitening, gain[:size], gain[size:], gain @ whitening + spent, remainder)


def follows_trajectory(model: DiscreteModel) -> bool:
    chosen = getattr(model.plant.spec.model, "linearize", None)
    return chosen == "trajectory" and not model.is_time_invariant


def run_filter(
    model: DiscreteModel, rows: Floats, blind: UnknownInputs | None = None
) -> Iterator[FilterStep]:
    """Filters a recording, and stops where a number is no longer finite.

    With `blind`, it is the Kitanidis filter, and its residual is projected free of those inputs.
    """
    blind = blind or UnknownInputs(model, ())
    belief = None
    for sample in Intake(model.plant).samples(rows):
        outcome = filter_step(blind, belief or first_belief(model, sample), sample)
        if outcome is None:
            return
        step, belief = outcome
        yield step


def first_belief(model: DiscreteModel, sample: Sample) -> Belief:
    at, states = model.evaluator((), sample.values), model.plant.states
    x = ranges.inside(model.plant, [at(state.initial) for state in states])
    variances = np.array([at(variance) for variance in _priors(model)], dtype=float)
    unlocated = len(x) * any(state.spread is None for state in states)
    return Belief(x, x, np.diag(np.sqrt(variances)), np.zeros((len(x), 0)), unlocated)


_priors, _sight = lru_cache(maxsize=8)(prior_variances), lru_cache(maxsize=8)(sight)


class _Measured(NamedTuple):
    reading: Linearization
    residual: Floats
    variances: Floats
    noises: Floats
    usable: NDArray[np.bool_]
    correction: Correction
    decoupling: Decoupling | None


@np.errstate(all="ignore")
def filter_step(
    blind: UnknownInputs, belief: Belief, sample: Sample
) -> tuple[FilterStep, Belief] | None:
    """One sample of `blind.model`'s filter, or None where a number is no longer finite."""
    model, (x, nominal, _, diffuse, unlocated) = blind.model, belief
    along_trajectory, size = follows_trajectory(model), len(x)
    around = nominal if along_trajectory else _best_point(blind, belief, sample)
    if (now := _measured(blind, belief, sample, around)) is None:
        return None
    correction, residual, variances = now.correction, now.residual, now.variances
    if unlocated:
        usual = _sight(blind.plain or model).noises
        spent, left = ranges.locating(correction.whitening, residual, usual, unlocated)
        kept, unlocated = np.equal(spent, 0), float(left)  # type: ignore[arg-type]
        correction = replace(correction, whitening=correction.whitening * kept[:, None])
        variances = np.where(kept, variances, 1e6 * residual**2)
    whitened, shift = correction.whitening @ residual, correction.gain @ residual
    estimate = ranges.inside(model.plant, x + shift[:size])

    around = nominal if along_trajectory else estimate
    step = blind.arranged(model.advance(around, sample.values))
    x = step.value + step.states @ (estimate - around) + step.noises @ shift[size:]
    factor, system = correction.next_factor(step), correction.system(now.reading, step)
    columns, doubts = ranges.doubts(model.plant, estimate, x)
    if doubts.any():
        factor = triangular(np.hstack([factor, columns * np.sqrt(doubts)]))
    if now.decoupling is not None:
        diffuse = triangular(np.hstack([step.states, step.noises]) @ now.decoupling.remainder)
    if not np.abs(np.concatenate((x, factor, diffuse, whitened, *system), axis=None)).max() < 1e140:
        return None
    residual, clipped = np.where(now.usable, residual, np.nan), sample.usable & ~now.usable
    found = (correction.whitening, variances, now.noises, clipped)
    x, nominal = (ranges.inside(model.plant, state) for state in (x, step.value))
    return (
        FilterStep(sample.k, residual, whitened, estimate, system, *found),
        Belief(x, nominal, factor, diffuse, unlocated),
    )


def _measured(
    blind: UnknownInputs, belief: Belief, sample: Sample, around: Floats
) -> _Measured | None:
    """The correction, with the outputs linearized at a point."""
    model, spec, usable = blind.model, blind.model.plant.spec, sample.usable
    reading = blind.arranged(model.measure(around, sample.values))
    residual = sample.outputs - reading.value - reading.states @ (belief.x - around)
    if not np.isfinite(np.concatenate((residual, *reading), axis=None)).all():
        return None
    residual, inputs = ranges.wrapped(spec, residual), len(blind.names)
    levels = np.append(model.variances(sample.values), np.zeros(inputs))
    noises = reading.noises**2 @ levels
    variances = np.sum((reading.states @ belief.factor) ** 2, axis=1) + noises
    if ranges.clips(spec):
        direct = reading.noises[:, len(levels) - inputs :] * (blind.scales if inputs else 1.0)
        unbounded = np.sum(np.hstack([reading.states @ belief.diffuse, direct]) ** 2, axis=1)
        spread = variances + 1e12 * unbounded
        evidence = ranges.is_evidence(spec, sample.outputs, residual, spread, noises)
        usable = usable & np.array(evidence, dtype=bool)
    decoupling = blind.decouple(belief.diffuse, reading, usable) if inputs else None
    correction = correct(belief.factor, reading, levels, usable, decoupling)
    return _Measured(reading, residual, variances, noises, usable, correction, decoupling)


def _best_point(blind: UnknownInputs, belief: Belief, sample: Sample) -> Floats:
    """The prediction. If a range's end is within reach, the likeliest state (Gauss-Newton)."""
    model, point = blind.model, belief.x
    if ranges.is_short(model, point, np.sum(belief.factor**2, axis=1), 1 / ranges.REACH):
        return point
    for _ in range(ranges.SEARCHES):
        if (now := _measured(blind, belief, sample, point)) is None:
            break
        shift = now.correction.gain[: len(point)] @ now.residual
        start, point = point, ranges.inside(model.plant, belief.x + shift, point)
        if ranges.is_short(model, start, (point - start) ** 2, ranges.SHORTEST_STEP):
            break
    return point


def require_noise(
    model: DiscreteModel, reading: Linearization, step: Linearization, variances: Floats
) -> None:
    """An output that no noise reaches has an innovation of zero variance, and no statistic."""
    spec = model.plant.spec
    levels = [model.plant.nominal(variance) for variance in model.noise_variances]
    if model.varies_with and not all(level.is_Number for level in levels):
        return
    paths, spread = [reading.noises], step.noises
    for _ in model.plant.states:
        paths.append(reading.states @ spread)
        spread = step.states @ spread
        spread = spread / max(1.0, np.abs(spread).max(initial=0.0))
    reach = np.hstack([path * np.sqrt(variances) for path in paths])
    if not np.isfinite(reach).all():
        return
    lengths = np.linalg.norm(reach, axis=1)
    own = np.diag(triangular(reach))
    quiet = [
        name
        for name, left, whole in zip(spec.outputs, own, lengths, strict=True)
        if left <= 1e-13 * whole
    ]
    if quiet:
        raise (spec.place / "noise").impossible(
            f"{quoted(quiet)} would be known exactly, so any rounding would be an alarm. "
            f"Add its noise, as in 'measurement: {{{quiet[0]}: {{std: 0.01}}}}'"
        )
