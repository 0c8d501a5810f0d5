"""Works on a compiled detector's whole state, as a row of words of eight bytes."""

import math
from typing import Any

from fdigen.kernels.part import Counts, Part, Reals, supplied

# Numbers under this are zeroed, long before they sink into slow subnormal ones.
DECAYED = 1e-100


def copy_words(words: Reals, target: int, source: int, count: int) -> None:
    for i in range(count):
        words[target + i] = words[source + i]


class Memory(Part):
    decaying: Counts  # the first word and the size of each stretch of saved reals
    real_details: Counts  # the words of the details that follow `active`
    faults: int
    words: Reals = supplied()

    def flush(self) -> None:
        for span in range(len(self.decaying)):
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
