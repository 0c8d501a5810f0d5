"""Takes in a sample: holds missing signals, keeps past values, and says what can be tested."""

import math
from collections.abc import Callable

from fdigen.kernels.part import (
    Counts,
    Part,
    Reals,
    count,
    counts,
    flag,
    flags,
    inline,
    reals,
    supplied,
)
from fdigen.kernels.verdict import MISSING, NOT_TESTED, OUT_OF_RANGE, WARMING_UP, Verdict


class Intake(Part):
    """A table that is None is not needed. In those of lags, -1 asks for nothing."""

    verdict: Verdict
    signal_count: int
    output_count: int
    first_output: int  # the outputs are the last signals
    uses_clipped: bool
    # Whether the first values stand in for the past until that is known.
    starts_early: bool
    keeps_last_outputs: bool
    slots: Counts | None  # where each signal's values begin, the present one first
    possible: Reals | None  # by signal: outside these ends it counts as missing
    scheduled: Reals | None  # by signal: the range in which the model holds
    clipping: Reals | None  # by output: the ends of what is exact, and then its limits
    held_places: Counts | None  # by output: its place among the held ones, or -1
    slow_places: Counts | None  # by output: its place among the slow ones, or -1
    periods: Counts | None  # by output: the samples between its readings
    needs: Counts | None  # rows of an output, a signal that it needs, and how far back
    lags: Counts  # by signal: how far back the model reads it
    known_at_start: Counts  # by signal: how far back a start needs a value
    fresh_at_start: Counts | None  # by signal: how far back a start takes no held value
    farthest: Reals | None = supplied()  # by signal: past this, its noise is lost to rounding
    seen: Reals | None  # by signal: outside these ends it is well outside what calibration saw
    condition_lags: Counts | None  # by signal: how far back `valid_when` reads it
    reach: int  # how far back the model reads any signal
    prepare: Callable[[], None] | None = supplied()
    condition: Callable[[], float] = supplied()

    def declare(self) -> None:
        signals, outputs = self.signal_count, self.output_count
        values = signals if self.slots is None else int(self.slots[-1])
        self.sample = count("saved", "the index of the present sample")
        self.raw = reals(signals, "scratch", "the signals as they came")
        self.came = flags(signals, "scratch", "1 for each of those that is a new reading")
        self.signals = reals(values, "saved", "good values, present and past")
        self.fresh = counts(signals, "saved", "each signal's exact readings in a row")
        self.known = counts(signals, "saved", "samples since each one's first good value")
        self.usable = flags(outputs, "saved", "1 for an output to test")
        if self.keeps_last_outputs:
            self.last_outputs = reals(outputs, "scratch", "to hold instead of an outlier")
        if self.held_places is not None:
            held = int(self.held_places.max()) + 1
            self.repeated = reals(held, "saved", "each held output's last number")
        if self.slow_places is not None:
            slow = int(self.slow_places.max()) + 1
            self.silence = counts(slow, "saved", "samples since each slow output's last number")
        self.valid = True
        if self.condition_lags is not None:
            self.valid = flag("scratch", "1 where the model holds")
            self.lapse = count("added", "samples until it holds again")

    def slot(self, signal: int) -> int:
        return signal if self.slots is None else self.slots[signal]

    def is_news(self, signal: int) -> bool:
        """Whether a number is neither impossible nor a held output's repeat."""
        if self.held_places is not None and signal >= self.first_output and self.known[signal]:
            place = self.held_places[signal - self.first_output]
            if place >= 0 and self.raw[signal] == self.repeated[place]:
                return False
        if self.farthest is not None and abs(self.raw[signal]) > self.farthest[signal]:
            # The first such reading is a breakdown. To start again from the next would hide it.
            return (
                math.isfinite(self.raw[signal])
                and abs(self.signals[self.slot(signal)]) <= self.farthest[signal]
            )
        return math.isfinite(self.raw[signal]) and (
            self.possible is None
            or self.possible[signal, 0] <= self.raw[signal] <= self.possible[signal, 1]
        )

    def take(self) -> None:
        """Keeps each signal's last good value, and sets the status."""
        if self.prepare:
            self.prepare()
        status = 0
        for signal in range(self.first_output):
            came = self.came[signal] = self.is_news(signal)
            self.keep(signal, self.raw[signal], came)
            status |= 0 if came else MISSING
        for output in range(self.output_count):
            signal = self.first_output + output
            value = self.raw[signal]
            exact = self.came[signal] = self.is_news(signal)
            status |= 0 if self.note_arrival(output, value) else MISSING
            if self.farthest is not None and not exact and abs(value) > self.farthest[signal]:
                status |= MISSING
            if self.clipping is not None and value <= self.clipping[output, 0]:
                value, exact = self.clipping[output, 2], False
            if self.clipping is not None and value >= self.clipping[output, 1]:
                value, exact = self.clipping[output, 3], False
            if self.keeps_last_outputs:
                self.last_outputs[output] = self.signals[self.slot(signal)]
            self.keep(signal, value, exact)
        if self.scheduled is not None:
            for signal in range(self.signal_count):
                value = self.signals[self.slot(signal)]
                inside = self.scheduled[signal, 0] <= value <= self.scheduled[signal, 1]
                status |= OUT_OF_RANGE if self.came[signal] and not inside else 0
        self.verdict.status = status
        self.find_usable()
        if self.condition_lags is not None:
            self.find_valid()
        if self.seen is not None:
            outside = False
            for signal in range(self.first_output):
                value = self.signals[self.slot(signal)]
                inside = self.seen[signal, 0] <= value <= self.seen[signal, 1]
                outside |= self.known[signal] > 0 and not inside
            self.verdict.extrapolated = outside and self.valid

    def find_valid(self) -> None:
        """The model holds where `valid_when` was true at every sample that it reads."""
        holds = abs(self.condition()) > 0.0
        if self.condition_lags is not None:
            for signal in range(self.signal_count):
                holds &= self.known[signal] > self.condition_lags[signal]
        self.lapse = max(self.lapse - 1, 0) if holds else self.reach + 1
        self.valid = self.lapse == 0
        if not self.valid:
            self.usable[:] = False
            self.verdict.status |= NOT_TESTED

    @inline
    def keep(self, signal: int, value: float, exact: bool) -> None:
        came, slot = self.came[signal], self.slot(signal)
        present = value if came else self.signals[slot]
        if self.slots is not None:
            for past in range(self.slots[signal + 1] - 1, slot, -1):
                stands_in = self.starts_early and not self.known[signal]
                self.signals[past] = present if stands_in else self.signals[past - 1]
        self.signals[slot] = present
        self.fresh[signal] = self.fresh[signal] + 1 if exact else 0
        self.known[signal] += 1 if came or self.known[signal] else 0

    def note_arrival(self, output: int, raw: float) -> bool:
        """Returns whether an output has a number, or is not yet due to."""
        if self.held_places is not None and self.held_places[output] >= 0 and math.isfinite(raw):
            self.repeated[self.held_places[output]] = raw
        if self.slow_places is not None and self.periods is not None:
            place = self.slow_places[output]
            if place >= 0:
                self.silence[place] = 0 if math.isfinite(raw) else self.silence[place] + 1
                return self.silence[place] < self.periods[output]
        return math.isfinite(raw)

    def is_good(self, signal: int, lag: int) -> bool:
        return self.fresh[signal] > lag or (
            self.uses_clipped and lag == 0 and self.came[signal] != 0
        )

    def find_usable(self) -> None:
        for output in range(self.output_count):
            self.usable[output] = self.is_good(self.first_output + output, 0)
        if self.needs is not None:
            for row in range(len(self.needs)):
                if not self.is_good(self.needs[row, 1], self.needs[row, 2]):
                    self.usable[self.needs[row, 0]] = False
        if self.starts_early:
            for signal in range(self.signal_count):
                if self.known[signal] <= self.lags[signal]:
                    self.verdict.status |= WARMING_UP | NOT_TESTED
                    self.usable[:] = False
        if self.needs is not None or (self.clipping is not None and not self.uses_clipped):
            for output in range(self.output_count):
                if self.came[self.first_output + output] and not self.usable[output]:
                    self.verdict.status |= NOT_TESTED

    def is_ready(self) -> bool:
        """Whether the signals that a start needs have all come."""
        ready = True
        for signal in range(self.signal_count):
            ready &= self.known[signal] > self.known_at_start[signal]
            if self.fresh_at_start is not None:
                ready &= self.fresh[signal] > self.fresh_at_start[signal]
        return ready

    def discard(self, output: int) -> None:
        """Makes an output that was taken in count as missing."""
        signal = self.first_output + output
        self.usable[output], self.fresh[signal] = False, 0
        self.signals[self.slot(signal)], self.raw[signal] = self.last_outputs[output], math.nan
        self.verdict.status |= MISSING
