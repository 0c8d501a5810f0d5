"""Finds the windows of any length in which a residual stands out from the rest of itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, stats

from fdigen.scalar.matrix import Floats

# In robust deviations. Gaussian noise passes this once in 500 million windows, and what stays
# under it raises a limit too little to cost half as much again in a fault's size.
STANDS_OUT = 6.0
# It seldom passes this in a whole log, so peaks between the two show that the tail is heavy.
RARE = 4.8
# A deviation can be told only for windows of which so many fit into the logs.
FEWEST_WINDOWS = 10
# A wild value counts as this many deviations, so that running sums keep their digits.
WILDEST = 1e6
# A filter is upset for at least this many samples after a wild reading.
WAKE = 10


class Scale(NamedTuple):
    """By sample: the mean over the window of this length around it, in its own deviations."""

    length: int
    scores: Floats


class Peak(NamedTuple):
    """A stretch that stands out, and the scale that shows it best."""

    start: int
    end: int
    height: float
    scale: Scale


def scales_of(series: Floats, shortest: int = 1) -> list[Scale]:
    """`series` is NaN where it is missing, and is in the model's deviations."""
    known, scales, length, deviation = np.isfinite(series), [], shortest, 1.0
    values = np.where(known, np.clip(series, -WILDEST, WILDEST), 0.0)
    while length <= known.sum() // FEWEST_WINDOWS:
        sums, counts = (
            length * ndimage.uniform_filter1d(part, length, mode="constant")
            for part in (values, known.astype(float))
        )
        some = np.flatnonzero(counts > 0.5)[:: 1 + length // 4]
        scores = (sums - counts * np.median(sums[some] / counts[some])) / np.sqrt(counts.clip(1))
        # A median, and again without the dirt that it shows. Long windows are few, and could seem
        # quieter than short ones by chance.
        sizes = np.abs(scores[some])
        sizes = sizes[sizes <= RARE * np.median(sizes)]
        deviation = max(deviation, float(np.median(sizes) / stats.norm.ppf(0.75)))
        scales.append(Scale(length, scores / deviation))
        length *= 2
    return scales


def peaks_of(scales: list[Scale]) -> list[Peak]:
    """The highest first, without those that a higher one overlaps or leaves in its wake."""
    tops = [
        (abs(scale.scores[at - 1]), int(at) - 1, scale)
        for scale in scales
        for at in signal.find_peaks(np.pad(np.abs(scale.scores), 1), RARE, distance=scale.length)[0]
    ]
    peaks, shadow = [], np.zeros(len(scales[0].scores) if scales else 0)
    for height, at, scale in sorted(tops, key=lambda top: -top[0]):
        reach = scale.length // 2
        if height > shadow[max(at - reach, 0) : at + reach + 1].max():
            # A moving mean is at half its height at the ends of a pulse.
            first, last = max(at - 100 * scale.length, 0), at + 100 * scale.length
            high = scale.scores[first:last] / scale.scores[at] > 1 / 2
            start = at + 1 - int(np.argmin(np.append(high[at - first :: -1], False)))
            end = at + int(np.argmin(np.append(high[at - first :], False)))
            wake = shadow[end : end + max(end - start, WAKE)]
            shadow[start:end], wake[:] = np.inf, np.maximum(wake, height / 2)
            peaks.append(Peak(start, end, float(height), scale))
    return peaks


def bar_over(heights: Sequence[float], least: float) -> float:
    """The lowest height, from `least`, that stands apart: at most one other comes within half.

    What has many others just under it is the top of a heavy tail, and will happen again.
    """
    ordered = np.sort(heights)
    for height in ordered[ordered >= least]:
        if np.sum((height / 2 <= ordered) & (ordered < height)) < 2:
            return float(height)
    return np.inf


def repetitions(peak: Peak) -> int:
    """How many other stretches go a third as far."""
    scale, own = peak.scale, slice(peak.start, peak.end)
    high = np.abs(scale.scores) > max(peak.height / 3, RARE)
    # What is nearer than a window belongs to the same stretch.
    places, count = ndimage.label(ndimage.maximum_filter1d(high, 2 * scale.length + 1))
    return int(count) - len(np.unique(places[own]))
