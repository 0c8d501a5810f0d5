"""Measures how far the innovations are from white noise, and says what to change."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from fdigen.calibration.data import Data
from fdigen.calibration.result import Residual
from fdigen.errors import quoted
from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

LAGS = 20
FEWEST = 10
GAUSSIAN_TAIL = 2 * float(stats.norm.sf(3))
# A departure is reported if it is this many standard errors, and also large enough to matter.
SURE = 4.0


class Finding(NamedTuple):
    """A lower `rank` matters more. `excess` is the departure over its limit, for the same rank."""

    rank: int
    excess: float
    text: str


def diagnose(
    data: Data, whitened: Floats, spec: Spec, window: int, set_based: bool = False
) -> tuple[list[Residual], list[str]]:
    """`whitened` is NaN where it was not tested. `window` is what the detector averages over.

    Each kind of advice is given once, for the output that needs it most.
    """
    residuals, found = [], []
    for name, z in zip(spec.outputs, whitened.T, strict=True):
        if np.isfinite(z).sum() >= FEWEST and np.nanstd(z) > 0:
            residuals.append(measure(name, z, window))
            findings = [
                *_findings(spec, residuals[-1], set_based),
                *_signals(data, z, residuals[-1]),
            ]
            found += [(finding, name) for finding in findings if finding.excess > 1]
    found.sort(key=lambda pair: (pair[0].rank, -pair[0].excess))
    advice = []
    for _, group in itertools.groupby(found, lambda pair: pair[0].rank):
        (finding, name), *rest = group
        others = f" Likewise {quoted([name for _, name in rest[:3]])}" * bool(rest)
        others += f", among {len(rest)}." if rest[3:] else "." * bool(rest)
        advice.append(f"{name}: {finding.text}{others}")
    return residuals, advice


def measure(output: str, z: Floats, window: int) -> Residual:
    good = np.isfinite(z)
    count, mean, variance = int(good.sum()), float(np.nanmean(z)), float(np.nanvar(z))
    unit = np.where(good, (z - mean) / np.sqrt(variance), 0.0)
    correlations = [unit[lag:] @ unit[:-lag] / count for lag in range(1, 1 + min(LAGS, count // 5))]
    lag = int(np.argmax(np.abs(correlations)))

    block = max(2, min(max(window, FEWEST), count // FEWEST))
    # Every stretch of that length counts. The mean stays in: the detector does not take it out.
    sums = np.cumsum(np.concatenate([[0.0], z[good]]))
    block_variance = float(np.mean((sums[block:] - sums[:-block]) ** 2) / block)
    return Residual(
        output=output,
        samples=count,
        mean=mean,
        variance=variance,
        correlation=float(correlations[lag]),
        lag=lag + 1,
        kurtosis=float(np.sum(unit**4) / count),
        tail_share=float(np.sum(np.abs(unit) > 3) / count),
        block_variance=block_variance,
        block=block,
    )


def _findings(spec: Spec, r: Residual, set_based: bool) -> Iterator[Finding]:
    spread = "bound" if set_based else "std"
    offset = f"an offset under 'unknowns', such as 'd: {{{spread}: 1, drift: 0.001}}'"
    if spec.unknowns:
        offset = "a further drifting offset under 'unknowns'"
    wander = max(r.block_variance - r.block * r.mean**2, r.variance)
    yield Finding(
        0,
        abs(r.mean) / max(SURE * np.sqrt(wander / r.samples), 0.35 / np.sqrt(r.block)),
        f"it reads {abs(r.mean):.2g} deviations {'above' if r.mean > 0 else 'below'} the model on "
        f"average, which looks like a small fault. Name a gain or a constant in --fit, or add "
        f"{offset}.",
    )
    ratio, error = wander_ratio(r), np.sqrt(4 / 3 * r.block / r.samples)
    yield Finding(
        2,
        np.log(ratio) / max(SURE * error, np.log(1.5)),
        f"its averages over {r.block} samples vary {ratio:.3g} times as much as white noise's, so "
        f"slow errors of the model raise the threshold. Add {offset}, or name more parameters in "
        "--fit.",
    )
    yield Finding(
        3,
        abs(np.log(r.variance)) / max(SURE * np.sqrt(max(r.kurtosis - 1, 0) / r.samples), 0.22),
        f"its variance is {r.variance:.2g} times the model's: no level that was fitted can match "
        "it. Declare its noise, as an expression of the signals if it follows them.",
    )
    chance = stats.binom.sf(round(r.tail_share * r.samples) - 1, r.samples, GAUSSIAN_TAIL)
    spiky = spec.detector.confirm == 1 and not set_based and r.correlation < 0.5
    mend = "Set 'confirm: 3' so that lone spikes count as missing, or let"
    yield Finding(
        4,
        r.tail_share / (2 * GAUSSIAN_TAIL) * (chance < 1e-4),
        f"its tails are heavy: {r.tail_share:.2%} of samples pass 3 deviations, against "
        f"{GAUSSIAN_TAIL:.2%} for Gaussian noise. "
        f"{mend if spiky else 'Let'} "
        "the noise depend on the signals.",
    )
    cause = "Name the time constants in --fit, or add process noise or a sensor lag"
    if r.lag > 2:
        cause = "Look for a dead time or an oscillation that the model lacks"
    elif r.correlation < 0:
        cause = "Add measurement noise, or name the time constants in --fit"
    yield Finding(
        5,
        abs(r.correlation) / max(SURE / np.sqrt(r.samples), 0.1),
        f"it is not white: its correlation at lag {r.lag} is {r.correlation:.2f}. {cause}.",
    )
    yield Finding(
        6,
        -np.log(ratio) / max(SURE * error, np.log(2)) * (spec.detector.slow is None),
        f"its averages over {r.block} samples vary only {ratio:.2g} times as much as white "
        "noise's: the filter follows slow changes too readily, and will hide slow faults. "
        "Lower the drifts or the process noise, and hold them with --keep.",
    )


def wander_ratio(residual: Residual) -> float:
    return max(residual.block_variance / residual.variance, 1e-300)


def _signals(data: Data, z: Floats, r: Residual) -> Iterator[Finding]:
    """An innovation should owe nothing to what was known before it, even in a closed loop."""
    spec, strongest = data.spec, (0.0, "")
    for name, column in zip((*spec.inputs, *spec.schedule), data.joined.T, strict=False):
        change = np.diff(column, prepend=np.nan)
        for what, known in ((f"'{name}'", column), (f"changes of '{name}'", change)):
            both = np.isfinite(z[1:] + known[:-1])
            if both.sum() >= FEWEST and np.ptp(known[:-1][both]) > 0 and np.ptp(z[1:][both]) > 0:
                strength = abs(np.corrcoef(z[1:][both], known[:-1][both])[0, 1])
                strongest = max(strongest, (float(strength), what))
    yield Finding(
        1,
        strongest[0] / max(0.1, (SURE + 0.5) * np.sqrt(max(1, wander_ratio(r)) / r.samples)),
        f"it follows {strongest[1]}, with a correlation of {strongest[0]:.2f}. The model lacks a "
        "gain or a lag on that path: add it, and name it in --fit.",
    )
