"""Spectral factorization, through a Riccati equation on a minimal realization of the noise."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from fdigen.design.statistical.riccati import solve_riccati
from fdigen.errors import Place
from fdigen.model.diagrams.realization import System, minimal
from fdigen.scalar.matrix import Floats

# A zero this near the unit circle counts as on it: the filter would never forget its start.
ON_CIRCLE = 1e-7
# The factor's spectrum may differ from the true one by this share before the build says so.
ACCURACY = 1e-8


@dataclass(frozen=True)
class SpectralFactor:
    """`shaping`, fed white innovations of this `covariance`, has the noise's spectrum."""

    shaping: System
    covariance: Floats
    # The gain of `shaping`, in the states of the system that was factored.
    gain: Floats
    # The largest relative difference that was found between the two spectra.
    error: float

    @property
    def whitening(self) -> System:
        """The inverse of the factor."""
        factor = self.shaping
        return replace(factor, a=factor.a - factor.b @ factor.c, c=-factor.c)

    def polynomials(self) -> tuple[Floats, Floats]:
        """Numerator and denominator, in rising powers of 1/z. Several outputs give matrices."""
        factor = self.shaping
        below = _characteristic(factor.a)
        if len(factor.c) == 1:
            return _trimmed(_characteristic(self.whitening.a)), _trimmed(below)
        above, carried = [factor.d], np.zeros_like(factor.b)
        for previous, coefficient in zip(below, below[1:], strict=False):
            carried = factor.a @ carried + previous * factor.b
            above.append(factor.c @ carried + coefficient * factor.d)
        return np.array(above), _trimmed(below)


def factorize(noise: System, place: Place) -> SpectralFactor:
    """`noise` is fed independent white noises of unit variance."""
    # An unstable mode shapes any stable filter, even if no noise moves it.
    unstable = _unstable_modes(noise.a)
    idle = np.zeros((len(noise.d), unstable.shape[1]))
    count = noise.b.shape[1]
    small, lift = minimal(
        replace(noise, b=np.hstack([noise.b, unstable]), d=np.hstack([noise.d, idle]))
    )
    small = replace(small, b=small.b[:, :count], d=small.d[:, :count])
    levels = np.linalg.norm(small.response(1.1 * np.exp(1j)), axis=1)[:, None]
    size = np.linalg.norm(small.b) or 1.0
    unit = System(small.a, small.b / size, small.c * size / levels, small.d / levels, small.names)

    angle = _null_frequency(unit)
    if angle is None:
        gain, covariance = _innovations(unit)
        zeros = np.linalg.eigvals(unit.a - gain @ unit.c)
        if np.abs(zeros).max(initial=0.0) > 1 - ON_CIRCLE:
            angle = abs(float(np.angle(zeros[np.argmax(np.abs(zeros))])))
    if angle is not None:
        raise place.impossible(
            "the noise's spectrum has a zero on the unit circle, at "
            f"{round(angle / (2 * np.pi), 4):g} cycles per sample, so no stable whitening filter "
            "exists. Add measurement noise to the outputs, or use the method 'glr'"
        )
    identity = np.eye(len(levels))
    error = _mismatch(unit, replace(unit, b=gain, d=identity), covariance)
    gain = gain * size / levels.T
    shaping = replace(small, b=gain, d=identity)
    return SpectralFactor(shaping, covariance * levels * levels.T, lift @ gain, error)


def _unstable_modes(a: Floats) -> Floats:
    if not len(a):
        return a
    # Rounding scatters a repeated pole at 1, which is not to be taken for growth.
    _, vectors, count = linalg.schur(a, sort=lambda re, im: np.hypot(re, im) > 1 + 1e-4)
    return vectors[:, :count]


def _null_frequency(noise: System) -> float | None:
    """Where the spectrum loses rank. Any square mix of the noises has a zero there too."""
    outputs, size = len(noise.c), noise.order
    mix = np.random.default_rng(0).standard_normal((noise.b.shape[1], outputs))
    pencil = np.block([[noise.a, noise.b @ mix], [noise.c, noise.d @ mix]])
    zeros = linalg.eigvals(pencil, np.diag([1.0] * size + [0.0] * outputs))

    def least(angle: float) -> float:
        response = noise.response((1 + 1e-14) * np.exp(1j * angle))
        return float(np.linalg.svd(response, compute_uv=False)[outputs - 1 :].sum())

    for angle in np.abs(np.angle(zeros[np.abs(np.abs(zeros) - 1) < 1e-2])):
        if least(angle) < 10 * ON_CIRCLE * min(least(angle - 0.0123), least(angle + 0.0123)):
            return float(angle)
    return None


def _innovations(noise: System) -> tuple[Floats, Floats]:
    """The gain and covariance, by Newton's method (Hewer 1971), which needs no measurement noise.

    It converges from any stable gain, and a well-posed Riccati equation supplies one.
    """
    a, b, c, d = noise.a, noise.b, noise.c, noise.d
    if not noise.order:
        return np.zeros((0, len(d))), d @ d.T
    seen = c / (np.linalg.norm(c) or 1.0)
    state = solve_riccati(a, seen, np.eye(len(a)), np.eye(len(c)))
    gain = np.linalg.solve(seen @ state @ seen.T + np.eye(len(c)), seen @ state @ a.T).T
    gain = gain / (np.linalg.norm(c) or 1.0)
    state, covariance, change = np.zeros_like(a), np.eye(len(c)), np.inf
    for _ in range(100):
        closed, left = a - gain @ c, b - gain @ d
        # Solving for the correction keeps the solver's own error out of the answer.
        defect = closed @ state @ closed.T + left @ left.T - state
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            state = state + linalg.solve_discrete_lyapunov(closed, defect)
        state = (state + state.T) / 2
        covariance, before = c @ state @ c.T + d @ d.T, gain
        gain = np.linalg.solve(covariance, c @ state @ a.T + d @ b.T).T
        change, last = float(np.linalg.norm(gain - before) / (np.linalg.norm(gain) or 1)), change
        radius = np.abs(np.linalg.eigvals(a - gain @ c)).max()
        if change < 1e-14 or last <= change < 1e-7 or radius > 1 - ON_CIRCLE:
            break
    return np.asarray(gain, dtype=float), covariance


def _mismatch(noise: System, shaping: System, covariance: Floats) -> float:
    """How far from the identity the whitened noise's spectrum is."""
    root, worst = np.linalg.cholesky(covariance), 0.0
    closed = replace(noise, a=noise.a - shaping.b @ noise.c, b=noise.b - shaping.b @ noise.d)
    for angle in np.linspace(0, np.pi, 64):
        white = np.linalg.solve(root, closed.response(np.exp(1j * angle)))
        worst = max(worst, np.abs(white @ white.conj().T - np.eye(len(root))).max())
    return float(worst)


def _characteristic(a: Floats) -> Floats:
    return np.atleast_1d(np.poly(np.linalg.eigvals(a))).real


def _trimmed(coefficients: Floats) -> Floats:
    """Without the last coefficients that are rounding alone, after a sudden drop."""
    sizes = np.abs(coefficients)
    tails = np.maximum.accumulate(sizes[::-1])[::-1]
    drops = np.flatnonzero((tails[1:] < 1e-9 * sizes[:-1]) & (tails[1:] < 1e-12))
    return coefficients[: drops[0] + 1] if len(drops) else coefficients
