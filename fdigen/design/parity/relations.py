"""Which faults of any shape can be seen, and told apart, by the model's own numbers.

The linearized equations are a matrix in s. Eliminating the unknowns at a few values of s leaves
the relations among the measured signals, and each fault's part in them. A continuous model is
taken as it stands: a zero-order hold would part faults only by their being constant in a sample.

A rank tolerance would mistake a long chain of lags for a broken one. So the elimination also runs
on copies with the last digits shaken, and an entry is zero if it is no larger than their spread.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fdigen.design.parity.written import Written
from fdigen.scalar.matrix import Floats

SHAKE, COPIES = 1e-13, 2
# Values of s, in samples: fast plants show at the first, and slow ones at the last.
FREQUENCIES = (1.372, 2.914e-2, 4.637e-4)


@dataclass(frozen=True)
class Relations:
    """Each trial is for one frequency: copies by relations by faults."""

    trials: tuple[Floats, ...]

    @classmethod
    def of(cls, written: Written) -> "Relations":
        trials = []
        for frequency in FREQUENCIES:
            pencil = written.pencil(frequency / written.spec.sample_time)
            trial = _shaken(np.repeat(pencil[None], 1 + COPIES, axis=0))
            for column in range(len(written.unknowns)):
                trial = _eliminated(trial, column)
            trials.append(trial[:, :, len(written.unknowns) :])
        return cls._of_highest_rank(trials)

    @classmethod
    def _of_highest_rank(cls, trials: list[Floats]) -> "Relations":
        """A trial that leaves more relations has met a zero of the plant."""
        fewest = min(trial.shape[1] for trial in trials)
        return cls(tuple(trial for trial in trials if trial.shape[1] == fewest))

    @property
    def redundancy(self) -> int:
        return int(self.trials[0].shape[1])

    @property
    def seen(self) -> NDArray[np.bool_]:
        """By fault: whether it upsets some relation."""
        return np.count_nonzero([trial[0] for trial in self.trials], axis=(0, 1)) > 0

    def without(self, fault: int) -> "Relations":
        """The relations that hold whatever this fault does."""
        return self._of_highest_rank([_eliminated(trial, fault) for trial in self.trials])

    def classes(self) -> list[list[int]]:
        """The faults that are seen, grouped with those that they cannot be told from."""
        left, classes = self.seen, []
        while left.any():
            alike = left & ~self.without(int(left.argmax())).seen
            classes.append(np.flatnonzero(alike).tolist())
            left = left & ~alike
        return classes


def _eliminated(trial: Floats, column: int) -> Floats:
    """Spends one row on clearing the column from the others."""
    rows = np.flatnonzero(trial[0, :, column])
    if not len(rows):
        return trial
    touched = trial[:, rows] / np.abs(trial[0, rows]).max(axis=1, keepdims=True)
    best = int(np.abs(touched[0, :, column]).argmax())
    pivot, others = touched[:, best, None], np.delete(touched, best, axis=1)
    others -= _shaken(others[..., [column]] / pivot[..., [column]] * pivot, column + 1)
    others[..., column] = 0.0
    others *= np.abs(others[0]) > 10 * np.abs(others[1:] - others[0]).max(axis=0)
    return np.concatenate([np.delete(trial, rows, axis=1), others], axis=1)


def _shaken(trial: Floats, seed: int = 0) -> Floats:
    """The first copy stays as it is. No entry of the others does."""
    random, shape = np.random.default_rng(seed), trial[1:].shape
    trial[1:] *= 1 + SHAKE * random.uniform(0.5, 1.5, shape) * random.choice([-1, 1], shape)
    return trial
