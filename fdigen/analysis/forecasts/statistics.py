"""The detectors' tests on a stack of residuals.

Each yields, for every age of the fault, an array of rows by hypotheses by components. The test
alarms if a hypothesis's components have a length over 1.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fdigen.design.kalman.bank import Bank
from fdigen.design.kalman.signatures import SignatureSystem
from fdigen.design.kalman.tracking import KEPT_INFORMATION, TrackingDesign
from fdigen.scalar.matrix import Floats

# Candidate onsets: all of them near the true one, and a spread of the later, which are much alike.
EARLIER, DENSE, SPARSE = 8, 16, 32


def bank_sums(
    bank: Bank,
    systems: Sequence[SignatureSystem],
    stack: Floats,
    onset: int,
    starts: NDArray[np.int_] | None = None,
) -> Iterator[tuple[Floats, Floats]]:
    """The paper's d (onsets by faults by rows) and C, for the onsets tested at each age."""
    if bank.onset is not None:
        starts = np.array([onset])
    elif starts is None:
        later = np.linspace(0, stack.shape[1] - onset - 1, SPARSE).astype(int)
        starts = onset + np.union1d(np.arange(-min(EARLIER, onset), DENSE), later)
    count = len(bank.profiles)
    effects = np.zeros((len(starts), *systems[0].forcing.shape))
    scores = np.zeros((len(starts), count, len(stack)))
    information = np.zeros((len(starts), count, count))
    for k in range(starts[0], stack.shape[1]):
        system, ages = systems[k], k - starts
        live = (ages >= 0) & (ages < bank.window)
        shapes = bank.shapes[ages[live], None]
        signatures = system.readout @ effects[live] + system.direct * shapes
        effects[live] = system.transition @ effects[live] + system.forcing * shapes
        scores[live] += signatures.transpose(0, 2, 1) @ stack[:, k].T
        information[live] += signatures.transpose(0, 2, 1) @ signatures
        if k >= onset:
            tested = live & (ages >= bank.min_age)
            yield scores[tested], information[tested]


def bank_test(
    bank: Bank,
    limits: Sequence[float],
    systems: Sequence[SignatureSystem],
    stack: Floats,
    onset: int,
    starts: NDArray[np.int_] | None = None,
) -> Iterator[Floats]:
    """`limits` are those of `bank.tests`."""
    for scores, information in bank_sums(bank, systems, stack, onset, starts):
        if bank.joint:
            yield (bank.weights(information) @ scores).transpose(2, 0, 1) / np.sqrt(limits[0])
            continue
        energies = np.einsum("aii->ai", information) * limits
        weights = np.where(energies > 1e-80, energies, np.inf) ** -0.5
        yield (weights[..., None] * scores).reshape(-1, 1, len(stack)).transpose(2, 0, 1)


def energy_test(window: int, threshold: float, stack: Floats, onset: int) -> Iterator[Floats]:
    for k in range(onset, stack.shape[1]):
        yield stack[:, max(k + 1 - window, 0) : k + 1].reshape(len(stack), 1, -1) / threshold**0.5


def tracked(
    design: TrackingDesign, systems: Sequence[SignatureSystem], stack: Floats
) -> tuple[Floats, Floats]:
    """The estimates in units of where they alarm, and the whitened error that they leave."""
    count, limits = len(design.limits), np.array(list(design.limits.values()))
    effect, information = np.zeros_like(systems[0].forcing), np.zeros((count, count))
    estimates, most = np.zeros((len(stack), count)), np.zeros(count)
    drifts, errors = np.zeros((*stack.shape[:2], count)), np.zeros_like(stack)
    for k, system in enumerate(systems[: stack.shape[1]]):
        signature = system.readout @ effect + system.direct
        effect = system.transition @ effect + system.forcing
        kept = design.forgetting * information
        information = kept + signature.T @ signature
        most = np.maximum(most, np.diag(information))
        prior = np.linalg.inv(kept + np.diag(KEPT_INFORMATION * most + design.floors + 1e-30))
        spread = np.eye(len(signature)) + signature @ prior @ signature.T
        whitening = np.linalg.inv(np.linalg.cholesky(spread))
        gain = prior @ (whitening @ signature).T
        errors[:, k] = (stack[:, k] - estimates @ signature.T) @ whitening.T
        estimates = estimates + errors[:, k] @ gain.T
        sure = np.sqrt(design.threshold.value * np.abs(np.diag(prior - gain @ gain.T)))
        drifts[:, k] = estimates / np.maximum(sure, limits)
    return drifts, errors
