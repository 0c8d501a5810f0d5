"""Finds the samples that no noise level could explain, so that the fit can leave them out."""

from collections.abc import Sequence

import numpy as np

from fdigen.calibration.fitting import spread_of
from fdigen.calibration.likelihood import Likelihood, Mask
from fdigen.evaluation.recordings import runs_of
from fdigen.scalar.matrix import Floats

# In deviations. Gaussian noise passes this once in 1e15 samples.
OUTLIER = 8.0
# An outlier upsets the filter, so what follows it this closely is judged again without it.
WAKE = 10
PASSES = 12
# A longer run of outliers is no glitch, but something that the plant did.
LONGEST_GLITCH = 5
# After a glitch the readings are back within this many deviations.
BACK = 4.0


def find_outliers(likelihood: Likelihood, x: Floats, recordings: Sequence[Floats]) -> Mask:
    """By sample of the recordings, joined end to end."""
    outputs = likelihood.outputs
    found = np.zeros(sum(map(len, recordings)), dtype=bool)
    for _ in range(PASSES):
        whitened, _, tested = likelihood.innovations(x, without(recordings, found, outputs))
        spreads = [
            max(1.0, spread_of(z[used])) for z, used in zip(whitened.T, tested.T, strict=True)
        ]
        far = np.flatnonzero(
            np.any(np.abs(whitened) > OUTLIER * np.array(spreads), axis=1) & ~found
        )
        if not len(far):
            break
        found[far[np.diff(far, prepend=-2 * WAKE) > WAKE]] = True
    return found


def glitches_among(outliers: Mask, whitened: Floats) -> Mask:
    """`whitened` is NaN where nothing was tested, as at the outliers."""
    glitches, tested = np.zeros_like(outliers), np.flatnonzero(np.isfinite(whitened).any(axis=1))
    for start, end in runs_of(outliers):
        following = whitened[tested[np.searchsorted(tested, end) :][:1]]
        glitches[start:end] = end - start <= LONGEST_GLITCH and not np.any(np.abs(following) > BACK)
    return glitches


def without(recordings: Sequence[Floats], samples: Mask, outputs: int) -> list[Floats]:
    """The recordings, with the outputs of these samples missing."""
    joined = np.concatenate(recordings)
    joined[samples, -outputs:] = np.nan
    return np.split(joined, np.cumsum([len(rows) for rows in recordings])[:-1])
