"""Tells a log that repeats its last reading from a sensor that is merely coarse or at rest."""

import numpy as np

from fdigen.scalar.matrix import Floats

FEWEST_CHANGES = 12
# Chance must not make a coarse sensor's changes look regular.
FEWEST_REGULAR_CHANGES = 30


def hold_length(column: Floats) -> float | None:
    """For how many samples a reading usually stands, or None if each sample is a new reading."""
    values = column[np.isfinite(column)]
    changes = np.flatnonzero(np.diff(values))
    if len(changes) <= FEWEST_CHANGES:
        return None
    jumps, runs = np.diff(values)[changes], np.diff(changes)
    # A finely read sensor rests no more often than it moves by its least step.
    large = np.abs(jumps) > 2.5 * np.abs(jumps).min()
    rests, creeps = runs[large[:-1]] > 1, ((runs == 1) & ~large[1:])[large[:-1]]
    if large.mean() > 0.6 and rests.mean() > 0.15 + creeps.mean() and rests.sum() >= FEWEST_CHANGES:
        # The longest runs may be a stuck or clipped stretch.
        return float(np.minimum(runs, np.quantile(runs, 0.9, method="higher")).mean())
    # A coarse one that is held changes, up and down, only on the beat of its readings.
    beat = int(np.quantile(runs, 0.1, method="lower"))
    regular = beat > 1 and len(runs) >= FEWEST_REGULAR_CHANGES and np.mean(runs % beat == 0) > 0.9
    return float(beat) if regular and np.mean(jumps[1:] * jumps[:-1] < 0) > 0.3 else None
