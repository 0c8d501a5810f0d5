"""Keeps watch on the readings themselves: which signals are silent, and what was left out."""

import collections
import math
from collections.abc import Callable

from fdigen.errors import quoted
from fdigen.live.links import Message
from fdigen.records.resample import Grid
from fdigen.records.times import readable, shown

# An input is expected to go on if it has come this often in a row, or again with the same value.
# Others may come only when they change.
REGULAR = 1000
_CAUSES = {
    "garbled": "sent {flaw}, which is no reading, and counts as missing",
    "bad": "is of bad quality or has no value at {time}, and counts as missing",
    "late": "at {time} came after its sample was tested, and is left out. If its source is slow, "
    "raise --delay",
    "ahead": "is dated {time}, far from the other readings, and is left out. Check its clock",
    "set back": "and the others have long been dated before the last sample. Their clock is taken "
    "to have been set back, to {time}",
}


class Health:
    """Times are by the monotonic clock."""

    def __init__(self, grid: Grid, delay: float, now: float, warn: Callable[[str], None]) -> None:
        self.grid, self.warn = grid, warn
        self.silent: list[str] = []
        self._patience = [3 * r.every * grid.period + delay for r in grid.readings]
        self._heard = [now] * len(grid.names)
        # An input is expected until it has a value.
        self._expected = [True] * len(grid.names)
        self._streak = [0] * len(grid.names)
        self._values, self._repeats = [math.nan] * len(grid.names), set[int]()
        self._counts = collections.Counter[tuple[str, int]]()

    @property
    def blind(self) -> bool:
        return all(self.grid.names[output] in self.silent for output in self.grid.outputs)

    def used(self, message: Message) -> None:
        signal = message.signal
        if not math.isfinite(message.value):
            self.left_out("bad", message)
            return
        waited, streak = message.arrived - self._heard[signal], self._streak[signal]
        in_time = waited <= self._patience[signal]
        self._streak[signal] = streak + 1 if in_time else 1
        self._heard[signal] = max(message.arrived, self._heard[signal])
        if not message.stored and message.value == self._values[signal]:
            self._repeats.add(signal)
        self._values[signal] = math.nan if message.stored else message.value
        regular = signal in self._repeats or self._streak[signal] >= REGULAR
        self._expected[signal] = signal in self.grid.outputs or regular

    def left_out(self, cause: str, message: Message) -> None:
        """Told the first time, the tenth, the hundredth and so on."""
        self._expected[message.signal] |= cause in ("bad", "garbled")
        self._counts[cause, message.signal] += 1
        count = self._counts[cause, message.signal]
        if str(count).rstrip("0") == "1":
            time = "" if message.flaw else readable(shown(round(message.time, 3), message.kind))
            words = _CAUSES[cause].format(flaw=message.flaw, time=time)
            name = self.grid.names[message.signal]
            self.warn(f"'{name}' {words}" + f" ({count:,} so far)" * (count > 1))

    def check(self, now: float) -> list[str]:
        """Tells of signals that have fallen silent, and gives those that are back."""
        states = zip(self.grid.names, self._expected, self._heard, self._patience, strict=True)
        waits = {
            name: now - heard for name, due, heard, most in states if due and now - heard > most
        }
        new = [name for name in waits if name not in self.silent]
        back = [name for name in self.silent if name not in waits]
        self.silent = list(waits)
        if new:
            effect = "Nothing is being tested" if self.blind else "Faults may go unseen"
            wait = min(waits[name] for name in new)
            self.warn(f"silence: no reading of {quoted(new, 'or')} for {wait:.0f} s. {effect}")
        return back
