"""The (extended) Kalman filter in NumPy, by QR factors, for designs and as a reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_triangular

from fdigen.design.intake import Intake, Sample
from fdigen.design.kalman.unknown_inputs import Decoupling, UnknownInputs
from fdigen.design.statistical import prior_variances
from fdigen.errors import quoted
from fdigen.model.discrete import DiscreteModel, Linearization
from fdigen.scalar.matrix import Floats


class SignatureSystem(NamedTuple):
    """How unit faults of profile f reach a white residual (Zhang and Basseville, (45)-(46)).

    signature = readout Γ + direct f, and then Γ becomes transition Γ + forcing f.
    """

    transition: Any
    forcing: Any
    readout: Any
    direct: Any


class FilterStep(NamedTuple):
    """`whitened` has unit variance, and is 0 where `residual` is NaN for a missing output."""

    k: int
    residual: Floats
    whitened: Floats
    state: Floats
    system: SignatureSystem
    whitening: Floats


class Belief(NamedTuple):
    """What the filter carries from one sample to the next."""

    x: Floats
    nominal: Floats
    factor: Floats
    diffuse: Floats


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
        return _triangular(np.hstack([step.states, step.noises]) @ self.remainder)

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
    size, joint = len(factor), block_diag(factor, np.diag(np.sqrt(variances)))
    seen = np.hstack([reading.states, reading.noises]) @ joint
    projection, spent = np.eye(len(usable))[usable], np.zeros((len(joint), len(usable)))
    if decoupling is not None:
        projection, spent = decoupling.projection, decoupling.gain
    count = len(projection)
    lower = _triangular(np.vstack([projection @ seen, joint - spent @ seen]))
    # An output that the model claims to know exactly cannot be weighed, and is passed over.
    root = lower[:count, :count] + np.diag(np.where(np.diag(lower)[:count] > 0, 0.0, np.inf))
    rows = np.flatnonzero(usable)[:count]
    whitening, gain = np.zeros((len(usable),) * 2), np.zeros_like(spent)
    whitening[rows] = solve_triangular(root, projection, lower=True, check_finite=False)
    gain[:, rows] = lower[count:, :count]
    remainder = lower[count:, count:]
    return Correction(whitening, gain[:size], gain[size:], gain @ whitening + spent, remainder)


def _triangular(rows: Floats) -> Floats:
    """The lower triangular L, with no negative diagonal, for which L Lᵀ = rows rowsᵀ."""
    padded = np.hstack([rows, np.zeros((len(rows), max(0, len(rows) - rows.shape[1])))])
    lower = np.asarray(np.linalg.qr(padded.T, mode="r")).T
    return lower * np.where(np.diag(lower) < 0, -1.0, 1.0)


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
    at = model.evaluator((), sample.values)
    x = np.array([at(state.initial) for state in model.plant.states], dtype=float)
    variances = np.array([at(variance) for variance in prior_variances(model)], dtype=float)
    return Belief(x, x, np.diag(np.sqrt(variances)), np.zeros((len(x), 0)))


@np.errstate(all="ignore")
def filter_step(
    blind: UnknownInputs, belief: Belief, sample: Sample
) -> tuple[FilterStep, Belief] | None:
    """One sample of `blind.model`'s filter, or None where a number is no longer finite."""
    model, (x, nominal, factor, diffuse) = blind.model, belief
    along_trajectory, size = follows_trajectory(model), len(x)
    around = nominal if along_trajectory else x
    reading = blind.arranged(model.measure(around, sample.values))
    residual = sample.outputs - reading.value - reading.states @ (x - around)
    if not all(np.isfinite(part).all() for part in (residual, *reading)):
        return None
    variances = np.append(model.variances(sample.values), np.zeros(len(blind.names)))
    decoupling = blind.decouple(diffuse, reading, sample.usable) if blind.names else None
    correction = correct(factor, reading, variances, sample.usable, decoupling)
    whitened, shift = correction.whitening @ residual, correction.gain @ residual
    estimate = x + shift[:size]

    around = nominal if along_trajectory else estimate
    step = blind.arranged(model.advance(around, sample.values))
    x = step.value + step.states @ (estimate - around) + step.noises @ shift[size:]
    factor, system = correction.next_factor(step), correction.system(reading, step)
    if decoupling is not None:
        diffuse = _triangular(np.hstack([step.states, step.noises]) @ decoupling.remainder)
    if not all(np.all(np.abs(part) < 1e140) for part in (x, factor, diffuse, whitened, *system)):
        return None
    residual = np.where(sample.usable, residual, np.nan)
    found = FilterStep(sample.k, residual, whitened, estimate, system, correction.whitening)
    return found, Belief(x, step.value, factor, diffuse)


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
    own = np.diag(_triangular(reach))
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
