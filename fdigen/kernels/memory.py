"""Works on a compiled detector's whole state, as a row of words."""

import math
from typing import Any

import numpy as np

from fdigen.kernels.part import Counts, Part, Reals, supplied

# Numbers under this are zeroed, long before they sink into slow subnormal ones.
DECAYED = 1e-100
# The samples from one flush of a number to the next.
FLUSH_PERIOD = 128
# A turn flushes at least so many words, or its loop would cost more than they do.
SHORTEST_TURN = 32


def in_turns(spans: list[tuple[int, int]]) -> Counts:
    """Cuts stretches of words into pieces, about one for each sample of the period."""
    most = max(SHORTEST_TURN, math.ceil(sum(size for _, size in spans) / FLUSH_PERIOD))
    return np.array([(at + i, min(most, n - i)) for at, n in spans for i in range(0, n, most)])


def copy_words(words: Reals, target: int, source: int, count: int) -> None:
    for i in range(count):
        words[target + i] = words[source + i]


class Memory(Part):
    decaying: Counts  # the first word and the size of each stretch of saved reals
    real_details: Counts  # the words of the details that follow `active`
    faults: int
    words: Reals = supplied()

    def flush(self, k: int) -> None:
        """The stretches take turns, so that no sample is slow."""
        for span in range(k % FLUSH_PERIOD, len(self.decaying), FLUSH_PERIOD):
            first = self.decaying[span, 0]
            for i in range(first, first + self.decaying[span, 1]):
                self.words[i] = 0.0 if abs(self.words[i]) < DECAYED else self.words[i]

    def blank_details(self) -> None:
        for i in range(self.faults, len(self.real_details)):
            self.words[self.real_details[i]] = math.nan


class Snapshots(Part):
    """Copies of the saved members that were laid out before it, to go back to."""

    slots: int
    # The parts whose members those are. The emitter has their place from the layout.
    covers: list[Part] = supplied()
    spans: Counts = supplied()  # the first word and the size of each stretch that is copied
    starts: Counts = supplied()  # the first word of each copy
    words: Reals = supplied()
    # In Python, which has no words: the copies by slot.
    kept: dict[int, list[Any]] = supplied()

    def copy(self, slot: int, restoring: bool) -> None:
        kept = self.starts[slot]
        for span in range(len(self.spans)):
            live, size = self.spans[span, 0], self.spans[span, 1]
            copy_words(self.words, live if restoring else kept, kept if restoring else live, size)
            kept += size
