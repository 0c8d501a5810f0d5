"""95% confidence intervals. Only whole runs are independent, so they are the unit."""

import math

import numpy as np
from scipy import special

from fdigen.evaluation.result import Estimate
from fdigen.scalar.matrix import Floats

TAIL = 0.025
UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def share(hits: int, runs: int) -> Estimate:
    """Clopper and Pearson's exact interval."""
    low = special.betaincinv(hits, runs - hits + 1, TAIL) if hits else 0.0
    high = special.betaincinv(hits + 1, runs - hits, 1 - TAIL) if hits < runs else 1.0
    return Estimate(hits / runs, float(low), float(high))


def mean(values: Floats) -> Estimate:
    """Of values that are never negative."""
    if len(values) < 2:
        return Estimate(float(values[0]), math.nan, math.nan) if len(values) else UNKNOWN
    middle, error = float(values.mean()), values.std(ddof=1) / math.sqrt(len(values))
    reach = float(special.stdtrit(len(values) - 1, 1 - TAIL) * error)
    return Estimate(middle, max(middle - reach, 0.0), middle + reach)


def clustered_rate(counts: Floats, samples: float, usual_cluster: float) -> Estimate:
    """A gamma interval, from each run's count.

    Its variance is that between runs, and its upper end allows for one more cluster: as large as
    the largest seen, or `usual_cluster` while few have been. Lone counts give Poisson's interval.
    """
    total, runs = float(counts.sum()), len(counts)
    variance = max(total, runs * float(counts.var(ddof=1))) if runs > 1 else total**2
    unseen = usual_cluster / (1 + np.count_nonzero(counts))
    cluster = max(1.0, float(counts.max() - np.median(counts)), unseen)

    def quantile(middle: float, spread: float, level: float) -> float:
        return float(special.gammaincinv(middle**2 / spread, level)) * spread / middle / samples

    low = quantile(total, variance, TAIL) if total else 0.0
    high = quantile(total + cluster, variance + cluster**2, 1 - TAIL)
    return Estimate(total / samples, low, min(high, 1.0))


def inverse(rate: Estimate) -> Estimate:
    return Estimate(*(1 / v if v else math.inf for v in (rate.value, rate.high, rate.low)))
