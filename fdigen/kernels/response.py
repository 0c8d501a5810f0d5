"""A model that is stepped along a log, with and without a fault."""

import math
from collections.abc import Callable

from fdigen.kernels.part import Counts, Part, Reals, entry_point, reals, supplied


class Stepper(Part):
    known_count: int
    fault_count: int
    state_count: int
    output_count: int
    # Rows of a place in `known`, the output that the model reads there, and how far back.
    past: Counts
    present: Counts
    measure: Callable[[], None] = supplied()
    advance: Callable[[], None] = supplied()

    def declare(self) -> None:
        self.known = reals(self.known_count, "scratch", "the sample's number, and the signals")
        self.faults = reals(self.fault_count, "scratch")
        self.state = reals(self.state_count, "scratch")
        self.outputs = reals(self.output_count, "scratch")

    @entry_point
    def healthy(self, known: Reals, states: Reals, outputs: Reals, following: Reals) -> None:
        """Fills in the outputs, the states that follow, and those of `states` that are NaN."""
        for row in range(len(known)):
            for i in range(self.known_count):
                self.known[i] = known[row, i]
            for i in range(self.state_count):
                if math.isfinite(states[row, i]):
                    self.state[i] = states[row, i]
                states[row, i] = self.state[i]
            self.measure()
            self.advance()
            for i in range(self.output_count):
                outputs[row, i] = self.outputs[i]
            for i in range(self.state_count):
                following[row, i] = self.state[i]

    @entry_point
    def faulty(
        self,
        known: Reals,
        states: Reals,
        outputs: Reals,
        following: Reals,
        fault: int,
        values: Reals,
        change: Reals,
    ) -> None:
        """Fills in `change`, which the outputs that the model itself reads have too."""
        for row in range(len(known)):
            for i in range(self.known_count):
                self.known[i] = known[row, i]
            for i in range(self.state_count):
                self.state[i] += states[row, i]
            self.faults[fault] = values[row]
            for i in range(len(self.past)):
                if row >= self.past[i, 2]:
                    self.known[self.past[i, 0]] += change[row - self.past[i, 2], self.past[i, 1]]
            self.measure()
            for i in range(self.output_count):
                change[row, i] = self.outputs[i] - outputs[row, i]
            for i in range(len(self.present)):
                self.known[self.present[i, 0]] += change[row, self.present[i, 1]]
            self.advance()
            for i in range(self.state_count):
                self.state[i] -= following[row, i]
