"""The levels that tests pass at a given rate, judged from samples of them."""

import numpy as np
from scipy import stats

from fdigen.scalar.matrix import Floats

# So many of the highest peaks tell a tail's slope: enough for its mean, and all still in the tail.
FEWEST_PEAKS, MOST_PEAKS = 8, 40
# The slope is taken at this confidence, but few peaks must not put it so high as to deafen.
CONFIDENCE, LARGEST_MARGIN = 0.9, 1.3
# No limit is over so many times its test's own healthy peak, which costs 73% in a fault's size.
WIDEST = 3.0


def limits_for(tests: Floats, floors: Floats, rate: float, window: int, excess: float) -> Floats:
    """For each column of `tests`, so that together they alarm at the rate. None is under its floor.

    Each is scaled by its healthy peak, and one tail is fitted to the largest of them.
    """
    if not tests.size:
        return floors
    peaks = np.maximum(tests.max(axis=0), floors / 4)
    # They share one residual, so what one did in these logs another may do in others.
    scales = np.sqrt(peaks * peaks.max())
    level = level_for(np.max(tests / scales, axis=1), rate, window, excess)
    return np.maximum(floors, np.minimum(scales * level, WIDEST * peaks))


def level_for(statistic: Floats, rate: float, window: int, excess: float) -> float:
    """Within the data's reach their quantile, and past it an exponential tail through the peaks.

    That is taken no further than `excess` times the highest peak.
    """
    quantile = float(np.quantile(statistic, 1 - rate, method="higher"))
    peaks = _peaks(statistic, window)
    count = min(int(np.clip(len(peaks) // 5, FEWEST_PEAKS, MOST_PEAKS)), len(peaks) - 1)
    base = float(peaks[count]) if count else quantile
    share = float(np.mean(statistic > base))
    if share <= rate:
        return quantile
    # The upper confidence limit of an exponential's mean.
    divisor = max(stats.gamma.ppf(1 - CONFIDENCE, count), count / LARGEST_MARGIN)
    # Peaks that are all alike, as a plant's cycle leaves them, do not show that the tail is thin.
    slope = max(float(np.sum(peaks[:count] - base)) / divisor, base / (1 - 2 * np.log(share)))
    beyond = np.log(max(1.0, 1 / (len(statistic) * rate)))
    extrapolated = max(base + slope * np.log(share / rate), quantile + slope * beyond)
    return float(min(extrapolated, excess * peaks[0]))


def _peaks(values: Floats, window: int) -> Floats:
    """The largest in each block, highest first. A peak lasts for about a `window`."""
    blocks = max(len(values) // window, min(MOST_PEAKS, len(values)))
    starts = np.linspace(0, len(values), blocks, endpoint=False).astype(int)
    return np.sort(np.maximum.reduceat(values, starts))[::-1]


def supported_rate(events: int, samples: int) -> float:
    """Poisson's upper 95% limit on events per sample: with none seen, the rule of three."""
    return min(1.0, float(stats.gamma.ppf(0.95, events + 1)) / samples)
