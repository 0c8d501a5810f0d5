"""The Kalman filters as the tests see them. Their arithmetic is supplied."""

import math
from collections.abc import Callable

from fdigen.kernels.part import Counts, Flags, Part, inline, real, reals, supplied
from fdigen.kernels.verdict import NOT_TESTED, Verdict

# A state that is lost may be so many of its deviations off, or so many times its size. Much more
# would cost digits, and feed wild first estimates to nonlinear equations.
LOOSE_DEVIATIONS, LOOSE_SIZES = 300.0, 10.0


class Filter(Part):
    """`advance` takes a sample, and returns whether the numbers are still sound."""

    states: int
    outputs: int
    shaped: int
    moving: Flags  # 1 for each state that is the plant's own
    # If the rows of L are packed by block: each state's place in its row, and each place's state.
    places: Counts | None = None
    mates: Counts | None = None
    start: Callable[[], None] = supplied()
    advance: Callable[[], bool] = supplied()
    # The same, once the gain is constant. It leaves `system` alone.
    advance_settled: Callable[[], bool] = supplied()
    worst_outlier: Callable[[float], int] = supplied()
    # Starts from the estimate of the method's own filter.
    adopt: Callable[[], None] = supplied()

    def declare(self) -> None:
        states, outputs = self.states, self.outputs
        self.prediction = reals(states, "saved")
        self.covariance_l = reals((states, states), "saved")
        self.covariance_d = reals(states, "saved")
        self.residual = reals(outputs, "scratch")
        self.whitened = reals(outputs, "scratch")
        self.residual_variance = reals(outputs, "scratch")
        self.noise_variance = reals(outputs, "scratch")
        # Its rows give the next Gamma and then the signatures, from Gamma and then the profiles.
        self.system = reals((states + outputs, states + self.shaped), "scratch")

    def energy(self) -> float:
        total = 0.0
        for output in range(self.outputs):
            total += self.whitened[output] ** 2
        return total

    def readings(self) -> int:
        """How many were tested."""
        tested = 0
        for output in range(self.outputs):
            tested += 1 if self.whitened[output] else 0
        return tested

    def place(self, state: int) -> int:
        return state if self.places is None else self.places[state]

    def variance(self, state: int) -> float:
        total = 0.0
        for column in range(self.place(state) + 1):
            mate = column if self.mates is None else self.mates[state, column]
            total += self.covariance_l[state, column] ** 2 * self.covariance_d[mate]
        return total

    def loosen(self) -> None:
        """Forgets where the plant is, but keeps what is known of unknowns and of faults' sizes."""
        for state in range(self.states - 1, -1, -1):
            variance = self.variance(state)
            if self.moving[state]:
                variance = max(
                    LOOSE_DEVIATIONS**2 * variance, (LOOSE_SIZES * self.prediction[state]) ** 2
                )
            self.covariance_d[state] = variance
            for column in range(self.place(state) + 1):
                self.covariance_l[state, column] = 1.0 if column == self.place(state) else 0.0


class Spare(Part):
    """Reports the residual of the outputs that unknown inputs have left to test."""

    verdict: Verdict
    filter: Filter
    channels: int

    def declare(self) -> None:
        self.residual = reals(self.channels, "detail", "of the outputs that were tested")
        self.whitened = reals(self.channels, "detail", "of the outputs that were tested")

    def report(self) -> None:
        found = 0
        for output in range(self.filter.outputs):
            if found < self.channels and not math.isnan(self.filter.residual[output]):
                self.residual[found] = self.filter.residual[output]
                self.whitened[found] = self.filter.whitened[output]
                found += 1
        for channel in range(found, self.channels):
            self.residual[channel], self.whitened[channel] = math.nan, 0.0
        if not found:
            self.verdict.status |= NOT_TESTED


class Energies(Part):
    """The sum of a white residual's squares over a short window."""

    window: int

    def declare(self) -> None:
        self.energies = reals(self.window, "saved", "the latest samples' energies, in a ring")
        self.energy = real("detail", "their sum")

    def start(self) -> None:
        self.energies[:] = 0.0

    def add(self, k: int, energy: float) -> None:
        self.energies[k % self.window], total = energy, 0.0
        for age in range(self.window):
            total += self.energies[age]
        self.energy = total


class Filters(Part):
    """The method's own filter, and a `second` one where that is blind to the arbitrary faults."""

    main: Filter
    second: Filter | None = None
    energies: Energies | None = None
    spare: Spare | None = None

    @property
    def watched(self) -> Filter:
        """The one that judges outliers and sensors, and gives the energy."""
        return self.second if self.second else self.main

    @inline
    def start(self) -> None:
        self.main.start()
        if self.second:
            self.second.start()
        if self.energies:
            self.energies.start()

    def set_state(self, state: int, value: float, variance: float) -> None:
        """Just after a start."""
        self.main.prediction[state], self.main.covariance_d[state] = value, variance
        if self.second:
            self.second.prediction[state], self.second.covariance_d[state] = value, variance

    def loosen(self) -> None:
        self.main.loosen()
        if self.second:
            self.second.loosen()

    @inline
    def advance(self, k: int) -> bool:
        if not (self.spare or self.energies):
            return self.main.advance()
        sound = self.main.advance()
        if self.spare:
            self.spare.report()
        if self.second:
            sound &= self.second.advance()
        if self.energies:
            self.energies.add(k, self.watched.energy())
        return sound
