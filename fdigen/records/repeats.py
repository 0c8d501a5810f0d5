"""Tells a log that repeats its last reading from a sensor that is merely coarse or at rest."""

from collections.abc import Iterator

import numpy as np

from fdigen.scalar.matrix import Floats
from fdigen.spec.types import Spec

FEWEST_CHANGES = 12
# Chance must not make a coarse sensor's changes look regular.
FEWEST_REGULAR_CHANGES = 30
# A stream is judged on this many first samples.
JUDGED = 20_000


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


class Repeats:
    """Looks at a stream's first samples for outputs that lack the `held` that they need."""

    def __init__(self, spec: Spec) -> None:
        outputs = [name for name in spec.outputs if not spec.reading(name).held]
        self.suspects = {name: spec.signals.index(name) for name in outputs}
        self._rows: list[Floats] = []
        self._count, self._next = 0, 500

    def add(self, rows: Floats) -> bool:
        """Whether enough has come since last time for a live stream to be judged again."""
        if self._count < JUDGED:
            self._rows.append(rows[: JUDGED - self._count].copy())
            self._count += len(self._rows[-1])
        due = self._count >= self._next
        self._next = 2 * self._count if due else self._next
        return due

    def findings(self) -> Iterator[str]:
        """Each only once."""
        self._rows = [np.concatenate(self._rows)] if self._rows else []
        for name, column in list(self.suspects.items()) if self._rows else ():
            if length := hold_length(self._rows[0][:, column]):
                del self.suspects[name]
                yield (
                    f"'{name}' repeats each reading for about {round(length, 1):g} samples. Every "
                    "repeat counts as evidence, which gives false events. If the log holds a "
                    f"reading until the next, add to the spec: signals: {{{name}: {{held: true}}}}"
                )
