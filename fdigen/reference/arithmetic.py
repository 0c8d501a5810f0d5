"""What a family's NumPy code gives the reference."""

from collections.abc import Mapping
from typing import Any

from fdigen.kernels.part import Part
from fdigen.scalar.matrix import Floats


class Undecided(Exception):
    """A breakdown, or a result that hangs on rounding. The verdicts end before it."""


class Arithmetic:
    """It stands in for traced code, and keeps what that would keep in the state."""

    # The part in whose snapshots its state belongs.
    part: Part
    # Replaced and never changed in place, so that a snapshot need not copy it.
    state: Any = None

    def details(self) -> Mapping[str, Floats | float]:
        """The last sample's, beyond those that the kernels have as members."""
        return {}
