"""The (extended) Kalman filter in NumPy, by QR factors, for designs and as a reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_triangular

from fdigen.design.intake import Intake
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


@dataclass(frozen=True)
class Correction:
    """What one sample's outputs tell. The gains act on the whitened innovation."""

    whitening: Floats
    state_gain: Floats
    noise_gain: Floats
    # A factor of the covariance that is left in the state and in this sample's noises.
    remainder: Floats

    def next_factor(self, step: Linearization) -> Floats:
        return _triangular(np.hstack([step.states, step.noises]) @ self.remainder)

    def predictor_gain(self, step: Linearization) -> Floats:
        return step.states @ self.state_gain + step.noises @ self.noise_gain

    def system(self, reading: Linearization, step: Linearization) -> SignatureSystem:
        readout, direct = self.whitening @ reading.states, self.whitening @ reading.faults
        gain = self.predictor_gain(step)
        return SignatureSystem(
            step.states - gain @ readout, step.faults - gain @ direct, readout, direct
        )


def correct(
    factor: Floats, reading: Linearization, variances: Floats, usable: NDArray[np.bool_]
) -> Correction:
    """Conditions the state and the noises together, so that the two may be correlated."""
    size, count = len(factor), int(usable.sum())
    joint = block_diag(factor, np.diag(np.sqrt(variances)))
    seen = np.hstack([reading.states, reading.noises])[usable] @ joint
    lower = _triangular(np.vstack([seen, joint]))
    whitening, gain = np.zeros((len(usable),) * 2), np.zeros((len(joint), len(usable)))
    root = lower[:count, :count]
    # An output that the model claims to know exactly cannot be weighed, and is passed over.
    root = root + np.diag(np.where(np.diag(root) > 0, 0.0, np.inf))
    whitening[np.ix_(usable, usable)] = solve_triangular(
        root, np.eye(count), lower=True, check_finite=False
    )
    gain[:, usable] = lower[count:, :count]
    return Correction(whitening, gain[:size], gain[size:], lower[count:, count:])


def _triangular(rows: Floats) -> Floats:
    """The lower triangular L, with no negative diagonal, for which L Lᵀ = rows rowsᵀ."""
    padded = np.hstack([rows, np.zeros((len(rows), max(0, len(rows) - rows.shape[1])))])
    lower = np.asarray(np.linalg.qr(padded.T, mode="r")).T
    return lower * np.where(np.diag(lower) < 0, -1.0, 1.0)


def follows_trajectory(model: DiscreteModel) -> bool:
    chosen = getattr(model.plant.spec.model, "linearize", None)
    return chosen == "trajectory" and not model.is_time_invariant


def run_filter(model: DiscreteModel, rows: Floats) -> Iterator[FilterStep]:
    """Filters a recording, and stops where a number is no longer finite."""
    along_trajectory = follows_trajectory(model)
    x = nominal = factor = np.empty(0)
    for index, sample in enumerate(Intake(model.plant).samples(rows)):
        if index == 0:
            at = model.evaluator((), sample.values)
            x = nominal = np.array([at(state.initial) for state in model.plant.states], dtype=float)
            factor = np.diag(
                np.sqrt(np.array([at(v) for v in prior_variances(model)], dtype=float))
            )
        with np.errstate(all="ignore"):
            around = nominal if along_trajectory else x
            reading = model.measure(around, sample.values)
            residual = sample.outputs - reading.value - reading.states @ (x - around)
            correction = correct(factor, reading, model.variances(sample.values), sample.usable)
            whitened = correction.whitening @ np.where(sample.usable, residual, 0.0)
            estimate = x + correction.state_gain @ whitened

            around = nominal if along_trajectory else estimate
            step = model.advance(around, sample.values)
            x = step.value + step.states @ (estimate - around)
            x = x + step.noises @ correction.noise_gain @ whitened
            nominal, factor = step.value, correction.next_factor(step)
            system = correction.system(reading, step)
        if not all(np.all(np.abs(part) < 1e140) for part in (x, factor, whitened, *system)):
            return
        residual = np.where(sample.usable, residual, np.nan)
        yield FilterStep(sample.k, residual, whitened, estimate, system)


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
