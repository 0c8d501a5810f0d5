"""Measures how far the innovations are from white noise, and says what that points to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from fdigen.calibration.logs import FEWEST_READINGS, Logs
from fdigen.calibration.result import Residual
from fdigen.errors import quoted
from fdigen.scalar.matrix import Floats

LAGS = 20
GAUSSIAN_TAIL = 2 * float(stats.norm.sf(3))
# A departure is reported if it is this many standard errors, and also large enough to matter.
SURE = 4.0
KINDS = ("mean", "input", "wander", "variance", "tails", "correlation", "follows")


class Finding(NamedTuple):
    """`excess` is the departure over the least that is reported."""

    kind: str
    excess: float
    text: str
    output: str = ""


def diagnose(logs: Logs, whitened: Floats, window: int) -> tuple[list[Residual], list[Finding]]:
    """`whitened` is NaN where it was not tested. `window` is what the detector averages over.

    Each of the `KINDS` is given once, in that order, for the output that shows it most.
    """
    residuals, found = [], []
    for name, z in zip(logs.spec.outputs, whitened.T, strict=True):
        if np.isfinite(z).sum() >= FEWEST_READINGS and np.nanstd(z) > 0:
            residuals.append(r := measure(name, z, window))
            own = [*_findings(r), _follows_input(logs, z, r)]
            found += [finding._replace(output=name) for finding in own if finding.excess > 1]
    findings = []
    for kind in KINDS:
        if alike := sorted((f for f in found if f.kind == kind), key=lambda f: -f.excess):
            first, *rest = alike
            others = f" Likewise {quoted([f.output for f in rest[:3]])}" * bool(rest)
            others += f", among {len(rest)}." if rest[3:] else "." * bool(rest)
            findings.append(first._replace(text=f"{first.output}: {first.text}{others}"))
    return residuals, findings


def measure(output: str, z: Floats, window: int) -> Residual:
    good = np.isfinite(z)
    count, mean, variance = int(good.sum()), float(np.nanmean(z)), float(np.nanvar(z))
    unit = np.where(good, (z - mean) / np.sqrt(variance), 0.0)
    correlations = [unit[lag:] @ unit[:-lag] / count for lag in range(1, 1 + min(LAGS, count // 5))]
    lag = int(np.argmax(np.abs(correlations)))

    block = max(2, min(max(window, FEWEST_READINGS), count // FEWEST_READINGS))
    # Every stretch of that length counts. The mean stays in: the detector does not take it out.
    sums = np.cumsum(np.concatenate([[0.0], z[good]]))
    block_variance = float(np.mean((sums[block:] - sums[:-block]) ** 2) / block)
    moments = mean, variance, float(correlations[lag]), lag + 1, float(np.sum(unit**4) / count)
    tail_share = float(np.sum(np.abs(unit) > 3) / count)
    return Residual(output, count, *moments, tail_share, block_variance, block)


def wander_ratio(residual: Residual) -> float:
    return max(residual.block_variance / residual.variance, 1e-300)


def _findings(r: Residual) -> Iterator[Finding]:
    wander = max(r.block_variance - r.block * r.mean**2, r.variance)
    yield Finding(
        "mean",
        abs(r.mean) / max(SURE * np.sqrt(wander / r.samples), 0.35 / np.sqrt(r.block)),
        f"it reads {abs(r.mean):.2g} deviations {'above' if r.mean > 0 else 'below'} the model on "
        "average, as a wrong gain or constant would make it.",
    )
    ratio, error = wander_ratio(r), np.sqrt(4 / 3 * r.block / r.samples)
    varies = f"its averages over {r.block} samples vary {ratio:.3g} times as much as white noise's"
    yield Finding(
        "wander",
        np.log(ratio) / max(SURE * error, np.log(1.5)),
        f"{varies}, so slow errors of the model raise the limits.",
    )
    yield Finding(
        "follows",
        -np.log(ratio) / max(SURE * error, np.log(2)),
        f"{varies}, so the filter follows slow changes, and only a slow test can find slow faults.",
    )
    yield Finding(
        "variance",
        abs(np.log(r.variance)) / max(SURE * np.sqrt(max(r.kurtosis - 1, 0) / r.samples), 0.22),
        f"its variance is {r.variance:.2g} times the model's, and no fitted level can match it.",
    )
    chance = stats.binom.sf(round(r.tail_share * r.samples) - 1, r.samples, GAUSSIAN_TAIL)
    yield Finding(
        "tails",
        r.tail_share / (2 * GAUSSIAN_TAIL) * (chance < 1e-4),
        f"its tails are heavy: {r.tail_share:.2%} of samples pass 3 deviations, against "
        f"{GAUSSIAN_TAIL:.2%} for Gaussian noise. It has spikes, or its noise varies.",
    )
    cause = "a dead time or an oscillation" if r.lag > 2 else "a lag or a noise"
    yield Finding(
        "correlation",
        abs(r.correlation) / max(SURE / np.sqrt(r.samples), 0.1),
        f"its correlation at lag {r.lag} is {r.correlation:.2f}, as if the model lacked {cause}.",
    )


def _follows_input(logs: Logs, z: Floats, r: Residual) -> Finding:
    """An innovation should owe nothing to what was known before it, even in a closed loop."""
    spec, strongest = logs.spec, (0.0, "")
    for name, column in zip((*spec.inputs, *spec.schedule), logs.joined.T, strict=False):
        change = np.diff(column, prepend=np.nan)
        for what, known in ((f"'{name}'", column), (f"changes of '{name}'", change)):
            both = np.isfinite(z[1:] + known[:-1])
            pair = z[1:][both], known[:-1][both]
            if both.sum() >= FEWEST_READINGS and all(np.ptp(part) > 0 for part in pair):
                strongest = max(strongest, (float(abs(np.corrcoef(*pair)[0, 1])), what))
    return Finding(
        "input",
        strongest[0] / max(0.1, (SURE + 0.5) * np.sqrt(max(1, wander_ratio(r)) / r.samples)),
        f"it follows {strongest[1]}, with a correlation of {strongest[0]:.2f}, as if the model "
        "lacked a gain or a lag on that path.",
    )
