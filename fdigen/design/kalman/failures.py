"""The tests for a sensor that sticks or turns noisy. `docs/sensors.md` explains them.

Each statistic is twice a log likelihood ratio, so in health it passes h with a chance under
exp(-h/2).
"""

import math

from scipy import optimize, stats

from fdigen.spec.types import Spec

# The noise test weighs healthy noise against this many times its variance.
NOISE_RATIO = 4.0
NOISE_WEIGHT, NOISE_PRICE = 1 - 1 / NOISE_RATIO, math.log(NOISE_RATIO)
# A pair of readings counts for at most this many variances, so a step or a spike is no noise.
LOUDEST_PAIR = 12.0
# The sum stops this far above its limit, and the fault ends when it has fallen back.
NOISE_RESERVE = 16.0
# However fine a sensor is, a logger may repeat a reading with this chance.
LEAST_REPEAT_CHANCE = 0.05
# The samples over which the residuals in a run of equal readings are summed.
PULL_MEMORY = 20
# The changes of a reading after which its longest healthy run means something.
LEARNT_AFTER = 10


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
