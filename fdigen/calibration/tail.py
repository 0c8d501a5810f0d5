"""The level that a statistic passes at a given rate, judged from samples of it."""

import numpy as np
from scipy import stats

from fdigen.scalar.matrix import Floats

# How many of the highest peaks tell the tail's slope.
FEWEST_PEAKS, MOST_PEAKS = 8, 40
# A χ² statistic grows by this much each time that it becomes e times rarer. No tail is thinner.
CHI_SQUARED_SLOPE = 2.0
CONFIDENCE = 0.9
# Few peaks would put that limit so high that the detector went deaf.
LARGEST_MARGIN = 1.3
# Nor does a tail pass the highest peak by more than this, which costs 22% in a fault's size.
LARGEST_EXCESS = 1.5


def level_for(statistic: Floats, rate: float, window: int, model: float = np.inf) -> float:
    """Within the data's reach their quantile, and past it an exponential tail through the peaks.

    A peak lasts for about a `window`, so only the largest in each stretch of that length counts.
    `model` is the level that would be right if the model held.
    """
    quantile = float(np.quantile(statistic, 1 - rate, method="higher"))
    stretches = max(len(statistic) // window, min(5 * FEWEST_PEAKS, len(statistic)))
    starts = np.linspace(0, len(statistic), stretches, endpoint=False).astype(int)
    peaks = np.sort(np.maximum.reduceat(statistic, starts))[::-1]
    count = min(int(np.clip(stretches // 5, FEWEST_PEAKS, MOST_PEAKS)), stretches - 1)
    base = float(peaks[count]) if count else quantile
    share = float(np.mean(statistic > base))
    if share <= rate:
        return quantile
    # The upper confidence limit of an exponential's mean.
    excess = float(np.sum(peaks[:count] - base))
    divisor = max(stats.gamma.ppf(1 - CONFIDENCE, count), count / LARGEST_MARGIN)
    slope = max(CHI_SQUARED_SLOPE, excess / divisor)
    beyond = np.log(max(1.0, 1 / (len(statistic) * rate)))
    extrapolated = max(base + slope * np.log(share / rate), quantile + slope * beyond)
    return float(min(extrapolated, max(model, LARGEST_EXCESS * peaks[0])))


def supported_rate(events: int, samples: int) -> float:
    """Poisson's upper 95% limit on events per sample: with none seen, the rule of three."""
    return min(1.0, float(stats.gamma.ppf(0.95, events + 1)) / samples)
