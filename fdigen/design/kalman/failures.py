"""Which sensors may stick or turn noisy, and how much noise the test for that finds."""

import math

from scipy import optimize, stats

from fdigen.kernels.kalman.noisy import LOUDEST_PAIR, NOISE_PRICE, NOISE_WEIGHT
from fdigen.spec.types import Spec


def failed_sensors(spec: Spec, failure: str) -> tuple[str, ...]:
    return tuple(n for n, f in spec.faults.items() if (f.failure, f.site) == (failure, "output"))


def detectable_ratio(limit: float, samples: int, power: float = 0.9) -> float:
    """The variance, in healthy ones, at which the noise test passes a limit within the samples."""

    def surplus(ratio: float) -> float:
        cut = LOUDEST_PAIR / ratio
        beyond = stats.chi2.sf(cut, 1)
        mean = ratio * stats.chi2.cdf(cut, 3) + LOUDEST_PAIR * beyond
        square = 3 * ratio**2 * stats.chi2.cdf(cut, 5) + LOUDEST_PAIR**2 * beyond
        spread = NOISE_WEIGHT * math.sqrt(max(square - mean**2, 0) * pairs)
        return pairs * (NOISE_WEIGHT * mean - NOISE_PRICE) - stats.norm.ppf(power) * spread - limit

    pairs = samples // 2
    return float(optimize.brentq(surplus, 1, 1e6)) if surplus(1) < 0 < surplus(1e6) else math.inf
